"""The layout of a text table, and the names, units and time base that stand above or beside it."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

_SEPARATORS = (";", "\t", "|", ",", None)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf|infinity|∞)", re.I)
# Of the last lines of the sample, which lie beyond any header.
_SAMPLE_LINES = 200
_LONG_RUN = 6
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_SPELLINGS = {"s": "s|sec|secs|seconds?", "V": "v|volts?", "A": "a|amps?|amperes?"}
_UNIT = re.compile("({})({})".format("|".join(_PREFIXES), "|".join(_SPELLINGS.values())), re.I)
_NAME_AND_UNIT = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(?:^|\s)in\s+(\S+)|[/_]\s*(\w+))")
# As in V(out) and I(R1), where the brackets hold a node and no unit.
_SPICE_VECTOR = re.compile(r"(v|i[a-z]?)\(.*\)", re.IGNORECASE)
# What stands in a row of units for a column that has none.
_NO_UNIT = ("", "sequence", "value", "index")
_SETTINGS = {
    "interval": r"(sampl\w*|time|horizontal) ?(interval|period|step)|increment|[xt] ?inc\w*"
    r"|delta ?[xt]|dt|interval",
    "rate": r"(sampl\w*) ?(rate|freq\w*)|rate|fs|abtastrate",
    "start": r"start( ?time)?|[xt]0|x ?org|x ?origin",
    "units": r"y ?unit ?label|vertical ?units?|y ?units?",
    "source": r"source",
}
_QUANTITY = re.compile(r"([-+]?\d*[.,]?\d+)([eE][-+]?\d{1,3})?\s*([a-zA-Zµμ/]*)")
_PER_SECOND = re.compile(r"([kKMG]?)(hz|Hz|HZ|Sa?/s|[sS][pP][sS]|samples/s)")


@dataclass(frozen=True)
class Layout:
    """`columns` are those that hold a number in every row. `first` counts the lines before the
    rows."""

    separator: str | None
    columns: tuple[int, ...]
    first: int = 0

    def cells(self, line: str) -> list[str]:
        if self.separator is None:
            return [cell.strip('"') for cell in line.split()]
        cells = line.split(self.separator)
        if '"' in line:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def row(self, line: str) -> list[float] | None:
        """None for a line that is no row of the table."""
        cells = self.cells(line)
        values = [number(cells[n]) if n < len(cells) else None for n in self.columns]
        return None if None in values else [value for value in values if value is not None]


def number(cell: str) -> float | None:
    """
    >>> number("-1,5e-3"), number("CH1")
    (-0.0015, None)
    """
    cell = cell.replace("−", "-")
    return float(cell.replace(",", ".").replace("∞", "inf")) if _NUMBER.fullmatch(cell) else None


def find_layout(lines: Sequence[str]) -> Layout:
    """`lines` are the start of the file."""
    sample = [line for line in lines if re.search(r"\d", line)][-_SAMPLE_LINES:]
    layout = max((_fit(separator, sample) for separator in _SEPARATORS), key=lambda f: f[0])[1]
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


def _fit(separator: str | None, sample: Sequence[str]) -> tuple[float, Layout]:
    """How well a separator suits the lines, and the commonest set of numeric columns under it."""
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


@dataclass(frozen=True)
class Column:
    """`unit` is s, V, A or empty, and `scale` takes the values into it."""

    name: str = ""
    unit: str = ""
    scale: float = 1.0


@dataclass(frozen=True)
class Header:
    columns: list[Column]
    interval: float | None
    start: float


def read_header(layout: Layout, above: Sequence[str], first_rows: Sequence[str]) -> Header:
    rows = [layout.cells(line.lstrip("%#;!/* ") if line[:1] in "%#!/*" else line) for line in above]
    rows = [row for row in rows if re.search(r"\w", "".join(row))]
    # Damaged first rows, and a header's rows of plain numbers, name nothing.
    while rows and number("".join(rows[-1][layout.columns[0] :][:1])) is not None:
        rows.pop()
    beside = [
        [c for n, c in enumerate(layout.cells(r)) if n not in layout.columns] for r in first_rows
    ]
    settings = _settings(rows, beside)
    columns = _columns(layout, rows, settings)
    given = [(_digits(v[0]), _seconds(v[0])) for v in settings["interval"]]
    given += [(_digits(v[0]), 1 / hertz) for v in settings["rate"] if (hertz := _hertz(v[0]))]
    # A rate or an interval may be rounded, so the one with the most digits is taken.
    interval = max(
        ((d, s) for d, s in given if s and s > 0), key=lambda g: g[0], default=(0, None)
    )[1]
    start = next((s for v in settings["start"] if (s := _seconds(v[0]))), 0.0)
    return Header(columns, interval, start)


def _settings(rows: list[list[str]], beside: list[list[str]]) -> dict[str, list[list[str]]]:
    """For each kind of setting, each time that it is given: the cells that follow its name."""
    found: dict[str, list[list[str]]] = {kind: [] for kind in _SETTINGS}
    for number_of_row, row in enumerate(everything := [*rows, *beside]):
        below = everything[number_of_row + 1] if number_of_row + 1 < len(rows) else []
        for place, cell in enumerate(row):
            name, *value = re.split(r"\s*[:=]\s*", cell, maxsplit=1)
            unit = re.search(r"[(\[](.*)[)\]]", name)
            name = re.sub(r"[(\[].*", "", name.replace("_", " ")).strip().lower()
            for kind in (k for k, pattern in _SETTINGS.items() if re.fullmatch(pattern, name)):
                cells = [c.rpartition(":")[2] for c in (*filter(None, value), *row[place + 1 :])]
                if kind in ("interval", "rate", "start"):
                    # Rigol puts the value under its name.
                    options = (*cells[:1], *below[place : place + 1])
                    cells = [c + (unit[1] if unit else "") for c in options if _QUANTITY.match(c)]
                found[kind] += [cells] if cells else []
    return found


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
        return [row[n] if n < len(row) else "" for n in layout.columns]

    lines = list(map(cells_of, rows[-2:]))
    names = None
    units = None
    if lines and any(lines[-1]) and all(_is_unit(cell) for cell in lines[-1]):
        units = lines.pop()
    if lines and _are_names(lines[-1]):
        names = lines[-1]
    blank = [""] * len(layout.columns)
    columns = [
        _column(name, unit) for name, unit in zip(names or blank, units or blank, strict=True)
    ]
    for place, column in zip(layout.columns, columns, strict=True):
        given = [row[place - 1] for row in settings["units"][-1:] if 0 < place <= len(row)]
        if given and not column.unit:
            columns[layout.columns.index(place)] = _column(column.name, given[0])
    sources = [name for row in settings["source"] for name in row if re.match(r"[^\W\d]", name)]
    return (
        columns
        if names
        else _named_by_source(columns, [s for s in sources if s.lower() != "source"])
    )


def _named_by_source(columns: list[Column], sources: list[str]) -> list[Column]:
    """Each source is a column of its own, or has its own time column before it."""
    each = len(columns) // len(sources) if sources else 0
    if each not in (1, 2):
        return columns
    step = 2 if len(columns) == 2 * len(sources) else 1
    places = range(len(columns) - 1 - step * (len(sources) - 1), len(columns), step)
    named = dict(zip(places, sources, strict=True))
    return [replace(column, name=named.get(n, "")) for n, column in enumerate(columns)]


def _are_names(cells: list[str]) -> bool:
    """A setting such as `Scale,1e-6` is not, but a row such as `x-axis,1,2` is."""
    is_setting = any(
        re.fullmatch(p, cells[0].lower().replace("_", " ")) for p in _SETTINGS.values()
    )
    numbers = [cell for cell in cells if number(cell) is not None]
    return (
        all(cells[1:] or cells)
        and not is_setting
        and all(re.fullmatch(r"\d\d?", n) for n in numbers)
    )


def _is_unit(cell: str) -> bool:
    bare = cell.strip("()[] ")
    is_bracketed = cell[:1] in ("(", "[") and cell[-1:] in (")", "]")
    return is_bracketed or bare.lower() in _NO_UNIT or bool(_UNIT.fullmatch(bare))


def _column(name: str, unit: str) -> Column:
    """
    >>> _column("Channel A (Input 1) (mV)", ""), _column("v(a)", "").name
    (Column(name='Channel A (Input 1)', unit='V', scale=0.001), 'v(a)')
    """
    name = name.translate(str.maketrans("（）［］", "()[]"))
    parts = None if _SPICE_VECTOR.fullmatch(name) else _NAME_AND_UNIT.fullmatch(name)
    own = "".join(parts.groups("")[1:]).strip() if parts else ""
    # After an underscore, only a time's unit is told from the end of a name such as ch_a.
    if parts and _UNIT.fullmatch(own) and (not parts[4] or "/" in name or own.endswith("s")):
        name, unit = parts[1], own
    found = _UNIT.fullmatch(unit.strip("()[] "))
    if not found or found[1].lower() not in _PREFIXES:
        return Column(name)
    symbol = next((s for s, words in _SPELLINGS.items() if re.fullmatch(words, found[2], re.I)), "")
    return Column(name, symbol, _PREFIXES[found[1].lower()])


def _quantity(text: str) -> tuple[float, str]:
    found = _QUANTITY.match(text)
    return (float(found[1].replace(",", ".") + (found[2] or "")), found[3]) if found else (0.0, "")


def _seconds(text: str) -> float:
    value, unit = _quantity(text)
    return value * _column("", unit).scale


def _hertz(text: str) -> float:
    value, unit = _quantity(text)
    prefix = (found[1] if (found := _PER_SECOND.match(unit)) else unit[:1]).replace("K", "k")
    return value * {"k": 1e3, "M": 1e6, "G": 1e9}.get(prefix, 1)


def _digits(text: str) -> int:
    found = _QUANTITY.match(text)
    return len(re.sub(r"\D", "", found[1]).lstrip("0")) if found else 0
