"""Classifies the columns of a text table as time, sample counters or signal channels."""

import re
from collections.abc import Mapping

import numpy as np

from kljn_spice.bench.files.capture import Capture, distinct_names, even_time
from kljn_spice.bench.files.columns import Column, named_column
from kljn_spice.bench.files.header import Header
from kljn_spice.bench.files.time_axis import FIRST_ROWS, names_time, rises, stated_unit, time_scale
from kljn_spice.values.arrays import Floats

_AXIS_NAME = re.compile(r"x|x.?(axis|value)", re.I)
# A step shorter than any oscilloscope's, in seconds, and a span too small for the stated unit.
_LEAST_INTERVAL, _LEAST_SPAN = 4e-12, 0.01
# Coarse, repeating timestamps give the rate to about 0.1% once they have changed this many times.
_LEAST_TICKS = 30


def table_capture(
    values: Floats,
    header: Header,
    interval: float | None,
    stamped: int | None,
    origins: Mapping[int, float],
) -> Capture:
    """Builds a `Capture` from a table's (row, column) values, which are scaled in place.

    `stamped` is the column that held dates or times of day. `origins` holds the offsets that were
    subtracted from columns too large for float precision.
    """
    if not len(values):
        raise ValueError("it holds no samples")
    columns = [Column("", "s") if n == stamped else c for n, c in enumerate(header.columns)]
    counters = [n for n in range(min(2, len(columns) - 1)) if _is_counter(values[:, n], columns[n])]
    times = _time_columns(values, columns, counters, stamped)
    place = next(iter(times + counters), None)
    channels = _channels(values, columns, times, counters)
    notes: tuple[str, ...] = ()
    if not times:
        time = _time_by_rate(values, header, interval, place)
    elif place == stamped:
        time, notes = _time_by_stamps(values[:, place], header.interval or interval)
    else:
        time, notes = _time_by_column(values, header, times[0], origins.get(times[0], 0.0))
    for n in channels:
        if n in origins:
            values[:, n] += origins[n]
        if columns[n].scale != 1:
            values[:, n] *= columns[n].scale
    damaged = [
        f"its first row, `{row[:60]}`, is damaged, and was left out." for row in header.damaged[:1]
    ]
    names = distinct_names([columns[n].name or f"(column {n})" for n in channels])
    by_name = {name: values[:, n] for name, n in zip(names, channels, strict=True)}
    return Capture(time, by_name, (*damaged, *notes))


def _is_counter(values: Floats, column: Column) -> bool:
    first = values[:FIRST_ROWS]
    with np.errstate(invalid="ignore"):
        is_whole = len(first) > 1 and (first % 1 == 0).all() and np.median(np.diff(first)) == 1
    return bool(is_whole and not stated_unit(column) and (np.diff(first) > 0).all())


def _time_columns(
    values: Floats, columns: list[Column], counters: list[int], stamped: int | None
) -> list[int]:
    """Indices of the time columns, best first: found by unit or name, else a rising column 0."""
    others = [n for n in range(len(columns)) if n not in (*counters, stamped) and len(columns) > 1]
    rising = [n for n in others if not columns[n].unit and rises(values[:, n])]
    by_unit = [n for n in others if columns[n].unit == "s"]
    by_unit += [n for n in rising if stated_unit(columns[n])]
    by_name = [n for n in rising if names_time(columns[n]) or _AXIS_NAME.fullmatch(columns[n].name)]
    found = (by_unit + by_name) or [n for n in rising if n == 0]
    if stamped is not None:
        # Timestamps are more reliable than numbers without a unit, unless they are too coarse.
        is_fine = (np.diff(values[:FIRST_ROWS, stamped]) > 0).all()
        is_outdone = any(rises(values[:, n]) for n in (by_unit if is_fine else found))
        found.insert(len(found) if is_outdone else 0, stamped)
    return list(dict.fromkeys(found))


def _channels(
    values: Floats, columns: list[Column], times: list[int], counters: list[int]
) -> list[int]:
    """Indices of the signal columns, without the time columns repeated before each channel."""
    others = [
        n
        for n, column in enumerate(columns)
        if n not in times + counters and "peak detect" not in column.name.lower()
    ]
    if not times + counters:
        return others
    place = (times + counters)[0]
    time = values[:FIRST_ROWS, place]
    channels = [n for n in others if not np.array_equal(values[:FIRST_ROWS, n], time)]
    step = float(time[-1] - time[0]) / len(time)
    for n in times[1:]:
        is_own = any(place < c < n for c in channels) and any(c > n for c in channels)
        is_alike = stated_unit(columns[n]) == stated_unit(columns[place]) and rises(values[:, n])
        if is_own and is_alike and abs(values[:, n] - values[:, place]).max() > abs(step) / 10:
            raise ValueError(
                f"its channels have times of their own, in columns {place} and {n}, that differ. "
                "Save them in separate files"
            )
    return channels


def _time_by_rate(
    values: Floats, header: Header, interval: float | None, counter: int | None
) -> Floats:
    if header.doubt and (header.interval or not interval):
        raise ValueError(header.doubt)
    interval = header.interval or interval
    if counter is None:
        return even_time(len(values) + header.skipped, interval, header.start)[header.skipped :]
    time = values[:, counter]
    time *= even_time(2, interval)[1]
    time += header.start
    return time


def _time_by_column(
    values: Floats, header: Header, place: int, origin: float
) -> tuple[Floats, tuple[str, ...]]:
    time, column = values[:, place], header.columns[place]
    if header.time_unit and not stated_unit(column) and not column.label:
        column = named_column(column.name, header.time_unit)
    scale, notes = time_scale(column, origin + time[0])
    if scale < 1 and not origin and _is_in_seconds(time, scale, header.interval):
        return time, ("its time column is labelled with a prefix, but was read as seconds.",)
    time *= scale
    return time, notes


def _time_by_stamps(stamps: Floats, interval: float | None) -> tuple[Floats, tuple[str, ...]]:
    """The time axis and notes from timestamps. A known `interval` is preferred if they match it."""
    stamps -= stamps[0]
    steps = np.diff(stamps)
    ticks = steps[steps != 0]
    are_coarse = len(ticks) < len(steps)
    if interval:
        time = even_time(len(stamps), interval)
        tick = float(np.median(ticks)) if len(ticks) else np.inf
        if abs(stamps - time).max() < (1.5 * tick if are_coarse else 0.75 * interval):
            return time, ()
    if are_coarse and len(ticks) < _LEAST_TICKS:
        raise ValueError(
            "its time stamps do not fit its rate, so it has a gap or the rate is wrong. Save one "
            "unbroken run, and check the rate"
            if interval
            else "it has no time base: its time stamps have too few digits to give the rate. Give "
            "it with --rate, or save more digits"
        )
    note = "its time stamps do not keep to the rate that is given, and were used in its place."
    return stamps, (note,) if interval else ()


def _is_in_seconds(time: Floats, scale: float, interval: float | None) -> bool:
    """Whether a time column is really in seconds, although its heading gives a prefixed unit.

    Some instruments label the column with the unit on their screen.
    """
    step = abs(float(time[-1] - time[0])) / max(len(time) - 1, 1)
    if interval and (0.5 < step / interval < 2 or 0.5 < step * scale / interval < 2):
        return 0.5 < step / interval < 2
    return step * scale < _LEAST_INTERVAL or max(abs(time[0]), abs(time[-1])) < _LEAST_SPAN
