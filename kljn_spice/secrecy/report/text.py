"""The text report of an attack: the conclusion first, then a table of Eve's successes."""

from kljn_spice.link.results.leaks import AttackRow, KeyRow
from kljn_spice.link.results.result import Result
from kljn_spice.report.text.layout import heading, paragraph, table
from kljn_spice.secrecy.judgement import OBSTACLE
from kljn_spice.secrecy.report.description import describe_eve, margin_paragraphs
from kljn_spice.secrecy.secret_rates import PREDICTED, best_attack
from kljn_spice.values.formatting import bit_rate, percent


def attack_text(result: Result) -> str:
    return "\n\n".join([*leak_parts(result), heading(result, Eve=describe_eve(result))])


def _leak_answer(result: Result) -> list[str]:
    """The opening paragraphs: Eve's best attack, the net secret rate and the margin."""
    texts, best = [], best_attack(result)
    if best:
        when = "" if not result.eve or result.eve["edges"] else " in the steady state"
        verb = " is predicted to guess" if best.name == PREDICTED else f", {best.name}, guesses"
        texts.append(
            f"Eve's best attack{verb} {_success(best)} of the mixed periods{when}, where 50% "
            "is no leak."
        )
    if obstacle := result.diagnosis.get(OBSTACLE):
        texts.append(obstacle)
    elif result.keys and result.design.ramp:
        key = max(result.keys, key=lambda key: key.secret_rate or 0)
        texts.append(
            f"That leaves {key.scheme} with {key.detector} a net secret rate of "
            f"{_secret_rate(key)}."
        )
    has_own_line = result.design.ramp or "edges" not in result.diagnosis
    margin = ["This link has no margin, and so no secret rate."]
    if has_own_line:
        margin = margin_paragraphs(result.margin)
    return [paragraph(text) for text in (" ".join(texts), *margin) if text]


def leak_parts(result: Result) -> list[str]:
    attacks = table(
        ["attack", "Eve's success (95%)", "mixed periods"],
        [[a.name, _success(a), f"{a.trials:,}" if a.trials else "-"] for a in result.attacks],
    )
    alarms = [
        paragraph(
            f"Comparing their currents, Alice and Bob notice the injection in {a.detected:.1%} of "
            "periods. Without one, the alarm would sound in about 0.1%."
        )
        for a in result.attacks
        if a.detected is not None
    ]
    if any(a.success_high is not None and a.success_high < 0.45 for a in result.attacks):
        alarms.append("A success well below 50% is a leak too: Eve need only invert that guess.")
    edges = [paragraph(result.diagnosis["edges"])] if "edges" in result.diagnosis else []
    return [*_leak_answer(result), attacks, *edges, *alarms]


def _success(row: AttackRow) -> str:
    bounds = (row.success_low, row.success_high) if row.trials else ()
    return percent(row.success, *bounds)


def _secret_rate(key: KeyRow) -> str:
    low, high = bit_rate(key.secret_rate_low), bit_rate(key.secret_rate_high)
    return f"{bit_rate(key.secret_rate)} ({low} to {high})"
