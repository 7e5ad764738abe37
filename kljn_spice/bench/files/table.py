"""One tolerant reader for the text tables that instruments save."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from kljn_spice.bench.files.capture import Capture, check_size
from kljn_spice.bench.files.header import read_header
from kljn_spice.bench.files.layout import Layout, find_layout, since
from kljn_spice.bench.files.roles import table_capture
from kljn_spice.bench.files.stamps import find_stamps
from kljn_spice.bench.files.time_axis import loses_digits
from kljn_spice.values.arrays import Floats
from kljn_spice.values.text_file import find_encoding

_HEAD_BYTES, _BLOCK_CHARACTERS = 2**19, 2**21
_LONGEST_FOOTER = 200
# How many of the first numeric rows may really be header lines.
_NUMERIC_HEADER_ROWS = 4


def read_table(path: Path, interval: float | None) -> Capture:
    with path.open("rb") as binary:
        start = binary.read(_HEAD_BYTES)
    encoding, errors = find_encoding(start)
    with path.open(encoding=encoding, errors=errors) as file:
        head = file.read(_HEAD_BYTES // 4).replace("\ufeff", "")
        if "\0" in head:
            raise ValueError("it is in a binary format that is not known. Save it as CSV")
        lines = (head + file.readline(_BLOCK_CHARACTERS)).split("\n")
        stamps = find_stamps(lines)
        if stamps:
            lines = stamps.rewrite_head(lines)
        layout = _below_numeric_header(find_layout(lines), lines)
        above, rows = lines[: layout.first], lines[layout.first :]
        layout = replace(layout, origins=_origins(layout, rows[:200]))
        rest = map(stamps.rewrite, _blocks(file)) if stamps else _blocks(file)
        values = _read_rows(layout, rows, rest, above)
    header = read_header(layout, above, rows[:50])
    stamped = stamps.column(layout) if stamps else None
    origins = {layout.columns.index(n): float(origin) for n, origin in layout.origins.items()}
    return table_capture(values, header, interval, stamped, origins)


def _blocks(file: TextIO) -> Iterator[str]:
    while text := file.read(_BLOCK_CHARACTERS) + file.readline(_BLOCK_CHARACTERS):
        yield text


def _origins(layout: Layout, lines: list[str]) -> dict[int, Decimal]:
    """The first value of each column whose values are too large for floats to resolve a step."""
    rows = np.array([row for line in lines if (row := layout.row(line))])
    cells = layout.cells(lines[0])
    columns = zip(layout.columns, rows.T, strict=True)
    return {n: Decimal(cells[n].replace(",", ".")) for n, own in columns if loses_digits(own)}


def _below_numeric_header(layout: Layout, lines: list[str]) -> Layout:
    """Moves the layout's first row past any header lines that consist of numbers.

    Such lines are recognised because they break the even steps of the first column.
    """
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
    # A step forward is a gap, unless it follows a header's whole numbers.
    rows = (layout.row(lines[int(n)]) or [] for n in places[:-1])
    are_whole = np.array([all(value % 1 == 0 for value in row[1:]) for row in rows])
    is_far = (steps > 3 * later.max()) & (are_whole | (steps > 1e4 * later.max()))
    odd = (steps < 0) | is_far
    names = layout.row(lines[layout.first]) or []
    odd[0] |= (
        is_even
        and len(names) > 1
        and not np.isclose(steps[0], later[0], rtol=0.01)
        and (np.diff(names) == 1).all()
    )
    last = np.flatnonzero(odd[:_NUMERIC_HEADER_ROWS])
    return replace(layout, first=int(places[last[-1] + 1])) if len(last) else layout


def _read_rows(layout: Layout, lines: list[str], rest: Iterable[str], above: list[str]) -> Floats:
    """Reads the table's numbers into an array of (row, column).

    The array grows in place, a block at a time, so the file's text is never all in memory.
    """
    values = np.empty((0, len(layout.columns)))
    number_of_line = layout.first + 1
    footer: list[str] = []
    has_commas = layout.separator != "," and "," in "".join(lines[:1000])
    for text in chain(["\n".join(lines)], rest):
        lines = (text.replace(",", ".") if has_commas else text).split("\n")
        rows = None if footer else _plain_rows(layout, lines)
        if rows is None:
            rows = _any_rows(layout, text.split("\n"), number_of_line, above, footer)
        held, number_of_line = len(values), number_of_line + len(lines) - 1
        check_size(values.size + rows.size)
        values.resize((held + len(rows), len(layout.columns)), refcheck=False)
        values[held:] = rows
    return values


def _plain_rows(layout: Layout, lines: list[str]) -> Floats | None:
    """Parses a block of lines quickly with `np.loadtxt`, or gives None if any is not a data row."""
    with suppress(ValueError, UserWarning), warnings.catch_warnings():
        warnings.simplefilter("error")
        return np.loadtxt(
            lines,
            delimiter=layout.separator,
            usecols=layout.columns,
            converters={n: partial(since, origin) for n, origin in layout.origins.items()} or None,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    return None


def _any_rows(
    layout: Layout, lines: list[str], first: int, above: list[str], footer: list[str]
) -> Floats:
    """Parses a block line by line, skipping repeated page headings.

    Other text is appended to `footer`, and raises ValueError if a data row follows it.
    """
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
