"""From resistors and readings to bits and keys.

A party's resistor is its bit XOR its *map*: the Flip state, a bit of an earlier key, or 0. Fair
bits therefore give fair resistors whatever the map, so a run draws the resistors first and derives
the bits here.
"""

from dataclasses import dataclass

import numpy as np

from kljn_spice.protocol.detectors import Decisions
from kljn_spice.signals.arrays import Bools, Ints

# Alice's and Bob's states, where 0 is Normal and 1 is Flip.
STATE_PAIRS = ((0, 0), (0, 1), (1, 0), (1, 1))


@dataclass(frozen=True)
class Bits:
    """As (period, party): its bit, the far bit as it read it, and its copy of the key bit.

    `kept` marks the periods whose key bit counts. In `multi` a "bit" is a resistor's number.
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


def state_changes(decisions: Decisions, on_flag: str) -> tuple[Bools, Ints]:
    """Which parties set their Flip state after each period, and to what.

    The paper's rule is to toggle after reading Alice/Bob = 1/0. That is the same as: after a
    period read as mixed, the state equals Alice's resistor as it was read.
    """
    moves = decisions.far != decisions.resistors
    if on_flag == "hold":
        moves &= ~decisions.flagged[:, None]
    return moves, _alice_as_read(decisions)


def next_states(decisions: Decisions, on_flag: str) -> Ints:
    """As (pair of states before, period): the pair after it. Both are places in `STATE_PAIRS`."""
    moves, targets = state_changes(decisions, on_flag)
    return np.array([np.where(moves, targets, states) @ [2, 1] for states in STATE_PAIRS])


def flip_states(decisions: Decisions, on_flag: str, start: tuple[int, int] = (0, 0)) -> Ints:
    """Both states before each period and after the last, as (period, party)."""
    moves, targets = state_changes(decisions, on_flag)
    states = np.empty((len(moves) + 1, 2), targets.dtype)
    for side in (0, 1):
        settings = np.concatenate([[start[side]], targets[moves[:, side], side]])
        states[0, side], states[1:, side] = start[side], settings[np.cumsum(moves[:, side])]
    return states


def kept_periods(scheme: str, decisions: Decisions) -> Bools:
    mixed = decisions.far != decisions.resistors
    return (
        ~decisions.flagged if scheme == "flip" else ~decisions.flagged & mixed[:, 0] & mixed[:, 1]
    )


def interpret(scheme: str, decisions: Decisions, maps: Ints) -> Bits:
    """`maps` broadcasts to (period, party). The key is Alice's bits."""
    resistors, far, flagged = decisions.resistors, decisions.far, decisions.flagged
    key = _alice_as_read(decisions) ^ maps
    if scheme == "multi":
        # The public truth table: 1 when Alice holds the higher resistor.
        higher = [resistors[:, 0] > far[:, 0], far[:, 1] > resistors[:, 1]]
        key = np.stack(higher, axis=1).astype(resistors.dtype)
    kept = kept_periods(scheme, decisions)
    return Bits(resistors ^ maps, far ^ maps, key, kept, flagged, decisions.parties)


def bit_maps(
    scheme: str, decisions: Decisions, on_flag: str, start: tuple[int, int], earlier_key: Ints
) -> Ints:
    """Both parties' maps in each period."""
    if scheme == "flip":
        return flip_states(decisions, on_flag, start)[:-1]
    if scheme == "keyed":
        return np.stack([earlier_key, earlier_key], axis=1)
    return np.zeros_like(decisions.resistors)


def _alice_as_read(decisions: Decisions) -> Ints:
    return np.stack([decisions.resistors[:, 0], decisions.far[:, 1]], axis=1)
