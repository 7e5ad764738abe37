"""Equivalent models: built-in parts with the values measured from a user's SPICE models."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from kljn_spice.link.design.design import Design, ideal_parties
from kljn_spice.link.design.elements import GROUND, Branch, Capacitor, Element, Part
from kljn_spice.link.design.parameters import PARAMETERS, PARTIES, SWITCH_PARAMETERS, SWITCH_VALUES
from kljn_spice.link.design.presets import Wire
from kljn_spice.link.design.slots import model_testbench, models_of, party_slots
from kljn_spice.link.models.datasheet import measure_cable, measure_switch, measure_terminal
from kljn_spice.link.models.part_values import SwitchValues
from kljn_spice.link.models.party import measure_glitches
from kljn_spice.spice.ladder import sections_by_phase
from kljn_spice.values.parameter import Count, Number

# When one switch opens and another closes, the charges may be far above a datasheet's net figure.
_PLANNED_CHARGE = 100e-12


# A model's own ladder is unknown, so the equivalent has modes over a range of frequencies.
_FEWEST_SECTIONS = 4


def measured_elements(design: Design, elements: Iterable[Element]) -> Iterator[Element]:
    """The elements, with each terminal model replaced by a pi network of its measured values."""
    for element in elements:
        if not isinstance(element, Part):
            yield element
            continue
        pi = measure_terminal(model_testbench(design, element.slot))
        bank, line, _ = element.nodes
        yield Branch(element.name, (bank, line), max(pi.resistance, 0), pi.inductance)
        yield Capacitor(bank, (bank, GROUND), pi.bank_capacitance)
        yield Capacitor(line, (line, GROUND), pi.line_capacitance)


@lru_cache(maxsize=32)
def planning_equivalent(design: Design) -> Design:
    """The design with built-in equivalents of its models, used only to plan the solver's steps."""
    if not models_of(design):
        return design
    design = with_built_in_parties(design)
    wire, sections = design.board.wire, design.board.sections
    values: dict[str, Any] = {}
    if design.cable_model:
        cable = measure_cable(model_testbench(design, "cable"))
        wire = Wire(max(cable.resistance, 0.0), cable.inductance, cable.capacitance)
        sections = max(sections_by_phase(wire, design.bandwidth), _FEWEST_SECTIONS)
    if design.switch_model:
        switch = measure_switch(model_testbench(design, "switch"))
        values = dict.fromkeys(SWITCH_VALUES, 0.0) | {
            "switch_resistance": switch.resistance,
            "switch_on_capacitance": (switch.on_capacitance or 0) + (switch.drain_capacitance or 0),
            "charge_injection": max(abs(switch.charge or 0), _PLANNED_CHARGE),
            "break_time": design.board.switch.break_time,
        }
        wire = replace(wire, inductance=wire.inductance + 2 * switch.inductance)
    values |= {f"wire_{name}": total for name, total in vars(wire).items()} | {"sections": sections}
    for name, value in values.items():
        kind = PARAMETERS[name].kind
        assert isinstance(kind, Number | Count)
        values[name] = min(max(value, kind.low), kind.high)
    return design.replace(cable_model=None, switch_model=None, generator_model=None, **values)


def built_in_switch(values: SwitchValues) -> dict[str, float]:
    """The design parameters of a built-in switch with the measured `values`, to three digits."""
    given = {
        n: getattr(values, f) or 0.0 for f, n in SWITCH_PARAMETERS.items() if n in SWITCH_VALUES
    }
    on, off = given["switch_on_capacitance"], given["switch_off_capacitance"]
    given["switch_on_capacitance"] = max(on, off)
    rounded = {name: float(f"{value:.3g}") for name, value in given.items()}
    return {n: v for n, v in rounded.items() if v or (off and n == "switch_drain_capacitance")}


def with_built_in_switch(design: Design) -> Design:
    values = dict.fromkeys(SWITCH_VALUES) | built_in_switch(
        measure_switch(model_testbench(design, "switch"))
    )
    return design.replace(switch_model=None, switch="ideal", **values)


def with_built_in_parties(design: Design) -> Design:
    """The design with its party models replaced by built-in parties.

    The built-in parties get the models' largest capacitance and peak injected charge.
    """
    if not design.party_model:
        return design
    charges = []
    for party in PARTIES:
        glitches = measure_glitches(design.party_testbench(party))
        charges += (
            [abs(g.charges.cumsum()).max() for g in glitches] if glitches else [_PLANNED_CHARGE]
        )
    farads = max(max(port.capacitances) for port in design.built_ports)
    charge = float(f"{min(max(charges), 1e-3):.3g}") if max(charges) > 1e-16 else None
    return ideal_parties(design).replace(
        probe_capacitance=min(farads, 1e-2) or None, charge_injection=charge
    )


def equivalent_design(design: Design) -> Design:
    """The design with its cable, switch and party models replaced by built-in equivalents."""
    design = with_built_in_parties(design)
    if design.cable_model:
        cable = measure_cable(model_testbench(design, "cable"))
        wire = {f"wire_{name}": max(getattr(cable, name), 0.0) for name in vars(Wire())}
        design = design.replace(cable_model=None, **wire)
    return with_built_in_switch(design) if design.switch_model else design


def largest_charge(design: Design) -> float:
    """The largest charge, in coulombs, that switching injects into the line, or 0 if unknown."""
    slots = party_slots(design, "switch").values()
    charges = [measure_switch(model_testbench(design, slot)).charge or 0.0 for slot in slots]
    return max([*charges, with_built_in_parties(design).board.switch.charge], key=abs)
