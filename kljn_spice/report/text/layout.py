"""Tables, paragraphs, and the heading that says what was simulated."""

import textwrap
from collections.abc import Iterable, Sequence

from kljn_spice.link.design.design import Design
from kljn_spice.link.models.part_values import Parts
from kljn_spice.link.results.result import Result
from kljn_spice.report import description
from kljn_spice.values.formatting import printable

WIDTH = 80


def without_empty_columns(
    headings: Sequence[str], rows: Sequence[Sequence[str]], keys: int = 1
) -> tuple[list[str], list[list[str]]]:
    """A table's headings and rows, without the columns whose cells are all "" or "-".

    The first `keys` columns are always kept.
    """
    kept = [n for n in range(len(headings)) if n < keys or any(r[n] not in ("", "-") for r in rows)]
    return [headings[n] for n in kept], [[row[n] for n in kept] for row in rows]


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], keys: int = 1, *, may_split: bool = True
) -> str:
    """Rows of text in aligned columns.

    With `may_split`, columns that do not fit go into a further table, which repeats the first
    `keys` columns.
    """
    headings, rows = without_empty_columns(headings, list(rows), keys)
    lines = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    blocks: list[list[int]] = []
    for column in range(keys, len(widths)):
        used = sum(widths[n] + 2 for n in blocks[-1]) if blocks else 0
        if not blocks or (may_split and used + widths[column] > WIDTH):
            blocks.append(list(range(keys)))
        blocks[-1].append(column)
    return "\n\n".join(
        "\n".join("  ".join(line[n].ljust(widths[n]) for n in block).rstrip() for line in lines)
        for block in blocks or [list(range(keys))]
    )


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def labelled(lines: dict[str, str], width: int = 8) -> str:
    """Format {label: text} as wrapped lines with the labels in a column, skipping empty texts."""
    return "\n".join(paragraph(f"{k:{width}}{v}", " " * width) for k, v in lines.items() if v)


def design_lines(design: Design, parts: Parts | None = None) -> dict[str, str]:
    described = (description.describe_cable, description.describe_switch)
    return {
        "design": design.label,
        "loop": description.describe_loop(design),
        "parts": "; ".join(filter(None, (describe(design, parts) for describe in described))),
        "models": description.describe_ends(design, parts),
        "boards": description.describe_boards(design),
        "meters": description.describe_instruments(design),
        "hint": description.describe_built_in_switch(parts),
    }


def heading(result: Result, **more: str) -> str:
    """Labelled lines that describe a run's design and engine. `more` adds lines, by label."""
    has_other_limit = result.settings["max_errors"]
    stop = f", {description.describe_stop(result)}" if has_other_limit else ""
    lines = {
        "engine": description.describe_engine(result),
        **more,
        "run": f"{result.bits:,} periods, seed {result.seed}{stop}" if result.bits else "",
    }
    return labelled(design_lines(result.design, result.parts) | lines)
