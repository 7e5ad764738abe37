"""Tallies the protocol's errors and discards, and computes rates from the totals.

While the parties' flip states differ, each decodes the other's bit wrongly. That lasts until a
*reset*: a period that sets the next state whatever the previous one was. A scheme with states
therefore errs in bursts, whose length follows from the fraction of periods that are resets. If
nearly all of them are flagged, a burst can outlast the run, and the confidence interval then spans
every rate.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.protocol.detectors import Decisions, outcome_shape
from kljn_spice.link.protocol.schemes import Scheme
from kljn_spice.link.protocol.state_machine import (
    Bits,
    periods_to_forget,
    resets,
    run_scheme,
    state_pairs,
)
from kljn_spice.link.results.result import RareReason
from kljn_spice.link.statistics.counting import BLOCK, CountedRate, Estimate, count_events
from kljn_spice.link.statistics.tally import (
    BitCounts,
    ChainedCounts,
    LargestWeights,
    Tally,
    WeightSums,
    row_name,
)
from kljn_spice.link.statistics.weighting import weighted_bound, weighted_rates, why_untrusted
from kljn_spice.values.arrays import Floats, Ints

# With fewer errors, a count says too little of a BER.
FEW_ERRORS = 10
# Both parties tend to misread together.
_TOGETHER = 2.0
# In periods: how long unequal states last where half the periods are read as mixed.
_USUAL_MISMATCH = 2.0


@dataclass(frozen=True)
class MeasuredRates:
    """The measured error and discard rates of one scheme and detector.

    `errors` is the error count or, with importance sampling, the count that would be as precise.
    `mixing_time` is the mean number of periods until a party's flip state no longer depends on its
    past, in a counted run. If importance sampling gives no BER, `reason` says why, and `bound` is
    an upper bound on the BER.
    """

    ber: Estimate
    discarded: Estimate
    key_ber: Estimate
    errors: float
    decisions: int | None
    mismatch: Estimate
    mixing_time: float | None = None
    reason: RareReason | None = None
    bound: float | None = None


def tally_bits(design: Design, decisions: dict[str, Decisions], earlier_key: Ints) -> Tally:
    """The errors and discards of every scheme, from each detector's decisions."""
    tally, schemes = Tally(), counted_schemes(design).values()
    for (detector, decided), scheme in itertools.product(decisions.items(), schemes):
        row = row_name(scheme.name, detector)
        tally.bits[row] = _count_from_each_start(scheme, decided, design.on_flag, earlier_key)
        if scheme.has_state:
            tally.resets[row] = resets(scheme, decided, design.on_flag).sum(axis=0) * 1.0
    return tally


def _count_from_each_start(
    scheme: Scheme, decided: Decisions, on_flag: str, earlier_key: Ints
) -> ChainedCounts:
    """Count a chunk's errors and discards for every possible initial pair of states.

    The periods after the states have converged are counted only once.
    """
    pairs = state_pairs(scheme)

    def count(periods: slice, start: int) -> tuple[BitCounts, int]:
        part = decided.during(periods)
        states, bits = run_scheme(scheme, part, on_flag, earlier_key[periods], pairs[start])
        counts = _count(bits)
        if scheme.has_state:
            counts = replace(counts, mismatches=count_events(states[:-1, 0] != states[:-1, 1]))
        return counts, pairs.index(tuple(states[-1]))

    if not scheme.has_state:
        return ChainedCounts([count(slice(None), 0)[0]], [0])
    cut = BLOCK * math.ceil(periods_to_forget(scheme, decided, on_flag) / BLOCK)
    heads = [count(slice(cut), start) for start in range(len(pairs))]
    rests = {middle: count(slice(cut, None), middle) for middle in {end for _, end in heads}}
    return ChainedCounts(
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
    """Sum the importance-sampling weights by detector and by outcome of a period."""
    shape = outcome_shape(len(design.bank))
    tally = Tally()
    for detector, decided in decisions.items():
        outcomes = decided.outcomes(len(design.bank))
        sums = [np.bincount(outcomes, w, int(np.prod(shape))) for w in (weights, weights**2)]
        tally.outcomes[detector] = WeightSums(*np.reshape(sums, (2, *shape)))
        misread = decided.misread
        tally.largest[detector] = LargestWeights.among(weights[misread], outcomes[misread] * 1.0)
    return tally


def measured_rates(design: Design, total: Tally, scheme: str, detector: str) -> MeasuredRates:
    if total.outcomes and total.levels:
        return _sampled_rates(design, total, counted_schemes(design)[scheme], detector)
    row = row_name(scheme, detector)
    counts = total.bits[row].by_start[0]
    errors = counts.errors
    stateless = MeasuredRates(
        ber=CountedRate(errors, _TOGETHER),
        discarded=CountedRate(counts.discards),
        key_ber=CountedRate(counts.key_errors),
        errors=errors.events,
        decisions=errors.trials,
        mismatch=CountedRate(counts.mismatches),
    )
    if row not in total.resets:
        return stateless
    # With no reset at all, the states remember for longer than the run.
    fewest = max(float(total.resets[row].min()), 0.5)
    mixing_time, read = errors.periods / fewest, counts.key_errors.trials / fewest
    return replace(
        stateless,
        ber=CountedRate(errors, _TOGETHER * _burst_dispersion(read), mixing_time),
        key_ber=CountedRate(counts.key_errors, _burst_dispersion(read), mixing_time),
        mismatch=CountedRate(counts.mismatches, _burst_dispersion(mixing_time), mixing_time),
        mixing_time=mixing_time,
    )


def _sampled_rates(design: Design, total: Tally, scheme: Scheme, detector: str) -> MeasuredRates:
    assert total.levels is not None
    inputs = total.outcomes[detector], total.levels.periods, scheme, design.on_flag
    ber, discarded, key_ber, mismatch = weighted_rates(*inputs)
    reason = why_untrusted(ber, total.largest[detector])
    if total.uncovered:
        # Biased noise has spilt into later periods, and so flags too many of them.
        reason, discarded = RareReason.LONG_MEMORY, replace(discarded, value=None)
    if reason:
        ber, key_ber, mismatch = (replace(rate, value=None) for rate in (ber, key_ber, mismatch))
    bound = weighted_bound(*inputs) if reason else None
    errors = ber.effective_samples
    return MeasuredRates(ber, discarded, key_ber, errors, None, mismatch, None, reason, bound)


def _burst_dispersion(length: float) -> float:
    """The factor by which bursts raise a count's variance above that of independent events.

    The bursts' lengths are geometrically distributed, with the mean `length`, taken as at least 2.
    """
    return 2 * max(length, _USUAL_MISMATCH) - 1
