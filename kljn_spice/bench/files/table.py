"""One tolerant reader for the text tables that instruments save."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from kljn_spice.bench.files.capture import Capture, check_size, distinct_names, even_time
from kljn_spice.bench.files.columns import Column
from kljn_spice.bench.files.header import Header, read_header
from kljn_spice.bench.files.layout import Layout, find_layout
from kljn_spice.link.signals.arrays import Floats
from kljn_spice.values.text_file import find_encoding

_HEAD_BYTES, _BLOCK_CHARACTERS = 2**19, 2**21
_LONGEST_FOOTER = 200
# Of the first rows: how many may be a header that only looks like numbers, and how many show
# which column is the time.
_NUMERIC_HEADER_ROWS, _FIRST_ROWS = 4, 2000
_TIME_NAME = re.compile(
    r"(t|x|x.?(axis|value))$|.*(time|zeit|temps|tempo|tiempo|tijd|czas|время|时间|時間|시간)", re.I
)
# Faster than any oscilloscope samples, and a shorter record than its unit would be chosen for.
_LEAST_INTERVAL, _LEAST_SPAN = 4e-12, 0.01


def read_table(path: Path, interval: float | None) -> Capture:
    with path.open("rb") as binary:
        start = binary.read(_HEAD_BYTES)
    encoding, errors = find_encoding(start)
    with path.open(encoding=encoding, errors=errors) as file:
        head = file.read(_HEAD_BYTES // 4).replace("\ufeff", "")
        if "\0" in head:
            raise ValueError("it is in a binary format that is not known. Save it as CSV")
        lines = (head + file.readline(_BLOCK_CHARACTERS)).split("\n")
        layout = _below_numeric_header(find_layout(lines), lines)
        above, rows = lines[: layout.first], lines[layout.first :]
        values = _read_rows(file, layout, rows, above)
    return _capture(values, read_header(layout, above, rows[:50]), interval)


def _below_numeric_header(layout: Layout, lines: list[str]) -> Layout:
    """Numbers that break the even steps of the first column, above all its rows, are a header."""
    found = (
        (n, layout.row(lines[n])) for n in range(layout.first, min(len(lines), layout.first + 60))
    )
    places, times = np.array(
        [(n, row[0]) for n, row in found if row and math.isfinite(row[0])] or [(0, 0)]
    ).T
    steps = np.diff(times)
    later = steps[_NUMERIC_HEADER_ROWS:]
    if len(later) < 8 or later.min() < 0 or not 0 < later.max() < 2.5 * later.mean():
        return layout
    is_even = later.max() < 1.01 * later.min()
    odd = (steps < 0) | (steps > 3 * later.max())
    names = layout.row(lines[layout.first]) or []
    odd[0] |= (
        is_even
        and len(names) > 1
        and not np.isclose(steps[0], later[0], rtol=0.01)
        and (np.diff(names) == 1).all()
    )
    last = np.flatnonzero(odd[:_NUMERIC_HEADER_ROWS])
    return replace(layout, first=int(places[last[-1] + 1])) if len(last) else layout


def _read_rows(file: TextIO, layout: Layout, lines: list[str], above: list[str]) -> Floats:
    """The table's numbers, as (row, column).

    It grows in place, so the file's text is never all in memory.
    """
    values = np.empty((0, len(layout.columns)))
    number_of_line = layout.first + 1
    footer: list[str] = []
    has_commas = layout.separator != "," and "," in "".join(lines[:1000])
    text = "\n".join(lines)
    while text:
        lines = (text.replace(",", ".") if has_commas else text).split("\n")
        rows = None if footer else _plain_rows(layout, lines)
        if rows is None:
            rows = _any_rows(layout, text.split("\n"), number_of_line, above, footer)
        held, number_of_line = len(values), number_of_line + len(lines) - 1
        check_size(values.size + rows.size)
        values.resize((held + len(rows), len(layout.columns)), refcheck=False)
        values[held:] = rows
        text = file.read(_BLOCK_CHARACTERS) + file.readline(_BLOCK_CHARACTERS)
    return values


def _plain_rows(layout: Layout, lines: list[str]) -> Floats | None:
    """The quick way, for a block in which every line is a row."""
    with suppress(ValueError, UserWarning), warnings.catch_warnings():
        warnings.simplefilter("error")
        return np.loadtxt(
            lines,
            delimiter=layout.separator,
            usecols=layout.columns,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    return None


def _any_rows(
    layout: Layout, lines: list[str], first: int, above: list[str], footer: list[str]
) -> Floats:
    """Skips the headings of further pages. Other text is a `footer`, if no row follows it."""
    rows, headings = [], {line.strip() for line in above}
    for place, line in enumerate(lines, first):
        row = layout.row(line)
        if row is None and re.search(r"\w", line) and line.strip() not in headings:
            footer.append(f"line {place:,}, `{line.strip()[:60]}`,")
        if footer and (row or len(footer) > _LONGEST_FOOTER):
            raise ValueError(
                f"{footer[0]} is no complete row of numbers. The capture has a gap there, or holds "
                "several runs; save one unbroken run"
            )
        rows += [row] if row else []
    return np.array(rows).reshape(-1, len(layout.columns))


def _capture(values: Floats, header: Header, interval: float | None) -> Capture:
    columns = header.columns
    notes = [
        f"its first row, `{row[:60]}`, is damaged, and was left out." for row in header.damaged[:1]
    ]
    if not len(values):
        raise ValueError("it holds no samples")
    counters = [n for n in range(min(2, len(columns) - 1)) if _is_counter(values[:, n], columns[n])]
    place = _time_column(values, columns, counters)
    if place is not None:
        time, scale = values[:, place], columns[place].scale
        if scale != 1 and _is_in_seconds(time, scale, header.interval):
            notes.append("its time column is labelled with a prefix, but was read as seconds.")
            scale = 1.0
    elif counters:
        time, scale = values[:, counters[0]], even_time(2, header.interval or interval)[1]
    else:
        time = even_time(len(values) + header.skipped, header.interval or interval, header.start)
        time = time[header.skipped :]
        scale = 1.0
    channels = [
        n
        for n, column in enumerate(columns)
        if n not in counters
        and column.unit != "s"
        and "peak detect" not in column.name.lower()
        # Several instruments repeat the time before each channel.
        and not np.array_equal(values[:_FIRST_ROWS, n], time[:_FIRST_ROWS])
    ]
    time *= scale
    time += header.start if place is None and counters else 0
    for n in (n for n in channels if columns[n].scale != 1):
        values[:, n] *= columns[n].scale
    names = distinct_names([columns[n].name or f"(column {n})" for n in channels])
    return Capture(
        time, {name: values[:, n] for name, n in zip(names, channels, strict=True)}, tuple(notes)
    )


def _is_counter(values: Floats, column: Column) -> bool:
    first = values[:_FIRST_ROWS]
    with np.errstate(invalid="ignore"):
        is_whole = len(first) > 1 and (first % 1 == 0).all() and np.median(np.diff(first)) == 1
    return bool(is_whole and column.unit != "s" and (np.diff(first) > 0).all())


def _time_column(values: Floats, columns: list[Column], counters: list[int]) -> int | None:
    """The column of times: by its unit or its name, or else the first if that only rises."""
    others = [n for n in range(len(columns)) if n not in counters and len(columns) > 1]
    rising = [n for n in others if not columns[n].unit and _rises(values[:, n])]
    by_unit = [n for n in others if columns[n].unit == "s"]
    by_name = [n for n in rising if _TIME_NAME.match(columns[n].name)]
    if by_unit or by_name:
        return (by_unit or by_name)[0]
    return 0 if 0 in rising else None


def _rises(values: Floats) -> bool:
    """A time that restarts now and then still counts, so that it can be refused by name."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[:_FIRST_ROWS])
    return bool(
        (steps > 0).sum() > 8 * (steps < 0).sum()
        or (len(steps) and not steps.any() and values[-1] > values[0])
    )


def _is_in_seconds(time: Floats, scale: float, interval: float | None) -> bool:
    """Whether the times are in seconds, whatever their heading says.

    Some instruments label the column with the unit on their screen.
    """
    step = abs(float(time[-1] - time[0])) / max(len(time) - 1, 1)
    if interval and (0.5 < step / interval < 2 or 0.5 < step * scale / interval < 2):
        return 0.5 < step / interval < 2
    return step * scale < _LEAST_INTERVAL or max(abs(time[0]), abs(time[-1])) < _LEAST_SPAN
