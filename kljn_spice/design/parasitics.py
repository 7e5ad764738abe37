"""The non-ideal parts of a design, and how each is taken away."""

from typing import Any

from kljn_spice.design.board import models_of
from kljn_spice.design.design import Design
from kljn_spice.design.parameters import PARTIES, SWITCH_VALUES
from kljn_spice.design.presets import Wire

_NO_SWITCH_CAPACITANCE = dict.fromkeys((n for n in SWITCH_VALUES if "capacitance" in n), 0.0)
# By the name that a budget gives it: the changes that take a part away.
_REMOVALS: dict[str, dict[str, Any]] = {
    "wire_resistance": {"wire_resistance": 0.0},
    "wire_inductance": {"wire_inductance": 0.0},
    "wire_capacitance": {"wire_capacitance": 0.0},
    "cable_model": {"cable_model": None},
    "switch_resistance": {"switch_resistance": 0.0},
    "switch_capacitance": _NO_SWITCH_CAPACITANCE,
    "charge_injection": {"charge_injection": 0.0},
    "break_time": {"break_time": 0.0},
    "switch_model": {"switch_model": None},
    "wire_temperature": {"wire_temperature": 0.0},
    "resistor_error": {f"{party}_resistor_error": () for party in PARTIES},
    "temperature_error": {f"{party}_temperature_error": () for party in PARTIES},
    "dc_offset": {"dc_offset": 0.0},
    **{name: {name: None} for name in ("probe_resistance", "probe_capacitance", "shunt")},
    **{name: {name: None} for name in ("snr", "voltage_noise", "current_noise", "adc_bits")},
}
# What a model stands in for must not come back when the model goes.
_REMOVALS["cable_model"] |= {f"wire_{name}": 0.0 for name in vars(Wire())}
_REMOVALS["switch_model"] |= dict.fromkeys(SWITCH_VALUES, 0.0)


def without_each_parasitic(design: Design) -> dict[str, Design]:
    """For each parasitic that the design has, the same design without it."""
    variants = {
        name: design.replace(**changes)
        for name, changes in _REMOVALS.items()
        if not name.endswith("_model") or getattr(design, name)
    }
    return {name: v for name, v in variants.items() if _hardware(v) != _hardware(design)}


def without_any_parasitic(design: Design) -> Design:
    return design.replace(**{k: v for changes in _REMOVALS.values() for k, v in changes.items()})


def _hardware(design: Design) -> tuple[object, ...]:
    beside_board = (design.dc_offset, design.voltage_noise, design.current_noise, design.adc_bits)
    return (design.board, design.snr, *models_of(design), *(value or 0 for value in beside_board))
