"""The sampling instants of the parties and Eve, and band-limited interpolation between samples.

Times are in samples after the clock edge. The parties sample at 1/2, 3/2 and so on. Eve, at m times
their rate, samples at 1/2m, 3/2m and so on. An engine serves both from one uniform grid of
*outputs*, which includes the parties' instants. With an even number of outputs per sample, the last
falls on the closing edge, just before the switches move.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.values.arrays import Floats

USUAL_EVE_SNR = 40.0
# In samples: how far from their true instants the later party's samples may be read.
_TIMING = 1 / 32


@dataclass(frozen=True)
class Sampling:
    """The time grid that an engine must deliver: `rate` outputs for each of the parties' samples.

    `eve_snr` is the SNR of Eve's samples in dB, and None if she takes none. The better her probes,
    the finer the time steps must be.
    """

    rate: int = 1
    eve_snr: float | None = None

    @classmethod
    def of_parties(cls, design: Design) -> Self:
        return cls(rate_for_skew(design))

    @classmethod
    def with_eve(cls, design: Design) -> Self:
        return cls(output_rate(design.eve_rate), eve_snr(design))

    @property
    def has_eve(self) -> bool:
        return self.eve_snr is not None


def sample_times(samples: int, rate: int = 1) -> Floats:
    """The times at which an engine reads the probes, in samples after the clock edge.

    There are `rate` readings in each of `samples` sample intervals.

    >>> sample_times(2).tolist(), sample_times(1, rate=4).tolist()
    ([0.5, 1.5], [0.25, 0.5, 0.75, 1.0])
    """
    return (np.arange(samples * rate) - lead_samples(rate)) / rate + 0.5


def lead_samples(rate: int) -> int:
    """How many of an engine's `rate` readings per sample precede the parties' first sample."""
    return (rate - 1) // 2


def parties_samples(faster: Floats, rate: int) -> Floats:
    return faster[..., lead_samples(rate) :: rate]


def output_rate(eve_rate: int) -> int:
    """Engine outputs per sample that include both Eve's and the parties' sampling instants.

    An even `eve_rate` is doubled, since the parties then sample halfway between two of her samples.
    """
    return eve_rate if eve_rate % 2 else 2 * eve_rate


def eves_samples(outputs: Floats, eve_rate: int) -> Floats:
    """Eve's samples among an engine's outputs.

    >>> eves_samples(sample_times(1, output_rate(4)), 4).tolist()
    [0.125, 0.375, 0.625, 0.875]
    """
    return outputs[..., :: output_rate(eve_rate) // eve_rate]


def resample(waveform: Floats, points: int, rate: int) -> Floats:
    """Decimate a periodic waveform from `points` per sample to the `sample_times` for `rate`.

    The input's first point is at time 1/2.
    """
    return np.roll(waveform[..., :: points // rate], lead_samples(rate), axis=-1)


def interpolate(samples: Floats, points: int) -> Floats:
    """Band-limited periodic interpolation (by FFT) of the last axis, to `points` per sample.

    >>> interpolate(np.array([1.0, 0.0, -1.0, 0.0]), 2).round(2)[:4]
    array([ 1.  ,  0.71,  0.  , -0.71])
    """
    if points == 1:
        return samples
    length = samples.shape[-1]
    spectrum = np.fft.rfft(samples) * points
    if length % 2 == 0:
        # In the longer transform the top bin is an ordinary one, and so counts twice.
        spectrum[..., -1] /= 2
    return np.fft.irfft(spectrum, length * points)


def interpolate_by_block(samples: Floats, points: int) -> Floats:
    """Interpolate each block of (..., block, sample) on its own, and join them end to end."""
    before, length = points // 2, samples.shape[-1] * points
    padded = np.concatenate([samples, np.zeros_like(samples)], axis=-1)
    own = np.roll(interpolate(padded, points), before, axis=-1)[..., :length]
    return np.roll(own.reshape(*samples.shape[:-2], -1), -before, axis=-1)


def eve_snr(design: Design) -> float:
    """The SNR of each of Eve's samples, in dB.

    No probe is perfect, and a perfect one would make any leak total.
    """
    return USUAL_EVE_SNR if design.eve_snr is None else design.eve_snr


def rate_for_skew(design: Design) -> int:
    """The fewest outputs per sample that reproduce the clock skew to within 1/32 of a sample."""
    delay = max(design.delays)
    return next(n for n in itertools.count(1) if abs(round(delay * n) / n - delay) <= _TIMING)


def sampling_for(design: Design, settings: Settings) -> Sampling:
    return Sampling.with_eve(design) if settings.is_attack else Sampling.of_parties(design)
