"""Finds the state in which a circuit with models rests after power-on.

Newton's method alone may give any solution of the DC equations: one that is unstable, or one that
the circuit never reaches. So the supplies are switched on in a transient, and Newton's method only
refines where that ends. If it moves far, a second transient shows whether the circuit stays there.
Every analysis then starts from this one state.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache, partial

import numpy as np

from kljn_spice.link.circuit.cards import Voltages, deck_with_models, nodesets
from kljn_spice.link.circuit.loop import probe_vectors
from kljn_spice.link.circuit.settled_decks import resting_loop
from kljn_spice.link.design.board import models_of, terminal_slots
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.process import find_ngspice
from kljn_spice.spice.raw import Raw
from kljn_spice.spice.translator.netlist import POWER_ON, SMALL_SIGNAL
from kljn_spice.values.errors import SimulationError

# Gives a netlist that lacks only its analysis.
Bench = Callable[[str], str]

# In seconds. A step that is long beside an instability would damp it, so breakpoints at these
# instants keep each step a small share of the time gone by, whatever the circuit's own time scale.
_INSTANTS = np.geomspace(1e-9, 1.0, 150)
_LONGEST_STEP = 0.01
# Beyond this much output, the model oscillates or the solver crawls.
_BYTES_PER_CARD = 2000
_VOLTS, _SHARE = 0.01, 0.01
_MOST_TRIES = 3
# What cannot change the state at rest, so that designs which differ only in it share one search.
_BESIDE_THE_POINT = {
    "bandwidth": 1e-4,
    **{"generator_rms": None, "temperature": 1e15},
    **{"alice_generators": (), "bob_generators": (), "vmg": False},
    "wire_temperature": 0.0,
    "sections": 1,
    **{n: p.default for n, p in PARAMETERS.items() if not p.simulated},
    **{n: PARAMETERS[n].default for n in ("samples", "guard", "ramp", "oversample", "break_time")},
}


class Steadiness(Enum):
    """Whether a transient showed that a circuit stays at its operating point."""

    STAYS = auto()
    UNPROVEN = auto()
    LEAVES = auto()


@dataclass(frozen=True)
class Rest:
    """A circuit's operating point. `probes` holds a loop's, in the order of `probe_vectors`."""

    voltages: Voltages
    steadiness: Steadiness = Steadiness.STAYS
    probes: tuple[float, ...] = ()


def loop_at_rest(design: Design, pair: tuple[int, int]) -> Rest:
    """A loop's state at rest, with the names that its nodes have inside it.

    Built-in parts have only one state.
    """
    if not models_of(design):
        return Rest({})
    return _loop_at_rest(_simplified(design), pair, find_ngspice())


@lru_cache(maxsize=16)
def _simplified(design: Design) -> Design:
    return design.replace(**_BESIDE_THE_POINT)


@lru_cache(maxsize=128)
def _loop_at_rest(design: Design, pair: tuple[int, int], executable: str) -> Rest:
    rest = find_rest(design, partial(resting_loop, design, pair), pins=("x0.alice", "x0.bob"))
    inner = {n.removeprefix("x0."): v for n, v in rest.voltages.items() if n.startswith("x0.")}
    vectors = probe_vectors(1, outside=bool(terminal_slots(design)))
    cards = f"{resting_loop(design, pair, SMALL_SIGNAL)}{nodesets(rest.voltages)}.op\n.end\n"
    deck = deck_with_models(design, cards, SMALL_SIGNAL)
    probes = simulate(deck, lambda raw: raw.select(vectors)[0].tolist())
    return Rest(inner, rest.steadiness, tuple(probes))


def find_rest(design: Design, bench: Bench, pins: tuple[str, ...] = ()) -> Rest:
    """The operating point that a bench reaches from power-on.

    `pins` are nodes that lie near 0 V, for a circuit that ngspice cannot switch on.
    """
    reached: Voltages = dict.fromkeys(pins, 0.0)
    with suppress(SimulationError):
        reached = _after_transient(design, bench, None)
    for attempt in range(_MOST_TRIES):
        found = _final_voltages(design, bench, SMALL_SIGNAL, f"{nodesets(reached)}.op")
        if len(reached) > len(pins) and attempt == 0 and _agree(found, reached):
            return Rest(found)
        try:
            reached = _after_transient(design, bench, found)
        except SimulationError:
            return Rest(found, Steadiness.UNPROVEN)
        if _agree(found, reached):
            return Rest(found)
    return Rest(found, Steadiness.LEAVES)


def _after_transient(design: Design, bench: Bench, start: Voltages | None) -> Voltages:
    """The voltages at the end of a transient from that state, or from no supplies at all."""
    corners = " ".join(f"{instant:.4g} 0" for instant in _INSTANTS)
    cards = f"Ipace 0 pace pwl(0 0 {corners})\nRpace pace 0 1\n"
    cards += f".tran {_INSTANTS[0]:g} {_INSTANTS[-1]:g} 0 {_LONGEST_STEP:g}"
    if start is None:
        return _final_voltages(design, bench, POWER_ON, f"{cards} uic")
    return _final_voltages(design, bench, SMALL_SIGNAL, nodesets(start) + cards)


def _final_voltages(design: Design, bench: Bench, analysis: str, cards: str) -> Voltages:
    def extract(raw: Raw) -> Voltages:
        if "time" in raw.columns and raw.scale[-1] < 0.99 * _INSTANTS[-1]:
            raise SimulationError("ngspice stopped early.")
        # A name with # is a node inside one device, which no card can set.
        names = [n for n in raw.columns if n.startswith("v(") and "#" not in n and n != "v(pace)"]
        return dict(zip((n[2:-1] for n in names), raw.select(names)[-1].tolist(), strict=True))

    deck = deck_with_models(design, f"{bench(analysis)}{cards}\n.end\n", analysis)
    size = sum(body.count(b"\n") for body in deck.files().values())
    return simulate(replace(deck, expected_bytes=size * _BYTES_PER_CARD, last_point=True), extract)


def _agree(first: Voltages, second: Voltages) -> bool:
    shared = first.keys() & second.keys()
    return all(abs(first[n] - second[n]) <= _VOLTS + _SHARE * abs(first[n]) for n in shared)
