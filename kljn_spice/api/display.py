"""Registers the text, one-line outline, table rows and figure of each result type.

The plotting and secrecy modules are imported only when needed: plotting is slow to import, and
secrecy matters only after an attack.
"""

from typing import TYPE_CHECKING, Any

from kljn_spice.link.results.evidence import unrefuted_prediction
from kljn_spice.link.results.exchange import Exchange
from kljn_spice.link.results.inspection import Inspection
from kljn_spice.link.results.result import Failure, Result, best_measurement, leading_row
from kljn_spice.report.csv_files import sweep_rows
from kljn_spice.report.description import describe_loop
from kljn_spice.report.supplement import Supplement
from kljn_spice.report.text.exchange import exchange_text
from kljn_spice.report.text.inspection import inspection_text
from kljn_spice.report.text.run import run_text
from kljn_spice.report.text.sweep import sweep_text
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values.display import draw, flat_rows, outline, summary
from kljn_spice.values.formatting import exact, percent, rate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@summary.register
def _result_text(result: Result) -> str:
    if not result.attacks:
        return run_text(result)
    from kljn_spice.secrecy.report.text import attack_text

    return attack_text(result)


@outline.register
def _result_outline(result: Result) -> str:
    """One line with a run's period count, its headline BER and, after an attack, Eve's success.

    A result without BER rows gets a description of the circuit in place of the count and the BER.
    """
    text = describe_loop(result.design)
    if result.results:
        row = leading_row(result.results)
        ber = f"a BER of {rate(*best_measurement(row))}"
        if best_measurement(row)[0] is None:
            predicted = unrefuted_prediction(result, row)
            ber = (
                "no known BER" if predicted is None else f"a predicted BER of {exact(predicted, 2)}"
            )
        text = f"{result.bits:,} periods; {row.scheme}/{row.detector} has {ber}"
    if result.attacks:
        from kljn_spice.secrecy.secret_rates import best_attack

        if best := best_attack(result):
            text += f"; Eve gets {percent(best.success, best.success_low, best.success_high)}"
    return text


@draw.register(Result)
def _result_figure(result: Result, **options: Any) -> "Figure":
    if not result.margin:
        return _sweep_figure(_as_sweep(result), **options)
    from kljn_spice.secrecy.report.margin_figure import draw_margin

    return draw_margin(result.design, result.margin)


def _supplement(sweep: Sweep) -> Supplement:
    if not any(result.attacks for result in sweep.completed):
        return Supplement()
    from kljn_spice.secrecy.report.supplement import LeakSupplement

    return LeakSupplement()


@summary.register
def _sweep_text(sweep: Sweep) -> str:
    return sweep_text(sweep, _supplement(sweep))


@flat_rows.register
def _sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    return sweep_rows(sweep, _supplement(sweep))


@flat_rows.register
def _result_rows(result: Result) -> list[dict[str, Any]]:
    return _sweep_rows(_as_sweep(result))


def _as_sweep(result: Result) -> Sweep:
    return Sweep(result.design, {}, result.settings, None, (result,))


@draw.register(Sweep)
def _sweep_figure(sweep: Sweep, **options: Any) -> "Figure":
    from matplotlib.figure import Figure

    from kljn_spice.api.reports import plot_sweep

    figure = Figure(figsize=(8.5, 4.2), layout="constrained")
    plot_sweep(sweep, figure.add_subplot(), **options)
    return figure


@outline.register
def _sweep_outline(sweep: Sweep) -> str:
    axes = ", ".join(sweep.vary) or "nothing"
    return f"{len(sweep.completed)} of {len(sweep.points)} points done, over {axes}"


@outline.register
def _failure_outline(failure: Failure) -> str:
    return failure.error[:200]


@summary.register
def _inspection_text(inspection: Inspection) -> str:
    return inspection_text(inspection)


@outline.register
def _inspection_outline(inspection: Inspection) -> str:
    verdict = "would be refused" if inspection.refusal else "can be run"
    return f"{len(inspection.nets)} nets of a board that {verdict}"


@draw.register(Inspection)
def _inspection_figure(inspection: Inspection) -> "Figure":
    from kljn_spice.report.figures.board import draw_inspection

    return draw_inspection(inspection)


@summary.register
def _exchange_text(exchange: Exchange) -> str:
    return exchange_text(exchange, 32, "")


@outline.register
def _exchange_outline(exchange: Exchange) -> str:
    return f"{len(exchange.alice_key):,} key bits, of which {len(exchange.differences)} differ"
