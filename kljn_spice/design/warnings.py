"""What is worth saying about a design before it is simulated."""

from kljn_spice.design.board import board_of, models_of
from kljn_spice.design.design import PARAMETERS, Design

_WIRE = ("wire_resistance", "wire_inductance", "wire_capacitance")
_SWITCH = ("switch", "switch_resistance", "switch_off_capacitance", "switch_drain_capacitance")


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
        names = (*_SWITCH, "switch_on_capacitance", "charge_injection")
        idle |= dict.fromkeys(names, "--switch-model replaces the built-in switch")
    else:
        idle["control_voltage"] = "there is no --switch-model"
    if not board_of(design).wire.resistance:
        idle["wire_temperature"] = "the wire has no resistance"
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
    ]
    for model in models_of(design):
        notes += model.warnings()
    return notes
