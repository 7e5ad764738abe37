"""The parties' signals over one measured window, as a Gaussian vector.

The first n samples keep their exact covariance, a block Toeplitz matrix of the autocorrelation. By
Szegő's theorem each further sample adds to a cumulant what the spectrum alone gives:

    ln E exp(θ·Q) = [exact for n samples] - (N - n)/2 ∫ ln det(I - 2 θ·A S(f)) df.

So the cost does not grow with N, and N need not be a whole number.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Complexes, Floats, Ints
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.response import Response, trapezoid_weights
from kljn_spice.signals.saddle_point import QuadraticForms

# Of the samples that are kept exact: the fewest, the most, and how many for each sample of delay.
_FEWEST_EXACT, _MOST_EXACT, _PER_DELAY = 16, 64, 24
# The spectrum is averaged over bands, within each of which it changes by about this share.
_BAND_CHANGE, _MOST_BANDS = 0.08, 200
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Window:
    """`spectrum` is (frequency, i, j) in the units of the readings, and `mean` is by signal.

    `band` is the frequency in units of the bandwidth. `exact` is n.
    """

    band: Floats
    spectrum: Complexes
    mean: Floats
    samples: float
    exact: int

    @classmethod
    def of(cls, design: Design, response: Response, pair: tuple[int, int], samples: float) -> Self:
        """An ADC is taken as a gain and white noise, with the levels that it really gives."""
        band, units = np.union1d(response.grid[0], np.linspace(0, 1, 513)), signal_units(design)
        instrument = Instrument.of_parties(design)
        scale = instrument.gain(response.moments[pair]) / units
        gain = response.at(pair, band) * scale[:, None]
        reported = np.diag(instrument.expected(response.moments[pair])) / units**2
        white = np.maximum(reported - np.diag(response.moments[pair]) * scale**2, 0)
        spectrum = gain @ gain.conj().swapaxes(1, 2) + np.diag(white)
        exact = min(_FEWEST_EXACT + _PER_DELAY * response.delay, _MOST_EXACT, samples)
        return cls(band, spectrum, response.offset[pair] * scale, samples, int(exact))

    def sums(self, forms: Floats) -> tuple[QuadraticForms, QuadraticForms, QuadraticForms]:
        """Σ xᵀ A x for each A in `forms`, which is (statistic, signal, signal).

        Gives the whole window by its spectrum alone, then its first n samples, and then the rest.
        """
        used = np.flatnonzero(abs(forms).sum(axis=(0, 1)))
        forms, mean = forms[:, used][:, :, used], self.mean[used]
        spectrum, weights = self.spectrum[:, used][:, :, used], trapezoid_weights(self.band)

        starts = _band_starts(spectrum)
        shares = np.add.reduceat(weights, starts)
        averages = (
            np.add.reduceat(weights[:, None, None] * spectrum, starts) / shares[:, None, None]
        )
        # The first bin has no weight, and only carries the mean.
        roots = _roots(np.concatenate([spectrum[:1].real * mean.any(), averages]))
        whole, rest = (
            _whitened(forms, roots, count * np.append(0, shares), math.sqrt(count) * mean)
            for count in (self.samples, self.samples - self.exact)
        )

        turns = np.exp(1j * np.pi * np.outer(np.arange(1 - self.exact, self.exact), self.band))
        by_lag = np.tensordot(turns * weights, spectrum, 1).real
        lags = np.subtract.outer(np.arange(self.exact), np.arange(self.exact)) + self.exact - 1
        root = _roots(by_lag[lags].transpose(0, 2, 1, 3).reshape(1, self.exact * len(used), -1))
        root = root[..., (root[0] ** 2).sum(axis=0) > _NEGLIGIBLE]
        repeated = np.kron(np.eye(self.exact), forms)
        return whole, _whitened(repeated, root, np.ones(1), np.tile(mean, self.exact)), rest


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
    """For x = mean + root z in each bin."""
    whitened = roots.conj().swapaxes(1, 2) @ forms[:, None] @ roots
    if not mean.any():
        return QuadraticForms(whitened, counts)
    return QuadraticForms(whitened, counts, forms @ mean @ roots[0].real, forms @ mean @ mean)
