"""The distributions from which importance sampling draws a period's noise.

Each is made from white noise u in two steps, and its density is known exactly:

1. A `SampleTable` gives each sample of the window a distribution that need not be normal. Or else a
   `Peak` adds one large excursion at a random instant, or a `Burst` makes a few samples louder.
2. A filter colours the window, so that x = C u.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from kljn_spice.link.signals.response import bin_counts
from kljn_spice.values.arrays import Complexes, Floats, Ints

# A table's cells along each axis. They are finest in the middle, and reach 7 sigma.
CELLS = 192
_REACH, _KNEE = 2.25, 1.5
_EDGES = np.array([-np.inf, *_KNEE * np.sinh(np.linspace(-_REACH, _REACH, CELLS - 1)), np.inf])
_BELOW = special.ndtr(_EDGES[: CELLS // 2 + 1])
CELL_PROBABILITIES = np.concatenate([np.diff(_BELOW), np.diff(_BELOW)[::-1]])
CELL_MEANS = -np.diff(np.exp(-(_EDGES**2) / 2)) / math.sqrt(2 * math.pi) / CELL_PROBABILITIES
# A band-limited signal peaks between its samples too.
PEAKS_PER_SAMPLE = 4
# This fraction of the peaks may come at any instant, in case the search overlooked some.
_ANYWHERE = 0.2


def frequency_bands(samples: int, most: int) -> tuple[Ints, Floats]:
    """Groups the FFT bins of a window into about `most` bands, each of which is biased as one.

    Returns each band's first bin, and its degrees of freedom (real values per noise source).
    """
    bins = samples // 2 + 1
    # The two real bins at the ends stand alone.
    starts = np.unique([0, *np.linspace(1, bins - 1, most).astype(int)])
    starts = starts[starts < bins]
    return starts, np.add.reduceat(bin_counts(samples), starts)


def cells_of(plane: Floats) -> Ints:
    """The flat index, as (period, sample), of the `SampleTable` grid cell that holds each sample.

    `plane` holds the noise samples' coordinates on the grid's two axes, as (period, axis, sample).
    """
    along = np.floor((np.arcsinh(plane / _KNEE) / _REACH + 1) * (CELLS - 2) / 2) + 1
    along = np.clip(along, 0, CELLS - 1).astype(int)
    return np.asarray(along[:, 0] * CELLS + along[:, 1])


@dataclass(frozen=True)
class SampleTable:
    """A biased density for each noise sample, tabulated on a two-dimensional grid of cells.

    `axes` (axis, source) gives the grid's two directions as combinations of the noise sources.
    In each cell the density is the normal one times exp(`log_tilt`). Its centre follows the hum's
    cosine and sine, with the coefficients `with_hum` as (axis, 2), or (axis, 0) without hum.
    """

    axes: Floats
    log_tilt: Floats
    with_hum: Floats

    @property
    def probabilities(self) -> Floats:
        normal = np.outer(CELL_PROBABILITIES, CELL_PROBABILITIES).ravel()
        return np.asarray(normal * np.exp(self.log_tilt))

    def redraw(self, white: Floats, hum: Floats, rng: np.random.Generator) -> Floats:
        """Replaces the components of `white` noise along the table's two axes by draws from it.

        `white` is (period, source, sample). `hum` holds the hum's cosine and sine at each sample.
        """
        cumulative = np.cumsum(self.probabilities)
        cells = np.searchsorted(cumulative, cumulative[-1] * rng.random(white[:, 0].shape))
        along = np.stack(divmod(cells, CELLS), axis=1)
        # The upper cells are mirrored, since probabilities near 1 have few digits.
        lower = np.minimum(along, CELLS - 1 - along)
        plane = special.ndtri(_BELOW[lower + 1] - rng.random(lower.shape) * np.diff(_BELOW)[lower])
        plane = np.where(along == lower, plane, -plane) + self.with_hum @ hum
        return np.asarray(white + self.axes.T @ (plane - self.axes @ white))

    def log_ratio(self, white: Floats, hum: Floats) -> Floats:
        plane = self.axes @ white
        centred = plane - self.with_hum @ hum
        shifted = (plane**2 - centred**2).sum(axis=(1, 2)) / 2
        return np.asarray(self.log_tilt[cells_of(centred)].sum(axis=1) + shifted)


@dataclass(frozen=True)
class Peak:
    """A bias that adds a sinc pulse of random sign to the noise, with `heights` by noise source.

    The pulse's time is normal, with mean `centre` and standard deviation `width` in samples, except
    for a small fraction that is uniform. For a height a at time t in unit white noise u, the
    likelihood ratio is cosh(a u(t)) exp(-a²/2).
    """

    heights: Floats
    centre: float
    width: float

    def _probabilities(self, samples: int) -> Floats:
        """The probability of the pulse at each instant, at `PEAKS_PER_SAMPLE` per sample."""
        offsets = np.arange(samples * PEAKS_PER_SAMPLE) / PEAKS_PER_SAMPLE - self.centre
        near = special.softmax(-((offsets / self.width) ** 2) / 2)
        return np.asarray((1 - _ANYWHERE) * near + _ANYWHERE / len(near))

    def added_to(self, white: Floats, rng: np.random.Generator) -> Floats:
        periods, _, samples = white.shape
        probabilities = self._probabilities(samples)
        places = np.asarray(rng.choice(len(probabilities), periods, p=probabilities))
        instants = places / PEAKS_PER_SAMPLE
        signs = rng.choice([-1, 1], (periods, 1, 1))
        return np.asarray(
            white + signs * self.heights[:, None] * pulses(instants, samples)[:, None]
        )

    def log_ratio(self, white: Floats) -> Floats:
        samples, bins = white.shape[-1], (white.shape[-1] + 1) // 2
        spectrum = np.fft.rfft(self.heights @ white)[:, :bins]
        matched = np.fft.irfft(spectrum, samples * PEAKS_PER_SAMPLE)
        matched = abs(matched) * PEAKS_PER_SAMPLE * math.sqrt(samples / (2 * bins - 1))
        top = matched.max(axis=1, keepdims=True)
        cosh = (np.exp(matched - top) + np.exp(-matched - top)) @ self._probabilities(samples) / 2
        return np.asarray(top[:, 0] + np.log(cosh) - self.heights @ self.heights / 2)


@dataclass(frozen=True)
class Burst:
    """A bias that makes the noise louder over the slice `samples`.

    It adds the same normal sequence to every noise source, scaled by that source's entry in `rms`.
    """

    rms: Floats
    samples: slice

    def added_to(self, white: Floats, rng: np.random.Generator) -> Floats:
        louder, own = white.copy(), white[:, :1, self.samples]
        louder[..., self.samples] += self.rms[:, None] * rng.standard_normal(own.shape)
        return louder

    def log_ratio(self, white: Floats) -> Floats:
        along, variance = self.rms @ white[..., self.samples], 1 + self.rms @ self.rms
        return np.asarray((along**2 / variance - math.log(variance)).sum(axis=1) / 2)


def pulses(instants: Floats, samples: int) -> Floats:
    """Sinc pulses of unit energy at these instants, as (pulse, sample)."""
    # The top bin of an even length cannot be delayed, so it is left out.
    bins = (samples + 1) // 2
    spectrum = np.exp(-2j * np.pi * np.outer(instants, np.arange(bins)) / samples)
    return np.asarray(np.fft.irfft(spectrum, samples) * math.sqrt(samples / (2 * bins - 1)))


@dataclass(frozen=True)
class Bias:
    """One importance-sampling distribution of a period's noise, filtered (coloured) in `window`.

    For the window's spectrum x, the filter alone multiplies the density by
    exp(Σ xᴴ form x - log_scale). `form` is (band, source, source), on frequency bands that begin at
    the FFT bins `band_starts`. `before` is the factor on the probability of each resistor pair in
    the previous period, as (Alice's resistor, Bob's).
    """

    window: slice
    band_starts: Ints
    form: Complexes
    log_scale: float
    table: SampleTable | None = None
    peak: Peak | Burst | None = None
    before: Floats | None = None

    @cached_property
    def _bands(self) -> Ints:
        bins = np.arange((self.window.stop - self.window.start) // 2 + 1)
        return np.searchsorted(self.band_starts, bins, side="right") - 1

    def colouring(self, power: int = 1) -> Complexes:
        """The filter that gives white noise this bias's spectrum, as (band, source, source).

        Each frequency band's matrix is raised to `power`, so -1 gives the inverse filter.
        """
        shrink, basis = np.linalg.eigh(np.eye(self.form.shape[-1]) - 2 * self.form)
        scaled = basis * shrink[:, None] ** (-power / 2)
        return np.asarray(scaled @ basis.conj().swapaxes(1, 2))

    def filtered(self, noise: Floats, power: int) -> Floats:
        """Colours (`power` 1) or whitens (-1) the window of `noise` (period, source, sample)."""
        result, own = noise.copy(), noise[..., self.window]
        spectrum = self.colouring(power)[self._bands] @ np.fft.rfft(own).T
        result[..., self.window] = np.fft.irfft(spectrum.T, own.shape[-1])
        return result

    def draw(self, white: Floats, hum: Floats, rng: np.random.Generator) -> Floats:
        """Turns `white` noise (period, source, sample) into a draw from this biased distribution.

        `hum` holds the cosine and sine of the hum's phase, as (period, 2, sample).
        """
        own = np.s_[..., self.window]
        if self.table:
            white = white.copy()
            white[own] = self.table.redraw(white[own], hum[own], rng)
        elif self.peak:
            white = self.peak.added_to(white, rng)
        return self.filtered(white, 1)

    def log_ratio(self, noise: Floats, hum: Floats, spectrum: Complexes) -> Floats:
        """The log-likelihood ratio of each period's `noise`: biased density over unbiased.

        `spectrum` is the orthonormal FFT of the window, as (bin, period, source).
        """
        own = np.s_[..., self.window]
        form = self.form[self._bands] * bin_counts(noise[own].shape[-1])[:, None, None]
        ratio = np.einsum("kpi,kpi->p", spectrum.conj() @ form, spectrum).real - self.log_scale
        if self.table:
            ratio += self.table.log_ratio(self.filtered(noise, -1)[own], hum[own])
        elif self.peak:
            ratio += self.peak.log_ratio(self.filtered(noise, -1))
        return np.asarray(ratio)
