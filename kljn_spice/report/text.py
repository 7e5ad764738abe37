"""Results as plain text, with no escape codes."""

import textwrap
from collections.abc import Iterable, Sequence

from kljn_spice.design.design import Design
from kljn_spice.report import description
from kljn_spice.report.numbers import (
    bit_rate,
    exact,
    percent,
    printable,
    rate,
    scientific,
    setting,
    settings_of,
)
from kljn_spice.results.crossings import Crossing
from kljn_spice.results.prediction import Prediction
from kljn_spice.results.result import Result, Row
from kljn_spice.results.sweep import Sweep

ROW_HEADINGS = (
    "scheme",
    "detector",
    "circuit BER (95%)",
    "exact",
    "paper",
    "discarded",
    "key rate",
)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), 80, subsequent_indent=indent, break_on_hyphens=False)


def row_cells(row: Row) -> list[str]:
    never_discards = row.discarded == row.exact_discarded == 0
    return [
        row.scheme,
        row.detector,
        rate(row.ber, row.ber_low, row.ber_high),
        exact(row.exact_ber),
        exact(row.paper_ber),
        "0%" if never_discards else percent(row.discarded, row.discarded_low, row.discarded_high),
        bit_rate(row.key_rate),
    ]


def heading(result: Result) -> str:
    design = result.design
    has_other_limit = result.stopped != "bits" or result.settings["max_errors"]
    stop = f", {description.describe_stop(result)}" if has_other_limit else ""
    lines = {
        "design": design.label,
        "loop": description.describe_loop(design),
        "parts": "; ".join(
            d(design, result.parts)
            for d in (description.describe_cable, description.describe_switch)
        ),
        "hint": description.describe_built_in_switch(result.parts),
        "engine": description.describe_engine(result),
        "Eve": description.describe_eve(result),
        "run": f"{result.bits:,} periods, seed {result.seed}{stop}",
    }
    return "\n".join(paragraph(f"{k:8}{v}", " " * 8) for k, v in lines.items() if v)


def run_text(result: Result) -> str:
    headings, rows = list(ROW_HEADINGS), [row_cells(row) for row in result.results]
    if result.engine["rare"]:
        headings.append("effective samples")
        for cells, row in zip(rows, result.results, strict=True):
            cells.append(f"{row.effective_samples:.0f}")
    findings = [paragraph(f"- {text}", "  ") for text in result.diagnosis.values()]
    return "\n\n".join(
        [
            heading(result),
            _levels(result),
            table(headings, rows),
            "\n".join([paragraph(result.verdict), *findings]),
            "Key rate is not secret rate: `attack` estimates what Eve learns.",
        ]
    )


def _levels(result: Result) -> str:
    rows = []
    for pair, ideal in result.ideal_levels.items():
        for quantity, unit in (("voltage", "V²"), ("current", "A²")):
            probes = [f"{party}_{quantity}" for party in ("alice", "bob")]
            predicted, measured, errors = (
                [levels[pair][probe] for probe in probes]
                for levels in (result.predicted_levels, result.levels, result.level_errors)
            )
            spreads = [1.96 * e / m for e, m in zip(errors, measured, strict=True) if e and m]
            values = [scientific(x, 4) for x in (ideal[probes[0]], *predicted, *measured)]
            rows.append([f"{pair} {unit}", *values, f"±{max(spreads):.1%}" if spreads else "-"])
    return table(
        ["", "", "predicted", "", "measured", "", ""],
        [["level", "ideal", "Alice", "Bob", "Alice", "Bob", "95%"], *rows],
    )


def theory_text(design: Design, predictions: Sequence[Prediction]) -> str:
    rows = [
        [p.scheme, p.detector, exact(p.exact_ber), exact(p.paper_ber), percent(p.exact_discarded)]
        for p in predictions
    ]
    start = f"Ideal wire, {design.thresholds} thresholds; {description.describe_loop(design)}"
    headings = ["scheme", "detector", "exact BER", "paper BER", "discarded"]
    return f"{paragraph(start)}\n\n{table(headings, rows)}"


def sweep_table(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    """The headings and rows that the terminal and the report share."""
    axes = [name for name in sweep.vary if name not in ("scheme", "detector")]
    attacked = bool(sweep.settings["attack"])
    headings = [*axes, *ROW_HEADINGS, *["Eve's best"] * attacked, "periods"]
    rows = []
    for point in sweep.points:
        values = [setting(name, getattr(point.design, name)) for name in axes]
        if not isinstance(point, Result):
            rows.append([*values, "-", "-", "no result", *["-"] * (5 + attacked)])
            continue
        best = sorted(point.attacks, key=lambda attack: abs((attack.success or 0) - 0.5))[-1:]
        eve = [percent(a.success, a.success_low, a.success_high) for a in best]
        rows += [[*values, *row_cells(row), *eve, f"{point.bits:,}"] for row in point.results]
    return headings, rows


def sweep_text(sweep: Sweep) -> str:
    engines = dict.fromkeys(map(description.describe_engine, sweep.completed))
    engine = [paragraph(f"engine: {text}") for text in engines]
    engine += [paragraph(f"Eve: {text}") for text in description.describe_eves(sweep.completed)]
    edges = dict.fromkeys(result.diagnosis.get("edges", "") for result in sweep.completed)
    crossings = [paragraph(crossing_sentence(c, sweep), "  ") for c in sweep.crossings()]
    return "\n\n".join(
        filter(
            None,
            [*engine, table(*sweep_table(sweep)), "\n".join(crossings), *map(paragraph, edges)],
        )
    )


def crossing_sentence(crossing: Crossing, sweep: Sweep) -> str:
    others = [f"{name} = {setting(name, value)}" for name, value in crossing.others.items()]
    start = ", ".join([f"{crossing.scheme}/{crossing.detector}", *others])
    name, target = crossing.parameter, scientific(sweep.target_ber, 2)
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
