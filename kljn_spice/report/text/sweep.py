"""A sweep as text."""

import itertools

from kljn_spice.design.design import Design
from kljn_spice.report import description
from kljn_spice.report.numbers import bit_rate, percent, printable, scientific, setting, settings_of
from kljn_spice.report.text.layout import paragraph, table, without_empty_columns
from kljn_spice.report.text.run import ber_cells, discarded_cell
from kljn_spice.results.result import Result, Row, best_attack
from kljn_spice.results.sweep import Crossing, Sweep

_HEADINGS = ("scheme", "detector", "BER (95%)", "predicted", "ideal", "paper", "discarded")
_MOST_NAMED = 4


def sweep_table(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    """The headings and rows that the terminal and the report share."""
    axes = [name for name in sweep.vary if name not in ("scheme", "detector")]
    leaks = (
        ["Eve's best", "secret rate", "margin"] if any(r.attacks for r in sweep.completed) else []
    )
    headings = [*axes, *_HEADINGS, "key rate", *leaks, "periods"]
    rows = []
    for point in sweep.points:
        values = [setting(name, getattr(point.design, name)) for name in axes]
        if not isinstance(point, Result):
            rows.append([*values, "-", "-", "no result", *["-"] * (6 + len(leaks))])
            continue
        rows += [
            [
                *values,
                *ber_cells(row),
                discarded_cell(row),
                bit_rate(row.key_rate),
                *(_leak_cells(point, row) if leaks else []),
                f"{point.bits:,}",
            ]
            for row in point.results
        ]
    return without_empty_columns(headings, rows, len(axes) + 2)


def _leak_cells(result: Result, row: Row) -> list[str]:
    best, margin = best_attack(result), result.margin
    keys = (k for k in result.keys if (k.scheme, k.detector) == (row.scheme, row.detector))
    return [
        percent(best.success, best.success_low, best.success_high) if best else "-",
        bit_rate(next((key.secret_rate for key in keys), None)),
        "-" if margin is None else "none" if margin.floor is None else f"{margin.floor:.0f} dB",
    ]


def sweep_text(sweep: Sweep) -> str:
    headings, rows = sweep_table(sweep)
    engines = dict.fromkeys(map(description.describe_engine, sweep.completed))
    engine = [paragraph(f"engine: {text}") for text in engines]
    engine += [paragraph(f"Eve: {text}") for text in description.describe_eves(sweep.completed)]
    crossings = [paragraph(crossing_sentence(c, sweep), "  ") for c in sweep.crossings()]
    return "\n\n".join(
        filter(
            None,
            [
                *engine,
                table(headings, rows, headings.index("detector") + 1),
                "\n".join(crossings),
                *map(paragraph, secrecy_caveats(sweep)),
            ],
        )
    )


def secrecy_caveats(sweep: Sweep) -> list[str]:
    """Why figures are withheld or too kind. Each reason once, with its points unless it has all."""
    points: dict[str, list[str]] = {}
    for result, cause in itertools.product(sweep.completed, ("edges", "model")):
        if text := result.diagnosis.get(cause):
            points.setdefault(text, []).append(settings_of(result.design, sweep.vary))
    return [
        text if len(where) == len(sweep.completed) else f"At {_few(where)}: {text}"
        for text, where in points.items()
    ]


def _few(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return printable("; ".join(names[:_MOST_NAMED])) + more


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
