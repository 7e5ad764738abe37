"""Variants of a design with one parasitic removed, or with all of them removed."""

from typing import Any

from kljn_spice.link.design.design import Design, ideal_parties
from kljn_spice.link.design.parameters import PARAMETERS, SWITCH_PARAMETERS, SWITCH_VALUES
from kljn_spice.link.design.presets import Wire
from kljn_spice.link.design.slots import models_of

_WIRE_VALUES = tuple(f"wire_{name}" for name in vars(Wire()))
# Where these are not given, a preset has them, so only 0 takes them away.
_PRESET_VALUES = (*_WIRE_VALUES, *SWITCH_PARAMETERS.values(), "wire_temperature")
# Removing a model must also zero the built-in values that it replaced.
_REPLACED_BY = {"cable_model": _WIRE_VALUES, "switch_model": SWITCH_VALUES}


def without_each_parasitic(design: Design) -> dict[str, Design]:
    """The design without each of its parasitics in turn, by that parasitic's name."""
    variants = {
        name: ideal_parties(design) if name == "party_model" else design.replace(**changes)
        for name, changes in _removals().items()
        if name not in _REPLACED_BY or getattr(design, name)
    }
    return {name: v for name, v in variants.items() if _hardware(v) != _hardware(design)}


def without_any_parasitic(design: Design) -> Design:
    changes = {name: value for each in _removals().values() for name, value in each.items()}
    return ideal_parties(design).replace(**changes)


def _removals() -> dict[str, dict[str, Any]]:
    """The parameter changes that remove each parasitic, keyed by its name in a budget."""
    removals: dict[str, dict[str, Any]] = {}
    for name, parameter in PARAMETERS.items():
        if parameter.parasitic is not None:
            changes = removals.setdefault(parameter.parasitic or name, {})
            changes[name] = 0.0 if name in _PRESET_VALUES else parameter.default
            changes |= dict.fromkeys(_REPLACED_BY.get(name, ()), 0.0)
    return removals


def _hardware(design: Design) -> tuple[object, ...]:
    meters = (design.voltage_noise or 0, design.current_noise or 0, design.adc_bits, design.snr)
    boards = (design.dc_offset, design.hum, design.clock_skew)
    return design.board, models_of(design), meters, design.reading_gains, boards
