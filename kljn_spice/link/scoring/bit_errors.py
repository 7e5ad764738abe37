"""Tallies the protocol's errors and discards, and reads rates back from the totals.

With importance sampling, the intervals come from the delta method. Over the n periods drawn for a
pair of resistors, an outcome's probability is p = Σw / n, with a variance of about Σw² / n². The
Markov chain turns these probabilities into a rate r, and

    var r ≈ Σ (∂r/∂p)² var p,

less what the outcomes of one pair share. The *effective samples* are r² over that sum: the number
of counted errors that would be as precise.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kljn_spice.link.analytic.markov_chain import long_run_rates
from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import Decisions, outcome_shape
from kljn_spice.link.protocol.schemes import SCHEMES, Scheme, schemes_of
from kljn_spice.link.protocol.state_machine import (
    Bits,
    periods_to_forget,
    run_scheme,
    state_pairs,
)
from kljn_spice.link.scoring.counting import BLOCK, CountedRate, Estimate, count_events
from kljn_spice.link.scoring.tally import BitCounts, ChainedCounts, Tally, WeightSums, row_name
from kljn_spice.link.signals.arrays import Floats, Ints

# With fewer, a handful of weights carry the estimate and its interval cannot be trusted.
FEWEST_EFFECTIVE = 25
_NUDGE = 1e-5
# Both parties tend to misread together. With a state, they then differ for about two periods.
_STATELESS_DISPERSION, _DISPERSION_WITH_STATE = 2.0, 6.0


@dataclass(frozen=True)
class WeightedRate:
    """A rate from importance sampling.

    `value` is None where the weights are degenerate.
    """

    value: float | None
    deviation: float
    effective_samples: float

    def interval(self, confidence: float = 0.95) -> tuple[float, float] | None:
        """The interval, taken as normal in the logarithm, which suits a sum of positive weights."""
        if self.value is None:
            return None
        if not self.value:
            return 0.0, 0.0
        reach = special.stdtrit(self.effective_samples / 2, (1 + confidence) / 2)
        factor = math.exp(reach * self.deviation / self.value)
        return self.value / factor, min(self.value * factor, 1.0)


def weighted_rates(
    sums: WeightSums, draws: Floats, scheme: Scheme, on_flag: str
) -> tuple[WeightedRate, WeightedRate, WeightedRate]:
    """The BER, the discards and the key BER from importance sampling.

    `sums` is by outcome, and `draws` the periods for each pair.
    """
    weights, squares = sums.weights.reshape(draws.size, -1), sums.squares.reshape(draws.size, -1)
    if not weights.any(axis=1).all():
        return (WeightedRate(None, 0.0, 0.0),) * 3
    drawn = draws.reshape(-1, 1)

    def rates(table: Floats) -> Floats:
        chances = _chances(table / drawn).reshape(sums.weights.shape)
        found = long_run_rates(chances, scheme, on_flag)
        return np.array(
            [found.ber or 0, found.discarded, found.key_ber or 0, found.read, found.kept]
        )

    values = rates(weights)
    # What all of an outcome's weight adds to each rate, as a share of that rate.
    shares = np.zeros((len(values), *weights.shape))
    for pair, outcome in np.argwhere(weights):
        nudged = weights.copy()
        nudged[pair, outcome] *= 1 + _NUDGE
        shares[:, pair, outcome] = (rates(nudged) - values) / _NUDGE / np.where(values, values, 1)
    # Where the squares underflow, the outcome counts as a single sample.
    sound = squares > 1e-290
    scatter = (shares**2 * np.where(sound, squares, 1) / np.where(sound, weights, 1) ** 2).sum(
        axis=2
    )
    variances = (scatter - shares.sum(axis=2) ** 2 / drawn.T).sum(axis=1)
    deviations = values * np.sqrt(np.maximum(variances, 1 / drawn.sum() ** 2))
    counts = (values > 0) / np.maximum(scatter.sum(axis=1), 1 / drawn.sum())
    errors, _, key_errors, read, kept = counts
    # A ratio is no better known than its denominator. Discards may rightly be zero.
    effective = [min(errors, read), drawn.sum(), min(key_errors, kept)]
    ber, discarded, key_ber = (
        WeightedRate(value if count >= FEWEST_EFFECTIVE else None, deviation, count)
        for value, deviation, count in np.array([values[:3], deviations[:3], effective]).T.tolist()
    )
    return ber, discarded, key_ber


def _chances(means: Floats) -> Floats:
    """The chance of each outcome, from the mean weight on each.

    Each pair's usual outcome takes what the rare ones leave, which is far less noisy.
    """
    usual = np.eye(means.shape[1], dtype=bool)[means.argmax(axis=1)]
    rest = np.where(usual, 0, means).sum(axis=1, keepdims=True)
    scaled = means / means.sum(axis=1, keepdims=True)
    return np.where(rest < 0.5, np.where(usual, 1 - rest, means), scaled) / len(means)


@dataclass(frozen=True)
class MeasuredRates:
    """The measured rates of one scheme and detector.

    `errors` are counted, or with importance sampling, effective.
    """

    ber: Estimate
    discarded: Estimate
    key_ber: Estimate
    errors: float
    decisions: int | None


def tally_bits(design: Design, decisions: dict[str, Decisions], earlier_key: Ints) -> Tally:
    """The errors and discards of every scheme, from each detector's decisions."""
    tally = Tally()
    for (detector, decided), scheme in itertools.product(decisions.items(), schemes_of(design)):
        counts = _count_from_each_start(scheme, decided, design.on_flag, earlier_key)
        tally.bits[row_name(scheme.name, detector)] = counts
    return tally


def _count_from_each_start(
    scheme: Scheme, decided: Decisions, on_flag: str, earlier_key: Ints
) -> ChainedCounts:
    """Counts from every pair of states until they converge, and the remainder only once."""
    pairs = state_pairs(scheme)

    def count(periods: slice, start: int) -> tuple[BitCounts, int]:
        part = decided.during(periods)
        states, bits = run_scheme(scheme, part, on_flag, earlier_key[periods], pairs[start])
        return _count(bits), pairs.index(tuple(states[-1]))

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
    """The weight that falls on each outcome of a period, for importance sampling."""
    shape = outcome_shape(len(design.bank))
    tally = Tally()
    for detector, decided in decisions.items():
        outcomes = decided.outcomes(len(design.bank))
        sums = [np.bincount(outcomes, w, int(np.prod(shape))) for w in (weights, weights**2)]
        tally.outcomes[detector] = WeightSums(*np.reshape(sums, (2, *shape)))
    return tally


def measured_rates(design: Design, total: Tally, scheme: str, detector: str) -> MeasuredRates:
    if total.outcomes and total.levels:
        outcomes, periods = total.outcomes[detector], total.levels.periods
        ber, discarded, key_ber = weighted_rates(outcomes, periods, SCHEMES[scheme], design.on_flag)
        return MeasuredRates(ber, discarded, key_ber, ber.effective_samples, decisions=None)
    counts = total.bits[row_name(scheme, detector)].by_start[0]
    typical = _DISPERSION_WITH_STATE if SCHEMES[scheme].has_state else _STATELESS_DISPERSION
    return MeasuredRates(
        ber=CountedRate(counts.errors, typical),
        discarded=CountedRate(counts.discards),
        key_ber=CountedRate(counts.key_errors, typical / 2),
        errors=counts.errors.events,
        decisions=counts.errors.trials,
    )
