"""Registers how records show themselves: each subject's own, and those that two subjects share."""

from typing import Any

from matplotlib.figure import Figure

import kljn_spice.bench.report.display
import kljn_spice.designing.report.display
import kljn_spice.link.report.display  # noqa: F401
from kljn_spice.api.reports import plot_sweep
from kljn_spice.link.report.csv_files import sweep_rows
from kljn_spice.link.report.display import result_outline
from kljn_spice.link.report.numbers import percent
from kljn_spice.link.report.text.run import run_text
from kljn_spice.link.report.text.sweep import sweep_text
from kljn_spice.link.results.result import Result
from kljn_spice.link.results.sweep import Sweep
from kljn_spice.secrecy.best_attack import best_attack
from kljn_spice.secrecy.report.margin_figure import draw_margin
from kljn_spice.secrecy.report.supplement import LeakSupplement
from kljn_spice.secrecy.report.text import attack_text
from kljn_spice.values.display import draw, flat_rows, outline, summary


@summary.register
def _result_text(result: Result) -> str:
    return attack_text(result) if result.attacks else run_text(result)


@outline.register
def _result_outline(result: Result) -> str:
    text = result_outline(result)
    if best := best_attack(result):
        text += f"; Eve gets {percent(best.success, best.success_low, best.success_high)}"
    return text


@draw.register
def _result_figure(result: Result, **options: Any) -> Figure:
    if result.margin:
        return draw_margin(result.design, result.margin)
    return _sweep_figure(Sweep(result.design, {}, result.settings, None, (result,)), **options)


@summary.register
def _sweep_text(sweep: Sweep) -> str:
    return sweep_text(sweep, LeakSupplement())


@flat_rows.register
def _sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    return sweep_rows(sweep, LeakSupplement())


@draw.register
def _sweep_figure(sweep: Sweep, **options: Any) -> Figure:
    figure = Figure(figsize=(8.5, 4.2), layout="constrained")
    plot_sweep(sweep, figure.add_subplot(), **options)
    return figure
