"""Registers the summaries and plots of `Budget`, `Optimum` and `Specification` for Python use."""

from typing import Any

from matplotlib.figure import Figure

from kljn_spice.designing.records import Budget, Optimum, Specification
from kljn_spice.designing.report.figure import draw_budget
from kljn_spice.designing.report.limits import limits_text
from kljn_spice.designing.report.limits_figure import draw_limits, drawn_limits
from kljn_spice.designing.report.text import budget_text, optimum_text
from kljn_spice.secrecy.report.margin_figure import draw_margin
from kljn_spice.values.display import draw, outline, summary
from kljn_spice.values.errors import InputError
from kljn_spice.values.formatting import bit_rate, exact

summary.register(Budget, budget_text)
summary.register(Optimum, optimum_text)
summary.register(Specification, limits_text)


@outline.register
def _specification_outline(spec: Specification) -> str:
    return "misses its targets" if spec.missed else f"{len(spec.limits)} limits"


@outline.register
def _budget_outline(budget: Budget) -> str:
    if not budget.secrecy_assessed:
        return f"{len(budget.effects)} parasitics, a BER of {exact(budget.baseline.ber, 2)}"
    secret_rate = budget.baseline.secret_rate
    secret = "no secret rate" if secret_rate is None else f"{bit_rate(secret_rate)} secret"
    return f"{len(budget.effects)} parasitics, {secret}"


@outline.register
def _optimum_outline(optimum: Optimum) -> str:
    if not optimum.feasible:
        return "nothing feasible"
    if optimum.max_leak is None:
        return f"{bit_rate(optimum.key_rate)} of raw key"
    return f"{bit_rate(optimum.secret_rate)} secret"


@draw.register
def _specification_figure(spec: Specification, **options: Any) -> Figure:
    if not drawn_limits(spec):
        raise InputError("No limit was found, so there is nothing to draw.")
    return draw_limits(spec)


@draw.register
def _budget_figure(budget: Budget, **options: Any) -> Figure:
    return draw_budget(budget)


@draw.register
def _optimum_figure(optimum: Optimum, **options: Any) -> Figure:
    if optimum.margin is None:
        raise InputError(
            "This search found no link that has a margin, so there is nothing to draw."
        )
    return draw_margin(optimum.design, optimum.margin)
