"""Rates from importance sampling, with intervals by the delta method.

Over the n periods drawn for a pair of resistors, an outcome's probability is p = Σw / n, with a
variance of about Σw² / n². The Markov chain turns these probabilities into a rate r, and

    var r ≈ Σ (∂r/∂p)² var p,

less the covariance between the outcomes of one pair. The *effective samples* are r² divided by this
sum: the number of counted errors that would be as precise.

A sampling bias that misses some errors gives a low rate, with a deceptively small variance. The
symptom is a heavy tail of large weights, to which a generalised Pareto distribution is fitted.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kljn_spice.link.protocol.schemes import Scheme
from kljn_spice.link.results.result import RareReason
from kljn_spice.link.statistics.tally import LargestWeights, WeightSums
from kljn_spice.link.theory.markov_chain import long_run_rates
from kljn_spice.values.arrays import Floats

# With fewer, a handful of weights carry the estimate and its interval cannot be trusted.
FEWEST_EFFECTIVE = 25
# Unbiased periods bound every weight by the inverse of their fraction.
UNBIASED_FRACTION = 0.15
# The tail holds a weight for each effective sample. Beyond this shape, sums hardly converge.
_HEAVIEST_SHAPE = 0.7
# The rule of three: the 95% upper bound on the expected count of an event that was never seen.
_UNSEEN = 3.0
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class WeightedRate:
    """A rate estimated by importance sampling, with its standard deviation.

    `value` is None if too few periods carry the weight for it to be trusted. `influence` is the
    relative change in the rate per unit of weight on each outcome.
    """

    value: float | None
    deviation: float
    effective_samples: float
    influence: Floats | None = None

    def interval(self, confidence: float = 0.95) -> tuple[float, float] | None:
        """The rate's (low, high) confidence interval, or None if there is no estimate.

        It is a Student's t interval on the rate's logarithm, which suits a sum of positive weights.
        """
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
    """Estimate four rates by importance sampling: [BER, discards, key BER, unequal flip states].

    `sums` holds the weights by outcome, and `draws` the periods simulated for each resistor pair.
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
    influences = (fractions / np.where(weights, weights, 1)).reshape(len(values), -1)
    found = np.array([values[:4], deviations[:4], effective]).T.tolist()
    return [
        WeightedRate(value if count >= FEWEST_EFFECTIVE else None, deviation, count, influence)
        for (value, deviation, count), influence in zip(found, influences, strict=False)
    ]


def why_untrusted(ber: WeightedRate, largest: LargestWeights) -> RareReason | None:
    if ber.value is None or ber.influence is None:
        return RareReason.FEW_SAMPLES
    parts = np.sort(largest.weights * ber.influence[largest.outcomes.astype(int)])[::-1]
    tail = parts[parts > 0][: int(ber.effective_samples) + 1]
    # A heavy tail is harmless if even the largest weight is a small fraction of the total.
    if len(tail) <= FEWEST_EFFECTIVE or tail[0] < 1 / FEWEST_EFFECTIVE:
        return None
    return RareReason.HEAVY_TAIL if pareto_shape(tail[:-1] - tail[-1]) > _HEAVIEST_SHAPE else None


def pareto_shape(excesses: Floats) -> float:
    """The shape k of the generalised Pareto distribution that fits these values best.

    Moments of an order below 1/k exist. For each b = k / scale, the likeliest k is the mean of
    ln(1 + b x), so one search over b gives the maximum likelihood.

    >>> round(pareto_shape(np.linspace(0.001, 0.999, 500) ** -0.8 - 1), 1)
    0.8
    """
    scaled = excesses / (excesses.max() or 1)
    ratios = np.append(-np.linspace(0.01, 0.9, 20), np.geomspace(0.01, 1e16, 500))
    shapes = np.log1p(np.outer(ratios, scaled)).mean(axis=1)
    return float(shapes[np.argmin(np.log(shapes / ratios + 1e-300) + shapes)])


def weighted_bound(sums: WeightSums, draws: Floats, scheme: Scheme, on_flag: str) -> float | None:
    """A 95% upper bound on the BER that holds however poor the importance-sampling biases are.

    Errors that were never drawn are given the largest possible weight. They are put on the pair of
    resistors where they do most harm, with both parties wrong.
    """
    if not sums.weights.reshape(draws.size, -1).any(axis=1).all():
        return None
    weights = sums.weights + special.ndtri(0.95) * np.sqrt(sums.squares)
    bounds = []
    for a, b in np.ndindex(draws.shape):
        table = weights.copy()
        table[a, b, abs(b - 1), abs(a - 1), 0] += _UNSEEN / UNBIASED_FRACTION
        means = table.reshape(draws.size, -1) / draws.reshape(-1, 1)
        found = long_run_rates(_probabilities(means).reshape(table.shape), scheme, on_flag)
        bounds.append(1.0 if found.ber is None else found.ber)
    return max(bounds)


def _probabilities(means: Floats) -> Floats:
    """The probability of each outcome, from its mean importance-sampling weight.

    Each resistor pair's likeliest outcome is taken as 1 minus the rest, which is far less noisy.
    """
    usual = np.eye(means.shape[1], dtype=bool)[means.argmax(axis=1)]
    rest = np.where(usual, 0, means).sum(axis=1, keepdims=True)
    scaled = means / means.sum(axis=1, keepdims=True)
    return np.where(rest < 0.5, np.where(usual, 1 - rest, means), scaled) / len(means)
