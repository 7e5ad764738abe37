"""Writes elements as SPICE cards, and the users' models as a library."""

import itertools
from collections.abc import Iterable, Mapping
from functools import lru_cache

from PySpice.Spice.Netlist import SubCircuit

from kljn_spice.link.circuit.timing import edge_width
from kljn_spice.link.design.board import flat_models, models_of
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.elements import (
    GROUND,
    Branch,
    Cable,
    Capacitor,
    ChargePulse,
    Contact,
    Element,
    Follower,
    Injection,
    Part,
    with_ladders,
)
from kljn_spice.link.design.ladder import sections_for_line
from kljn_spice.spice.batch import Deck
from kljn_spice.spice.translator.netlist import POWER_ON, RISE_TIME, TRANSIENT, FlatNetlist, Line

# The name of the model of a built-in switch.
CONTACT = "kljn_switch"
# An ideal switch, relative to the bank: small enough for 1e-6, and kind to the solver's digits.
_IDEAL_ON, _IDEAL_OFF = 1e-6, 1e9
# Below this share of R_H, a resistance changes nothing and only costs the solver its digits.
_NEGLIGIBLE_RESISTANCE = 1e-11
# ngspice's last resort for an operating point is a transient, which leaves a conductance of 2C/step
# in every junction of the AC analysis. With these long steps that is far below anything else.
_LAST_RESORT = "optran 1 1 1 1k 100k 0\n"
_LIBRARY = "models.lib"
# In amperes. A supply's current may be the difference of far larger ones, as behind a sharp clamp,
# and then rounds too coarsely for a tighter limit. The voltages still have to converge as usual.
MODEL_ABSTOL = 1e-7
# By ngspice's name for each node.
Voltages = Mapping[str, float]


def on_and_off(design: Design) -> tuple[float, float]:
    """The built-in switch's two resistances."""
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
            case Follower():
                circuit.VCVS(name, nodes[0], GROUND, nodes[1], GROUND, element.gain)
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
    """Models make a deck slow, so its output is worth keeping."""
    if not models_of(design):
        return Deck(netlist)
    title, _, rest = netlist.partition("\n")
    inputs = {_LIBRARY: _library(design, analysis)}
    return Deck(f"{title}\n.include {_LIBRARY}\n{rest}", inputs, _LAST_RESORT, cached=True)


def nodesets(voltages: Voltages, prefix: str = "") -> str:
    """Cards that make ngspice seek its operating point from these voltages."""
    return "".join(f".nodeset v({prefix}{node})={volts!r}\n" for node, volts in voltages.items())


def supply(volts: float, analysis: str) -> str:
    """A source of our own, which rises with the models' supplies at power-on."""
    return f"pwl(0 0 {RISE_TIME!r} {volts!r})" if analysis == POWER_ON else repr(volts)


def model_size(flat: FlatNetlist, design: Design) -> int:
    """Roughly how many equations one copy adds."""
    sections = sum(sections_for_line(line, design.bandwidth) for line in flat.lines)
    return len(flat.cards) + 3 * sections


@lru_cache(maxsize=8)
def _library(design: Design, analysis: str) -> bytes:
    text = ""
    for name, flat in flat_models(design).items():
        text += f"* Your {name} model, flattened and with its parameters worked out\n"
        text += "".join(str(_line(line, design)) for line in flat.lines) + flat.text(analysis)
    return text.replace("\r", "").encode()


def _line(line: Line, design: Design) -> SubCircuit:
    """A ladder over the first port's return."""
    ladder = SubCircuit(line.name, "near", "near_return", "far", "far_return")
    nodes = ("near", "far" if line.shares_return else "last", "near_return")
    totals = (line.resistance, line.inductance, line.capacitance, line.conductance)
    cable = Cable("line", nodes, *totals, sections_for_line(line, design.bandwidth))
    add_elements(ladder, design, [cable], TRANSIENT)
    if not line.shares_return:
        # The two ports of a SPICE line have no common node, so an ideal transformer joins them.
        ladder.V("far", "last", "primary", 0.0)
        ladder.VCVS("far", "primary", "near_return", "far", "far_return", 1.0)
        ladder.CCCS("far", "far_return", "far", "Vfar", 1.0)
    return ladder
