"""A budget and an optimum as text."""

from kljn_spice.designing.records import Budget, Effect, Optimum, Performance
from kljn_spice.link.design.notation import setting
from kljn_spice.report.text.layout import design_lines, labelled, paragraph, table
from kljn_spice.secrecy.report.description import eve_in_words, margin_paragraphs
from kljn_spice.values.formatting import bit_rate, exact, percent, rate, scientific, times
from kljn_spice.values.units import VOLT, format_quantity

FIGURES = ("BER", "Eve's success", "secret rate")
# A cost under this is lost in the error of the prediction.
_LEAST_COST = 0.005


def budget_text(budget: Budget) -> str:
    rows = [
        ["nothing", *figure_cells(budget.baseline), "", ""],
        *([effect.name, *figure_cells(effect), *_cost_cells(effect)] for effect in budget.effects),
        ["all of them", *figure_cells(budget.ideal), "", ""],
    ]
    method = (
        "Figures are predicted from the AC response, and a run on ngspice did not contradict them."
    )
    if budget.baseline.measured:
        method = (
            "Figures with an interval are from ngspice's transient, which differs from the settled "
            "prediction there. The others are predicted."
        )
    lines = {
        "reading": f"{budget.scheme}/{budget.detector}",
        "Eve": eve_in_words(budget.eve),
    }
    return "\n\n".join(
        [
            paragraph(_costliest(budget)),
            table(["taking away", *FIGURES, "cost", "of margin"], rows),
            *map(paragraph, [*margin_paragraphs(budget.margin), *_yield(budget)]),
            paragraph(
                "A part's cost is the largest share that it takes of -ln BER, of the periods that "
                f"Eve gets wrong, of the secret rate, or of the margin in dB. {method} All else "
                "stays as it is, so a link that `optimise` designs anew without a part can gain "
                "far more."
            ),
            labelled(design_lines(budget.design) | lines),
        ]
    )


def _cost_cells(effect: Effect) -> list[str]:
    # Adding 0 turns a negative zero into a plain one.
    decibels = "" if effect.margin_cost is None else f"{round(effect.margin_cost, 1) + 0:.1f} dB"
    return [f"{round(effect.cost, 3) + 0:.1%}", decibels]


def _costliest(budget: Budget) -> str:
    if not budget.effects:
        return "This design has no parasitics."
    if budget.effects[0].cost >= _LEAST_COST:
        return f"The costliest parasitic is {budget.effects[0].name}."
    if (budget.baseline.secret_rate or 0) < (budget.ideal.secret_rate or 0) / 2:
        return "No single parasitic is to blame: several would each spoil the link by themselves."
    return "No parasitic costs much in this design."


def _yield(budget: Budget) -> list[str]:
    if budget.board_yield is None or budget.tolerance is None:
        return []
    share = percent(budget.board_yield, budget.board_yield_low, budget.board_yield_high)
    return [
        f"Yield: {share} of {budget.boards:,} boards with parts within "
        f"±{100 * budget.tolerance:g}% meet both targets. The BER is over "
        f"{scientific(budget.target_ber, 2)} on {budget.boards_over_ber:,}, and Eve's success over "
        f"{budget.max_leak:.1%} on {budget.boards_over_leak:,}."
    ]


def figure_cells(figures: Performance) -> list[str]:
    ber = (
        rate(figures.ber, figures.ber_low, figures.ber_high)
        if figures.measured
        else exact(figures.ber, 2)
    )
    success = percent(figures.success, figures.success_low, figures.success_high)
    secret_rate = bit_rate(figures.secret_rate)
    if figures.secret_rate and figures.secret_rate_low is not None:
        secret_rate += f" ±{1 - figures.secret_rate_low / figures.secret_rate:.0%}"
    return [ber, success, secret_rate]


def optimum_text(optimum: Optimum) -> str:
    design = optimum.design
    ends = optimum.free.items()
    ranges = [
        [n, setting(n, getattr(design, n)), f"{setting(n, low)} to {setting(n, high)}"]
        for n, (low, high) in ends
    ]
    figures = [
        ["predicted", *figure_cells(optimum.predicted)],
        *([["ngspice (95%)", *figure_cells(optimum.confirmed)]] if optimum.confirmed else []),
        ["target", scientific(optimum.target_ber, 2), f"{optimum.max_leak:.1%}", ""],
    ]
    lines = {
        "drive": "generators of "
        + ", ".join(format_quantity(r.rms, VOLT, 3) for r in design.board.banks[0])
        + " rms",
        "reading": f"{design.scheme[0]}/{design.detector[0]}",
        "Eve": eve_in_words(optimum.eve),
        "choices": f"{design.thresholds} thresholds"
        + (", temperature offset" if design.temperature_offset else ""),
        "search": f"{optimum.tried:,} designs assessed",
    }
    return "\n\n".join(
        [
            paragraph(_winner(optimum) if optimum.feasible else shortfall_sentence(optimum)),
            table(["varied", "best" if optimum.feasible else "nearest", "range"], ranges),
            table(["", *FIGURES], figures),
            *map(paragraph, margin_paragraphs(optimum.margin)),
            *([paragraph(f"Next: {optimum.next_step}")] if optimum.next_step else []),
            labelled(design_lines(design) | lines),
        ]
    )


def _winner(optimum: Optimum) -> str:
    targets = {"target_ber": "--target-ber", "max_leak": "--max-leak", "guard": "the guard"}
    limits = [targets.get(name, f"the range of {name}") for name in optimum.limited_by]
    bound = f" It is limited by {', '.join(limits)}." if limits else ""
    source = "as ngspice measured it" if optimum.measured else "which ngspice bears out"
    if not optimum.measured and optimum.confirmed and not optimum.confirmed.ber:
        source = "though ngspice needs more --bits to confirm its BER"
    secret_rate = bit_rate(optimum.secret_rate)
    return f"The best link found has a net secret rate of {secret_rate}, {source}.{bound}"


def shortfall_sentence(optimum: Optimum) -> str:
    misses = {
        "target_ber": f"its BER is {scientific(optimum.ber, 2)}, which is "
        f"{times(optimum.ber / optimum.target_ber)} times --target-ber",
        "max_leak": f"Eve's success is {optimum.success:.1%}, which is "
        f"{100 * (optimum.success - optimum.max_leak):.1f} points over --max-leak",
        "guard": "the switching transient outlasts its guard",
        "edges": "it switches abruptly",
        "linearity": "a model or a DAC distorts, or a model has a source, so no secret rate holds",
    }
    found = " and ".join(misses[name] for name in optimum.limited_by)
    return f"No design that was found meets the targets. At the nearest, {found}."
