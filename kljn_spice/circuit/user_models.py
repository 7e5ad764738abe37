"""The users' models as a library for ngspice, with a ladder for each of their lines."""

import itertools
from collections.abc import Mapping
from functools import lru_cache

from PySpice.Spice.Netlist import SubCircuit

from kljn_spice.circuit.cable import NEGLIGIBLE_RESISTANCE
from kljn_spice.design.board import flat_models, models_of
from kljn_spice.design.design import Design
from kljn_spice.design.ladder import sections_for_line
from kljn_spice.ngspice.batch import Deck
from kljn_spice.parsing.spice.netlist import POWER_ON, RISE_TIME, FlatNetlist, Line

# ngspice's last resort for an operating point is a transient, which leaves a conductance of 2C/step
# in every junction of the AC analysis. With these long steps that is far below anything else.
_LAST_RESORT = "optran 1 1 1 1k 100k 0\n"
_LIBRARY = "models.lib"
# In amperes. A supply's current may be the difference of far larger ones, as behind a sharp clamp,
# and then rounds too coarsely for a tighter limit. The voltages still have to converge as usual.
MODEL_ABSTOL = 1e-7

# By ngspice's name for each node.
Voltages = Mapping[str, float]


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
        text += "".join(str(_ladder(line, design)) for line in flat.lines) + flat.text(analysis)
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
