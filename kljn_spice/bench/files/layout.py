"""Detects the layout of a text table: its separator, numeric columns and first data row."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal

_SEPARATORS = (";", "\t", "|", ",", None)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf|infinity|∞)", re.I)

# How many lines decide the layout. The last ones read are used, since they follow any header.
_SAMPLE_LINES = 200
_LONG_RUN = 6
_MOST_COLUMNS = 4096
_WITH_UNIT = re.compile(r"[-+−]?[\d.,]+([eE][-+]?\d+)?\s*([kmuµμnp]?[sVA]|[kmuµμnp])")


@dataclass(frozen=True)
class Layout:
    """The separator, numeric columns and first data row of a table in a text file.

    `columns` indexes the cells that hold a number in every row. `first` counts the lines before the
    rows. `origins` holds, by column, an offset to subtract before rounding to floats.
    """

    separator: str | None
    columns: tuple[int, ...]
    first: int = 0
    origins: dict[int, Decimal] = field(default_factory=dict)

    def cells(self, line: str) -> list[str]:
        if self.separator is None:
            return [cell.strip('"') for cell in line.split()]
        cells = line.split(self.separator)
        if '"' in line:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def row(self, line: str) -> list[float] | None:
        """The numbers in a line, or None if the line is not a data row."""
        cells = self.cells(line)
        values = [number(cells[n]) if n < len(cells) else None for n in self.columns]
        if None in values:
            return None
        for n, origin in self.origins.items():
            values[self.columns.index(n)] = since(origin, cells[n])
        return [value for value in values if value is not None]


def since(origin: Decimal, cell: str) -> float:
    """The number in `cell` minus `origin`, subtracted in decimal so that no digit is lost.

    >>> since(Decimal(1_700_000_000), "1700000000,00000001")
    1e-08
    """
    try:
        return float(Decimal(cell.replace(",", ".")) - origin)
    except ArithmeticError:
        raise ValueError(f"`{cell[:30]}` is no time. Mend or remove its row") from None


def number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None.

    >>> number("-1,5e-3"), number("CH1")
    (-0.0015, None)
    """
    cell = cell.replace("−", "-")
    return float(cell.replace(",", ".").replace("∞", "inf")) if _NUMBER.fullmatch(cell) else None


def find_layout(lines: Sequence[str]) -> Layout:
    """The layout of a table, from the first lines of its file."""
    sample = [line for line in lines if re.search(r"\d", line)][-_SAMPLE_LINES:]
    layout = max((_fit(separator, sample) for separator in _SEPARATORS), key=lambda f: f[0])[1]
    if len(layout.columns) > _MOST_COLUMNS:
        raise ValueError(
            f"it has {len(layout.columns):,} columns, so its channels seem to run along its rows. "
            "Save a column for each channel"
        )
    _refuse_units_in_cells(sample)
    filled = ((n, line) for n, line in enumerate(lines) if any(layout.cells(line)))
    first = None
    # A few lines of a header may look like rows, so the table is the first long run, or the last.
    for is_row, run in itertools.groupby(filled, lambda item: bool(layout.row(item[1]))):
        if is_row:
            places = [n for n, _ in itertools.islice(run, _LONG_RUN)]
            first = places[0]
            if len(places) == _LONG_RUN:
                break
    if first is None:
        raise ValueError("no table of numbers was found in it, and it is in no other known format")
    return replace(layout, first=first)


def _refuse_units_in_cells(sample: Sequence[str]) -> None:
    """Raises ValueError if every number in some column carries a unit, as in `1.5 mV`.

    Such a column would otherwise be skipped as text.
    """
    last = sample[-_LONG_RUN * 3 :]
    for separator in _SEPARATORS:
        for cells in zip(*(Layout(separator, ()).cells(line) for line in last), strict=False):
            if len(set(cells)) > 2 and all(map(_WITH_UNIT.fullmatch, cells)):
                raise ValueError(
                    f"a column has units in its cells, as in `{cells[-1][:30]}`. Save plain "
                    "numbers, with the unit in the column's heading"
                )


def _fit(separator: str | None, sample: Sequence[str]) -> tuple[float, Layout]:
    """Tries `separator` on some lines of a file, and returns (a score from 0 to 1, the layout).

    The score is high if most lines split into the same columns, and most cells are numbers.
    """
    rows = [Layout(separator, ()).cells(line) for line in sample]
    numeric = [tuple(n for n, cell in enumerate(row) if number(cell) is not None) for row in rows]
    # In a short file the header may outnumber the rows, but the rows come last.
    votes: Counter[tuple[int, ...]] = Counter()
    for place, columns in enumerate(numeric):
        votes[columns] += (place + 1) ** 4 if columns else 0
    columns = max(votes, key=lambda key: votes[key], default=())
    typical = [row for row, own in zip(rows, numeric, strict=True) if own == columns]
    if not columns or (separator and len(typical[-1]) < 2):
        return 0.0, Layout(separator, ())
    share = len(columns) / sum(map(bool, typical[-1]))
    return share * votes[columns] / votes.total(), Layout(separator, columns)
