"""Tallies the protocol's errors and discards, and reads rates back from the totals."""

import itertools
from dataclasses import dataclass

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.protocol.decisions import Decisions, outcome_shape
from kljn_spice.protocol.schemes import (
    STATE_PAIRS,
    Bits,
    bit_maps,
    flip_states,
    interpret,
    state_changes,
)
from kljn_spice.scoring.counting import BLOCK, CountedRate, Estimate, count_events
from kljn_spice.scoring.tally import BitCounts, FlipCounts, Tally, WeightSums, row_name
from kljn_spice.scoring.weighted_rates import weighted_rates
from kljn_spice.signals.arrays import Floats, Ints

# Both parties tend to misread together. In Flip their states then differ for about two periods.
_TYPICAL_DISPERSION = {"flip": 6.0}
_STATELESS_DISPERSION = 2.0


@dataclass(frozen=True)
class MeasuredRates:
    """One scheme and detector. `errors` are counted, or with importance sampling, effective."""

    ber: Estimate
    discarded: Estimate
    key_ber: Estimate
    errors: float
    decisions: int | None


def tally_bits(design: Design, decisions: dict[str, Decisions], earlier_key: Ints) -> Tally:
    tally = Tally()
    for (detector, decided), scheme in itertools.product(decisions.items(), design.scheme):
        if scheme == "flip":
            tally.flip[detector] = _count_flip(decided, design.on_flag)
        else:
            maps = bit_maps(scheme, decided, design.on_flag, (0, 0), earlier_key)
            tally.bits[row_name(scheme, detector)] = _count(interpret(scheme, decided, maps))
    return tally


def _count_flip(decided: Decisions, on_flag: str) -> FlipCounts:
    """Counts from all four starting states until they converge, and the remainder only once."""
    moves, _ = state_changes(decided, on_flag)
    forgotten = int(moves.argmax(axis=0).max()) if moves.any(axis=0).all() else len(moves)
    cut = BLOCK * (forgotten // BLOCK + 1)

    def count(periods: slice, start: int) -> tuple[BitCounts, int]:
        part = decided.during(periods)
        states = flip_states(part, on_flag, STATE_PAIRS[start])
        return _count(interpret("flip", part, states[:-1])), STATE_PAIRS.index(tuple(states[-1]))

    heads = [count(slice(cut), start) for start in range(len(STATE_PAIRS))]
    rests = {middle: count(slice(cut, None), middle) for middle in {end for _, end in heads}}
    return FlipCounts(
        [first + rests[middle][0] for first, middle in heads],
        [rests[middle][1] for _, middle in heads],
    )


def _count(bits: Bits) -> BitCounts:
    return BitCounts(
        errors=count_events(bits.errors, len(bits.parties) * ~bits.flagged),
        discards=count_events(~bits.kept),
        key_errors=count_events(bits.key_errors, bits.kept),
    )


def tally_outcomes(design: Design, decisions: dict[str, Decisions], weights: Floats) -> Tally:
    """For importance sampling: the weight that falls on each outcome of a period."""
    shape, tally = outcome_shape(len(design.bank)), Tally()
    for detector, decided in decisions.items():
        outcomes = decided.outcomes(len(design.bank))
        sums = [np.bincount(outcomes, w, int(np.prod(shape))) for w in (weights, weights**2)]
        tally.outcomes[detector] = WeightSums(*np.reshape(sums, (2, *shape)))
    return tally


def measured_rates(design: Design, total: Tally, scheme: str, detector: str) -> MeasuredRates:
    if total.outcomes and total.levels:
        outcomes, periods = total.outcomes[detector], total.levels.periods
        ber, discarded, key_ber = weighted_rates(outcomes, periods, scheme, design.on_flag)
        return MeasuredRates(ber, discarded, key_ber, ber.effective_samples, decisions=None)
    if scheme == "flip":
        # Both parties start in the Normal state.
        counts = total.flip[detector].by_start[STATE_PAIRS.index((0, 0))]
    else:
        counts = total.bits[row_name(scheme, detector)]
    typical = _TYPICAL_DISPERSION.get(scheme, _STATELESS_DISPERSION)
    return MeasuredRates(
        ber=CountedRate(counts.errors, typical),
        discarded=CountedRate(counts.discards),
        key_ber=CountedRate(counts.key_errors, typical / 2),
        errors=counts.errors.events,
        decisions=counts.errors.trials,
    )
