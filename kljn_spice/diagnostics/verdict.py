"""A run's verdict: how its BER compares with ideal theory and with the AC prediction."""

from collections.abc import Iterator

from kljn_spice.diagnostics.finding import Finding, drop_none
from kljn_spice.link.results.evidence import (
    MEASURED,
    PREDICTED,
    measurement_stands,
    prediction_stands,
    ratios_to_ideal,
)
from kljn_spice.link.results.result import RareReason, Result, Row, best_measurement, leading_row
from kljn_spice.link.run import Run
from kljn_spice.link.simulate.rare.rare_pass import FEWEST_COUNTED
from kljn_spice.link.statistics.bit_errors import FEW_ERRORS
from kljn_spice.link.statistics.comparison import FEWEST_PERIODS, overlap
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.values.formatting import percent, ratio, scientific

# A circuit agrees with ideal theory if each BER is shown to be within this factor of it.
_AGREEMENT = 1.25
_NOTABLE_DISCARDS, _NOTABLE_UNCERTAINTY = 0.005, 0.12
_SOURCES = {"ngspice": "The transient", "linear": "The simulation", "capture": "The capture"}
_BY = {PREDICTED: "by the AC prediction", MEASURED: "as measured"}
_WHY_UNTRUSTED: dict[str | None, str] = {
    RareReason.FEW_SAMPLES: "its weights are degenerate, so that a few periods decide the figure",
    RareReason.HEAVY_TAIL: "its weights have a heavy tail, so that it may have missed most errors",
    RareReason.LONG_MEMORY: "its errors can come from noise that is over a clock period old",
    RareReason.OFF_COUNT: "its figure contradicts the counted errors",
}
# Codes of the findings that report agreement. They are withdrawn if another check finds a fault.
REASSURING = ("agrees_with_ideal", "fits_prediction")
UNCHECKED = Finding(
    "unchecked",
    "No transient has checked the AC prediction, which leaves out switching transients, injected "
    "charge and clipping.",
)


def verdict(run: Run) -> tuple[Finding, ...]:
    if run.settings.generator:
        message = (
            "Theory and the prediction take the noise as Gaussian, so your generator has neither."
        )
        return (Finding("no_theory", message),)
    result, rows = run.result, [each.row for each in run.compared]
    leading = leading_row(rows)
    return drop_none(
        _ratio_to_ideal(result, leading),
        _more_discards(result, leading),
        _against_ideal(run),
        *_against_prediction(run),
        *_missing_rare_bers(run, rows),
    )


def prediction_verdict(result: Result) -> tuple[Finding, ...]:
    """The verdict for a result that has only an AC prediction, and no transient."""
    if result.prediction_holds is False:
        return (why_not_holding(result),)
    row, factor = leading_row(result.results), None
    if row.predicted_ber and row.exact_ber:
        times_ideal = ratio(row.predicted_ber / row.exact_ber)
        message = f"{_name(row)}'s BER is predicted to be {times_ideal} times ideal theory."
        factor = Finding("ratio_to_ideal", message)
    return drop_none(factor, UNCHECKED)


def _ratio_to_ideal(result: Result, row: Row) -> Finding | None:
    if row.exact_ber is None:
        return None
    found, start = ratios_to_ideal(result, row), f"{_name(row)}'s BER"
    if known := [each for each in found if each.value]:
        clauses = (
            f"{ratio(each.value)} times{'' if n else ' ideal theory'} "
            f"({ratio(each.low)} to {ratio(each.high)}) {_BY[each.source]}"
            for n, each in enumerate(known)
        )
        return Finding("ratio_to_ideal", f"{start} is {', and '.join(clauses)}.")
    bound = f": with no errors, it may be up to {ratio(found[0].high)} times ideal" if found else ""
    return Finding("ratio_unknown", f"{start} is not known{bound}.")


def _against_ideal(run: Run) -> Finding | None:
    result, rows = run.result, [each.row for each in run.compared]
    if result.agrees is False:
        listed = ", ".join(_missed(c.row, c.off_ideal) for c in run.compared if c.off_ideal)
        subject = "The circuit" if measurement_stands(result) is not False else "The simulation"
        return Finding("off_ideal", f"{subject} does not agree with ideal theory: {listed}.")
    if result.agrees is None:
        return why_not_compared(result, rows, ideal=True)
    if all(_is_ideal(result, row) for row in rows) and prediction_stands(result) is not False:
        return Finding("agrees_with_ideal", "The circuit agrees with ideal theory.")
    return None


def _is_ideal(result: Result, row: Row) -> bool:
    """Whether one scheme and detector (`row`) is shown to perform as ideal theory says.

    The measured or the predicted BER must be close to the ideal BER, and neither one's interval may
    exclude it. The row must not discard notably more periods than in theory.
    """
    found = ratios_to_ideal(result, row)
    return (
        any(each.is_within(_AGREEMENT) for each in found)
        and all(each.low <= 1 <= each.high for each in found)
        and not _more_discards(result, row)
    )


def _more_discards(result: Result, row: Row) -> Finding | None:
    ideal, real = row.exact_discarded, row.predicted_discarded
    if ideal is None or real is None or not prediction_stands(result):
        return None
    message = f"It discards {percent(real)} of the periods, and an ideal wire {percent(ideal)}."
    return Finding("cost_of_parasitics", message) if abs(real - ideal) > _NOTABLE_DISCARDS else None


def _against_prediction(run: Run) -> Iterator[Finding]:
    result, rows = run.result, [each.row for each in run.compared]
    source = _SOURCES[result.engine["name"]]
    misses = ["the levels"] if run.levels_differ else []
    misses += [_missed(c.row, c.off_circuit) for c in run.compared if c.off_circuit]
    rare = [_missed(row, ["rare errors"]) for row in rows if row.rare_agrees_with_circuit is False]
    if result.prediction_holds is False:
        yield why_not_holding(result)
    elif listed := ", ".join(misses or rare):
        yield Finding("off_prediction", f"{source} differs from the AC prediction: {listed}.")
    elif result.prediction_holds:
        yield _holding(result, rows)
    elif not run.checks.is_capture:
        cause = f": {run.prediction.error}" if run.prediction.error else "."
        yield Finding("untested", f"No transient could test the AC prediction{cause}")
    elif result.agrees_with_circuit:
        yield Finding("fits_prediction", "The capture's levels and counts fit the AC prediction.")
    else:
        yield why_not_compared(result, rows, ideal=False)


def _holding(result: Result, rows: list[Row]) -> Finding:
    """The finding that the transient agrees with the AC prediction.

    It also says if a measured BER differs from the predicted one, or the latter is imprecise.
    """
    message = "The transient agrees with the AC prediction"
    for row in rows:
        (value, low, high), predicted = best_measurement(row), row.predicted_ber or 0
        allowed = (row.predicted_ber_low or 0, row.predicted_ber_high or 1)
        if value and low and high and predicted and not overlap((low, high), allowed):
            factor, least, most = (ratio(each / predicted) for each in (value, low, high))
            message += (
                f", but {_name(row)}'s measured BER is {factor} times the predicted one ({least} "
                f"to {most}). More --bits would show which to trust."
            )
            return Finding("measured_apart", message)
    uncertainty = max(map(_uncertainty, rows))
    if uncertainty > _NOTABLE_UNCERTAINTY:
        within = (
            f"{uncertainty:.0%}" if uncertainty < 1 else f"a factor of {ratio(1 + uncertainty)}"
        )
        message += f", whose BER is good only to about {within}"
    return Finding("prediction_holds", f"{message}.")


def _uncertainty(row: Row) -> float:
    ber, low, high = row.predicted_ber, row.predicted_ber_low, row.predicted_ber_high
    return max(high / ber, ber / low) - 1 if ber and low and high else 0.0


def why_not_holding(result: Result) -> Finding:
    if result.engine.get("drifts"):
        message = "The circuit drifts under its signal, so its long-run BER is not known."
        return Finding("drifts", message)
    if result.engine.get("steady_state") is not False:
        message = "No BER is predicted, because the converters are too far from linear."
        return Finding("no_prediction", message)
    return Finding(
        "prediction_fails",
        "The AC prediction does not hold: on the same noise, ngspice's transient departs from it "
        "enough to change the BER.",
    )


def why_not_compared(result: Result, rows: list[Row], *, ideal: bool) -> Finding:
    """A finding on why the counted errors could not be compared with the expected BER.

    The expected BER is that of ideal theory if `ideal` is true, and otherwise the AC prediction.
    """
    theory = "ideal theory" if ideal else "the prediction"
    if not rows:
        message = f"No errors were counted, so there is nothing to compare with {theory}."
        return Finding("nothing_counted", message)
    if result.bits < FEWEST_PERIODS:
        message = f"Comparing counts with {theory} needs {FEWEST_PERIODS} periods. Raise --bits."
        return Finding("too_few_periods", message)
    if lacking := [row for row in rows if ideal and row.exact_ber is None]:
        return Finding("no_theory", f"{', '.join(map(_name, lacking))} has no ideal theory.")
    names = ", ".join(
        _name(r) for r in rows if (r.agrees if ideal else r.agrees_with_circuit) is None
    )
    has_long_memory = any(
        row.ber is None and row.rare_reason == RareReason.LONG_MEMORY for row in rows
    )
    remedy = "Count with --no-rare" if has_long_memory else "Raise --bits"
    message = f"Too little was measured to compare {names} with {theory}. {remedy}."
    return Finding("too_little_measured", message)


def _missing_rare_bers(run: Run, rows: list[Row]) -> Iterator[Finding]:
    """Findings on why importance sampling gave no BER where needed, with any upper bound."""
    if run.prediction.drift:
        # Not even the count bounds the long-run BER.
        return
    leading = leading_row(rows)
    if leading.rare_reason == RareReason.SHORT_RUN and not leading.errors:
        message = f"From {FEWEST_COUNTED:,} --bits on, a run also measures a BER this low."
        yield Finding("short_run", message)
    if run.rare.error:
        message = f"The counts stand, but importance sampling failed: {run.rare.error}"
        yield Finding("rare_pass_failed", message)
    for reason, why in _WHY_UNTRUSTED.items():
        needy = [r for r in rows if r.rare_reason == reason and (r.errors or 0) < FEW_ERRORS]
        if needy:
            bound = max(min(row.ber_high or 1, row.rare_ber_high or 1) for row in needy)
            known = (
                f" All that is known is a BER below {scientific(bound, 2)}." if bound < 0.5 else ""
            )
            names = ", ".join(map(_name, needy))
            message = f"Importance sampling gives no BER for {names}, because {why}.{known}"
            yield Finding("rare_ber_withheld", message)


def _name(row: Row) -> str:
    return row_name(row.scheme, row.detector)


def _missed(row: Row, what: list[str]) -> str:
    return f"{_name(row)} ({' and '.join(what)})"
