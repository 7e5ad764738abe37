"""Formats the results of `budget` and `optimise` as text."""

from functools import partial

from kljn_spice.designing.records import NONE, Budget, Effect, Optimum, Performance, Specification
from kljn_spice.diagnostics.verdict import UNCHECKED
from kljn_spice.link.design.notation import setting
from kljn_spice.link.design.settings import AC
from kljn_spice.link.results.evidence import MEASURED, PREDICTED
from kljn_spice.report.text.layout import design_lines, labelled, paragraph, table
from kljn_spice.secrecy.report.description import eve_in_words, margin_paragraphs
from kljn_spice.values.formatting import bit_rate, exact, percent, rate, ratio, scientific, times
from kljn_spice.values.units import VOLT, format_quantity

# A part that takes more of the key rate than this is named, whatever it does to the BER.
_NOTABLE_KEY_LOSS = 0.25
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
    secrecy = budget.secrecy_assessed
    cells = partial(figure_cells, with_eve=secrecy)
    rows = [
        ["nothing", *cells(budget.baseline), "", ""],
        *(
            [e.name, *cells(e), *(_cost_cells if secrecy else _factor_cells)(e)]
            for e in budget.effects
        ),
        ["all of them", *cells(budget.ideal), "", ""],
    ]
    costs = ("cost", "of margin") if secrecy else ("its factor on the BER", "")
    lines = {"reading": f"{budget.scheme}/{budget.detector}"}
    if secrecy:
        lines["Eve"] = eve_in_words(budget.eve)
    return "\n\n".join(
        [
            paragraph(_costliest(budget) + _key_loss(budget) + _costliest_part(budget)),
            table(["taking away", *figure_headings(with_eve=secrecy), *costs], rows),
            *_parts_table(budget, costs),
            *map(
                paragraph, [*margin_paragraphs(budget.margin if secrecy else None), *_yield(budget)]
            ),
            paragraph(_method(budget)),
            labelled(design_lines(budget.design) | lines),
        ]
    )


def _costliest_part(budget: Budget) -> str:
    if not budget.parts:
        return ""
    first = budget.parts[0]
    return f" Of the party's own parts, an error of {_error(first)} in {first.name} costs most."


def _error(part: Effect) -> str:
    return f"{100 * (part.error or 0):+g}%"


def _parts_table(budget: Budget, costs: tuple[str, str]) -> list[str]:
    if not budget.parts:
        return []
    secrecy = budget.secrecy_assessed
    cost_cells = _cost_cells if secrecy else _factor_cells
    rows = [
        [part.name, _error(part), *figure_cells(part, with_eve=secrecy), *cost_cells(part)]
        for part in budget.parts
    ]
    return [
        table(["part", "off by", *figure_headings(with_eve=secrecy), *costs], rows),
        paragraph(
            "Each part is off on one board alone, to its worse side. The drives, the sense gains "
            "and the thresholds stay as designed. These figures are predicted."
        ),
    ]


def _method(budget: Budget) -> str:
    cost = "A part's factor is the BER with it, over the BER without it. Secrecy was not assessed."
    eve = ""
    if budget.secrecy_assessed:
        cost = (
            "A part's cost is the largest fraction that it takes of -ln(2 BER), of the periods "
            "that Eve gets wrong, of the secret rate, or of the margin in dB."
        )
        eve = "; Eve's figures are only not contradicted"
    source = (
        "Figures are predicted from the AC response. For the design as it is, ngspice's transient "
        f"follows that on the same noise{eve}."
    )
    if budget.prediction_holds is None:
        source = f"Figures are predicted from the AC response. {UNCHECKED.message}"
    if budget.baseline.measured:
        source = (
            "Figures with an interval or a bound are from ngspice's transient, which differs from "
            "the prediction there. The others are predicted."
        )
    return (
        f"{cost} {source} All else stays as it is, so a link that `optimise` designs anew without "
        "a part can gain far more."
    )


def _factor_cells(effect: Effect) -> list[str]:
    return ["-" if effect.ber_factor is None else ratio(effect.ber_factor), ""]


def _key_loss(budget: Budget) -> str:
    """A sentence naming the parasitic that costs the most key rate, or "" if the loss is small.

    It is only for a budget that ranks the parasitics by BER alone, which would hide this loss.
    """
    worst = max(budget.effects, key=lambda effect: effect.key_rate or 0, default=None)
    if budget.secrecy_assessed or worst is None or not worst.key_rate:
        return ""
    loss = 1 - (budget.baseline.key_rate or 0) / worst.key_rate
    return f" Of the key rate, {worst.name} takes {loss:.0%}." if loss > _NOTABLE_KEY_LOSS else ""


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
    first, real, ideal = budget.effects[0], budget.baseline, budget.ideal
    if first.cost >= _LEAST_COST:
        start = f"The costliest parasitic is {first.name}."
        if first.name == "party_model":
            start = "The party's own circuit costs most, against bare resistors."
        if budget.secrecy_assessed or first.ber_factor is None:
            return start
        return f"{start} It multiplies the BER by {ratio(first.ber_factor)}."
    is_spoilt = (real.secret_rate or 0) < (ideal.secret_rate or 0) / 2
    if is_spoilt or real.ber > 10 * ideal.ber:
        return "No single parasitic is to blame: several would each spoil the link by themselves."
    return "No parasitic costs much in this design."


def _yield(budget: Budget) -> list[str]:
    if budget.board_yield is None or budget.tolerance is None:
        return []
    share = percent(budget.board_yield, budget.board_yield_low, budget.board_yield_high)
    misses = [
        f"The BER is over {scientific(budget.target_ber, 2)} on {budget.boards_over_ber:,}",
        f"the key rate under {bit_rate(budget.min_key_rate)} on {budget.boards_under_key_rate:,}",
    ]
    if budget.secrecy_assessed:
        misses.append(f"Eve's success over {budget.max_leak:.1%} on {budget.boards_over_leak:,}")
    return [
        f"Yield: {share} of {budget.boards:,} boards with parts within "
        f"±{100 * budget.tolerance:g}% meet the targets. {', '.join(misses[:-1])}, and "
        f"{misses[-1]}."
    ]


def support_sentences(record: Optimum | Specification) -> str:
    """Sentences on whether a measurement or a prediction confirms the BER and leak targets."""
    if record.engine == AC:
        return UNCHECKED.message
    leak = [_LEAK_SUPPORT[record.leak_confirmation]] if record.leak_confirmation else []
    return " ".join([_BER_SUPPORT[record.ber_confirmation], *leak])


def figure_headings(*, with_eve: bool) -> list[str]:
    return ["BER", "Eve's success", "secret rate"] if with_eve else ["BER", "key rate"]


def figure_cells(
    figures: Performance, prediction_holds: bool | None = True, *, with_eve: bool
) -> list[str]:
    if prediction_holds is False and not figures.measured:
        return ["-", percent(figures.success), "-"] if with_eve else ["-", "-"]
    ber = (
        rate(figures.ber, figures.ber_low, figures.ber_high)
        if figures.measured
        else exact(figures.ber, 2)
    )
    if not with_eve:
        return [ber, bit_rate(figures.key_rate)]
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
    with_eve = optimum.max_leak is not None
    cells = partial(figure_cells, with_eve=with_eve)
    leak = [percent(optimum.max_leak)] if with_eve else []
    figures = [
        ["predicted", *cells(optimum.predicted, optimum.prediction_holds)],
        *([["ngspice (95%)", *cells(optimum.confirmed)]] if optimum.confirmed else []),
        ["target", scientific(optimum.target_ber, 2), *leak, ""],
    ]
    lines = {
        "drive": "generators of "
        + ", ".join(format_quantity(r.rms, VOLT, 3) for r in design.board.banks[0])
        + " rms",
        "reading": f"{design.scheme[0]}/{design.detector[0]}",
        "Eve": eve_in_words(optimum.eve) if with_eve else "",
        "choices": f"{design.thresholds} thresholds"
        + (", temperature offset" if design.temperature_offset else ""),
        "search": f"{optimum.tried:,} designs assessed",
    }
    return "\n\n".join(
        [
            paragraph(_winner(optimum) if optimum.feasible else shortfall_sentence(optimum)),
            table(["varied", "best" if optimum.feasible else "nearest", "range"], ranges),
            table(["", *figure_headings(with_eve=with_eve)], figures),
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
    found = f"best link found has a {source} net secret rate of {bit_rate(optimum.secret_rate)}"
    if optimum.max_leak is None:
        found = f"fastest link found gives a {source} {bit_rate(optimum.key_rate)} of raw key"
        found += " (secrecy not assessed)"
    return f"The {found}.{bound} {support_sentences(optimum)}"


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
    points = 100 * ((optimum.success or 0) - (optimum.max_leak or 0))
    misses = {
        "target_ber": ber,
        "max_leak": f"Eve's success is {percent(optimum.success)}, which is {points:.1f} points "
        "over --max-leak",
        "guard": "the switching transient outlasts its guard",
        "edges": "it switches abruptly",
        "linearity": "Eve's attacks may not fit the circuit, so no secret rate holds",
    }
    found = " and ".join(misses[name] for name in optimum.limited_by)
    return f"No design that was found meets the targets. At the nearest, {found}."
