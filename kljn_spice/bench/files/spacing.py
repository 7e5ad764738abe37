"""Distinguishes evenly spaced but rounded sample times from times with a gap.

A line is fitted to the times. They are even if every residual is within the rounding error, and no
step is long enough to indicate a missing sample.
"""

import math
from collections.abc import Iterator

import numpy as np

from kljn_spice.values.arrays import Floats

_BLOCK = 2**20
# How many times at each end of the record are examined to find their rounding.
_END = 1000
# Times may have been rounded in seconds, minutes, hours or days.
_UNITS = (1, 60, 3600, 86400)
# In samples: doubled steps that are further apart than this are missing samples.
_LONGEST_BEAT = 100


def even_line(time: Floats) -> tuple[float, float] | None:
    """The fitted (start, interval) if the times are evenly spaced but for rounding, else None."""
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
    """The largest deviation from even spacing that decimal and binary rounding can explain."""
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
    """Whether samples are missing: some time steps are doubled, and rounding does not explain it.

    Rounding to a resolution just under the interval also doubles steps, but at regular spacing.
    Rounding coarser than the interval makes times repeat, and then no gap can be detected.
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
    """Yields (start index, differences of consecutive times) in blocks, to save memory."""
    return ((n, np.diff(time[n : n + _BLOCK + 1])) for n in range(0, len(time) - 1, _BLOCK))
