"""Built-in parts with the measured values of a user's models."""

from dataclasses import replace

from kljn_spice.design.board import Board
from kljn_spice.design.design import Design
from kljn_spice.design.ladder import MAX_SECTIONS, sections_by_phase
from kljn_spice.design.presets import Wire
from kljn_spice.engines.models.datasheet import measure_cable, measure_switch
from kljn_spice.results.parts import SwitchValues

# When one switch opens and another closes, the charges may be far above a datasheet's net figure.
_LEAST_CHARGE = 100e-12
# A model's own ladder is unknown, so the stand-in has modes over a range of frequencies.
_FEWEST_SECTIONS = 4


def equivalent_board(design: Design) -> Board:
    """A stand-in whose natural modes serve to plan the solver's steps after an edge."""
    board = design.board
    if design.cable_model:
        cable = measure_cable(design)
        wire = Wire(max(cable.resistance, 0.0), cable.inductance, cable.capacitance)
        sections = max(sections_by_phase(wire, design.bandwidth), _FEWEST_SECTIONS)
        board = replace(board, wire=wire, sections=min(sections, MAX_SECTIONS))
    if design.switch_model:
        values = measure_switch(design)
        switch = replace(
            board.switch,
            resistance=max(values.resistance, 0.0),
            on_capacitance=values.on_capacitance + values.drain_capacitance,
            charge=max(abs(values.charge or 0), _LEAST_CHARGE),
        )
        wire = replace(board.wire, inductance=board.wire.inductance + 2 * values.inductance)
        board = replace(board, switch=switch, wire=wire)
    return board


def built_in_switch(values: SwitchValues) -> dict[str, float]:
    """The design parameters for a built-in switch with these values, to three digits."""
    given = {
        "switch_resistance": values.resistance,
        "switch_off_capacitance": values.source_capacitance,
        "switch_drain_capacitance": values.drain_capacitance,
        "switch_on_capacitance": max(values.on_capacitance, values.source_capacitance),
        "charge_injection": values.charge or 0.0,
    }
    rounded = {name: float(f"{value:.3g}") for name, value in given.items()}
    has_off = bool(values.source_capacitance)
    return {n: v for n, v in rounded.items() if v or (has_off and n == "switch_drain_capacitance")}
