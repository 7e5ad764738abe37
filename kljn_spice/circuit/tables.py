"""The text tables that feed noise and switch controls to XSPICE `filesource`."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.circuit.loop import closing_voltage
from kljn_spice.circuit.timing import INSTANT, OVERRUN, Stepping, break_width, edge_width
from kljn_spice.design.design import Design
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.signals.arrays import Floats, Ints

# Noise is written as seven-digit integers: value = NOISE_SCALE * integer + NOISE_OFFSET.
NOISE_SCALE, NOISE_OFFSET = 1e-5, -50.0
MAX_ROWS = 10_000_000


def noise_table(ticks: Ints, noise: Floats) -> bytes:
    """Rows of "tick value value ...", from (channel, row).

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
    """Corner times in samples, and the voltages there as (loop, control pin, corner).

    `resistors` is (loop, period, party).
    """
    width, gap = edge_width(design), break_width(design)
    start, end = (0.0, width) if design.switch_model else (INSTANT, 2 * INSTANT)
    corners = np.unique([start, end, gap + start, gap + end, width + start, width + end])
    closed = resistors.swapaxes(1, 2)[:, :, None] == np.arange(len(design.bank))[:, None]
    closed = closed.reshape(len(resistors), -1, resistors.shape[1], 1)
    before, after = closed[:, :, :-1], closed[:, :, 1:]
    opened, made = np.interp([corners, corners - gap], [start, end], [0, 1]).round(6)
    levels = (before & after) + (before & ~after) * (1 - opened) + (after & ~before) * made
    levels, first = levels * closing_voltage(design), closed[:, :, 0] * closing_voltage(design)
    if design.board.switch.charge:
        changed = np.diff(resistors, axis=1).swapaxes(1, 2)[..., None] != 0
        pulse = opened - np.interp(corners - width, [start, end], [0, 1]).round(6)
        levels = np.concatenate([levels, changed * pulse], axis=1)
        first = np.pad(first, ((0, 0), (0, 2), (0, 0)))
    # Without a breakpoint on the edge, rounding could put the solver's step there a little late.
    edges = np.arange(1, resistors.shape[1]) * design.period_samples + 1e-3 * (not stepping.edge)
    levels = np.concatenate([first, levels.reshape(*first.shape[:2], -1)], axis=-1)
    # A table must start by time 0, or ngspice 39 crashes, and must outlast the run.
    beyond = resistors.shape[1] * design.period_samples + 2 * OVERRUN
    times = np.concatenate([[0], (edges[:, None] + corners).ravel(), [beyond]])
    return times, np.concatenate([levels, levels[..., -1:]], axis=-1)


def control_table(times: Floats, levels: Floats) -> bytes:
    """Rows of "time value value ...", from (channel, corner)."""
    row = "%.17g" + " %g" * len(levels) + "\n"
    return "".join(row % tuple(line) for line in np.vstack([times, levels]).T.tolist()).encode()
