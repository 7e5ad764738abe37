"""The Gaussian signals x of one measured window, and the sums Q = Σ xᵀAx over its N samples.

The first n samples keep their exact covariance, a block Toeplitz matrix of the autocorrelation. By
Szegő's theorem, each further sample's contribution to a cumulant depends only on the spectrum S.
The cumulant-generating function, of argument θ, is

    ln E exp(θ·Q) = [exact for n samples] - (N - n)/2 ∫ ln det(I - 2 θ·A S(f)) df.

The cost therefore does not grow with N, and N need not be a whole number.

The approximation fails where a coupling capacitor or a transformer puts a peak near 0 Hz that the
window hardly resolves. The window is then split by frequency. The lowest n/N of the band is kept
exact, as n samples with that part of the spectrum stretched over their whole band, and the theorem
serves for the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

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
from kljn_spice.link.signals.waveforms import OWN_SIGNALS, PROBES
from kljn_spice.link.theory.saddle_point import QuadraticForms
from kljn_spice.link.theory.window_sums import WindowSums
from kljn_spice.values.arrays import Complexes, Floats, Ints, read_only

# Of the samples that are kept exact: the fewest, the most, and how many for each sample of delay.
_FEWEST_EXACT, _MOST_EXACT, _PER_DELAY = 16, 64, 24
# The spectrum is averaged over bands, within each of which it changes by about this fraction.
_BAND_CHANGE, _MOST_BANDS = 0.08, 200
# A narrow peak is _PEAK times the spectrum at _FIRST_BINS degrees of freedom from 0 Hz. There, any
# combination of signals counts as having at least _PEAK_FLOOR of their power.
_PEAK, _FIRST_BINS, _PEAK_FLOOR = 1.3, 8, 0.03
# The most degrees of freedom that are kept exact when there is a narrow peak.
_MOST_LOWEST = 128
_NEGLIGIBLE, _ALIKE = 1e-11, 1e-7
_OWN, _SWAPPED = np.concatenate(OWN_SIGNALS), np.concatenate(OWN_SIGNALS[::-1])
# A hum whose phase moves no level by _FAINT_HUM is taken at its mean power, and any other at
# _HUM_PHASES phases.
_FAINT_HUM, _HUM_PHASES = 1e-3, 8


@dataclass(frozen=True)
class Window:
    """The Gaussian signals of one measured window, for one pair of resistors.

    `spectrum` is their cross-spectrum as (frequency, signal, signal), at the frequencies `band`, in
    units of the bandwidth. It and `mean` take each signal relative to its lowest ideal rms. The
    first `exact` samples are modelled by their full covariance, and the rest by the spectrum alone.

    Under clock skew, `non_overlapping` holds the covariance of each sample that lies in only one
    party's window, and `lags` each signal's remaining delay, as a fraction of a sample.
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
        """Model the measured signals for one resistor pair, as equally likely cases.

        There is a `Window` for each phase of the mains hum and, under clock skew, each choice of
        the neighbouring periods' resistors. An ADC is modelled as a gain plus white noise, chosen
        to reproduce its true output levels.
        """
        band = np.union1d(response.grid[0], np.linspace(0, 1, 513))
        units = signal_units(design)
        instrument = Instrument.of_parties(design, response).with_resistors(pair)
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
        common = np.pad(instrument.covariance, (0, len(units) - len(PROBES)))
        spectrum += (common - np.diag(np.diag(common))) * np.outer(scale, scale)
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

    def swapped_statistics(self, forms: Floats) -> list[int]:
        """For each quadratic form, the index of the form that it becomes if Alice and Bob swap.

        Empty if the swap changes the signals' distribution, or a form has no single counterpart.
        """
        if not self.mirrors(self):
            return []
        own, twins = forms[:, _OWN][:, :, _OWN], forms[:, _SWAPPED][:, :, _SWAPPED]
        is_twin = np.isclose(own[:, None], twins, _ALIKE, _ALIKE * abs(own).max()).all(axis=(2, 3))
        return is_twin.argmax(axis=1).tolist() if (is_twin.sum(axis=1) == 1).all() else []

    def sums(self, forms: Floats) -> tuple[QuadraticForms, WindowSums, QuadraticForms]:
        """Model the sum of xᵀAx over the window's signal samples x, for each matrix A in `forms`.

        Returns (whole, exact, rest). `whole` approximates the sums from the spectrum alone. The
        other two add up to a better model: a part with its exact covariance, and the remainder.
        """
        used = np.flatnonzero(abs(forms).sum(axis=(0, 1)))
        own = replace(
            self,
            spectrum=self.spectrum[:, used][:, :, used],
            mean=self.mean[used],
            non_overlapping=self.non_overlapping[:, used][:, :, used],
            lags=self.lags[used],
        )
        forms = forms[:, used][:, :, used]
        if own._has_narrow_peak():
            return own._split_by_frequency(forms)
        whole, rest = own._by_spectrum(
            forms, _band_starts(own.spectrum), (self.samples, self.samples - self.exact)
        )
        return whole, own._exact_sums(forms), rest

    def _has_narrow_peak(self) -> bool:
        """Whether any linear combination of the signals has a narrow spectral peak near 0 Hz."""
        place = min(int(np.searchsorted(self.band, _FIRST_BINS / self.samples)), len(self.band) - 1)
        above = self.spectrum[place].real
        floor = _PEAK_FLOOR * np.diag(np.diag(above)) + _NEGLIGIBLE * np.eye(len(above))
        # The model of a coarse ADC's shared rounding can leave an eigenvalue slightly negative.
        powers, axes = np.linalg.eigh(above + floor)
        whitening = (axes / np.sqrt(abs(powers) + _NEGLIGIBLE)).T
        below = whitening @ self.spectrum[: place + 1 : 8].real @ whitening.T
        return bool(np.linalg.eigvalsh(below).max() > _PEAK)

    def _split_by_frequency(
        self, forms: Floats
    ) -> tuple[QuadraticForms, WindowSums, QuadraticForms]:
        """Model the window's sums of quadratic forms, when the spectrum has a peak near 0 Hz.

        Returns the whole band approximated from its spectrum, the lowest frequencies with their
        exact covariance, and the remaining frequencies approximated from their spectrum.
        """
        common = self.samples - len(self.non_overlapping) / 2
        count = max(min(int(common), _MOST_LOWEST), 1)
        cut = min(count / common, 1.0)
        band = np.union1d(self.band, np.linspace(0, cut, 513))
        fine = replace(self, band=band, spectrum=_interpolated(self.band, self.spectrum, band))
        edge = int(np.searchsorted(band, cut))
        low = replace(
            fine,
            band=band[: edge + 1] / cut,
            spectrum=fine.spectrum[: edge + 1],
            mean=self.mean * math.sqrt(self.samples / count),
            exact=count,
            lags=self.lags * cut,
        )
        high = replace(fine, band=band[edge:], spectrum=fine.spectrum[edge:], mean=0 * self.mean)
        (rest,) = high._by_spectrum(forms, _band_starts(high.spectrum), (self.samples,))
        starts = _resolved(_band_starts(fine.spectrum), band * self.samples)
        # The signals' mean interacts with the spectrum averaged over the window's first bin.
        in_first_bin = band * self.samples <= 1
        first = np.average(fine.spectrum[in_first_bin], 0, trapezoid_weights(band)[in_first_bin])
        resolved = replace(fine, spectrum=np.concatenate([[first], fine.spectrum[1:]]))
        (whole,) = resolved._by_spectrum(forms, starts, (self.samples,))
        return whole, low._exact_sums(forms), rest

    def _by_spectrum(
        self, forms: Floats, starts: Ints, lengths: Sequence[float]
    ) -> list[QuadraticForms]:
        """Model the sums of quadratic `forms` over a window from the signals' spectrum alone.

        Returns a model for each of the window `lengths`, in samples. The spectrum is averaged over
        bands, which begin at the frequency indices `starts`.
        """
        weights = trapezoid_weights(self.band) if len(self.band) > 1 else np.zeros(1)
        fractions = np.add.reduceat(weights, starts)
        averages = np.add.reduceat(weights[:, None, None] * self.spectrum, starts)
        averages /= np.maximum(fractions, 1e-300)[:, None, None]
        # The first bin has no weight, and only carries the mean.
        at_dc = self.spectrum[:1].real * self.mean.any()
        roots = roots_of(np.concatenate([at_dc, averages, self.non_overlapping]))

        def summed(length: float) -> QuadraticForms:
            common = max(length - len(self.non_overlapping) / 2, 0)
            counts = np.concatenate([[0], common * fractions, np.ones(len(self.non_overlapping))])
            return _whitened(forms, roots, counts, math.sqrt(length) * self.mean)

        return [summed(length) for length in lengths]

    def _exact_sums(self, forms: Floats) -> WindowSums:
        """Model the sums of quadratic `forms` over the first `self.exact` samples, exactly.

        It uses the samples' full covariance, a block Toeplitz matrix.
        """
        # A lag matters only at the window's ends, which the spectral approximation ignores.
        late = np.exp(1j * np.pi * np.outer(self.band, self.lags))
        delayed = late[..., None] * self.spectrum * late.conj()[:, None]
        root = _covariance_root(self.band.tobytes(), delayed.tobytes(), len(self.mean), self.exact)
        return WindowSums.of(forms, root, self.mean)


# A window's cases, such as the phases of the hum, share one spectrum.
@lru_cache(maxsize=8)
def _covariance_root(band: bytes, spectrum: bytes, signals: int, count: int) -> Floats:
    """A square root of the covariance of `count` successive samples, as (sample, signal, column).

    The frequencies `band` and the complex cross-`spectrum` are arrays, given as bytes to be hashed.
    """
    frequencies = np.frombuffer(band)
    density = np.frombuffer(spectrum, complex).reshape(-1, signals, signals)
    turns = np.exp(1j * np.pi * np.outer(np.arange(count), frequencies))
    later = np.tensordot(turns * trapezoid_weights(frequencies), density, 1).real
    by_lag = np.concatenate([later[:0:-1].swapaxes(1, 2), later])
    lags = np.subtract.outer(np.arange(count), np.arange(count)) + count - 1
    root = roots_of(by_lag[lags].transpose(0, 2, 1, 3).reshape(1, count * signals, -1))
    root = root[..., (root[0] ** 2).sum(axis=0) > _NEGLIGIBLE]
    return read_only(root.reshape(count, signals, -1))


def _means(
    design: Design, response: Response, pair: tuple[int, int], scale: Floats, samples: float
) -> list[Floats]:
    """The signals' mean values that represent DC offset and mains hum, for each phase of the hum.

    Each is the constant vector whose second moments best match those of DC plus hum over a window.
    """
    steady = response.offset[pair]
    if response.hum is None:
        return [steady * scale]
    phases = (np.arange(_HUM_PHASES) + 0.5) / _HUM_PHASES * (2 if steady.any() else 1) * np.pi
    hum = hum_waveform(design, response.hum[pair], phases, sample_times(math.ceil(samples)))
    waves = (hum + steady[:, None, None]) * scale[:, None, None]
    second_moments = np.einsum("ipt,jpt->pij", waves, waves) / waves.shape[-1]
    if np.ptp(levels_of(second_moments), axis=0).max() < _FAINT_HUM:
        second_moments = second_moments.mean(axis=0, keepdims=True)
    return list(roots_of(second_moments)[..., -1])


def _interpolated(band: Floats, spectrum: Complexes, at: Floats) -> Complexes:
    return np.asarray(np.apply_along_axis(lambda values: np.interp(at, band, values), 0, spectrum))


def _band_starts(spectrum: Complexes) -> Ints:
    rms = np.sqrt(np.diagonal(spectrum, axis1=1, axis2=2).real)
    rms = np.maximum(rms, 0.03 * rms.max(axis=0)) + 1e-100
    steps = abs(np.diff(spectrum, axis=0)) / (rms[1:, :, None] * rms[1:, None])
    change = np.append(0, np.cumsum(steps.max(axis=(1, 2))))
    bands = change // max(_BAND_CHANGE, change[-1] / _MOST_BANDS)
    return np.unique(bands, return_index=True)[1]


def _resolved(starts: Ints, bins: Floats) -> Ints:
    """Merge frequency bands that are too narrow for the window to resolve.

    `starts` and the result hold each band's first frequency index. `bins` is each frequency in
    units of the resolution, bandwidth / N. A coupling capacitor puts a peak or a notch near 0 Hz,
    of which a window sees only the mean over the first such unit.
    """
    numbers, counts = np.unique(bins[starts].astype(int), return_counts=True)
    crowded = numbers[counts > 1]
    edges = np.searchsorted(bins, np.append(crowded, crowded + 1))
    kept = starts[~np.isin(bins[starts].astype(int), crowded)]
    return np.union1d(kept, edges[edges < len(bins)])


def roots_of(covariances: NDArray[Any]) -> NDArray[Any]:
    variances, axes = np.linalg.eigh(covariances)
    roots: NDArray[Any] = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    return roots


def _whitened(forms: Floats, roots: NDArray[Any], counts: Floats, mean: Floats) -> QuadraticForms:
    """Rewrite quadratic forms xᵀAx of the signals x as forms of white noise z.

    In each frequency bin x = R z, with R from `roots`. The first bin also carries the `mean`.
    """
    whitened = roots.conj().swapaxes(1, 2) @ forms[:, None] @ roots
    if not mean.any():
        return QuadraticForms(whitened, counts)
    return QuadraticForms(whitened, counts, forms @ mean @ roots[0].real, forms @ mean @ mean)
