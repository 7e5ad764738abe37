"""Chooses the instants that the noise table lists, and finds the noise at them.

`filesource` draws straight lines between its rows, which loses power wherever the solver stands
between two of them. So the table has a row on each point of the solver's grid, and closely spaced
rows wherever the solver leaves that grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from kljn_spice.circuit.timing import OVERRUN, Stepping, edge_breakpoints
from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Floats, Ints

# With so many rows per sample, straight lines lose 0.05% of the power.
_CLOSE_ROWS = 32
# The points, counted from the one before a row, through which its Lagrange polynomial passes.
_TAPS = np.arange(-5, 7)


@dataclass(frozen=True)
class NoiseRows:
    """`values` is (loop, channel, row). Row r is at time `ticks[r] / per_sample` - 1/2."""

    ticks: Ints
    per_sample: int
    values: Floats


def rows_per_period(design: Design, stepping: Stepping) -> int:
    return len(_period_ticks(design, stepping))


def noise_rows(design: Design, stepping: Stepping, noise: Floats) -> NoiseRows:
    """`noise` is (loop, channel, point), at `stepping.noise_points` per sample from the first."""
    split, points = _split(stepping), stepping.noise_points
    per_sample = split * points
    starts = np.arange(-1, noise.shape[-1] // (points * design.period_samples) + 4)
    ticks = (starts[:, None] * design.period_samples * per_sample) + _period_ticks(design, stepping)
    # A table must start before time 0, or ngspice 39 crashes, and must outlast the run.
    end = noise.shape[-1] * split + math.ceil(OVERRUN) * per_sample
    ticks = ticks[(ticks >= -per_sample) & (ticks <= end)]
    before, phase = ticks // split, ticks % split
    values: Floats = noise.take(before, axis=-1, mode="wrap")
    between = np.flatnonzero(phase)
    weights = _lagrange_weights(np.arange(split) / split)[:, phase[between]]
    values[..., between] = sum(
        weight * noise.take(before[between] + tap, axis=-1, mode="wrap")
        for tap, weight in zip(_TAPS, weights, strict=True)
    )
    # Silence at time 0, or the operating point would charge even the slowest capacitor to the
    # noise's value at that instant.
    values[..., ticks < 0] = 0
    return NoiseRows(ticks + per_sample, per_sample, values)


def _split(stepping: Stepping) -> int:
    """Into how many rows the close spacing divides the distance between two noise points."""
    return math.ceil(_CLOSE_ROWS / stepping.noise_points) if stepping.edge else 1


def _period_ticks(design: Design, stepping: Stepping) -> Ints:
    """The rows of one period, counted at the close spacing from its first sample."""
    split, step = _split(stepping), 1 / stepping.oversample
    per_sample = split * stepping.noise_points
    ticks = np.arange(design.period_samples * per_sample)
    if stepping.edge is None or not stepping.on_grid:
        return ticks
    breakpoints, times = edge_breakpoints(design, stepping), ticks / per_sample + 0.5
    back_on_grid = breakpoints[breakpoints < design.period_samples - step].max() + 2 * step
    near_edge = (times < back_on_grid) | (times > design.period_samples - 2 * step)
    return np.flatnonzero(near_edge | (ticks % split == 0))


def _lagrange_weights(fractions: Floats) -> Floats:
    """As (tap, fraction), for a row that lies this far from tap 0 to tap 1."""
    return np.array(
        [
            np.prod([(fractions - other) / (tap - other) for other in _TAPS[tap != _TAPS]], axis=0)
            for tap in _TAPS
        ]
    )
