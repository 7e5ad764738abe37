"""Puts translated models into a deck, and says where in them ngspice had trouble."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from kljn_spice.spice.batch import Deck
from kljn_spice.spice.translator.netlist import POWER_ON, RISE_TIME, FlatNetlist, Line

# ngspice's last resort for an operating point is a transient, which leaves a conductance of 2C/step
# in every junction of the AC analysis. With these long steps that is far below anything else.
_LAST_RESORT = "optran 1 1 1 1k 100k 0\n"
_LIBRARY = "models.lib"
# In amperes. A supply's current may be the difference of far larger ones, as behind a sharp clamp,
# and then rounds too coarsely for a tighter limit. The voltages still have to converge as usual.
MODEL_ABSTOL = 1e-7
_TROUBLE = re.compile(r"trouble with|check nodes?|singular matrix", re.IGNORECASE)
_TO_TRY = (
    "Look for sources in a loop, a node with no DC path, or a part that is too abrupt. Try some "
    "resistance in series, a picofarad to ground, or smaller signals."
)
# By ngspice's name for each node.
Voltages = Mapping[str, float]


def library_text(
    flats: Iterable[FlatNetlist], analysis: str, sections: Callable[[Line], int]
) -> bytes:
    """The models as one file. `sections` says how many stand for each line in them."""
    text = ""
    for flat in flats:
        text += f"* Your {flat.name} model, flattened and with its parameters worked out\n"
        text += "".join(_ladder(line, sections(line)) for line in flat.lines) + flat.text(analysis)
    return text.encode()


def deck_with_library(netlist: str, library: bytes, flats: Sequence[FlatNetlist]) -> Deck:
    """Models make a deck slow, so its output is worth keeping."""
    title, _, rest = netlist.partition("\n")
    text = f"{title}\n.include {_LIBRARY}\n{rest}"
    return Deck(text, {_LIBRARY: library}, _LAST_RESORT, cached=True, blame=partial(_blame, flats))


def _blame(flats: Sequence[FlatNetlist], log: str) -> str:
    """The user's line at which ngspice failed to converge, or else each model's first."""
    for line in reversed(list(filter(_TROUBLE.search, log.splitlines()))):
        for flat in flats:
            if card := flat.origin(line):
                return card.remark(f"ngspice cannot converge at `{card.text[:50]}`. {_TO_TRY}")
    places = dict.fromkeys(f"{flat.top.place}, line {flat.top.line}" for flat in flats)
    return f"{' or '.join(places)}: ngspice cannot converge in this model. {_TO_TRY}"


def _ladder(line: Line, count: int) -> str:
    """Pi sections over the first port's return."""
    taps = ["near", *(f"tap{n}" for n in range(1, count)), "far" if line.shares_return else "last"]
    cards = [f".subckt {line.name} near near_return far far_return"]
    for n, (start, end) in enumerate(itertools.pairwise(taps)):
        middle = f"middle{n}" if line.resistance else start
        if line.resistance:
            cards.append(f"R{n} {start} {middle} {line.resistance / count!r}")
        cards.append(f"L{n} {middle} {end} {line.inductance / count!r}")
    for n, tap in enumerate(taps):
        share = (1 if 0 < n < count else 0.5) / count
        if line.capacitance:
            cards.append(f"C{n} {tap} near_return {share * line.capacitance!r}")
        if line.conductance:
            cards.append(f"Rleak{n} {tap} near_return {1 / (share * line.conductance)!r}")
    if not line.shares_return:
        # The two ports of a SPICE line have no common node, so an ideal transformer joins them.
        cards += ["Vfar last primary 0", "Efar primary near_return far far_return 1"]
        cards.append("Ffar far_return far Vfar 1")
    return "\n".join([*cards, ".ends\n"])


def nodesets(voltages: Voltages, prefix: str = "") -> str:
    """Cards that make ngspice seek its operating point from these voltages."""
    return "".join(f".nodeset v({prefix}{node})={volts!r}\n" for node, volts in voltages.items())


def supply(volts: float, analysis: str) -> str:
    """A source of our own, which rises with the models' supplies at power-on."""
    return f"pwl(0 0 {RISE_TIME!r} {volts!r})" if analysis == POWER_ON else repr(volts)
