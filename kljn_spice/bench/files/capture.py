"""The `Capture` class for recorded channels, and checks on a capture's size and time axis."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.bench.files.spacing import even_line, largest_residual
from kljn_spice.values.arrays import Floats

# The limit on values in all channels and the time together: 8 GB of memory, or 200 million rows
# of four channels.
MAX_VALUES = 1_000_000_000
_BLOCK = 2**20
# If this fraction of sample pairs is ordered the same way, the data is a min/max envelope.
_ORDERED_SHARE = 0.98
_MIN_MAX = (
    "it holds a minimum and a maximum for each instant, not samples, so its mean squares would be "
    "wrong. Capture in normal or high-resolution mode, not in peak detect or envelope"
)
_TOO_COARSE = (
    "its times have too few digits to show a missing sample, and were taken to be evenly spaced."
)


@dataclass(frozen=True, eq=False)
class Capture:
    """Recorded channels on one time axis.

    `time` is in seconds, and `channels` maps each name to an array in SI units, in file order.
    `notes` lists anything that had to be assumed in reading the file.
    """

    time: Floats
    channels: dict[str, Floats]
    notes: tuple[str, ...] = ()


def check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise ValueError(
            f"it holds over {MAX_VALUES:,} values, which is the limit. Save less of it"
        )


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Converts any exception from a file-parsing library into a ValueError naming the format.

    Such libraries raise many different exceptions on a damaged or mislabelled file.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise ValueError(f"it cannot be read as {kind}: {str(error)[:200].rstrip('.')}") from None


def distinct_names(names: Sequence[str]) -> list[str]:
    """The names, with a number added to any that repeats.

    >>> distinct_names(["Volt", "Volt", "CH3"])
    ['Volt', 'Volt (2)', 'CH3']
    """
    taken: dict[str, None] = {}
    for name in names:
        spellings = (name if n == 1 else f"{name} ({n})" for n in itertools.count(1))
        taken[next(spelling for spelling in spellings if spelling not in taken)] = None
    return list(taken)


def even_time(count: int, interval: float | None, start: float = 0.0) -> Floats:
    if not interval or not 0 < interval < math.inf:
        raise ValueError(
            "it has no time base: neither a time column nor a sample rate. Give the rate with "
            "--rate, or save the file with its times"
        )
    time = np.arange(count, dtype=float)
    time *= interval
    time += start
    return time


def checked_time(capture: Capture) -> Capture:
    time, repeats = capture.time, 0
    for start in range(0, len(time) - 1, _BLOCK):
        steps = np.diff(time[start : start + _BLOCK + 1])
        if not np.isfinite(steps).all():
            raise ValueError(
                f"the time near sample {start + np.isfinite(steps).argmin() + 1:,} is missing"
            )
        if steps.min() < 0:
            raise ValueError(
                f"its time goes back after sample {start + steps.argmin() + 1:,}, so it holds "
                "several runs or segments. Save one at a time"
            )
        repeats += int((steps == 0).sum())
    if time[-1] == time[0]:
        raise ValueError("it has no time base: all its times are the same. Save more digits")
    if _is_envelope(capture, repeats):
        raise ValueError(_MIN_MAX)
    line = even_line(time)
    if line is None:
        return capture
    origin, interval = line
    residual = largest_residual(time, origin, interval)
    if not repeats and residual <= 1e-3 * interval:
        return capture
    notes = capture.notes
    if residual > 0.4 * interval and _TOO_COARSE not in notes:
        notes += (_TOO_COARSE,)
    return replace(capture, time=even_time(len(time), interval, origin), notes=notes)


def _is_envelope(capture: Capture, repeats: int) -> bool:
    """Whether a capture holds (minimum, maximum) pairs, as in peak-detect mode, not samples.

    Some instruments give both values of a pair the same time, and others consecutive times.
    """
    is_paired = abs(2 * repeats - len(capture.time)) <= 2
    first = int(is_paired and capture.time[0] != capture.time[1])
    for values in capture.channels.values():
        pairs = values[first : first + min(len(values) - first, _BLOCK) // 2 * 2].reshape(-1, 2)
        signs = np.sign(pairs[:, 1] - pairs[:, 0])
        between = np.sign(pairs[1:, 0] - pairs[:-1, 1])
        count = np.count_nonzero(signs)
        is_ordered = (
            count >= (8 if is_paired else 100) and abs(signs.sum()) >= _ORDERED_SHARE * count
        )
        # A steady ramp also rises within each pair, but it rises between them too.
        if is_ordered and np.sign(signs.sum()) * between.sum() < -len(between) / 2:
            return True
    return False
