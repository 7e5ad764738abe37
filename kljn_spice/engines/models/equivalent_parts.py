"""Built-in parts with the measured values of a user's models."""

from dataclasses import replace

from kljn_spice.design.board import Board
from kljn_spice.design.design import Design
from kljn_spice.design.ladder import MAX_SECTIONS, sections_by_phase
from kljn_spice.design.parameters import SWITCH_PARAMETERS, SWITCH_VALUES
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
            on_capacitance=(values.on_capacitance or 0) + (values.drain_capacitance or 0),
            charge=max(abs(values.charge or 0), _LEAST_CHARGE),
        )
        wire = replace(board.wire, inductance=board.wire.inductance + 2 * values.inductance)
        board = replace(board, switch=switch, wire=wire)
    return board


def built_in_switch(values: SwitchValues) -> dict[str, float]:
    """The design parameters for a built-in switch with these values, to three digits."""
    given = {
        n: getattr(values, f) or 0.0 for f, n in SWITCH_PARAMETERS.items() if n in SWITCH_VALUES
    }
    on, off = given["switch_on_capacitance"], given["switch_off_capacitance"]
    given["switch_on_capacitance"] = max(on, off)
    rounded = {name: float(f"{value:.3g}") for name, value in given.items()}
    return {n: v for n, v in rounded.items() if v or (off and n == "switch_drain_capacitance")}


def with_built_in_switch(design: Design) -> Design:
    values = dict.fromkeys(SWITCH_VALUES) | built_in_switch(measure_switch(design))
    return design.replace(switch_model=None, switch="ideal", **values)


def stand_in(design: Design) -> Design:
    """The design with built-in parts of the measured values in place of its models."""
    if design.cable_model:
        cable = measure_cable(design)
        wire = {f"wire_{name}": max(getattr(cable, name), 0.0) for name in vars(Wire())}
        design = design.replace(cable_model=None, **wire)
    return with_built_in_switch(design) if design.switch_model else design
