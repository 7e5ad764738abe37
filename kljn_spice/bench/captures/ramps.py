"""Chooses the instants at which to read a captured ramp, and models the noise covariance there."""

import math
from dataclasses import dataclass

import numpy as np

from kljn_spice.bench.captures.coupling import MEMORY
from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.values.arrays import Floats

# In samples: how far beyond the ramp the instants reach, and their longest stretch.
_BEYOND, _LONGEST = 2, 24
_INAUDIBLE = 1e-4
# The interpolation error of a fast and a slow capture, as a fraction of the rms.
_FAST_ERROR, _SLOW_ERROR = 3e-3, 1e-2


def ramp_times(
    design: Design, periods: CapturedPeriods, late: float = 0.0, clear: float = 0.0
) -> Floats:
    """The instants, in samples after a clock edge, at which to read the generators' fade-in.

    The fade-in is delayed by `late` samples. There are `periods.fine_rate` instants per sample, and
    none is interpolated from the first `clear` samples after the edge.
    """
    rate, first = periods.fine_rate, clear + periods.nearest
    grid = (np.arange(math.ceil(design.period_samples / 2 * rate)) + 0.5) / rate
    is_heard = envelope(design, grid + _BEYOND - late) > _INAUDIBLE
    last = max(design.ramp + late, first) + _BEYOND + periods.nearest
    return np.asarray(grid[(grid >= first) & is_heard & (grid < last)][: _LONGEST * rate])


def least_noise(periods: CapturedPeriods, share: float) -> float:
    """The white noise to assume in a captured value, as a fraction of the signal's rms.

    It is the root sum of squares of the instrument's fraction, `share`, and interpolation error.
    """
    return math.hypot(share, _FAST_ERROR if periods.step < 0.15 else _SLOW_ERROR)


def correlation(design: Design, lags: Floats) -> Floats:
    """The autocorrelation of a generator's noise, at lags in samples."""
    if not design.spectral_edge:
        return np.asarray(np.sinc(lags))
    # The spectrum's edge is the error function, so a Gaussian multiplies the sinc.
    return np.asarray(np.sinc(lags) * np.exp(-((np.pi * design.spectral_edge * lags / 2) ** 2)))


@dataclass(frozen=True)
class FadedNoise:
    """The covariance model of unit-rms generator noise as it fades in after a clock edge.

    `times` are in samples after the edge, and `unfaded` is the covariance there without the ramp.
    `floor` is the rms of added white noise.
    """

    design: Design
    times: Floats
    unfaded: Floats
    floor: float

    def at(self, late: float, *, has_baseline: bool = False) -> Floats:
        """The covariance matrix for a ramp delayed by `late` samples.

        With `has_baseline`, each period also has an unknown offset, as AC coupling leaves.
        """
        gains = envelope(self.design, self.times - late)
        noise = self.unfaded * np.outer(gains, gains) + self.floor**2 * np.eye(len(gains))
        return np.asarray(noise + has_baseline / math.sqrt(MEMORY))


def faded_noise(design: Design, times: Floats, floor: float) -> FadedNoise:
    return FadedNoise(design, times, correlation(design, np.subtract.outer(times, times)), floor)
