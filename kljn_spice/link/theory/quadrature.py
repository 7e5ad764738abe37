"""The distribution of a few quadratic forms Q of one measured window, by Esscher's method.

The first n samples keep their exact covariance, a block Toeplitz matrix of the autocorrelation. By
Szegő's theorem each further sample adds to a cumulant what the spectrum alone gives:

    ln E exp(θ·Q) = [exact for n samples] - (N - n)/2 ∫ ln det(I - 2 θ·A S(f)) df.

So the cost does not grow with N, and N need not be a whole number.

Each rare event k has a saddle point θ_k, and the bias exp(θ_k·Q) moves the noise to that event. The
centre of a biased distribution is well described by its first three cumulants. So each Q_j is taken
there as a shifted gamma variable, and they are joined by a Gaussian copula. An even set of points
is laid over each of these distributions and over the unbiased one, and a point weighs

    w(Q) = 1 / Σ_k exp(θ_k·Q - K(θ_k)),  with K(θ) = ln E exp(θ·Q).

On an ideal wire the gamma form is exact. The points are a fixed lattice, so nothing here is random.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.playback import hum_waveform
from kljn_spice.link.signals.response import Response, levels_of, trapezoid_weights
from kljn_spice.link.signals.sampling import sample_times
from kljn_spice.link.signals.skew import (
    all_neighbours,
    later_party,
    non_overlapping_covariances,
    non_overlapping_samples,
)
from kljn_spice.link.signals.waveforms import OWN_SIGNALS
from kljn_spice.link.theory.saddle_point import Cumulants, QuadraticForms, find_saddle
from kljn_spice.link.theory.window_sums import WindowSums
from kljn_spice.values.arrays import Complexes, Floats, Ints, read_only

# Of the samples that are kept exact: the fewest, the most, and how many for each sample of delay.
_FEWEST_EXACT, _MOST_EXACT, _PER_DELAY = 16, 64, 24
# The spectrum is averaged over bands, within each of which it changes by about this fraction.
_BAND_CHANGE, _MOST_BANDS = 0.08, 200
_NEGLIGIBLE, _ALIKE = 1e-11, 1e-7
_SADDLE_TOLERANCE, _SKEW_STEP = 0.01, 0.005
_OWN, _SWAPPED = np.concatenate(OWN_SIGNALS), np.concatenate(OWN_SIGNALS[::-1])
# The points crowd towards the centre, where the thresholds lie. This is the scale of their
# Laplace distribution, in standard deviations.
_CROWDING = 0.6
# A hum that is less of any level than this is taken at its mean power, and otherwise at some
# phases.
_FAINT_HUM, _HUM_PHASES = 1e-3, 8
_NORMAL_GRID, _GRID_STEP = np.linspace(-7, 7, 141, retstep=True)


@dataclass(frozen=True)
class Window:
    """The Gaussian signals of one measured window, for one pair of resistors.

    `spectrum` is (frequency, i, j) in the units of the readings, and `mean` is by signal.

    `band` is the frequency in units of the bandwidth. `exact` is n. `non_overlapping` holds the
    covariance of each sample that a skew leaves to one party, and `lags` the fraction of a sample
    by which each signal is read late beyond those.
    """

    band: Floats
    spectrum: Complexes
    mean: Floats
    samples: float
    exact: int
    non_overlapping: Floats
    lags: Floats

    @classmethod
    def cases(
        cls, design: Design, response: Response, pair: tuple[int, int], samples: float
    ) -> list[Self]:
        """The equally likely windows that the parties' instruments report for this pair.

        They differ in the hum's phase, and in the neighbouring periods' resistors.

        An ADC is taken as a gain and white noise, with the levels that it really gives.
        """
        band = np.union1d(response.grid[0], np.linspace(0, 1, 513))
        units = signal_units(design)
        instrument = Instrument.of_parties(design)
        scale = instrument.gain(response.moments[pair]) / units
        gain = response.at(pair, band) * scale[:, None]
        reported = np.diag(instrument.expected(response.moments[pair])) / units**2
        white = np.maximum(reported - np.diag(response.moments[pair]) * scale**2, 0)
        lag = max(design.delays) - non_overlapping_samples(design)
        lags = np.zeros(len(units))
        lags[OWN_SIGNALS[later_party(design)]] = lag
        shared = instrument.shared_rounding(response.moments[pair], abs(lag))
        passed = scale / instrument.scale
        spectrum = gain @ gain.conj().swapaxes(1, 2) + np.diag(white)
        spectrum += shared * np.outer(passed, passed)
        exact = min(
            _FEWEST_EXACT + _PER_DELAY * response.delay + 2 * _MOST_EXACT * abs(lag),
            _MOST_EXACT,
            samples - non_overlapping_samples(design),
        )
        non_overlapping = [np.zeros((0, len(units), len(units)))]
        if non_overlapping_samples(design):
            cases = (
                non_overlapping_covariances(design, response.by_source, pair, n)
                for n in all_neighbours(design)
            )
            non_overlapping = [
                own * np.outer(scale, scale) + (own > 0) * np.diag(white) for own in cases
            ]
        means = _means(design, response, pair, scale, samples)
        return [
            cls(band, spectrum, m, samples, max(int(exact), 1), own, lags)
            for m in means
            for own in non_overlapping
        ]

    def mirrors(self, other: Self) -> bool:
        """Whether this window is the other one, with the parties swapped."""
        if any(w.mean.any() or w.lags.any() or len(w.non_overlapping) for w in (self, other)):
            return False
        first = self.spectrum[:, _OWN][:, :, _OWN]
        second = other.spectrum[:, _SWAPPED][:, :, _SWAPPED]
        rms = np.sqrt(np.diagonal(first, axis1=1, axis2=2).real.max(axis=0))
        return bool((abs(first - second) <= _ALIKE * np.outer(rms, rms)).all())

    def sums(self, forms: Floats) -> tuple[QuadraticForms, WindowSums, QuadraticForms]:
        """Σ xᵀ A x for each A in `forms`, which is (statistic, signal, signal).

        Gives the whole window by its spectrum alone, then its first n samples, and then the rest.
        """
        used = np.flatnonzero(abs(forms).sum(axis=(0, 1)))
        forms, mean = forms[:, used][:, :, used], self.mean[used]
        spectrum = self.spectrum[:, used][:, :, used]
        weights = trapezoid_weights(self.band)

        starts = _band_starts(spectrum)
        fractions = np.add.reduceat(weights, starts)
        averages = (
            np.add.reduceat(weights[:, None, None] * spectrum, starts) / fractions[:, None, None]
        )
        # The first bin has no weight, and only carries the mean.
        roots = _roots(np.concatenate([spectrum[:1].real * mean.any(), averages]))
        if len(self.non_overlapping):
            roots = np.concatenate([roots, _roots(self.non_overlapping[:, used][:, :, used])])

        def summed(count: float) -> QuadraticForms:
            common = max(count - len(self.non_overlapping) / 2, 0)
            counts = np.concatenate([[0], common * fractions, np.ones(len(self.non_overlapping))])
            return _whitened(forms, roots, counts, math.sqrt(count) * mean)

        whole, rest = summed(self.samples), summed(self.samples - self.exact)

        turns = np.exp(1j * np.pi * np.outer(np.arange(self.exact), self.band))
        # A lag matters only at the window's ends, which the spectrum alone does not know of.
        late = np.exp(1j * np.pi * np.outer(self.band, self.lags[used]))
        later = np.tensordot(
            turns * weights, late[..., None] * spectrum * late.conj()[:, None], 1
        ).real
        by_lag = np.concatenate([later[:0:-1].swapaxes(1, 2), later])
        lags = np.subtract.outer(np.arange(self.exact), np.arange(self.exact)) + self.exact - 1
        root = _roots(by_lag[lags].transpose(0, 2, 1, 3).reshape(1, self.exact * len(used), -1))
        root = root[..., (root[0] ** 2).sum(axis=0) > _NEGLIGIBLE]
        return whole, WindowSums.of(forms, root.reshape(self.exact, len(used), -1), mean), rest


def _means(
    design: Design, response: Response, pair: tuple[int, int], scale: Floats, samples: float
) -> list[Floats]:
    """For each phase of the hum, steady signals with the second moments that it and the DC have."""
    steady = response.offset[pair]
    if response.hum is None:
        return [steady * scale]
    phases = (np.arange(_HUM_PHASES) + 0.5) / _HUM_PHASES * (2 if steady.any() else 1) * np.pi
    hum = hum_waveform(design, response.hum[pair], phases, sample_times(math.ceil(samples)))
    waves = (hum + steady[:, None, None]) * scale[:, None, None]
    second_moments = np.einsum("ipt,jpt->pij", waves, waves) / waves.shape[-1]
    if np.ptp(levels_of(second_moments), axis=0).max() < _FAINT_HUM:
        second_moments = second_moments.mean(axis=0, keepdims=True)
    return list(_roots(second_moments)[..., -1])


def _band_starts(spectrum: Complexes) -> Ints:
    rms = np.sqrt(np.diagonal(spectrum, axis1=1, axis2=2).real)
    rms = np.maximum(rms, 0.03 * rms.max(axis=0)) + 1e-100
    steps = abs(np.diff(spectrum, axis=0)) / (rms[1:, :, None] * rms[1:, None])
    change = np.append(0, np.cumsum(steps.max(axis=(1, 2))))
    bands = change // max(_BAND_CHANGE, change[-1] / _MOST_BANDS)
    return np.unique(bands, return_index=True)[1]


def _roots(covariances: NDArray[Any]) -> NDArray[Any]:
    variances, axes = np.linalg.eigh(covariances)
    roots: NDArray[Any] = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    return roots


def _whitened(forms: Floats, roots: NDArray[Any], counts: Floats, mean: Floats) -> QuadraticForms:
    """The forms in terms of white noise z, for x = mean + root z in each bin."""
    whitened = roots.conj().swapaxes(1, 2) @ forms[:, None] @ roots
    if not mean.any():
        return QuadraticForms(whitened, counts)
    return QuadraticForms(whitened, counts, forms @ mean @ roots[0].real, forms @ mean @ mean)


@dataclass(frozen=True)
class _Biased:
    """The distribution under one bias θ: its K(θ), and its points as (statistic, point)."""

    theta: Floats
    log_scale: float
    points: Floats


def weighted_points(
    window: Window, forms: Floats, events: Sequence[tuple[Floats, Floats]], count: int
) -> tuple[Floats, Floats]:
    """The mean of each form as (statistic, point), and each point's probability.

    An event is some combinations of the statistics, and the limits that they must all exceed.
    """
    whole, first, rest = window.sums(forms)
    normals, densities = _lattice(len(forms), count)

    def biased(theta: Floats) -> _Biased:
        # Averaging over bands can hide a peak of the spectrum, which limits the bias.
        while (exact := first.cumulants(theta)) is None:
            theta = 0.9 * theta
        cumulants = exact + rest.cumulants(theta)
        return _Biased(theta, cumulants.log_scale, _points(cumulants, normals))

    found, swap = [biased(np.zeros(len(forms)))], _swapped_statistics(window, forms)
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


def _swapped_statistics(window: Window, forms: Floats) -> list[int]:
    """The place of each form's twin at the other party, or nothing if the two ends differ."""
    if not window.mirrors(window):
        return []
    own, twins = forms[:, _OWN][:, :, _OWN], forms[:, _SWAPPED][:, :, _SWAPPED]
    is_twin = np.isclose(own[:, None], twins, _ALIKE, _ALIKE * abs(own).max()).all(axis=(2, 3))
    return is_twin.argmax(axis=1).tolist() if (is_twin.sum(axis=1) == 1).all() else []


def _conditions(rows: Floats, limits: Floats) -> frozenset[tuple[float, ...]]:
    """An event as a key, whatever the order of its conditions."""
    return frozenset(map(tuple, np.column_stack([rows, limits]).round(6).tolist()))


def _points(biased: Cumulants, normals: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(np.diag(biased.covariance), 1e-200))
    joined = _principal_axes(biased.covariance / np.outer(deviations, deviations)) @ normals
    skews = biased.third / deviations**3
    quantiles = biased.mean[:, None] + deviations[:, None] * np.array([_gamma(s) for s in skews])
    # The grid is even, so each point's place in it needs no search.
    places = (np.clip(joined, *_NORMAL_GRID[[0, -1]]) - _NORMAL_GRID[0]) / _GRID_STEP
    below = np.minimum(places.astype(int), len(_NORMAL_GRID) - 2)
    flat = below + len(_NORMAL_GRID) * np.arange(len(joined))[:, None]
    slopes = np.diff(quantiles, append=0.0)
    points: Floats = quantiles.take(flat) + (places - below) * slopes.take(flat)
    return points


def _principal_axes(correlation: Floats) -> Floats:
    """A root of the matrix, with its longest axis first.

    A symmetric link has axes of equal length, and rounding would choose their directions and signs,
    and so turn the lattice. Slightly unequal scales settle both.
    """
    scales = 1.01 ** np.sqrt(np.arange(len(correlation)))
    axes = _roots((correlation * np.outer(scales, scales))[None])[0][:, ::-1] / scales[:, None]
    signed: Floats = np.where(scales @ axes < 0, -axes, axes)
    return signed


def _gamma(skew: float) -> Floats:
    """The quantiles of a gamma variable of mean 0 and variance 1, at those of `_NORMAL_GRID`."""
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
    return read_only((normals, densities / densities.sum()))
