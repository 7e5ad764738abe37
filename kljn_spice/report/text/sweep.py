"""A sweep as text."""

from collections.abc import Sequence

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.notation import setting, settings_of
from kljn_spice.link.results.evidence import KEY_RATE, shown_rows
from kljn_spice.link.results.result import Result, is_best_sampled
from kljn_spice.report import description
from kljn_spice.report.conclusions import sweep_caveats
from kljn_spice.report.supplement import Supplement
from kljn_spice.report.text.layout import WIDTH, paragraph, table, without_empty_columns
from kljn_spice.report.text.run import ber_cells, discarded_cell, key_rate_of
from kljn_spice.sweeps.crossings import Crossing
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values.formatting import bit_rate, printable, scientific

_HEADINGS = ("scheme", "detector", "BER (95%)", "predicted", "ideal", "paper", "discarded")
# The terminal's table has these, and as many of the others as fit, in their order.
_ESSENTIAL, _IF_THEY_FIT = ("BER (95%)", "predicted"), ("ideal", "discarded", "paper", "key rate")
Table = tuple[list[str], list[list[str]]]


def _axes(sweep: Sweep) -> list[str]:
    return [name for name in sweep.vary if name not in ("scheme", "detector")]


def sweep_table(sweep: Sweep) -> Table:
    """The headings and rows of a sweep's result table, for the terminal and the HTML report."""
    axes = _axes(sweep)
    headings = [*axes, *_HEADINGS, "key rate", "periods"]
    rows = []
    for point in sweep.points:
        values = [setting(name, getattr(point.design, name)) for name in axes]
        if not isinstance(point, Result):
            start = [*values, "-", "-", "no result"]
            rows.append(start + ["-" for _ in headings[len(start) :]])
            continue
        for row in shown_rows(point):
            own = [*ber_cells(row), discarded_cell(row), bit_rate(key_rate_of(point, row))]
            rows.append([*values, *own, f"{point.bits:,}" if point.bits else "-"])
    return without_empty_columns(headings, rows, len(axes) + 2)


def supplement_table(sweep: Sweep, supplement: Supplement) -> Table | None:
    """The table of a supplement's extra columns for each sweep point, or None if it has none."""
    axes = _axes(sweep)
    added = [(result, supplement.cells(result)) for result in sweep.completed]
    more = list(dict.fromkeys(heading for _, cells in added for heading in cells))
    rows = [
        [setting(name, getattr(result.design, name)) for name in axes]
        + [cells.get(name, "-") for name in more]
        for result, cells in added
    ]
    return without_empty_columns([*axes, *more], rows, len(axes)) if more else None


def _by_curve(sweep: Sweep) -> str:
    """One table, in which each scheme and detector has a block of rows under its name."""
    headings, rows = sweep_table(sweep)
    keys = headings.index("scheme")
    widths = [max(map(len, column)) + 2 for column in zip(headings, *rows, strict=True)]
    shown = [n for n, name in enumerate(headings) if n < keys or name in _ESSENTIAL]
    for column in (headings.index(name) for name in _IF_THEY_FIT if name in headings):
        if sum(widths[n] for n in (*shown, column)) - 2 <= WIDTH:
            shown.append(column)

    def line(cells: Sequence[str]) -> str:
        return "".join(printable(cells[n]).ljust(widths[n]) for n in sorted(shown)).rstrip()

    blocks: dict[str, list[str]] = {}
    for row in rows:
        scheme, detector = row[keys : keys + 2]
        name = "failed" if scheme == "-" else printable(f"{scheme}/{detector}")
        blocks.setdefault(name, []).append(line(row))
    return "\n".join([line(headings), *("\n".join([f"{k}:", *v]) for k, v in blocks.items())])


def sweep_text(sweep: Sweep, supplement: Supplement) -> str:
    engines = dict.fromkeys(map(description.describe_engine, sweep.completed))
    parts = [paragraph(f"engine: {text}") for text in engines]
    parts.append(_by_curve(sweep))
    if any(is_best_sampled(row) for result in sweep.completed for row in result.results):
        parts.append("* by importance sampling, as that is more precise than the count")
    parts += map(paragraph, sweep_caveats(sweep))
    parts.append("\n".join(paragraph(text, "  ") for text in crossing_sentences(sweep)))
    parts += map(paragraph, supplement.conditions(sweep))
    if added := supplement_table(sweep, supplement):
        parts.append(table(*added, keys=len(_axes(sweep))))
    parts += map(paragraph, supplement.caveats(sweep))
    return "\n\n".join(filter(None, parts))


def crossing_sentences(sweep: Sweep) -> list[str]:
    """A sentence per curve on where it crosses the target BER. Curves that cross come first."""
    crossings = sorted(sweep.crossings(), key=lambda crossing: crossing.between is None)
    return [_crossing_sentence(crossing, sweep) for crossing in crossings]


def _crossing_sentence(crossing: Crossing, sweep: Sweep) -> str:
    others = [f"{name} = {setting(name, value)}" for name, value in crossing.others.items()]
    start = ", ".join([f"{crossing.scheme}/{crossing.detector}", *others])
    name = crossing.parameter
    target = scientific(sweep.target_ber, 2)
    if crossing.side == "unresolved":
        remedy = "Use more --bits" + ("." if sweep.settings.get("rare") is True else ", or --rare.")
        return f"{start}: too few errors or results to place the BER against {target}. {remedy}"
    if crossing.set_by == KEY_RATE:
        return f"{start}: {_key_clause(crossing, sweep, target)}."
    ber = "predicted BER" if crossing.method == "predicted" else "BER"
    if crossing.between is None and not crossing.clear:
        return (
            f"{start}: the BER was measured {crossing.side} {target} at each point, but some "
            "intervals reach that target. Use more --bits."
        )
    if crossing.between is None:
        return f"{start}: the {ber} stays {crossing.side} {target} over the whole range of {name}."
    verb = "rises above" if crossing.side == "rising" else "falls below"
    between = "between {} and {}".format(*(setting(name, x) for x in crossing.between))
    if crossing.value is None:
        return f"{start}: the BER {verb} {target} for {name} {between}."
    value = _value(crossing)
    if crossing.method == "predicted":
        return f"{start}: the {ber} {verb} {target} at {name} = {value}."
    doubt = "" if crossing.clear else ", where an interval reaches the target"
    return f"{start}: the BER {verb} {target} at {name} = {value} (interpolated {between}{doubt})."


def _key_clause(crossing: Crossing, sweep: Sweep, target: str) -> str:
    """Part of a sentence on where, along a sweep, the key rate becomes too low.

    It is for a curve on which the key rate, and not the `target` BER, limits the usable range.
    """
    name, least = crossing.parameter, "half of the curve's best, or a bit in ten periods"
    if sweep.min_key_rate is not None:
        least = bit_rate(sweep.min_key_rate)
    if crossing.between is None:
        return f"wherever the BER is under {target}, the link gives too little key"
    where = "between {} and {}".format(*(setting(name, x) for x in crossing.between))
    if crossing.value is not None:
        where = f"= {_value(crossing)}"
    side = "up to" if crossing.side == "rising" else "from"
    key_rate = "predicted key rate" if crossing.method == "predicted" else "key rate"
    return (
        f"the link meets {target} {side} {name} {where}. Beyond that, its {key_rate} is under "
        f"{least}"
    )


def _value(crossing: Crossing) -> str:
    is_whole = isinstance(crossing.value, int)
    return setting(
        crossing.parameter, crossing.value if is_whole else float(f"{crossing.value:.3g}")
    )


def point_line(sweep: Sweep, position: int, count: int, design: Design) -> str:
    return printable(f"point {position + 1}/{count} ({settings_of(design, sweep.vary)})")
