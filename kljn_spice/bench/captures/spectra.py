"""The probes' cross-spectral matrices in a few frequency bands, measured and predicted.

Measured matrices are mean periodograms of the measurement windows. The prediction is convolved
with the same window, so the two agree even where one probe differs from another by a part in a
thousand. The lowest bin, which holds any DC, is left out, as are the highest, which a slow capture
blurs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Complexes, Floats, Ints, read_only

_LONGEST_BLOCK, _HIGHEST = 64, 0.95
_MOST_BANDS, _BINS_FOR_A_BAND = 4, 100
# The frequencies, over the bandwidth, at which a design's spectra are taken.
GRID = (np.arange(256) + 0.5) / 256


@dataclass(frozen=True)
class Bands:
    """A grouping of the FFT bins of `length`-sample blocks into `count` frequency bands."""

    length: int
    count: int

    @classmethod
    def for_capture(cls, samples: int, periods_per_pair: float) -> Self:
        length = samples // math.ceil(samples / _LONGEST_BLOCK)
        bins = int(_HIGHEST * length / 2)
        held = bins * (samples // length) * periods_per_pair
        return cls(length, min(max(int(held / _BINS_FOR_A_BAND), 1), _MOST_BANDS, bins))

    @cached_property
    def bins(self) -> list[Ints]:
        return read_only(
            np.array_split(np.arange(1, int(_HIGHEST * self.length / 2) + 1), self.count)
        )

    @cached_property
    def weights(self) -> Floats:
        """The weights that average a spectrum at the `GRID` frequencies into the bands.

        They include the FFT's spectral leakage (Fejér's kernel). The axes are (positive or negative
        frequency, band, `GRID` frequency).
        """
        times = np.arange(self.length)
        waves = np.exp(1j * np.pi * np.multiply.outer([GRID, -GRID], times))
        kernels = abs(np.fft.fft(waves)) ** 2 / (2 * len(GRID) * self.length)
        return read_only(np.stack([kernels[..., bins].mean(axis=-1) for bins in self.bins], axis=1))

    def smeared(self, spectra: Complexes) -> Complexes:
        """Averages predicted cross-spectra into the bands, with the spectral leakage of the FFT.

        The axes go from (..., frequency, probe, probe) to (..., band, probe, probe).
        """
        positive, negative = (np.einsum("bf,...fij->...bij", w, spectra) for w in self.weights)
        return np.asarray(positive + negative.conj())


def measured_spectra(
    periods: CapturedPeriods, resistors: Ints, bands: Bands
) -> tuple[Complexes, Floats]:
    """A capture's spectral matrices, and the number of FFT bins averaged in each.

    The matrices' axes are (Alice's resistor, Bob's, band, probe, probe).
    """
    size, probes = len(periods.design.bank), len(PROBES)
    sums = np.zeros((size, size, bands.count, probes, probes), complex)
    counts = np.zeros(sums.shape[:3])
    for chunk in periods.chunks():
        windows = periods.windows(periods.numbers[chunk])
        blocks = windows[..., : windows.shape[-1] // bands.length * bands.length]
        spectra = np.fft.rfft(blocks.reshape(*windows.shape[:2], -1, bands.length), norm="ortho")
        for a, b in np.ndindex(size, size):
            own = spectra[:, (resistors[chunk] == (a, b)).all(axis=1)]
            for band, bins in enumerate(bands.bins):
                values = own[..., bins].reshape(probes, -1)
                sums[a, b, band] += values @ values.conj().T
                counts[a, b, band] += values.shape[1]
    return np.asarray(sums / np.maximum(counts, 1)[..., None, None]), counts


def designed_spectra(response: Response) -> Complexes:
    """The probes' predicted cross-spectra at the evenly spaced in-band frequencies of `GRID`.

    The axes are (Alice's resistor, Bob's resistor, frequency, probe, probe). The mean of a diagonal
    entry over the frequencies is that probe's level.
    """
    gains = np.array([response.at(pair, GRID)[:, : len(PROBES)] for pair in response.pairs])
    spectra = gains @ gains.conj().swapaxes(-1, -2)
    return np.asarray(spectra.reshape(*response.gain.shape[:2], *spectra.shape[1:]))


def generator_gains(
    design: Design, response: Response, pair: tuple[int, int], band: Floats
) -> Complexes:
    """The gain from each party's unit-rms generator to each probe, as (frequency, probe, party).

    If a party's circuit mixes several noise sources, all are taken to follow the strongest's path.
    """
    gain, columns = response.transfer(pair, band)[:, : len(PROBES)], []
    for bank, resistor in zip(design.board.banks, pair, strict=True):
        channel, rms = max(bank[resistor].sources, key=lambda source: abs(source[1]))
        columns.append(gain[..., design.board.channels.index(channel)] * bank[resistor].rms / rms)
    return np.stack(columns, axis=-1)
