"""The text tables that feed noise and switch controls to XSPICE `filesource`.

`filesource` draws straight lines between its rows, which loses power wherever the solver stands
between two of them. So the table has a row on each point of the solver's grid, and closely spaced
rows wherever the solver leaves that grid.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.design import Design
from kljn_spice.link.netlist.loop import closing_voltage
from kljn_spice.link.netlist.timing import (
    INSTANT,
    OVERRUN,
    Stepping,
    break_width,
    edge_breakpoints,
    edge_width,
    switch_delays,
)
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError, SimulationError

# Rows per sample where closely spaced. Linear interpolation then loses 0.05% of the power.
_CLOSE_ROWS = 32
# The points, counted from the one before a row, through which its Lagrange polynomial passes.
_TAPS = np.arange(-5, 7)
# Noise is written as seven-digit integers: value = NOISE_SCALE * integer + NOISE_OFFSET.
NOISE_SCALE, NOISE_OFFSET = 1e-5, -50.0
MAX_ROWS = 10_000_000


@dataclass(frozen=True)
class NoiseRows:
    """The times and values of the noise table that ngspice's `filesource` plays.

    `values` is (loop, channel, row). Row r is at time `ticks[r] / per_sample` - 1/2, in samples.
    """

    ticks: Ints
    per_sample: int
    values: Floats


def rows_per_period(design: Design, stepping: Stepping) -> int:
    return len(_period_ticks(design, stepping))


def noise_rows(design: Design, stepping: Stepping, noise: Floats) -> NoiseRows:
    """Resample the noise into table rows that cover each of the solver's time steps.

    `noise` is (loop, channel, point), with `stepping.noise_points` points per sample, starting at
    the first sample.
    """
    split = _split(stepping)
    points = stepping.noise_points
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
    """How many table rows span one interval of the generated noise, where rows are densest."""
    return math.ceil(_CLOSE_ROWS / stepping.noise_points) if stepping.edge else 1


def _period_ticks(design: Design, stepping: Stepping) -> Ints:
    """The times of one period's rows in the noise table, counted from the period's first sample.

    They are in ticks. A tick is the table's finest row spacing.
    """
    split = _split(stepping)
    step = 1 / stepping.oversample
    per_sample = split * stepping.noise_points
    ticks = np.arange(design.period_samples * per_sample)
    if stepping.edge is None or not stepping.on_grid:
        return ticks
    breakpoints = edge_breakpoints(design, stepping)
    times = ticks / per_sample + 0.5
    back_on_grid = breakpoints[breakpoints < design.period_samples - step].max() + 2 * step
    near_edge = (times < back_on_grid) | (times > design.period_samples - 2 * step)
    return np.flatnonzero(near_edge | (ticks % split == 0))


def _lagrange_weights(fractions: Floats) -> Floats:
    """The weights of 12 equally spaced points in Lagrange interpolation, as (point, fraction).

    Each of `fractions` is a position, from 0 to 1, between the two middle points.
    """
    return np.array(
        [
            np.prod([(fractions - other) / (tap - other) for other in _TAPS[tap != _TAPS]], axis=0)
            for tap in _TAPS
        ]
    )


def noise_table(ticks: Ints, noise: Floats) -> bytes:
    """Format the noise as text rows of "tick value value ...". `noise` is (channel, row).

    Looking up groups of digits is some twenty times as fast as `numpy.savetxt`.
    """
    if noise.shape[1] > MAX_ROWS:
        raise InputError(f"The transient needs more than {MAX_ROWS:,} time points.")
    if abs(noise).max() >= -NOISE_OFFSET - 1:
        raise SimulationError("A noise sample is beyond the range of the noise table.")
    numbers = ((noise.T - NOISE_OFFSET) / NOISE_SCALE + 0.5).astype(np.int32)
    high = numbers // 10_000
    text = np.empty((len(ticks), 3 + 2 * len(noise)), np.uint32)
    text[:, 0] = _digits("\n{:03d}", 1000).take(ticks // 10_000**2)
    text[:, 1] = _digits("{:04d}", 10_000).take(ticks // 10_000 % 10_000)
    text[:, 2] = _digits("{:04d}", 10_000).take(ticks % 10_000)
    text[:, 3::2] = _digits(" {:03d}", 1000).take(high)
    text[:, 4::2] = _digits("{:04d}", 10_000).take(numbers - 10_000 * high)
    return text.tobytes()[1:] + b"\n"


@cache
def _digits(pattern: str, count: int) -> NDArray[Any]:
    return np.frombuffer("".join(map(pattern.format, range(count))).encode(), np.uint32)


def control_waveforms(design: Design, stepping: Stepping, resistors: Ints) -> tuple[Floats, Floats]:
    """The piecewise-linear switch controls: corner times, and voltages as (loop, pin, corner).

    Times are in samples. `resistors` is (loop, period, party).
    """
    width, gap, delays = edge_width(design), break_width(design), switch_delays(design)
    start, end = (0.0, width) if design.board.has_switch_models else (INSTANT, 2 * INSTANT)
    own = [start, end, gap + start, gap + end, width + start, width + end]
    corners = np.unique(np.add.outer(delays, own).round(9))

    def risen(after: float) -> Floats:
        """How far (0 to 1) a control that starts rising `after` samples past the edge has risen.

        It is (party, 1, corner), at each corner time of the piecewise-linear waveform.
        """
        since = corners - np.array(delays)[:, None, None] - after
        return np.asarray(np.interp(since, [start, end], [0, 1]).round(6))

    closed = resistors.swapaxes(1, 2)[:, :, None] == np.arange(len(design.bank))[:, None]
    before, after = closed[..., :-1, None], closed[..., 1:, None]
    opened, made = risen(0)[:, None], risen(gap)[:, None]
    levels = (before & after) + (before & ~after) * (1 - opened) + (after & ~before) * made
    levels = levels.reshape(len(resistors), 2 * len(design.bank), *levels.shape[-2:])
    first = closed[..., 0].reshape(len(resistors), -1, 1)
    levels, first = levels * closing_voltage(design), first * closing_voltage(design)
    if design.board.switch.charge:
        changed = np.diff(resistors, axis=1).swapaxes(1, 2)[..., None] != 0
        levels = np.concatenate([levels, changed * (risen(0) - risen(width))], axis=1)
        first = np.pad(first, ((0, 0), (0, 2), (0, 0)))
    # Without a breakpoint on the edge, rounding could put the solver's step there a little late.
    edges = np.arange(1, resistors.shape[1]) * design.period_samples + 1e-3 * (not stepping.edge)
    levels = np.concatenate([first, levels.reshape(*first.shape[:2], -1)], axis=-1)
    # A table must start by time 0, or ngspice 39 crashes, and must outlast the run.
    beyond = resistors.shape[1] * design.period_samples + 2 * OVERRUN
    times = np.concatenate([[0], (edges[:, None] + corners).ravel(), [beyond]])
    return times, np.concatenate([levels, levels[..., -1:]], axis=-1)


def control_table(times: Floats, levels: Floats) -> bytes:
    """Format the controls as text rows of "time value value ...". `levels` is (channel, corner)."""
    row = "%.17g" + " %g" * len(levels) + "\n"
    return "".join(row % tuple(line) for line in np.vstack([times, levels]).T.tolist()).encode()
