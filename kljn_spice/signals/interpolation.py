"""Band-limited noise between its samples."""

import numpy as np

from kljn_spice.signals.arrays import Floats


def interpolate(samples: Floats, points: int) -> Floats:
    """The periodic waveform through the samples that has no power above half their rate.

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


def interpolate_by_period(samples: Floats, points: int, *, overlap: bool) -> Floats:
    """From (..., period, sample) to (..., point), with each period's reach cut short.

    It ends at the period's own clock edges, or with `overlap`, halfway through its neighbours.
    """
    length = samples.shape[-1] * points
    before = points // 2 + length // 2 * overlap
    padded = np.concatenate([samples, np.zeros_like(samples)], axis=-1)
    halves = np.split(np.roll(interpolate(padded, points), before, axis=-1), 2, axis=-1)
    first, second = (half.reshape(*samples.shape[:-2], -1) for half in halves)
    return np.roll(first + overlap * np.roll(second, length, axis=-1), -before, axis=-1)
