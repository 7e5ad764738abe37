"""Parses the column names, units and time base written above or beside a text table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from kljn_spice.bench.files.columns import Column, is_unit, named_column, time_unit
from kljn_spice.bench.files.layout import Layout, number
from kljn_spice.bench.files.time_axis import is_time_word, names_time, seconds_per_unit

_SETTINGS = {
    "interval": r"(sampl\w*|time|horizontal) ?(interval|period|step)|increment|[xt] ?inc\w*"
    r"|delta ?[xt]|dt|interval|h ?resolution",
    "rate": r"(sampl\w*) ?(rate|freq\w*)|rate|fs|abtastrate",
    "start": r"start( ?time)?|[xt]0|x ?org|x ?origin|h ?offset",
    "units": r"y ?unit ?label|vertical ?units?|[yv] ?units?",
    "time unit": r"(horizontal|time|[hx]) ?units?",
    "source": r"source",
    "names": r"trace ?names?",
}
_MOST_DAMAGED = 3
_QUANTITY = re.compile(r"([-+]?\d*[.,]?\d+)([eE][-+]?\d{1,3})?\s*([a-zA-Zµμ/]*)")
_PER_SECOND = re.compile(r"([kKMG]?)(hz|Hz|HZ|Sa?/s|[sS][pP][sS]|samples/s)")


@dataclass(frozen=True)
class Header:
    """The columns and time base parsed from the lines above a text table.

    `damaged` holds the first data rows that could not be read, and `skipped` counts the rows lost
    to them. `doubt` says why the sample `interval` and `start` time are unusable, or is empty. It
    is raised as an error only if the table has no time column.
    """

    columns: list[Column]
    interval: float | None
    start: float
    damaged: list[str]
    skipped: int
    time_unit: str
    doubt: str


def read_header(layout: Layout, above: Sequence[str], first_rows: Sequence[str]) -> Header:
    has_decimal_commas = any(
        "," in cell for row in first_rows for cell in layout.cells(row) if number(cell)
    )
    lines = (_without_thousands(line, has_decimal_commas) for line in above)
    rows = [layout.cells(line.lstrip("%#;!/* ") if line[:1] in "%#!/*" else line) for line in lines]
    rows = [row for row in rows if re.search(r"\w", "".join(row))]
    # Damaged first rows, and a header's rows of plain numbers, name nothing.
    skipped: list[list[str]] = []
    while rows and _is_data(layout, rows[-1], layout.cells(first_rows[0])):
        skipped.insert(0, rows.pop())
    damaged = [row for row in skipped if None in (number(_cell(row, n)) for n in layout.columns)]
    beside = [
        [c for n, c in enumerate(layout.cells(r)) if n not in layout.columns] for r in first_rows
    ]
    settings = _settings(rows, beside)
    columns = _columns(layout, rows, settings)
    unit = next((cells[0] for cells in settings["time unit"]), "")
    try:
        interval, start = _time_base(settings, unit)
        doubt = _own_time_bases(rows, len(columns))
    except ValueError as reason:
        interval, start, doubt = None, 0.0, str(reason)
    if len(damaged) > _MOST_DAMAGED:
        raise ValueError(
            f"many of its rows, such as `{' '.join(damaged[0])[:60]}`, are not plain numbers"
        )
    texts = [(layout.separator or " ").join(row) for row in damaged]
    return Header(columns, interval, start, texts, len(skipped) if damaged else 0, unit, doubt)


def _time_base(settings: dict[str, list[list[str]]], unit: str) -> tuple[float | None, float]:
    """The sample interval and the start time given by a header's settings, in seconds."""
    given = [(_digits(v[0]), _seconds(v[0], unit)) for v in settings["interval"]]
    given += [(_digits(v[0]), 1 / hertz) for v in settings["rate"] if (hertz := _hertz(v[0]))]
    # A rate or an interval may be rounded, so the one with the most digits is taken.
    interval = max(
        ((d, s) for d, s in given if s and s > 0), key=lambda g: g[0], default=(0, None)
    )[1]
    # A start may be a date or a number of samples, and moves all the channels alike anyway.
    with suppress(ValueError):
        return interval, next((s for v in settings["start"] if (s := _seconds(v[0], unit))), 0.0)
    return interval, 0.0


def _own_time_bases(rows: list[list[str]], channels: int) -> str:
    """An error message if the header gives the channels different starts or rates, else ""."""
    for name, *cells in rows:
        values = [number(cell) for cell in cells if cell]
        is_for_each = len(values) == channels and None not in values
        is_timing = _kind_of_setting(name) in ("interval", "rate", "start")
        if is_timing and is_for_each and len(set(values)) > 1:
            return f"its channels differ in `{name}`. Save them in separate files"
    return ""


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _is_data(layout: Layout, row: list[str], first_row: list[str]) -> bool:
    """Whether a line above the table is really a data row.

    A data row starts with a number, or its other cells are formatted like those of `first_row`.
    """
    cells, below = ([_cell(own, n) for n in layout.columns] for own in (row, first_row))
    if number(cells[0]) is not None:
        return layout.columns[0] == 0 or not re.search(r"[^\W\d_]{3}", row[0])
    if len(cells) < 2 or _kind_of_setting(cells[0]):
        return False
    decimals = [
        [len("".join(re.findall(r"[.,]\d+", cell))) for cell in own[1:]] for own in (cells, below)
    ]
    are_numbers = all(number(cell) is not None for cell in cells[1:])
    return are_numbers and all(a > 2 and abs(a - b) < 3 for a, b in zip(*decimals, strict=True))


def _without_thousands(line: str, has_decimal_commas: bool) -> str:
    """Removes the thousands separators from a header line that gives a sample rate.

    Separate rates for two channels, as in 100,100, are not joined.

    >>> _without_thousands("Rate,48,000 Hz", False), _without_thousands("Rate;48,000 kHz", True)
    ('Rate,48000 Hz', 'Rate;48,000 kHz')
    """
    if not re.search(f"{_SETTINGS['rate']}|hz", line.replace("_", " "), re.IGNORECASE):
        return line
    marks = f"[{'.' if has_decimal_commas else ','}'’ \u00a0\u202f]"
    grouped = rf"(?<![\d.])([1-9]\d{{0,2}})(?!,\1\b(?!\s*[hHsS]))({marks}\d{{3}})+(?!\d)"
    return re.sub(grouped, lambda found: re.sub(r"\D", "", found[0]), line)


def _kind_of_setting(name: str) -> str | None:
    plain = re.sub(r"[(\[].*", "", name.replace("_", " ")).strip().lower()
    return next((kind for kind, pattern in _SETTINGS.items() if re.fullmatch(pattern, plain)), None)


def _settings(rows: list[list[str]], beside: list[list[str]]) -> dict[str, list[list[str]]]:
    """Finds settings, such as the sample rate, in the cells above (`rows`) and `beside` a table.

    Maps each setting ("rate", "units", ...) to a list with the value cells of each occurrence.
    """
    found: dict[str, list[list[str]]] = {kind: [] for kind in _SETTINGS}
    for number_of_row, row in enumerate(everything := [*rows, *beside]):
        below = everything[number_of_row + 1] if number_of_row + 1 < len(rows) else []
        for place, cell in enumerate(row):
            name, *value = re.split(r"\s*[:=]\s*", cell, maxsplit=1)
            if kind := _kind_of_setting(name):
                cells = [c.rpartition(":")[2] for c in (*filter(None, value), *row[place + 1 :])]
                if kind in ("interval", "rate", "start"):
                    # Rigol puts the value under its name.
                    options = (*cells[:1], *below[place : place + 1])
                    unit = _unit_of_setting(name, _cell(cells, 1))
                    cells = [f"{c} {unit}" for c in options if _QUANTITY.match(c)]
                found[kind] += [cells] if cells else []
    return found


def _unit_of_setting(name: str, after_value: str) -> str:
    """The unit in brackets after a setting's name, or in the cell after its value."""
    if bracketed := re.search(r"[(\[](.*)[)\]]", name):
        return bracketed[1]
    return after_value if time_unit(after_value) or _PER_SECOND.fullmatch(after_value) else ""


def _columns(
    layout: Layout, rows: list[list[str]], settings: dict[str, list[list[str]]]
) -> list[Column]:
    def cells_of(row: list[str]) -> list[str]:
        # ngspice's `print` puts spaces between the names, and tabs between the numbers.
        row = (
            row[0].split()
            if len(row) == 1 and len(row[0].split()) == layout.columns[-1] + 1 > 2
            else row
        )
        if layout.separator is None and len(row) > layout.columns[-1] + 1:
            row = _with_units_joined(row)
        return [_cell(row, n) for n in layout.columns]

    lines = list(map(cells_of, rows[-2:]))
    names = None
    if settings["names"]:
        # Every row of such a header starts with its own label, and the last may be any of them.
        names, lines = cells_of(["", *settings["names"][-1]]), []
    units = None
    if _ends_in_units(lines):
        units = lines.pop()
    if lines and _are_names(lines[-1]):
        names = lines[-1]
    blank = [""] * len(layout.columns)
    columns = [
        named_column(name, unit) for name, unit in zip(names or blank, units or blank, strict=True)
    ]
    for place, column in zip(layout.columns, columns, strict=True):
        given = [row[place - 1] for row in settings["units"][-1:] if 0 < place <= len(row)]
        if given and not column.unit:
            columns[layout.columns.index(place)] = named_column(column.name, given[0])
    sources = [name for row in settings["source"] for name in row if re.match(r"[^\W\d]", name)]
    return (
        columns
        if names
        else _named_by_source(columns, [s for s in sources if s.lower() != "source"])
    )


def _ends_in_units(lines: list[list[str]]) -> bool:
    """Whether the last header line is a row of units. A time column's unit may be any word."""
    if not lines or not any(lines[-1]):
        return False
    names = lines[-2] if len(lines) > 1 and _are_names(lines[-2]) else [""] * len(lines[-1])
    others = [
        (name, cell) for name, cell in zip(names, lines[-1], strict=True) if not is_unit(cell)
    ]
    return len(others) < len(names) and all(
        names_time(named_column(name, "")) and not is_time_word(cell) for name, cell in others
    )


def _with_units_joined(words: list[str]) -> list[str]:
    """Rejoins each unit to its column name, in a heading row that was split at spaces."""
    names: list[str] = []
    for word in words:
        follows_time = names and is_time_word(names[-1]) and time_unit(word)
        if follows_time or (names and is_unit(word) and word.lower() != "a"):
            names[-1] += f" {word}" if word[0] in "([" else f" ({word})"
        else:
            names.append(word)
    return names


def _named_by_source(columns: list[Column], sources: list[str]) -> list[Column]:
    """Names the columns after the channels listed in the header's `Source` setting.

    Each source has one column, or a time column followed by a value column.
    """
    each = len(columns) // len(sources) if sources else 0
    if each not in (1, 2):
        return columns
    step = 2 if len(columns) == 2 * len(sources) else 1
    places = range(len(columns) - 1 - step * (len(sources) - 1), len(columns), step)
    named = dict(zip(places, sources, strict=True))
    return [replace(column, name=named.get(n, "")) for n, column in enumerate(columns)]


def _are_names(cells: list[str]) -> bool:
    """Whether a header row holds column names: `x-axis,1,2` does, but `Scale,1e-6` does not."""
    is_setting = _kind_of_setting(cells[0]) or any(re.match(r"\d+:\d\d", cell) for cell in cells)
    numbers = [cell for cell in cells if number(cell) is not None]
    return (
        all(cells[1:] or cells)
        and not is_setting
        and all(re.fullmatch(r"\d\d?", n) for n in numbers)
    )


def _quantity(text: str) -> tuple[float, str]:
    found = _QUANTITY.match(text)
    return (float(found[1].replace(",", ".") + (found[2] or "")), found[3]) if found else (0.0, "")


def _seconds(text: str, usual_unit: str) -> float:
    value, unit = _quantity(text)
    return value * seconds_per_unit(unit.partition("/")[0] or usual_unit)


def _hertz(text: str) -> float:
    value, unit = _quantity(text)
    prefix = (found[1] if (found := _PER_SECOND.match(unit)) else unit[:1]).replace("K", "k")
    return value * {"k": 1e3, "M": 1e6, "G": 1e9}.get(prefix, 1)


def _digits(text: str) -> int:
    found = _QUANTITY.match(text)
    return len(re.sub(r"\D", "", found[1]).lstrip("0")) if found else 0
