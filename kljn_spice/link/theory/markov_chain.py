"""Long-run rates from the Markov chain of the two parties' states.

Each outcome o of a period has a probability p(o), and takes a pair of states s to the next one. So
the transition matrix is T(s, s') = Σ p(o) over the outcomes that lead from s to s'. With π the
distribution that it reaches from Normal/Normal, a rate is

    Σ_s π(s) Σ_o p(o) events(s, o) / Σ_o p(o) trials(o).

A scheme with no state has a chain of one pair.
"""

from dataclasses import dataclass

import numpy as np

from kljn_spice.link.protocol.detectors import BOTH, Decisions, counted_readings
from kljn_spice.link.protocol.schemes import Scheme
from kljn_spice.link.protocol.state_machine import interpret, next_pairs, state_pairs
from kljn_spice.values.arrays import Floats

# Enough squarings for the least probability that a float can hold to take effect.
_MOST_SQUARINGS = 1100


@dataclass(frozen=True)
class Rates:
    """The long-run error and discard rates of one scheme and detector.

    `ber` is None if every period is flagged, and `key_ber` if every period is discarded.
    """

    ber: float | None
    discarded: float
    key_ber: float | None
    # The fractions of periods that the two error rates are taken over.
    read: float
    kept: float
    # The fraction of periods that are both kept and truly mixed, which alone hide anything.
    hidden: float
    # The fraction of periods in which the two states differ, for a scheme that has any.
    mismatch: float | None = None


def long_run_rates(
    outcomes: Floats, scheme: Scheme, on_flag: str, parties: tuple[int, ...] = BOTH
) -> Rates:
    """A scheme's rates, from the probability of each outcome of a period.

    `outcomes` is indexed by both resistors, both readings and the flag, and sums to 1. Periods are
    taken as independent.
    """
    cases = np.argwhere(outcomes > 0)
    probability = outcomes[outcomes > 0]
    far = counted_readings(cases[:, 2:4], cases[:, :2], parties)
    decisions = Decisions(cases[:, :2], far, cases[:, 4].astype(bool), parties)
    fractions = _state_fractions(scheme, decisions, probability, on_flag)
    errors = key_errors = 0.0
    for states, fraction in zip(state_pairs(scheme), fractions, strict=True):
        bits = interpret(scheme, decisions, scheme.bit_map(np.array(states), 0))
        errors += float(fraction * probability @ bits.errors)
        key_errors += float(fraction * probability @ bits.key_errors)
    read, kept = float(probability @ ~bits.flagged), float(probability @ bits.kept)
    differ = [alice != bob for alice, bob in state_pairs(scheme)]
    return Rates(
        errors / (len(parties) * read) if read else None,
        min(float(probability @ ~bits.kept), 1.0),
        key_errors / kept if kept else None,
        read,
        kept,
        float(probability @ (bits.kept & (cases[:, 0] != cases[:, 1]))),
        float(fractions @ differ) if scheme.has_state else None,
    )


def _state_fractions(
    scheme: Scheme, decisions: Decisions, probability: Floats, on_flag: str
) -> Floats:
    """The fraction of periods that start in each pair of states.

    Squaring the transition matrix never subtracts, so a fraction of 1e-37 keeps its digits.
    """
    if not scheme.has_state:
        return np.ones(1)
    after = next_pairs(scheme, decisions, on_flag)
    transitions: Floats = np.array([np.bincount(row, probability, len(after)) for row in after])
    # Staying put half the time leaves the fractions as they are, and ends any periodic cycle.
    transitions = (transitions + np.eye(len(after))) / 2
    for _ in range(_MOST_SQUARINGS):
        earlier, transitions = transitions, transitions @ transitions
        transitions /= transitions.sum(axis=1, keepdims=True)
        if (abs(transitions - earlier) <= 1e-9 * transitions).all():
            break
    fractions: Floats = transitions[0]
    return fractions
