"""Rewrites the dates and times of day in a table's rows as seconds since the first timestamp.

The difference is taken in whole picoseconds, before any float could round it. The rest of the
reader then sees a table of plain numbers.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from kljn_spice.bench.files.layout import Layout

_DATE = r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}|\d\d? [A-Za-z]{3} \d{4}|\d+ days?"
_DATE_FORMATS = [
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%Y %b %d"),
    *("%y %m %d", "%d %m %y", "%m %d %y", "%d %b %y"),
]
_SAMPLE_LINES = 20
_DAY, _HOUR, _PICO = 86400, 3600, 10**12


def _pattern(cells_before: str, marks: str) -> re.Pattern[str]:
    """A regex that matches a line up to the end of its timestamp. `marks` are the decimal marks."""
    return re.compile(
        rf"^(?P<before>{cells_before}[ \"]*)\[?"
        rf"(?:(?P<date>{_DATE})(?P<joint>[T_]|, | +|\"?[,;\t|] *\"?))?"
        # A spreadsheet shows minutes and seconds alone, but then always with a fraction.
        r"(?:(?P<hour>\d{1,4}):|(?=\d\d?:\d\d[.,]\d))(?P<minute>\d\d?):(?P<second>\d\d)"
        rf"(?:(?:[{marks}]|:(?=\d{{3}}))(?P<fraction>\d+))?"
        r"(?: ?(?P<half>[AaPp])[Mm])?"
        r"(?: ?(?:Z|UTC|GMT))?"
        # After a space, a zone is told from a negative sample by its form.
        r"(?P<zone>[-+]\d\d(?::?\d\d)?| [-+]\d\d:\d\d| [-+][01]\d[034][05](?=[,;\t|\"]))?"
        r"\]?(?![\d:.])",
        re.MULTILINE,
    )


class Stamps:
    """Rewrites one table's timestamp column as seconds. Lines must be passed in file order."""

    def __init__(self, pattern: re.Pattern[str], first: int) -> None:
        self._pattern, self._first = pattern, first
        self._date: str | None = None
        self._start_of_day = 0
        self._origin: int | None = None
        self._last = 0
        self._first_cells = ""

    def rewrite_head(self, lines: Sequence[str]) -> list[str]:
        """Rewrites the timestamps in the file's first lines, except for dates in the header."""
        above, rows = list(lines[: self._first]), lines[self._first :]
        self._first_cells = self.rewrite(rows[0][: next(self._pattern.finditer(rows[0])).end()])
        if not re.search(r"[,;\t|]", rows[0]):
            # In a space-separated table, the date and time columns merge into one.
            above = [re.sub(r"(?i)\b(date|datum) +(?=time|\w*zeit)", "", line) for line in above]
        return above + self.rewrite("\n".join(rows)).split("\n")

    def rewrite(self, text: str) -> str:
        return self._pattern.sub(self._as_seconds, text)

    def column(self, layout: Layout) -> int | None:
        """The index of the timestamp column among the table's numeric columns, or None."""
        cell = len(layout.cells(self._first_cells)) - 1
        return layout.columns.index(cell) if cell in layout.columns else None

    def _as_seconds(self, found: re.Match[str]) -> str:
        before, date, joint, hour, minute, second, fraction, half, zone = found.groups("")
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + 12 * (half in "Pp")
        seconds = hours * _HOUR + int(minute) * 60 + int(second) - _zone_seconds(zone)
        if date != self._date:
            self._start_of_day += _DAY * _days_between(self._date, date) if self._date else 0
            self._date = date
        # With no date, the only sign of a rollover is a jump from a late time to an early one.
        turn = _DAY if hour else _HOUR
        if not date and 0.9 * turn < self._last - seconds <= turn:
            self._start_of_day += turn
        self._last = seconds
        picoseconds = (self._start_of_day + seconds) * _PICO + int(fraction[:12].ljust(12, "0"))
        if self._origin is None:
            self._origin = picoseconds
        # A date in a column of its own leaves that column empty, so that the names still fit.
        kept = "" if joint == ", " and before.endswith('"') else joint.strip("T_ ")
        return f"{before}{kept}{(picoseconds - self._origin) / _PICO}"


def find_stamps(lines: Sequence[str]) -> Stamps | None:
    """A `Stamps` rewriter if most of the table's first rows have a timestamp in one column."""
    sample = [line[:1000] for line in lines if re.search(r"\d", line)][-_SAMPLE_LINES:]
    anywhere = _pattern(r"(?:.*?[,;\t| ])??", ".")
    found = [stamp for line in sample if (stamp := anywhere.match(line))]
    if len(found) < 2 or 2 * len(found) <= len(sample):
        return None
    row = found[len(found) // 2].string
    separator = next((mark for mark in ";\t|" if mark in row), ",")
    if separator == "," and not re.search(r",(?!\d+(?: |$))", row) and " " in row.strip():
        is_spaced = re.search(r":\d\d\S* +[-+]?\d", row)
        separator = " " if is_spaced else ","
    cell = r" *[^ \n]+ +" if separator == " " else rf"[^{separator}\n]*[{separator}]"
    counts = Counter(len(re.findall(cell, stamp["before"])) for stamp in found)
    cells_before = f"(?:{cell}){{{counts.most_common(1)[0][0]}}}"
    pattern = _pattern(cells_before, ".,")
    first = _first_row(lines, pattern)
    if first is None:
        return None
    if separator == "," and not _has_decimal_comma(lines, first, pattern):
        pattern = _pattern(cells_before, ".")
        first = _first_row(lines, pattern)
    return None if first is None else Stamps(pattern, first)


def _first_row(lines: Sequence[str], pattern: re.Pattern[str]) -> int | None:
    """The index of the first data row: the first of two adjacent lines with typical timestamps."""

    def shape(found: re.Match[str]) -> tuple[bool, bool]:
        return bool(found["date"]), bool(re.search(r"[^\W\d]{3}", found["before"]))

    filled = [(n, pattern.match(line)) for n, line in enumerate(lines) if re.search(r"\w", line)]
    shapes = [(n, shape(found) if found else None) for n, found in filled]
    usual = Counter(own for _, own in shapes if own).most_common(1)
    pairs = pairwise(shapes) if usual else ()
    return next((n for (n, own), (_, below) in pairs if own == below == usual[0][0]), None)


def _has_decimal_comma(lines: Sequence[str], first: int, pattern: re.Pattern[str]) -> bool:
    """Whether, in a comma-separated table, the comma after a timestamp's seconds is a decimal mark.

    Within quotes it is. Otherwise the fractions must be equally long and have no column heading.
    """
    found = [stamp for line in lines[first : first + 200] if (stamp := pattern.match(line))]
    if found[0]["before"].endswith('"') and not re.search(r':\d\d"', found[0].string):
        return True
    fractions = [re.search(r":\d\d,(\d{3,}),", stamp.string) for stamp in found]
    lengths = {len(digits[1]) if digits else 0 for digits in fractions}
    has_heading = first > 0 and lines[first - 1].count(",") >= lines[first].count(",")
    return len(lengths) == 1 and 0 not in lengths and not has_heading


def _zone_seconds(zone: str) -> int:
    if not zone:
        return 0
    zone = zone.strip().replace(":", "")
    seconds = int(zone[1:3]) * _HOUR + int(zone[3:] or 0) * 60
    return -seconds if zone[0] == "-" else seconds


def _days_between(earlier: str, later: str) -> int:
    """The days between two dates, assuming the date format that gives the shortest span.

    >>> _days_between("01/02/2025", "02/02/2025"), _days_between("01/31/2025", "02/01/2025")
    (1, 1)
    """
    if "day" in earlier and "day" in later:
        return int(later.split()[0]) - int(earlier.split()[0])
    spans = []
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            start, end = (
                datetime.strptime(re.sub("[-/.]", " ", d), form) for d in (earlier, later)
            )
            spans.append((end - start).days)
    if not spans:
        raise ValueError(
            f"its date goes from `{earlier}` to `{later}`, which cannot be read. Save dates as in "
            "2025-01-31"
        )
    return min(spans, key=abs)
