"""The users' models as a library for ngspice, with a ladder for each of their lines."""

import itertools
from functools import lru_cache

from PySpice.Spice.Netlist import SubCircuit

from kljn_spice.circuit.cable import NEGLIGIBLE_RESISTANCE
from kljn_spice.design.board import flat_models, models_of
from kljn_spice.design.design import Design
from kljn_spice.design.ladder import sections_for_line
from kljn_spice.ngspice.batch import Deck
from kljn_spice.parsing.spice.netlist import FlatNetlist, Line

# Newton's method alone can settle on a false operating point of a transistor-level part. And
# without a transient first, the AC analysis of ngspice 39 takes every S and W switch as open.
_OPERATING_POINT_BY_TRANSIENT = "optran 0 0 0 1m 1 0\n"
_LIBRARY = "models.lib"


def deck_with_models(design: Design, netlist: str, *, small_signal: bool) -> Deck:
    if not models_of(design):
        return Deck(netlist)
    title, _, rest = netlist.partition("\n")
    start_up = _OPERATING_POINT_BY_TRANSIENT if small_signal else ""
    return Deck(f"{title}\n.include {_LIBRARY}\n{rest}", {_LIBRARY: _library(design)}, start_up)


def model_size(flat: FlatNetlist, design: Design) -> int:
    """Roughly how many equations one copy adds."""
    sections = sum(sections_for_line(line, design.bandwidth) for line in flat.lines)
    return len(flat.cards) + 3 * sections


@lru_cache(maxsize=8)
def _library(design: Design) -> bytes:
    text = ""
    for name, flat in flat_models(design).items():
        text += f"* Your {name} model, flattened and with its parameters worked out\n"
        text += "".join(str(_ladder(line, design)) for line in flat.lines) + flat.text()
    return text.replace("\r", "").encode()


def _ladder(line: Line, design: Design) -> SubCircuit:
    """Pi sections over the first port's return."""
    ladder = SubCircuit(line.name, "tap0", "near_return", "far", "far_return")
    count = sections_for_line(line, design.bandwidth)
    taps = [*(f"tap{n}" for n in range(count)), "far" if line.shares_return else "last"]
    has_loss = line.resistance / count > NEGLIGIBLE_RESISTANCE * design.bank[-1]
    for number, (start, end) in enumerate(itertools.pairwise(taps)):
        middle = f"middle{number}" if has_loss else start
        if has_loss:
            ladder.R(number, start, middle, line.resistance / count)
        ladder.L(number, middle, end, line.inductance / count)
    for number, tap in enumerate(taps):
        share = (0.5 if number in (0, count) else 1.0) / count
        if line.capacitance:
            ladder.C(number, tap, "near_return", share * line.capacitance)
        if line.conductance:
            ladder.R(f"leak{number}", tap, "near_return", 1 / (share * line.conductance))
    if not line.shares_return:
        # The two ports of a SPICE line have no common node, so an ideal transformer joins them.
        ladder.V("far", "last", "primary", 0.0)
        ladder.VCVS("far", "primary", "near_return", "far", "far_return", 1.0)
        ladder.CCCS("far", "far_return", "far", "Vfar", 1.0)
    return ladder
