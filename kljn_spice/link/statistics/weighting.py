"""Rates from importance sampling, with intervals by the delta method.

Over the n periods drawn for a pair of resistors, an outcome's probability is p = Σw / n, with a
variance of about Σw² / n². The Markov chain turns these probabilities into a rate r, and

    var r ≈ Σ (∂r/∂p)² var p,

less what the outcomes of one pair share. The *effective samples* are r² over that sum: the number
of counted errors that would be as precise.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kljn_spice.link.protocol.schemes import Scheme
from kljn_spice.link.statistics.tally import WeightSums
from kljn_spice.link.theory.markov_chain import long_run_rates
from kljn_spice.values.arrays import Floats

# With fewer, a handful of weights carry the estimate and its interval cannot be trusted.
FEWEST_EFFECTIVE = 25


_DIFFERENCE_STEP = 1e-5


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
) -> list[WeightedRate]:
    """The BER, the discards, the key BER and the mismatch from importance sampling.

    `sums` is by outcome, and `draws` the periods for each pair.
    """
    weights, squares = sums.weights.reshape(draws.size, -1), sums.squares.reshape(draws.size, -1)
    if not weights.any(axis=1).all():
        return [WeightedRate(None, 0.0, 0.0) for _ in range(4)]
    drawn = draws.reshape(-1, 1)

    def rates(table: Floats) -> Floats:
        probabilities = _probabilities(table / drawn).reshape(sums.weights.shape)
        found = long_run_rates(probabilities, scheme, on_flag)
        wanted = (found.ber, found.discarded, found.key_ber, found.mismatch)
        return np.array([*(rate or 0 for rate in wanted), found.read, found.kept])

    values = rates(weights)
    # What all of an outcome's weight adds to each rate, as a fraction of that rate.
    fractions = np.zeros((len(values), *weights.shape))
    for pair, outcome in np.argwhere(weights):
        perturbed = weights.copy()
        perturbed[pair, outcome] *= 1 + _DIFFERENCE_STEP
        fractions[:, pair, outcome] = (
            (rates(perturbed) - values) / _DIFFERENCE_STEP / np.where(values, values, 1)
        )
    # Where the squares underflow, the outcome counts as a single sample.
    sound = squares > 1e-290
    scatter = (fractions**2 * np.where(sound, squares, 1) / np.where(sound, weights, 1) ** 2).sum(
        axis=2
    )
    variances = (scatter - fractions.sum(axis=2) ** 2 / drawn.T).sum(axis=1)
    deviations = values * np.sqrt(np.maximum(variances, 1 / drawn.sum() ** 2))
    counts = (values > 0) / np.maximum(scatter.sum(axis=1), 1 / drawn.sum())
    errors, _, key_errors, mismatches, read, kept = counts
    # A ratio is no better known than its denominator. Discards may rightly be zero.
    effective = [min(errors, read), drawn.sum(), min(key_errors, kept), mismatches]
    return [
        WeightedRate(value if count >= FEWEST_EFFECTIVE else None, deviation, count)
        for value, deviation, count in np.array([values[:4], deviations[:4], effective]).T.tolist()
    ]


def _probabilities(means: Floats) -> Floats:
    """The probability of each outcome, from the mean weight on each.

    Each pair's usual outcome takes what the rare ones leave, which is far less noisy.
    """
    usual = np.eye(means.shape[1], dtype=bool)[means.argmax(axis=1)]
    rest = np.where(usual, 0, means).sum(axis=1, keepdims=True)
    scaled = means / means.sum(axis=1, keepdims=True)
    return np.where(rest < 0.5, np.where(usual, 1 - rest, means), scaled) / len(means)
