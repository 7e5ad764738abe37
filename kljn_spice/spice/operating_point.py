"""Finds the DC operating point that a circuit with users' models reaches after power-on.

Newton's method alone may give any solution of the DC equations: one that is unstable, or one that
the circuit never reaches. So the supplies are switched on in a transient, and Newton's method only
refines the final voltages. If they change much, a second transient shows whether the circuit stays
at the refined point. Every analysis then starts from this one operating point.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Self

import numpy as np

from kljn_spice.spice.batch import Deck, simulate, simulate_with_log
from kljn_spice.spice.model_decks import Voltages, nodesets
from kljn_spice.spice.raw import Raw
from kljn_spice.spice.translator.netlist import POWER_ON, SMALL_SIGNAL
from kljn_spice.values.errors import SimulationError

# Gives the deck of a circuit for a kind of analysis, with the cards that ask for it.
Bench = Callable[[str, str], Deck]

# In seconds. A step that is long beside an instability would damp it, so breakpoints at these
# instants keep each step a small fraction of the time gone by, whatever the circuit's speed.
_INSTANTS = np.geomspace(1e-9, 1.0, 150)
_LONGEST_STEP = 0.01
# Beyond this much output, the model oscillates or the solver's time step has collapsed.
_BYTES_PER_CARD = 2000
_VOLTS, _FRACTION = 0.01, 0.01
_MOST_TRIES = 3
_DETOUR = re.compile(r"source stepping|transient op|gmin stepping failed", re.IGNORECASE)


class Steadiness(Enum):
    """Whether a transient showed that a circuit stays at its operating point."""

    STAYS = auto()
    UNPROVEN = auto()
    LEAVES = auto()


@dataclass(frozen=True)
class OperatingPoint:
    """A circuit's DC operating point, as node voltages by name.

    `start` holds the `.nodeset` voltages that lead ngspice to this point in later analyses.
    """

    voltages: Voltages
    steadiness: Steadiness = Steadiness.STAYS
    start: Voltages = field(default_factory=dict)
    probes: tuple[float, ...] = ()

    def inside(self, copy: str) -> Self:
        """The operating point of the subcircuit instance `copy`, by its local node names."""
        voltages, start = (
            {n.removeprefix(f"{copy}."): v for n, v in each.items() if n.startswith(f"{copy}.")}
            for each in (self.voltages, self.start)
        )
        return replace(self, voltages=voltages, start=start)


def find_operating_point(bench: Bench, pins: tuple[str, ...] = ()) -> OperatingPoint:
    """The DC operating point that a circuit reaches from power-on. `bench` builds its decks.

    If the power-on transient fails, the search starts with the nodes in `pins` at 0 V.
    """
    reached: Voltages = dict.fromkeys(pins, 0.0)
    with suppress(SimulationError):
        reached = _after_transient(bench, None)
    is_switched_on = len(reached) > len(pins)
    if is_switched_on and (direct := _from_few_nodes(bench, reached)):
        return direct
    for attempt in range(_MOST_TRIES):
        found = _final_voltages(bench, SMALL_SIGNAL, f"{nodesets(reached)}.op")
        if is_switched_on and attempt == 0 and _agree(found, reached):
            return OperatingPoint(found, Steadiness.STAYS, found)
        try:
            reached = _after_transient(bench, found)
        except SimulationError:
            return OperatingPoint(found, Steadiness.UNPROVEN, found)
        if _agree(found, reached):
            return _from_few_nodes(bench, found) or OperatingPoint(found, Steadiness.STAYS, found)
    return OperatingPoint(found, Steadiness.LEAVES, found)


def _from_few_nodes(bench: Bench, state: Voltages) -> OperatingPoint | None:
    """Find few `.nodeset` voltages that lead ngspice to `state`, a circuit's DC node voltages.

    It tries none, then the top-level nodes, then ever deeper subcircuits' too, since setting every
    node of a high-gain amplifier can defeat Newton's method. Returns the point with those voltages
    as its `start`, or None if ngspice always misses it or needs a fallback such as source stepping.
    """
    deepest = max(node.count(".") for node in state)
    for depth in range(-1, deepest):
        start = {node: volts for node, volts in state.items() if node.count(".") <= depth}
        with suppress(SimulationError):
            deck = bench(SMALL_SIGNAL, f"{nodesets(start)}.op")
            found, log = simulate_with_log(deck, lambda raws: _voltages(raws[-1]))
            if _agree(found, state) and not _DETOUR.search(log):
                return OperatingPoint(found, Steadiness.STAYS, start)
    return None


def _voltages(raw: Raw) -> Voltages:
    if "time" in raw.columns and raw.scale[-1] < 0.99 * _INSTANTS[-1]:
        raise SimulationError("ngspice stopped early.")
    # A name with # is a node inside one device, which no card can set.
    names = [n for n in raw.columns if n.startswith("v(") and "#" not in n and n != "v(pace)"]
    return dict(zip((n[2:-1] for n in names), raw.select(names)[-1].tolist(), strict=True))


def _after_transient(bench: Bench, start: Voltages | None) -> Voltages:
    """The final voltages of a 1 s transient from `start`, or from power-on if that is None."""
    corners = " ".join(f"{instant:.4g} 0" for instant in _INSTANTS)
    cards = f"Ipace 0 pace pwl(0 0 {corners})\nRpace pace 0 1\n"
    cards += f".tran {_INSTANTS[0]:g} {_INSTANTS[-1]:g} 0 {_LONGEST_STEP:g}"
    if start is None:
        return _final_voltages(bench, POWER_ON, f"{cards} uic")
    return _final_voltages(bench, SMALL_SIGNAL, nodesets(start) + cards)


def _final_voltages(bench: Bench, analysis: str, cards: str) -> Voltages:
    deck = bench(analysis, cards)
    size = sum(body.count(b"\n") for body in deck.files().values())
    return simulate(
        replace(deck, expected_bytes=size * _BYTES_PER_CARD, last_point=True), _voltages
    )


def _agree(first: Voltages, second: Voltages) -> bool:
    shared = first.keys() & second.keys()
    return all(abs(first[n] - second[n]) <= _VOLTS + _FRACTION * abs(first[n]) for n in shared)
