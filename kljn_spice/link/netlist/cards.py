"""Writes elements as SPICE cards, and the users' models as a library."""

import itertools
from collections.abc import Iterable
from functools import lru_cache

from PySpice.Spice.Netlist import SubCircuit

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.elements import (
    GROUND,
    Branch,
    Capacitor,
    ChargePulse,
    Contact,
    Element,
    Follower,
    Gated,
    Injection,
    Part,
    with_ladders,
)
from kljn_spice.link.design.slots import flat_models, models_of
from kljn_spice.link.netlist.timing import edge_width
from kljn_spice.spice.batch import Deck
from kljn_spice.spice.ladder import sections_for_line
from kljn_spice.spice.model_decks import deck_with_library, library_text
from kljn_spice.spice.translator.netlist import TRANSIENT, FlatNetlist

# The name of the model of a built-in switch.
CONTACT = "kljn_switch"
# An ideal switch's resistances relative to the bank: accurate to 1e-6, yet well conditioned.
_IDEAL_ON, _IDEAL_OFF = 1e-6, 1e9
# Below this fraction of R_H, a resistance has no effect except to reduce the solver's precision.
_NEGLIGIBLE_RESISTANCE = 1e-11


def on_and_off(design: Design) -> tuple[float, float]:
    """The on and off resistances of the built-in switch, in Ω."""
    on = max(design.board.switch.resistance, _IDEAL_ON * min(bank[0] for bank in design.banks))
    return on, _IDEAL_OFF * max(bank[-1] for bank in design.banks)


def add_elements(
    circuit: SubCircuit, design: Design, elements: Iterable[Element], analysis: str
) -> None:
    for element in with_ladders(elements):
        name, nodes = element.name, element.nodes
        match element:
            case Branch():
                _add_branch(circuit, design, element, analysis)
            case Capacitor():
                circuit.C(name, *nodes, element.capacitance)
            case Follower() if element.zero:
                circuit.V(name, f"{name}_zero", GROUND, element.zero)
                circuit.VCVS(name, nodes[0], GROUND, nodes[1], f"{name}_zero", element.gain)
            case Follower():
                circuit.VCVS(name, nodes[0], GROUND, nodes[1], GROUND, element.gain)
            case Gated():
                terms = (
                    f"{signal} * v({control}) * {gain / design.control_voltage!r}"
                    for signal, control, gain in element.terms
                )
                circuit.B(name, *nodes, v=" + ".join(terms))
            case Injection():
                circuit.VCCS(
                    name, GROUND, *nodes, element.source.input, GROUND, element.source.gain
                )
            case ChargePulse():
                amperes = element.charge / (edge_width(design) * design.sample_time)
                circuit.VCCS(name, GROUND, *nodes, name, GROUND, amperes)
            case Part():
                circuit.X(name, flat_models(design)[element.slot].subcircuit, *nodes)


def _add_branch(circuit: SubCircuit, design: Design, branch: Branch, analysis: str) -> None:
    name = branch.name
    is_resistor = branch.resistance > _NEGLIGIBLE_RESISTANCE * design.bank[-1]
    if is_resistor and not branch.inductance and not isinstance(branch, Contact):
        # Norton's form needs no equations of its own, which saves the solver a third of its time.
        circuit.R(name, *branch.nodes, branch.resistance)
        for source in branch.sources:
            siemens = source.gain / branch.resistance
            circuit.VCCS(
                f"{name}_{source.input}", *branch.nodes[::-1], source.input, GROUND, siemens
            )
        return
    chain: list[tuple[str, str, tuple[object, ...]]] = [
        ("VCVS", f"{name}_{source.input}", (source.input, GROUND, source.gain))
        for source in branch.sources
    ]
    if isinstance(branch, Contact):
        chain.append(("switch", name, ()))
    elif is_resistor:
        chain.append(("R", name, (branch.resistance,)))
    if branch.inductance:
        chain.append(("L", name, (branch.inductance,)))
    chain = chain or [("V", name, (0.0,))]
    nodes = [branch.nodes[0], *(f"{name}_{n}" for n in range(1, len(chain))), branch.nodes[1]]
    for (kind, own_name, values), ends in zip(chain, itertools.pairwise(nodes), strict=True):
        if kind != "switch" or not isinstance(branch, Contact):
            getattr(circuit, kind)(own_name, *ends, *values)
        elif analysis == TRANSIENT:
            circuit.S(name, *ends, branch.control, GROUND, model=CONTACT)
        else:
            # The AC analysis of ngspice 39 would take an S element as open, whatever its control.
            ohms = "(v({}) > 0.5 ? {!r} : {!r})".format(branch.control, *on_and_off(design))
            circuit.B(name, *ends, i=f"v({ends[0]},{ends[1]}) / {ohms}")


def deck_with_models(design: Design, netlist: str, analysis: str) -> Deck:
    if not models_of(design):
        return Deck(netlist)
    return deck_with_library(netlist, _library(design, analysis), [*flat_models(design).values()])


def model_size(flat: FlatNetlist, design: Design) -> int:
    """Roughly how many circuit equations one instance of a user's model adds."""
    sections = sum(sections_for_line(line, design.bandwidth) for line in flat.lines)
    return len(flat.cards) + 3 * sections


@lru_cache(maxsize=8)
def _library(design: Design, analysis: str) -> bytes:
    return library_text(flat_models(design).values(), analysis, design.bandwidth)
