"""Puts translated models into a deck, and locates convergence failures in them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from kljn_spice.spice.batch import Deck
from kljn_spice.spice.ladder import ladder_subcircuit
from kljn_spice.spice.translator.netlist import POWER_ON, RISE_TIME, FlatNetlist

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
# Node voltages, by ngspice's name for each node.
Voltages = Mapping[str, float]


def library_text(flats: Iterable[FlatNetlist], analysis: str, bandwidth: float) -> bytes:
    """The models as one library file, with each transmission line a ladder valid to `bandwidth`."""
    text = ""
    for flat in flats:
        text += f"* Your {flat.name} model, flattened and with its parameters worked out\n"
        text += "".join(ladder_subcircuit(line, bandwidth) for line in flat.lines)
        text += flat.text(analysis)
    return text.encode()


def deck_with_library(netlist: str, library: bytes, flats: Sequence[FlatNetlist]) -> Deck:
    """A deck that includes the model library. It is cached, because models make ngspice slow."""
    title, _, rest = netlist.partition("\n")
    text = f"{title}\n.include {_LIBRARY}\n{rest}"
    return Deck(text, {_LIBRARY: library}, _LAST_RESORT, cached=True, blame=partial(_blame, flats))


def _blame(flats: Sequence[FlatNetlist], log: str) -> str:
    """A message naming the user's line where ngspice failed to converge, or else each model."""
    for line in reversed(list(filter(_TROUBLE.search, log.splitlines()))):
        for flat in flats:
            if card := flat.origin(line):
                return card.remark(f"ngspice cannot converge at `{card.text[:50]}`. {_TO_TRY}")
    places = dict.fromkeys(flat.top.where for flat in flats)
    return f"{' or '.join(places)}: ngspice cannot converge in this model. {_TO_TRY}"


def nodesets(voltages: Voltages, prefix: str = "") -> str:
    """`.nodeset` cards that give these voltages as the first guess of the DC operating point."""
    return "".join(f".nodeset v({prefix}{node})={volts!r}\n" for node, volts in voltages.items())


def supply(volts: float, analysis: str) -> str:
    """The SPICE value of a supply source of `volts` in one of this tool's own circuits.

    It is a ramp from 0 V in the power-on analysis, as for supplies in users' models, or else DC.
    """
    return f"pwl(0 0 {RISE_TIME!r} {volts!r})" if analysis == POWER_ON else repr(volts)
