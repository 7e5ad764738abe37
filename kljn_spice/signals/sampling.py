"""When a period is sampled, in samples after its clock edge.

The parties sample at 1/2, 3/2 and so on. Eve, at m times their rate, samples at 1/2m, 3/2m and so
on. An engine serves both from one even grid of *outputs*, which holds the parties' instants. At an
even rate of outputs, the last falls on the closing edge, just before the switches move.
"""

import numpy as np

from kljn_spice.signals.arrays import Floats


def sample_times(samples: int, rate: int = 1) -> Floats:
    """
    >>> sample_times(2).tolist(), sample_times(1, rate=4).tolist()
    ([0.5, 1.5], [0.25, 0.5, 0.75, 1.0])
    """
    return (np.arange(samples * rate) - lead_samples(rate)) / rate + 0.5


def lead_samples(rate: int) -> int:
    """How many of the faster samples come before the parties' first."""
    return (rate - 1) // 2


def parties_samples(faster: Floats, rate: int) -> Floats:
    return faster[..., lead_samples(rate) :: rate]


def output_rate(eve_rate: int) -> int:
    """Outputs per sample. At an even rate, Eve's instants lie halfway between the parties' grid."""
    return eve_rate if eve_rate % 2 else 2 * eve_rate


def eves_samples(outputs: Floats, eve_rate: int) -> Floats:
    """
    >>> eves_samples(sample_times(1, output_rate(4)), 4).tolist()
    [0.125, 0.375, 0.625, 0.875]
    """
    return outputs[..., :: output_rate(eve_rate) // eve_rate]


def resample(waveform: Floats, points: int, rate: int) -> Floats:
    """From `points` per sample, starting at time 1/2, to `sample_times`. The waveform repeats."""
    return np.roll(waveform[..., :: points // rate], lead_samples(rate), axis=-1)
