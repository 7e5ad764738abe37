"""What is worth saying about a design before it is simulated."""

import math

from kljn_spice.design.board import flat_models, models_of
from kljn_spice.design.design import Design
from kljn_spice.design.parameters import PARAMETERS, SWITCH_VALUES

_WIRE = ("wire_resistance", "wire_inductance", "wire_capacitance")
# Of the success of an attack.
_NOTABLE_LEAK = 0.51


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
    else:
        idle["control_voltage"] = "there is no --switch-model"
    if not design.board.series_resistance and not models_of(design):
        idle["wire_temperature"] = "neither the wire nor the switches have resistance"
    if design.adc_bits is None:
        idle["adc_range"] = "--adc-bits is not set"
    if not design.driven_shield:
        idle["shield_gain"] = "--driven-shield is not set"
    return idle


def design_warnings(design: Design) -> list[str]:
    notes = [
        f"{PARAMETERS[name].flag} has no effect, because {reason}."
        for name, reason in without_effect(design).items()
        if getattr(design, name) != PARAMETERS[name].default
        # No noise from no resistance needs no remark, and results saved by version 1.0 all say so.
        and (name, getattr(design, name)) != ("wire_temperature", 0)
    ]
    notes += _defeated_offset(design)
    return notes + [note for flat in flat_models(design).values() for note in flat.notes()]


def _defeated_offset(design: Design) -> list[str]:
    """The wire's own noise probes the loop for Eve, as a current that she injected would.

    She reads it from the two ends' voltages. It reaches the mean voltage with a sign that tells
    L/H from H/L, so her success is about Φ(√N ρ), with ρ the correlation of the two.
    """
    if not design.temperature_offset:
        return []
    low, high, series = design.bank[0], design.bank[-1], design.board.series_resistance
    share = series * design.wire_temperature / design.temperature * (low + high) / (low * high)
    correlation = math.sqrt(share) * (high - low) / (2 * (low + high + series))
    success = math.erfc(-correlation * math.sqrt(design.samples / 2)) / 2
    if success < _NOTABLE_LEAK:
        return []
    return [
        "--temperature-offset cancels the leak of a noiseless wire, but the thermal noise of the "
        f"wire and switches defeats it: with perfect probes, Eve gets about {success:.0%}. Raise "
        "--temperature far above --wire-temperature."
    ]
