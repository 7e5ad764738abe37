"""The instants of a ramp in a capture, and the covariance that the design's noise has there."""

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
# Of the rms: how exactly a fast and a slow capture can be read between their points.
_FAST_ERROR, _SLOW_ERROR = 3e-3, 1e-2


def ramp_times(
    design: Design, periods: CapturedPeriods, late: float = 0.0, clear: float = 0.0
) -> Floats:
    """Instants up a rising ramp that is so `late`, on the grid of the capture's fine rate.

    No reading among them reaches into the first `clear` samples after the edge.
    """
    rate, first = periods.fine_rate, clear + periods.nearest
    grid = (np.arange(math.ceil(design.period_samples / 2 * rate)) + 0.5) / rate
    is_heard = envelope(design, grid + _BEYOND - late) > _INAUDIBLE
    last = max(design.ramp + late, first) + _BEYOND + periods.nearest
    return np.asarray(grid[(grid >= first) & is_heard & (grid < last)][: _LONGEST * rate])


def least_noise(periods: CapturedPeriods, share: float) -> float:
    """The white noise to allow for in a reading, over its rms. `share` is the instrument's."""
    return math.hypot(share, _FAST_ERROR if periods.step < 0.15 else _SLOW_ERROR)


def correlation(design: Design, lags: Floats) -> Floats:
    """The autocorrelation of a generator's noise, at lags in samples."""
    if not design.spectral_edge:
        return np.asarray(np.sinc(lags))
    # The spectrum's edge is the error function, so a Gaussian multiplies the sinc.
    return np.asarray(np.sinc(lags) * np.exp(-((np.pi * design.spectral_edge * lags / 2) ** 2)))


@dataclass(frozen=True)
class FadedNoise:
    """Noise of rms 1 at some `times` of a rising ramp, with a white `floor`."""

    design: Design
    times: Floats
    unfaded: Floats
    floor: float

    def at(self, late: float, *, has_baseline: bool = False) -> Floats:
        """The covariance under a ramp that is so late.

        With `has_baseline`, each period may lie on any steady value, as after an AC coupling.
        """
        gains = envelope(self.design, self.times - late)
        noise = self.unfaded * np.outer(gains, gains) + self.floor**2 * np.eye(len(gains))
        return np.asarray(noise + has_baseline / math.sqrt(MEMORY))


def faded_noise(design: Design, times: Floats, floor: float) -> FadedNoise:
    return FadedNoise(design, times, correlation(design, np.subtract.outer(times, times)), floor)
