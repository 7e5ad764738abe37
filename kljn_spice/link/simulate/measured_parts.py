"""Measures a design's models on the testbench: their values, faults and DC offsets."""

import math
from collections.abc import Callable
from typing import TypeVar

from kljn_spice.link.design.board import given_switch
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, PARTIES, SLOTS
from kljn_spice.link.design.slots import (
    flat_models,
    kind_of,
    model_testbench,
    models_of,
    party_slots,
)
from kljn_spice.link.models.datasheet import (
    measure_cable,
    measure_generator,
    measure_offset,
    measure_switch,
    measure_terminal,
)
from kljn_spice.link.models.part_values import CableValues, Parts, PartyValues
from kljn_spice.link.models.party import measure_glitches, measure_noise, party_complaints
from kljn_spice.link.models.testbench import LEAST_CHARGE, Testbench
from kljn_spice.link.models.two_port import check_conduction, measure_two_port
from kljn_spice.spice.model import ModelFile

T = TypeVar("T")
# As a fraction of the rms of R_L's generator. A smaller offset is below any noise floor of Eve's.
_TELLING_OFFSET = 1e-7


def measure_parts(design: Design) -> Parts:
    """The values of a design's parts: measured for a model, and otherwise as given."""
    benches = _two_ports(design)

    def measured(measure: Callable[[Testbench], T], slot: str) -> T | None:
        return measure(benches[slot]) if slot in benches else None

    terminals = party_slots(design, "terminal")
    return Parts(
        cable=measured(measure_cable, "cable") or CableValues(**vars(design.board.wire)),
        switch=measured(measure_switch, "switch") or given_switch(design),
        dialects={slot: flat.dialect for slot, flat in flat_models(design).items()},
        terminals={party: measure_terminal(benches[slot]) for party, slot in terminals.items()},
        generator=measured(measure_generator, "generator"),
        bob_generator=measured(measure_generator, "bob_generator"),
        bob_switch=measured(measure_switch, "bob_switch"),
        parties={party: _party_values(design, party) for party in party_slots(design, "party")},
    )


def _two_ports(design: Design) -> dict[str, Testbench]:
    slots = (slot for slot in models_of(design) if kind_of(slot) != "party")
    return {slot: model_testbench(design, slot) for slot in slots}


def _party_values(design: Design, party: str) -> PartyValues:
    side, bench = PARTIES.index(party), design.party_testbench(party)
    port, charges = design.built_ports[side], None
    if glitches := measure_glitches(bench):
        totals = (float(glitch.charges.sum()) for glitch in glitches)
        charges = tuple(total if abs(total) > LEAST_CHARGE else 0.0 for total in totals)
    drives = design.board.parties[side].drives
    return PartyValues(
        resistances=port.resistances,
        drives={net: drive.rms for net, drive in zip(port.gains, drives, strict=True)},
        capacitances=port.capacitances,
        charges=charges,
        offsets=port.offsets,
        noise=measure_noise(bench, design.bandwidth),
        outputs=port.outputs,
    )


def check_models(design: Design) -> None:
    """Refuses a model that ngspice cannot solve by itself, or that cannot do its part's job."""
    model_remarks(design)
    for bench in _two_ports(design).values():
        kind = PARAMETERS[SLOTS[bench.kind]].kind
        assert isinstance(kind, ModelFile)
        check_conduction(bench, kind.pins)


def model_remarks(design: Design) -> list[str]:
    """ngspice's warnings about what it ignored or replaced in the user's models."""
    remarks = [
        r for bench in _two_ports(design).values() for r in measure_two_port(bench).complaints
    ]
    for party in party_slots(design, "party"):
        remarks += party_complaints(design.party_testbench(party))
    return list(dict.fromkeys(remarks))


def cancelled_offset(design: Design) -> float:
    """The largest DC offset, in volts, that Alice's and Bob's models both have, or 0 if none.

    Such offsets, equal to within 10%, oppose each other around the loop and so cancel.
    """
    ports = design.built_ports
    offsets = [[port.offsets[state] for port in ports] for state in (0, 1) if ports]
    for kind in ("generator", "switch", "terminal"):
        if len(slots := party_slots(design, kind)) == len(PARTIES):
            offsets.append(
                [measure_offset(model_testbench(design, slot)) for slot in slots.values()]
            )
    least = _TELLING_OFFSET * design.board.banks[0][0].rms
    alike = [abs(hers) for hers, his in offsets if math.isclose(hers, his, rel_tol=0.1)]
    return max((volts for volts in alike if volts > least), default=0.0)
