"""How records show themselves in Python: as text, as rows, and as a figure."""

import io
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from kljn_spice.errors import InputError
from kljn_spice.report.description import describe_loop
from kljn_spice.report.figures.budget import draw_budget, draw_margin
from kljn_spice.report.figures.sweep import plot_sweep
from kljn_spice.report.numbers import bit_rate, percent, rate
from kljn_spice.report.page import point_rows
from kljn_spice.report.text.bench import analysis_text
from kljn_spice.report.text.designing import budget_text, optimum_text
from kljn_spice.report.text.exchange import exchange_text
from kljn_spice.report.text.run import attack_text, run_text
from kljn_spice.report.text.sweep import sweep_text
from kljn_spice.results.bench import Analysis
from kljn_spice.results.designing import Budget, Optimum
from kljn_spice.results.result import Exchange, Failure, Record, Result, best_attack, leading_row
from kljn_spice.results.sweep import Sweep


def summary(record: Record) -> str:
    """What the record's command prints."""
    match record:
        case Analysis():
            return analysis_text(record)
        case Result():
            return attack_text(record) if record.attacks else run_text(record)
        case Sweep():
            return sweep_text(record)
        case Budget():
            return budget_text(record)
        case Optimum():
            return optimum_text(record)
        case Exchange():
            return exchange_text(record, 32, "")
    return outline(record)


def outline(record: Record) -> str:
    """One line."""
    match record:
        case Result() if record.results:
            row = leading_row(record.results)
            text = (
                f"{record.bits:,} periods; {row.scheme}/{row.detector} has a BER of "
                f"{rate(row.ber, row.ber_low, row.ber_high)}"
            )
            if best := best_attack(record):
                text += f"; Eve gets {percent(best.success, best.success_low, best.success_high)}"
        case Sweep():
            text = (
                f"{len(record.completed)} of {len(record.points)} points done, over "
                f"{', '.join(record.vary) or 'nothing'}"
            )
        case Budget():
            text = (
                f"{len(record.effects)} parasitics, {bit_rate(record.baseline.secret_rate)} secret"
            )
        case Optimum():
            text = (
                f"{bit_rate(record.secret_rate)} secret" if record.feasible else "nothing feasible"
            )
        case Exchange():
            text = f"{len(record.alice_key):,} key bits, of which {len(record.differences)} differ"
        case Failure():
            text = record.error[:200]
        case _:
            text = describe_loop(vars(record)["design"])
    return f"<{type(record).__name__}: {text}>"


def sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    return [
        {"point": n, **row} for n, point in enumerate(sweep.points, 1) for row in point_rows(point)
    ]


def draw(record: Record, **options: Any) -> Figure:
    margin = vars(record).get("margin")
    if isinstance(record, Budget):
        figure = draw_budget(record)
    elif isinstance(record, Result | Optimum) and margin:
        figure = draw_margin(record.design, margin)
    elif isinstance(record, Result | Sweep):
        if isinstance(record, Result):
            record = Sweep(record.design, {}, record.settings, None, (record,))
        figure = Figure(figsize=(8.5, 4.2), layout="constrained")
        plot_sweep(record, figure.add_subplot(), **options)
    else:
        raise InputError(
            "This search found no link that has a margin, so there is nothing to draw."
        )
    # Without pyplot, a notebook would not know how to show it.
    vars(figure)["_repr_png_"] = partial(_as_png, figure)
    return figure


def _as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
