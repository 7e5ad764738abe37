"""The joint distribution of a few quadratic forms Q of one measured window, by Esscher's method.

Each rare event k has a saddle point θ_k, and the bias (exponential tilt) exp(θ_k·Q) centres the
noise on that event. The centre of a biased distribution is well described by its first three
cumulants, so each Q_j is taken there as a shifted gamma variable, joined to the others by a
Gaussian copula. Quadrature points cover each biased distribution and the unbiased one, with weights

    w(Q) = 1 / Σ_k exp(θ_k·Q - K(θ_k)),  with K(θ) = ln E exp(θ·Q).

On an ideal wire the gamma form is exact. The points are a fixed lattice, so nothing here is random.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import special

from kljn_spice.link.theory.saddle_point import Cumulants, find_saddle
from kljn_spice.link.theory.window import Window, roots_of
from kljn_spice.values.arrays import Floats, read_only

_SADDLE_TOLERANCE, _SKEW_STEP = 0.01, 0.005
# The points crowd towards the centre, where the thresholds lie. This is the scale of their
# Laplace distribution, in standard deviations.
_CROWDING = 0.6
_NORMAL_GRID, _GRID_STEP = np.linspace(-7, 7, 141, retstep=True)


@dataclass(frozen=True)
class _Biased:
    """Quadrature points for statistics Q, whose density is reweighted (biased) by exp(`theta`·Q).

    `points` is (statistic, point). `log_scale` is ln E exp(`theta`·Q), which normalises the bias.
    """

    theta: Floats
    log_scale: float
    points: Floats


def weighted_points(
    window: Window, forms: Floats, events: Sequence[tuple[Floats, Floats]], count: int
) -> tuple[Floats, Floats]:
    """A discrete approximation to the joint distribution of quadratic forms' window averages.

    Returns the points, as (form, point), and their probabilities. `count` points cover the bulk of
    the distribution, and `count` more each rare event. An event is (coefficients, limits): it
    occurs when each row's linear combination of the averages exceeds its limit.
    """
    whole, first, rest = window.sums(forms)
    normals, densities = _lattice(len(forms), count)

    def biased(theta: Floats) -> _Biased:
        # Averaging over bands can hide a peak of the spectrum, which limits the bias.
        while (exact := first.cumulants(theta)) is None:
            theta = 0.9 * theta
        cumulants = exact + rest.cumulants(theta)
        return _Biased(theta, cumulants.log_scale, _points(cumulants, normals))

    found, swap = [biased(np.zeros(len(forms)))], window.swapped_statistics(forms)
    mirrored: dict[frozenset[tuple[float, ...]], _Biased] = {}
    for rows, limits in events:
        if known := mirrored.get(_conditions(rows, limits)):
            found.append(known)
        elif saddle := find_saddle(whole.mixed(rows), limits * window.samples, _SADDLE_TOLERANCE):
            found.append(own := biased(saddle.theta @ rows))
            if swap:
                image = _Biased(own.theta[swap], own.log_scale, own.points[swap])
                mirrored[_conditions(rows[:, swap], limits)] = image
    tilts, log_scales = np.array([b.theta for b in found]), np.array([[b.log_scale] for b in found])
    mixtures = []
    # One distribution's points at a time stay in the processor's cache.
    for each in found:
        exponents = tilts @ each.points - log_scales
        mixtures.append(np.exp(np.clip(exponents, -700, 700, out=exponents), out=exponents).sum(0))
    sums = np.concatenate([each.points for each in found], axis=1)
    weights = (densities / np.array(mixtures)).ravel()
    return sums / window.samples, weights / weights.sum()


def _conditions(rows: Floats, limits: Floats) -> frozenset[tuple[float, ...]]:
    """A hashable key for a rare event, independent of the order of its conditions."""
    return frozenset(map(tuple, np.column_stack([rows, limits]).round(6).tolist()))


def _points(biased: Cumulants, normals: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(np.diag(biased.covariance), 1e-200))
    joined = _principal_axes(biased.covariance / np.outer(deviations, deviations)) @ normals
    skews = biased.third / deviations**3
    quantiles = biased.mean[:, None] + deviations[:, None] * np.array([_gamma(s) for s in skews])
    # The grid is uniform, so each point's index in it needs no search.
    places = (np.clip(joined, *_NORMAL_GRID[[0, -1]]) - _NORMAL_GRID[0]) / _GRID_STEP
    below = np.minimum(places.astype(int), len(_NORMAL_GRID) - 2)
    flat = below + len(_NORMAL_GRID) * np.arange(len(joined))[:, None]
    slopes = np.diff(quantiles, append=0.0)
    points: Floats = quantiles.take(flat) + (places - below) * slopes.take(flat)
    return points


def _principal_axes(correlation: Floats) -> Floats:
    """A square root of a correlation matrix, with the principal axes as columns, longest first.

    A symmetric link has axes of equal length. Rounding would then decide their directions and
    signs, and so move the quadrature points. Scaling the variables slightly unequally prevents it.
    """
    scales = 1.01 ** np.sqrt(np.arange(len(correlation)))
    axes = roots_of((correlation * np.outer(scales, scales))[None])[0][:, ::-1] / scales[:, None]
    signed: Floats = np.where(scales @ axes < 0, -axes, axes)
    return signed


def _gamma(skew: float) -> Floats:
    """Quantiles of a gamma variable with mean 0, variance 1 and this skewness.

    There is one for each standard normal value in `_NORMAL_GRID`, at the same probability.
    """
    below = math.floor(skew / _SKEW_STEP)
    low, high = _gamma_at_step(below), _gamma_at_step(below + 1)
    return low + (skew / _SKEW_STEP - below) * (high - low)


@lru_cache(maxsize=4096)
def _gamma_at_step(steps: int) -> Floats:
    skew = steps * _SKEW_STEP
    if abs(skew) < 0.01:
        return _NORMAL_GRID + skew / 6 * (_NORMAL_GRID**2 - 1)
    shape = 4 / skew**2
    sign = math.copysign(1, skew)
    quantiles: Floats = special.gammaincinv(shape, special.ndtr(sign * _NORMAL_GRID))
    return sign * (quantiles - shape) / math.sqrt(shape)


@cache
def _lattice(dimensions: int, count: int) -> tuple[Floats, Floats]:
    """Quadrature points, as (dimension, point), and weights for independent standard normals.

    The first two dimensions, which matter most, are a Fibonacci lattice.
    """
    primes = [n for n in range(2, 60) if all(n % k for k in range(2, n))]
    steps = np.array([1 / count, (math.sqrt(5) - 1) / 2, *np.sqrt([p for p in primes if p != 5])])
    even = (steps[:dimensions, None] * (np.arange(count) + 0.5)) % 1
    normals = special.ndtri(even)
    crowded = np.sign(even[:2] - 0.5) * -_CROWDING * np.log1p(-abs(2 * even[:2] - 1))
    normals[:2] = crowded
    densities = np.exp((abs(crowded) / _CROWDING - crowded**2 / 2).sum(axis=0))
    return read_only((normals, densities / densities.sum()))
