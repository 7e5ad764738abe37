"""The distribution of a few quadratic forms Q, far into its tails, by Esscher's method.

Each rare event k has a saddle point θ_k, and the bias exp(θ_k·Q) moves the noise to that event. The
centre of a biased distribution is well described by its first three cumulants. So each Q_j is taken
there as a shifted gamma variable, and they are joined by a Gaussian copula. An even set of points
is laid over each of these distributions and over the unbiased one, and a point weighs

    w(Q) = 1 / Σ_k exp(θ_k·Q - K(θ_k)),  with K(θ) = ln E exp(θ·Q).

On an ideal wire the gamma form is exact. The points are a fixed lattice, so nothing here is random.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from kljn_spice.analytic.settled.window import Window
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.saddle_point import Cumulants, find_saddle

_SADDLE_TOLERANCE = 0.01
# The points crowd towards the centre, where the thresholds lie. This is the scale of their
# Laplace distribution, in standard deviations.
_CROWDING = 0.6
_NORMAL_GRID = np.linspace(-7, 7, 141)


def weighted_points(
    window: Window, forms: Floats, events: Sequence[tuple[Floats, Floats]], count: int
) -> tuple[Floats, Floats]:
    """The mean of each form as (statistic, point), and each point's probability.

    An event is some combinations of the statistics, and the limits that they must all exceed.
    """
    whole, first, rest = window.sums(forms)
    biases = [np.zeros(len(forms))]
    for rows, limits in events:
        if saddle := find_saddle(whole.mixed(rows), limits * window.samples, _SADDLE_TOLERANCE):
            theta = saddle.theta @ rows
            # Averaging over bands can hide a peak of the spectrum, which limits the bias.
            while math.isinf(first.log_scale(theta)):
                theta *= 0.9
            biases.append(theta)
    cumulants = [first.cumulants(theta) + rest.cumulants(theta) for theta in biases]
    normals, densities = _lattice(len(forms), count)
    sums = np.concatenate([_points(biased, normals) for biased in cumulants], axis=1)
    exponents = np.array(biases) @ sums - np.array([[c.log_scale] for c in cumulants])
    weights = np.tile(densities, len(biases)) / np.exp(np.minimum(exponents, 700)).sum(axis=0)
    return sums / window.samples, weights / weights.sum()


def _points(biased: Cumulants, normals: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(np.diag(biased.covariance), 1e-200))
    variances, axes = np.linalg.eigh(biased.covariance / np.outer(deviations, deviations))
    joined = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1] @ normals
    skews = biased.third / deviations**3
    standard = [
        np.interp(row, _NORMAL_GRID, _gamma(s)) for row, s in zip(joined, skews, strict=True)
    ]
    points: Floats = biased.mean[:, None] + deviations[:, None] * np.array(standard)
    return points


def _gamma(skew: float) -> Floats:
    """The quantiles of a gamma variable of mean 0 and variance 1, at those of `_NORMAL_GRID`."""
    if abs(skew) < 0.01:
        return _NORMAL_GRID + skew / 6 * (_NORMAL_GRID**2 - 1)
    shape, sign = 4 / skew**2, math.copysign(1, skew)
    quantiles: Floats = special.gammaincinv(shape, special.ndtr(sign * _NORMAL_GRID))
    return sign * (quantiles - shape) / math.sqrt(shape)


@cache
def _lattice(dimensions: int, count: int) -> tuple[Floats, Floats]:
    """Points as (dimension, point) that stand for independent normal values, and their weights.

    The first two dimensions, which matter most, are a Fibonacci lattice.
    """
    primes = [n for n in range(2, 60) if all(n % k for k in range(2, n))]
    steps = np.array([1 / count, (math.sqrt(5) - 1) / 2, *np.sqrt([p for p in primes if p != 5])])
    even = (steps[:dimensions, None] * (np.arange(count) + 0.5)) % 1
    normals = special.ndtri(even)
    crowded = np.sign(even[:2] - 0.5) * -_CROWDING * np.log1p(-abs(2 * even[:2] - 1))
    normals[:2] = crowded
    densities = np.exp((abs(crowded) / _CROWDING - crowded**2 / 2).sum(axis=0))
    return normals, densities / densities.sum()
