"""A sweep as text."""

from kljn_spice.link.design.design import Design
from kljn_spice.link.report import description
from kljn_spice.link.report.numbers import (
    bit_rate,
    printable,
    scientific,
    setting,
    settings_of,
)
from kljn_spice.link.report.supplement import Supplement
from kljn_spice.link.report.text.layout import paragraph, table, without_empty_columns
from kljn_spice.link.report.text.run import ber_cells, discarded_cell
from kljn_spice.link.results.result import Result
from kljn_spice.link.results.sweep import Crossing, Sweep

_HEADINGS = ("scheme", "detector", "BER (95%)", "predicted", "ideal", "paper", "discarded")


def sweep_table(sweep: Sweep, supplement: Supplement) -> tuple[list[str], list[list[str]]]:
    """The headings and rows that the terminal and the report share."""
    axes = [name for name in sweep.vary if name not in ("scheme", "detector")]
    added = (supplement.cells(result, row) for result in sweep.completed for row in result.results)
    more = list(dict.fromkeys(heading for cells in added for heading in cells))
    headings = [*axes, *_HEADINGS, "key rate", *more, "periods"]
    rows = []
    for point in sweep.points:
        values = [setting(name, getattr(point.design, name)) for name in axes]
        if not isinstance(point, Result):
            start = [*values, "-", "-", "no result"]
            rows.append(start + ["-" for _ in headings[len(start) :]])
            continue
        for row in point.results:
            cells = supplement.cells(point, row)
            own = [*ber_cells(row), discarded_cell(row), bit_rate(row.key_rate)]
            rows.append(
                [*values, *own, *(cells.get(name, "-") for name in more), f"{point.bits:,}"]
            )
    return without_empty_columns(headings, rows, len(axes) + 2)


def sweep_text(sweep: Sweep, supplement: Supplement) -> str:
    headings, rows = sweep_table(sweep, supplement)
    engines = dict.fromkeys(map(description.describe_engine, sweep.completed))
    engine = [paragraph(f"engine: {text}") for text in engines]
    engine += map(paragraph, supplement.conditions(sweep))
    crossings = [paragraph(crossing_sentence(c, sweep), "  ") for c in sweep.crossings()]
    return "\n\n".join(
        filter(
            None,
            [
                *engine,
                table(headings, rows, headings.index("detector") + 1),
                "\n".join(crossings),
                *map(paragraph, supplement.caveats(sweep)),
            ],
        )
    )


def crossing_sentence(crossing: Crossing, sweep: Sweep) -> str:
    others = [f"{name} = {setting(name, value)}" for name, value in crossing.others.items()]
    start = ", ".join([f"{crossing.scheme}/{crossing.detector}", *others])
    name = crossing.parameter
    target = scientific(sweep.target_ber, 2)
    if crossing.side == "unresolved":
        return (
            f"{start}: too few errors or results to place the BER against {target}. "
            "Use --rare or more --bits."
        )
    if crossing.between is None:
        return f"{start}: the BER stays {crossing.side} {target} over the whole range of {name}."
    verb = "rises above" if crossing.side == "rising" else "falls below"
    between = "between {} and {}".format(*(setting(name, x) for x in crossing.between))
    if crossing.value is None:
        return f"{start}: the BER {verb} {target} for {name} {between}."
    value = setting(name, float(f"{crossing.value:.3g}"))
    return f"{start}: the BER {verb} {target} at {name} = {value} (interpolated {between})."


def point_line(sweep: Sweep, position: int, count: int, design: Design) -> str:
    return printable(f"point {position + 1}/{count} ({settings_of(design, sweep.vary)})")
