"""Identifies a file's time column, and converts its values to seconds."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.bench.files.columns import Column, time_unit
from kljn_spice.values.arrays import Floats

# How many rows are examined to find the time column.
FIRST_ROWS = 2000
_TIME_WORD = re.compile(
    r"t$|ts$|elapsed|epoch|unix|.*(time|zeit|temps|tempo|tiempo|tijd|czas|время|时间|時間|시간)",
    re.I,
)
# Words of a heading that say where a time starts, or that it is one, and so are no unit.
_NOT_A_UNIT = re.compile(
    r"x|in|of|since|from|start|stamps?|axis|values?|date|rel(ative)?|abs(olute)?|utc|gmt|local"
    r"|posix|sample|trigger|offset|\d+",
    re.I,
)
# As Unix time in seconds, this is the year 5000. Larger times must be in a smaller unit.
_LATEST = 1e11
_KNOWN_UNITS = "s, ms, µs, ns, min, h or d"


def _words(heading: str) -> list[str]:
    """Splits a heading into words at spaces, punctuation, digits and camelCase boundaries.

    >>> _words("elapsedTimeMs"), _words("t_mS [UTC]")
    (['elapsed', 'Time', 'Ms'], ['t', 'mS', 'UTC'])
    """
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", heading))


def is_time_word(text: str) -> bool:
    return any(map(_TIME_WORD.match, _words(text)))


def names_time(column: Column) -> bool:
    """Whether a column's name contains a word for time, or is a time unit such as `Minutes`."""
    return is_time_word(column.name) or (len(column.name) > 1 and bool(time_unit(column.name)))


def stated_unit(column: Column) -> float | None:
    """The length in seconds of the time unit in a column's heading, or None if none is known."""
    if column.unit == "s":
        return column.scale
    words = _words(column.label) + (_words(column.name) if names_time(column) else [])
    units = {unit for word in words if (unit := time_unit(word))}
    # A numeric factor changes the unit, as in "100 ns" and "1/48000 s".
    has_factor = re.search(r"\d\s*[^\W\d]+$", column.label or column.name.partition("_")[2])
    return units.pop() if len(units) == 1 and not has_factor else None


def seconds_per_unit(unit: str) -> float:
    """The length of a time unit in seconds. Blank means seconds; an unknown unit raises."""
    seconds = time_unit(unit) if unit.strip() else 1.0
    if seconds is None:
        raise ValueError(
            f"its time is in `{unit[:30]}`, which is no known unit. Save it in {_KNOWN_UNITS}"
        )
    return seconds


def time_scale(column: Column, first: float) -> tuple[float, tuple[str, ...]]:
    """The factor that converts a time column to seconds, and a note if its unit was guessed.

    `first` is the column's first value.
    """
    if unit := stated_unit(column):
        return unit, ()
    if _unknown_words(column.label):
        return seconds_per_unit(column.label), ()
    if _LATEST < abs(first) < math.inf:
        raise ValueError(
            f"its time starts at {first:.3g}, which is too large for seconds, and has no unit. "
            "Put the unit in its name, as in time_ms or time_ns"
        )
    if _unknown_words(column.name):
        return 1.0, (
            f"its time, `{column.name[:60]}`, has no known unit, and was read as seconds.",
        )
    return 1.0, ()


def _unknown_words(text: str) -> list[str]:
    return [w for w in _words(text) if not _TIME_WORD.match(w) and not _NOT_A_UNIT.fullmatch(w)]


def rises(values: NDArray[Any]) -> bool:
    """Whether the values mostly increase, as a time column's do.

    A time that restarts now and then still counts, so that it later gets a specific error.
    """
    first = values.flat[:FIRST_ROWS]
    ups, downs = (first[1:] > first[:-1]).sum(), (first[1:] < first[:-1]).sum()
    is_still = len(first) > 1 and ups == downs == 0
    return bool(ups > 8 * downs or (is_still and values.flat[-1] > values.flat[0]))


def find_time(columns: Sequence[Column], arrays: Sequence[NDArray[Any]]) -> int | None:
    """The index of the time array among named arrays, or None.

    The name `time`, `t` or `times` wins; next, a rising array with a time dtype, unit or name.
    """
    places = [n for n, array in enumerate(arrays) if array.size > 1]
    plain = [n for n in places if columns[n].name.lower() in ("time", "t", "times")]
    rising = [n for n in places if columns[n].unit in ("", "s") and rises(arrays[n])]
    by_unit = [n for n in rising if arrays[n].dtype.kind in "mM" or columns[n].unit]
    by_name = [n for n in rising if names_time(columns[n])]
    return next(iter(plain + by_unit + by_name), None)


def loses_digits(times: NDArray[Any]) -> bool:
    """Whether times are too large for floats to resolve their steps, as at 1 MHz in Unix time."""
    first = times[:FIRST_ROWS].astype(float)
    if len(first) < 2 or not np.isfinite(first).all() or (np.diff(first) < 0).any():
        return False
    step = float(first[-1] - first[0]) / (len(first) - 1)
    return bool(1e8 < first[0] < 2**63 and step < 50 * math.ulp(first[0]))


def in_seconds(times: NDArray[Any], column: Column) -> tuple[Floats, tuple[str, ...]]:
    """Converts an array of numbers, dates or durations to seconds, with any note on its unit.

    Dates, and integers too large for float precision, are counted from the first value.
    """
    if times.dtype.kind in "mM":
        durations = times - times[0] if times.dtype.kind == "M" else times
        if np.datetime_data(durations.dtype)[0] in ("generic", "Y", "M"):
            raise ValueError(f"its time has no fixed unit. Save it in {_KNOWN_UNITS}")
        return durations / np.timedelta64(1, "s"), ()
    scale, notes = time_scale(column, float(times[0]))
    if times.dtype.kind in "iu" and loses_digits(times):
        times = times.astype(np.int64) - times[:1].astype(np.int64)
    seconds = times.astype(float, copy=False)
    return (seconds if scale == 1 else seconds * scale), notes
