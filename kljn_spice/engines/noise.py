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


def with_margins(waveform: Floats, points: int) -> Floats:
    """Add one sample at each end: a table must start before time 0 and outlast the run.

    The first is silent, or the operating point would charge even the slowest capacitor to the
    noise's value at that instant.
    """
    silence = np.zeros_like(waveform[..., :points])
    return np.concatenate([silence, waveform, waveform[..., : points + 1]], axis=-1)
