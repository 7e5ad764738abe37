"""A budget and an optimum as text."""

from kljn_spice.designing.records import NONE, Budget, Effect, Optimum, Performance, Specification
from kljn_spice.link.design.notation import setting
from kljn_spice.link.results.evidence import MEASURED, PREDICTED
from kljn_spice.report.text.layout import design_lines, labelled, paragraph, table
from kljn_spice.secrecy.report.description import eve_in_words, margin_paragraphs
from kljn_spice.values.formatting import bit_rate, exact, percent, rate, scientific, times
from kljn_spice.values.units import VOLT, format_quantity

FIGURES = ("BER", "Eve's success", "secret rate")
# A cost under this is lost in the error of the prediction.
_LEAST_COST = 0.005
_BER_SUPPORT = {
    MEASURED: "On ngspice, the BER is measured to meet its target.",
    PREDICTED: "The BER meets its target by a prediction that holds, not by a measurement.",
    NONE: "Neither a measurement nor a prediction shows that the BER meets its target.",
}
_LEAK_SUPPORT = {
    MEASURED: "Eve's success is measured to be within its limit.",
    PREDICTED: "Eve's success is predicted to be within its limit, and ngspice's run neither "
    "contradicts that nor shows it.",
    NONE: "Neither a measurement nor a prediction shows that Eve's success is within its limit.",
}


def budget_text(budget: Budget) -> str:
    rows = [
        ["nothing", *figure_cells(budget.baseline), "", ""],
        *([effect.name, *figure_cells(effect), *_cost_cells(effect)] for effect in budget.effects),
        ["all of them", *figure_cells(budget.ideal), "", ""],
    ]
    method = (
        "Figures are predicted from the AC response. For the design as it is, ngspice's transient "
        "follows that on the same noise; Eve's figures are only not contradicted."
    )
    if budget.baseline.measured:
        method = (
            "Figures with an interval or a bound are from ngspice's transient, which differs from "
            "the prediction there. The others are predicted."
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
    if budget.prediction_holds is False and not budget.baseline.ber:
        mending = " or ".join(effect.name for effect in budget.effects if not effect.measured)
        return (
            "The prediction does not hold for this design, and ngspice counted no errors, so what "
            "each part does to the BER is not known."
            + (f" It holds without {mending}." if mending else "")
        )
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


def support_sentences(record: Optimum | Specification) -> str:
    """What shows that each target is met."""
    leak = [_LEAK_SUPPORT[record.leak_confirmation]] if record.leak_confirmation else []
    return " ".join([_BER_SUPPORT[record.ber_confirmation], *leak])


def figure_cells(figures: Performance, prediction_holds: bool | None = True) -> list[str]:
    if prediction_holds is False and not figures.measured:
        return ["-", percent(figures.success), "-"]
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
        ["predicted", *figure_cells(optimum.predicted, optimum.prediction_holds)],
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
    source = MEASURED if optimum.measured else PREDICTED
    return (
        f"The best link found has a {source} net secret rate of {bit_rate(optimum.secret_rate)}."
        f"{bound} {support_sentences(optimum)}"
    )


def shortfall_sentence(optimum: Optimum) -> str:
    source = MEASURED if optimum.measured else PREDICTED
    ber = f"its {source} BER is {scientific(optimum.ber, 2)}, which is "
    ber += f"{times(optimum.ber / optimum.target_ber)} times --target-ber"
    if optimum.prediction_holds is False and not optimum.measured:
        ber = "its BER misses --target-ber by a prediction that does not hold"
    if optimum.limited_by == ("confirmation",):
        return (
            f"No design that was found is shown to meet the targets. {support_sentences(optimum)} "
            "ngspice's transient differs from the prediction, and `run` shows why."
        )
    misses = {
        "target_ber": ber,
        "max_leak": f"Eve's success is {optimum.success:.1%}, which is "
        f"{100 * (optimum.success - optimum.max_leak):.1f} points over --max-leak",
        "guard": "the switching transient outlasts its guard",
        "edges": "it switches abruptly",
        "linearity": "a model or a DAC distorts, or a model has a source, so no secret rate holds",
    }
    found = " and ".join(misses[name] for name in optimum.limited_by)
    return f"No design that was found meets the targets. At the nearest, {found}."
