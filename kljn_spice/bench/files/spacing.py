"""Tells times that are evenly spaced, but rounded, from times with a gap.

A line is fitted to the times. They are even if none is further from it than its rounding explains,
and if no step stands out as that of a missing sample.
"""

import math
from collections.abc import Iterator

import numpy as np

from kljn_spice.values.arrays import Floats

_BLOCK = 2**20
# So many times at each end show how they were rounded.
_END = 1000
# Times may have been rounded in seconds, minutes, hours or days.
_UNITS = (1, 60, 3600, 86400)
# In samples: doubled steps that are further apart than this are missing samples.
_LONGEST_BEAT = 100


def even_line(time: Floats) -> tuple[float, float] | None:
    """The start and the interval, if the times are evenly spaced but for their rounding."""
    places = np.arange(0, len(time), 1 + len(time) // 200_000)
    centred = places - places.mean()
    interval = float(centred @ (time[places] - time[0]) / (centred @ centred))
    start = float(time[0] + ((time[places] - time[0]).mean() - interval * places.mean()))
    residual = largest_residual(time, start, interval)
    if residual <= 1e-3 * interval:
        return start, interval
    if residual > _rounding_error(time, interval) + 1e-3 * interval or _skips_samples(time):
        return None
    return start, interval


def largest_residual(time: Floats, start: float, interval: float) -> float:
    blocks = ((n, time[n : n + _BLOCK]) for n in range(0, len(time), _BLOCK))
    return max(float(abs(b - start - interval * np.arange(n, n + len(b))).max()) for n, b in blocks)


def _rounding_error(time: Floats, interval: float) -> float:
    """How far from their line the times may be for their decimal and their binary digits."""
    ends = (time[:_END], time[-_END:])
    largest = float(max(abs(time[0]), abs(time[-1])))
    decimal = max(unit * _decimal_step(end / unit) for end in ends for unit in _UNITS)
    decimal = min(decimal, max(float(steps.max()) for _, steps in _steps(time)))
    # Times that were ever in single precision cannot move by less than its last bit.
    grain = max(interval, *(min(filter(None, np.diff(end)), default=0.0) for end in ends))
    may_be_single = grain >= 5e-8 * largest
    single = min(2e-7 * largest, 1.5 * max(grain - decimal, 0)) if may_be_single else 0.0
    return 0.75 * decimal + single + 4 * math.ulp(largest)


def _decimal_step(times: Floats) -> float:
    """The coarsest power of ten of which the largest of the times are whole multiples."""
    largest = float(abs(times).max())
    decade = math.floor(math.log10(largest or 1))
    if len(times) < 5:
        return 0.0
    # Times in exponent form have fewer decimals in their top decade, but a few tell nothing.
    times = times[abs(times) >= min(10.0**decade, np.sort(abs(times))[-5])]
    # Large times that lie close together are all near a multiple of any step beyond their span.
    span = float(np.ptp(times)) or math.inf
    for step in (10.0 ** (decade - digits) for digits in range(15)):
        slack = 1e-3 + 2 * math.ulp(largest) / step
        if step < 1.01 * span and (abs(times / step - (times / step).round()) < slack).all():
            return step
    return 0.0


def _skips_samples(time: Floats) -> bool:
    """Whether some steps are twice the usual one, and not for their rounding.

    Times that are rounded to just under their interval also have doubled steps, but at a steady
    beat. Times that are rounded to more than it repeat, and their steps show nothing.
    """
    usual = float(np.median(np.diff(time[:_BLOCK])))
    doubled = []
    for first, steps in _steps(time):
        if not steps.all():
            return False
        doubled.append(first + np.flatnonzero(steps > 1.7 * usual))
    places = np.concatenate(doubled)
    if len(places) < 4:
        return len(places) > 0
    beats = np.diff(places)
    return bool(np.ptp(beats) > 2 or beats.max() > _LONGEST_BEAT)


def _steps(time: Floats) -> Iterator[tuple[int, Floats]]:
    """The steps in blocks, each with its place, so that they take little memory."""
    return ((n, np.diff(time[n : n + _BLOCK + 1])) for n in range(0, len(time) - 1, _BLOCK))
