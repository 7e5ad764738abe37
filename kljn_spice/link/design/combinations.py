"""Refuses values that are each valid, but that cannot be used together."""

import itertools

from kljn_spice.link.design.dac import dac_hertz
from kljn_spice.link.design.parameters import (
    BANK_SCHEMES,
    GAIN_ERRORS,
    PARAMETERS,
    PARTIES,
    SCHEME_NAMES,
    Parameters,
    check_bank,
)
from kljn_spice.link.design.scheme_table import SchemeTable
from kljn_spice.link.design.slots import models_of, settable_names
from kljn_spice.values import units
from kljn_spice.values.errors import InputError
from kljn_spice.values.units import format_quantity

# Pairs of parameters that conflict, because both set the same generator.
_RIVALS = (
    *(("alice_generators", other) for other in ("generator_rms", "temperature")),
    *itertools.product(("alice_generators", "bob_generators"), ("vmg", "temperature_offset")),
    ("vmg", "temperature_offset"),
)
# In units of the bandwidth. Below the lowest DAC rate, the images would overlap the noise itself.
DAC_RATES, _LOWEST_CORNER, _HIGHEST_HUM = (4, 10_000), 0.5, 64


def check_combination(design: Parameters) -> None:
    for name in ("voltage_noise", "current_noise"):
        if design.snr is not None and getattr(design, name) is not None:
            raise InputError(
                f"--snr and {PARAMETERS[name].flag} both set the instruments' noise. Give only "
                "one of them."
            )
    _check_generators(design)
    if not design.detector:
        raise InputError("--detector is empty. Name at least one.")
    custom = [SchemeTable.parse(text).name for text in design.custom_schemes]
    if len({*custom, *SCHEME_NAMES}) < len(custom) + len(SCHEME_NAMES):
        raise InputError("--custom-schemes has a name that is taken. Give each scheme its own.")
    if len(design.bank) > 2 and not {*design.scheme, *custom} <= set(BANK_SCHEMES):
        raise InputError(
            f"--resistors has {len(design.bank)} values, but only --scheme multi can use more "
            "than two."
        )
    _check_parts(design)


def _check_generators(design: Parameters) -> None:
    for name in ("bob_resistors", "alice_generators", "bob_generators"):
        if (count := len(getattr(design, name))) not in (0, len(design.bank)):
            raise InputError(
                f"{PARAMETERS[name].flag} has {count} value(s), but each party's bank has "
                f"{len(design.bank)} resistors. Give one for each."
            )
    if design.vmg and list(design.bob_resistors) != sorted(set(design.bob_resistors)):
        raise InputError(
            "--vmg has no solution for these banks: unless --bob-resistors rise, a generator "
            "would need no power or a negative one."
        )
    if design.bob_resistors:
        check_bank("bob_resistors", design.bob_resistors)
    given = {n for n, p in PARAMETERS.items() if getattr(design, n) != p.default}
    if not (design.alice_generators and design.bob_generators):
        given.discard("temperature")
    for first, second in _RIVALS:
        if {first, second} <= given:
            raise InputError(
                f"{PARAMETERS[first].flag} and {PARAMETERS[second].flag} both set the "
                "generators. Give only one of them."
            )
    if design.temperature_offset and design.bob_resistors not in ((), design.bank):
        raise InputError("--temperature-offset is for equal banks. For these, give --vmg.")
    if design.vmg and len(design.bank) > 2:
        raise InputError(f"--vmg is for two resistors, but the bank has {len(design.bank)}.")


def check_timing(design: Parameters) -> None:
    """Refuses a clock skew, DAC rate, DAC filter or hum frequency that does not suit the bandwidth.

    `Design` does not run this check itself, because internal test runs change the bandwidth.
    """

    def hertz(times_bandwidth: float) -> str:
        return format_quantity(times_bandwidth * design.bandwidth, units.HERTZ)

    def start(name: str) -> str:
        return f"{PARAMETERS[name].flag} is {PARAMETERS[name].show(getattr(design, name))}, but"

    if max(design.delays) > design.samples / 2:
        most = format_quantity(design.samples / 2 * design.sample_time, units.SECOND)
        raise InputError(f"{start('clock_skew')} the limit is half the measured window, {most}.")
    if design.has_dac and not DAC_RATES[0] <= dac_hertz(design) / design.bandwidth <= DAC_RATES[1]:
        low, high = map(hertz, DAC_RATES)
        raise InputError(f"{start('dac_rate')} at this --bandwidth it must be {low} to {high}.")
    if design.dac_filter and design.dac_filter < _LOWEST_CORNER * design.bandwidth:
        least = hertz(_LOWEST_CORNER)
        raise InputError(f"{start('dac_filter')} under {least} it would remove most of the band.")
    if design.hum and design.hum_frequency > _HIGHEST_HUM * design.bandwidth:
        most = hertz(_HIGHEST_HUM)
        raise InputError(f"{start('hum_frequency')} at this --bandwidth the limit is {most}.")


def _check_parts(design: Parameters) -> None:
    for name in (f"{p}_{q}_error" for p in PARTIES for q in ("resistor", "temperature")):
        if len(getattr(design, name)) not in (0, 1, len(design.bank)):
            raise InputError(
                f"--{name.replace('_', '-')} has {len(getattr(design, name))} values. Give one "
                f"for the whole bank, or one for each of its {len(design.bank)} resistors."
            )
    for name in GAIN_ERRORS:
        if (count := len(getattr(design, name))) > 2:
            raise InputError(
                f"{PARAMETERS[name].flag} has {count} values. Give one for both readings, or one "
                "for the voltage and one for the current."
            )
    for name in ("temperature_offset", "driven_shield"):
        if design.cable_model and getattr(design, name):
            raise InputError(
                f"--{name.replace('_', '-')} works on the built-in cable, but --cable-model "
                "replaces that. Give only one of them."
            )
    if design.widest_band < 2 * design.bandwidth:
        raise InputError(
            "--eve-bandwidth is under twice --bandwidth, so she would miss the signal."
        )
    if design.model_nominal and not design.party_model:
        raise InputError("--model-nominal is for a --party-model, but the design has none.")
    if named := design.model_values | design.nominal_values:
        settable = settable_names(design)
        known = sorted(name for name in settable if "." not in name)
        for name in sorted(named.keys() - settable):
            hint = f"Theirs are: {', '.join(known)[:500]}" if known else "They have none"
            hint = hint if models_of(design) else "The design has no model"
            raise InputError(f"None of your models has a parameter {name[:60]}. {hint}.")
    if design.adc_full_scale and design.adc_range != PARAMETERS["adc_range"].default:
        raise InputError(
            "--adc-full-scale and --adc-range both set the ADCs' range. Give only one."
        )
    if design.adc_full_scale and not any(port.outputs for port in design.ports):
        raise InputError(
            "--adc-full-scale is in volts at the nets voltage and current, but there is no "
            "--party-model with either. Label them, or give --adc-range."
        )
    if design.break_time and any(not {"l_on", "h_on"} <= {*port.nets} for port in design.ports):
        raise InputError("--break-time needs a party model with both the nets l_on and h_on.")
    if design.switch_model and not design.control_voltage:
        raise InputError("--control-voltage is 0 V, but that is what opens the switch.")
