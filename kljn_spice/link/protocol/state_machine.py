"""Runs a scheme over the parties' decisions, which gives their states, their bits and their keys.

The rule of each scheme, such as `Flip.transition`, is in `schemes.py`.

Uniform random bits give uniform random resistors in any state, so a run draws the resistors first
and derives the bits here. Each period keeps a party's state, toggles it, or resets it to a value.
The states therefore follow from the last reset and the toggles since, with no loop over periods.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.protocol.detectors import ALICE, BOB, Decisions
from kljn_spice.link.protocol.schemes import Scheme
from kljn_spice.values.arrays import Bools, Ints


@dataclass(frozen=True)
class Bits:
    """The parties' data bits and key bits in some periods.

    `own` is each party's bit, `read` its reading of the far bit, and `key` its copy of the key bit,
    all as (period, party). `kept` marks the periods whose key bit counts. In the `multi` scheme a
    "bit" is a resistor's index.
    """

    own: Ints
    read: Ints
    key: Ints
    kept: Bools
    flagged: Bools
    parties: tuple[int, ...]

    @property
    def errors(self) -> Ints:
        """Wrong readings in each period: 0, 1 or 2."""
        wrong = (self.read != self.own[:, ::-1]).view(np.int8)
        errors: Ints = sum(wrong[:, side] for side in self.parties) * ~self.flagged
        return errors

    @property
    def key_errors(self) -> Bools:
        differ: Bools = self.key[:, 0] != self.key[:, 1]
        return differ & self.kept


def state_pairs(scheme: Scheme) -> list[tuple[int, int]]:
    """Alice's and Bob's states in every combination. The first is the one that a link starts in."""
    states = range(len(scheme.states))
    return list(itertools.product(states, states))


def _following(scheme: Scheme, decisions: Decisions, on_flag: str) -> list[Ints]:
    """For each possible prior state, the parties' states after each period, as (period, party)."""
    alice, bob = (decisions.as_read(party).astype(np.int8) for party in (ALICE, BOB))
    held = decisions.flagged[:, None] & (on_flag == "hold")
    following = []
    for state in np.arange(len(scheme.states), dtype=alice.dtype).reshape(-1, 1, 1):
        maps = scheme.bit_map(state, 0)
        moved = scheme.transition(state, alice ^ maps, bob ^ maps)
        following.append(np.broadcast_to(np.where(held, state, moved), alice.shape))
    return following


def next_pairs(scheme: Scheme, decisions: Decisions, on_flag: str) -> Ints:
    """The parties' joint state after each period, for each joint state that could precede it.

    It is (previous joint state, period). A joint state is an index into `state_pairs(scheme)`.
    """
    following, size = _following(scheme, decisions, on_flag), len(scheme.states)
    return np.array(
        [size * following[a][:, ALICE] + following[b][:, BOB] for a, b in state_pairs(scheme)]
    )


def resets(scheme: Scheme, decisions: Decisions, on_flag: str) -> Bools:
    """Whether a party's next state is independent of its previous state, as (period, party)."""
    following = _following(scheme, decisions, on_flag)
    is_set: Bools = following[0] == following[-1]
    return is_set


def periods_to_forget(scheme: Scheme, decisions: Decisions, on_flag: str) -> int:
    """The number of periods after which neither party's state depends on its initial state."""
    is_set = resets(scheme, decisions, on_flag)
    return int(is_set.argmax(axis=0).max()) + 1 if is_set.any(axis=0).all() else len(is_set)


def run_states(
    scheme: Scheme, decisions: Decisions, on_flag: str, start: tuple[int, int] = (0, 0)
) -> Ints:
    """Both parties' states before each period and after the last, as (period, party)."""
    states = np.zeros((len(decisions.far) + 1, 2), decisions.far.dtype)
    if not scheme.has_state:
        return states
    following = _following(scheme, decisions, on_flag)
    for side in (ALICE, BOB):
        from_first, from_second = (after[:, side] for after in following)
        is_set = from_first == from_second
        toggled = np.bitwise_xor.accumulate(from_first > from_second)
        settings = np.concatenate([[start[side]], (from_first ^ toggled)[is_set]])
        states[0, side] = start[side]
        states[1:, side] = settings[np.cumsum(is_set)] ^ toggled
    return states


def interpret(scheme: Scheme, decisions: Decisions, maps: Ints) -> Bits:
    """Convert resistors and readings to bits, by XOR with the `maps` from `Scheme.bit_map`.

    `maps` broadcasts to (period, party).
    """
    return Bits(
        own=decisions.resistors ^ maps,
        read=decisions.far ^ maps,
        key=scheme.key_bits(decisions, maps),
        kept=scheme.kept(decisions),
        flagged=decisions.flagged,
        parties=decisions.parties,
    )


def run_scheme(
    scheme: Scheme,
    decisions: Decisions,
    on_flag: str,
    earlier_key: Ints,
    start: tuple[int, int] = (0, 0),
) -> tuple[Ints, Bits]:
    """Run a scheme over the decisions, from the states `start`, and return (states, bits).

    `states` is (period, party), before each period and after the last. `earlier_key` is a key that
    the parties already share, with one bit per period.
    """
    states = run_states(scheme, decisions, on_flag, start)
    return states, interpret(scheme, decisions, scheme.bit_map(states[:-1], earlier_key[:, None]))
