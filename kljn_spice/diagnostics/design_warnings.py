"""Warnings about a design that need no simulation, such as options that have no effect."""

import math
from collections.abc import Iterator

from kljn_spice.diagnostics.finding import Finding, drop_none, remark
from kljn_spice.link.design.board import missing_switch_values
from kljn_spice.link.design.dac import dac_hertz
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import (
    PARAMETERS,
    PARTIES,
    SWITCH_PARAMETERS,
    SWITCH_VALUES,
    johnson_variance,
)
from kljn_spice.link.design.slots import flat_models, models_of
from kljn_spice.link.models.party_file import OUTPUT_NETS
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.waveforms import CURRENT
from kljn_spice.values.units import CURRENT_NOISE, HERTZ, VOLT, format_quantity

_WIRE = ("wire_resistance", "wire_inductance", "wire_capacitance")
# The lowest success of an attack that is worth a warning.
_NOTABLE_LEAK = 0.51
# As a fraction of the lowest level.
_NOTABLE_NOISE = 0.005
# As a fraction of an ADC's full scale.
_NOTABLE_OFFSET = 0.05


def without_effect(design: Design) -> dict[str, str]:
    """The parameters that this design ignores, each with the reason."""
    idle = {}
    if design.cable == "ideal":
        idle["length"] = "the cable is ideal"
    if all(getattr(design, name) is not None for name in _WIRE):
        idle["length"] = "the wire's resistance, inductance and capacitance are all given"
    if design.cable_model:
        names: tuple[str, ...] = ("cable", "length", "sections", *_WIRE)
        idle |= dict.fromkeys(names, "--cable-model replaces the built-in cable")
    if design.switch_model:
        names = ("switch", *SWITCH_VALUES)
        idle |= dict.fromkeys(names, "--switch-model replaces the built-in switch")
    if not design.board.has_switch_models:
        idle["control_voltage"] = "there is no --switch-model or --party-model"
    if not (design.board.series_resistance or design.probe_resistance or models_of(design)):
        idle["wire_temperature"] = "neither the wire nor the switches have resistance"
    if design.alice_generators and design.bob_generators:
        idle |= dict.fromkeys(("temperature", "generator_rms"), "each generator's rms is given")
    if not design.ramp:
        idle |= dict.fromkeys(("ramp_shape", "rolloff"), "there is no --ramp")
    if design.adc_bits is None:
        idle |= dict.fromkeys(("adc_range", "adc_full_scale"), "--adc-bits is not set")
    if not design.hum:
        idle["hum_frequency"] = "there is no --hum"
    if design.dac_filter_order == 0:
        idle["dac_filter"] = "--dac-filter-order is 0"
    if not design.driven_shield:
        idle["shield_gain"] = "--driven-shield is not set"
    return idle


def design_warnings(design: Design) -> tuple[Finding, ...]:
    ignored = [
        Finding("no_effect", f"{PARAMETERS[name].flag} has no effect, because {reason}.")
        for name, reason in without_effect(design).items()
        if getattr(design, name) != PARAMETERS[name].default
        # No noise from no resistance needs no remark, and results saved by version 1.0 all say so.
        and (name, getattr(design, name)) != ("wire_temperature", 0)
    ]
    return drop_none(
        *ignored,
        _missing_values(design) if missing_switch_values(design) else None,
        _noisy_shunt(design),
        _defeated_offset(design),
        _cold_generators(design),
        _adjusted_rate(design),
        *_full_scale_warnings(design),
        *_model_warnings(design),
    )


def _missing_values(design: Design) -> Finding:
    guesses = []
    for name in missing_switch_values(design):
        parameter = PARAMETERS[SWITCH_PARAMETERS[name]]
        value = parameter.show(getattr(design.board.switch, name))
        guesses.append(f"{parameter.flag} ({value})")
    return Finding(
        "missing_values",
        f"The datasheet of the {design.switch} leaves some values open, so these are only "
        f"assumed: {', '.join(guesses)}. Give them if you know them.",
    )


def _noisy_shunt(design: Design) -> Finding | None:
    """A warning if the current-sense resistor has notable thermal noise that is not simulated.

    The user can add that noise to the current readings with `--current-noise`.
    """
    if not design.shunt or design.snr is not None:
        return None
    density = johnson_variance(1 / design.shunt, temperature=design.wire_temperature, bandwidth=1)
    lowest = signal_units(design)[CURRENT] ** 2 / design.bandwidth
    if density < max(_NOTABLE_NOISE * lowest, 1.1 * (design.current_noise or 0) ** 2):
        return None
    return Finding(
        "noisy_shunt",
        "A current read across the shunt also holds the shunt's own noise of "
        f"{format_quantity(math.sqrt(density), CURRENT_NOISE, 3)}, which is not in these readings. "
        "Include it in --current-noise.",
    )


def _defeated_offset(design: Design) -> Finding | None:
    """A warning if the wire's thermal noise leaks the resistors despite `--temperature-offset`.

    That option heats the lower resistors to cancel the leak due to wire resistance. But Eve reads
    the wire's noise from the two ends' voltages, and its correlation ρ with their mean has a sign
    that tells LH from HL. Her success is about Φ(√N ρ), where Φ is the normal CDF.
    """
    if not design.temperature_offset:
        return None
    low, high, series = design.bank[0], design.bank[-1], design.board.series_resistance
    fraction = series * design.wire_temperature / design.temperature * (low + high) / (low * high)
    correlation = math.sqrt(fraction) * (high - low) / (2 * (low + high + series))
    success = math.erfc(-correlation * math.sqrt(design.samples / 2)) / 2
    if success >= _NOTABLE_LEAK:
        return Finding(
            "defeated_offset",
            "--temperature-offset cancels the leak of a noiseless wire, but the thermal noise of "
            f"the wire and switches defeats it: with perfect probes, Eve gets about "
            f"{success:.0%}. Raise --temperature far above --wire-temperature.",
        )
    return None


def _cold_generators(design: Design) -> Finding | None:
    """A warning if one party's generator voltages are set, but the other's default to 300 K."""
    unset = [party for party in PARTIES if not getattr(design, f"{party}_generators")]
    is_cold = design.temperature == PARAMETERS["temperature"].default
    if len(unset) == 1 and is_cold:
        message = f"Without --{unset[0]}-generators, those are at --temperature, which is 300 K."
        return Finding("cold_generators", message)
    return None


def _adjusted_rate(design: Design) -> Finding | None:
    if not design.board.dac:
        return None
    hertz = design.board.dac.rate / design.sample_time
    if math.isclose(hertz, dac_hertz(design), rel_tol=1e-3):
        return None
    return Finding(
        "adjusted_rate",
        f"The DACs run at {format_quantity(hertz, HERTZ)}, so that a period holds a whole "
        "number of their values.",
    )


def _full_scale_warnings(design: Design) -> Iterator[Finding]:
    if not (design.adc_full_scale and design.adc_bits):
        return
    for net in OUTPUT_NETS:
        zero = max((port.zeros.get(net, 0.0) for port in design.ports), key=abs)
        if any(net not in port.outputs for port in design.ports):
            message = f"With no net {net}, that ADC spans ±{design.adc_range:g} times its rms."
            yield Finding("unscaled_adc", message)
        elif abs(zero) > _NOTABLE_OFFSET * design.adc_full_scale:
            volts = format_quantity(zero, VOLT, 3)
            message = f"The net {net} is at {volts} DC, and --adc-full-scale is centred there."
            yield Finding("offset_adc", message)


def _model_warnings(design: Design) -> Iterator[Finding]:
    flats = flat_models(design)
    for slot in (slot for slot, flat in flats.items() if flat.varies):
        yield Finding(
            "restarting_source",
            f"A source in {models_of(design)[slot].file} varies with time. A run is many short "
            "transients, and the source starts again in each, so a slow one is seen only at its "
            "start. --hum runs on.",
        )
    if flats and design.wire_temperature < 273:
        message = "--wire-temperature also scales all the noise in your models down from 300 K."
        yield Finding("cooled_models", message)
    yield from (remark(note) for flat in flats.values() for note in flat.notes())
