"""The verdict: whether a simulation agrees with ideal theory, and with its own prediction."""

from collections.abc import Iterator

from kljn_spice.diagnostics.finding import Finding, drop_none
from kljn_spice.link.results.result import Result, Row, best_measurement, leading_row
from kljn_spice.link.run import Run
from kljn_spice.link.simulate.rare.rare_pass import RarePass
from kljn_spice.link.statistics.comparison import FEWEST_PERIODS
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.values.formatting import exact, percent

_NOTABLE_FACTOR, _LARGE_FACTOR, _NOTABLE_DISCARDS = 1.1, 3.0, 0.005
_SOURCES = {"ngspice": "The transient", "linear": "The simulation", "capture": "The capture"}
_WHY_SKIPPED = {
    "nonlinear": "the circuit or its converters are not linear",
    "skew": "the two parties' windows lie half a sample or more apart",
    "mean": "it cannot aim at the errors that DC or hum causes",
    "transient": "the switching transient outlasts the guard",
    "cost": "it would take longer than the counting. --rare does it all the same",
}
# The codes that say that all is well, which a fault found by other means takes back.
REASSURING = ("too_short_to_tell", "agrees_with_ideal", "matches_prediction")


def verdict(run: Run) -> tuple[Finding, ...]:
    if run.settings.generator:
        message = (
            "Theory and the prediction take the noise as Gaussian, so your generator has neither."
        )
        return (Finding("no_theory", message),)
    cost = _cost_of_parasitics(leading_row([each.row for each in run.compared]))
    return drop_none(
        _against_ideal(run), cost, *_against_circuit(run), _missing_rare_pass(run.rare)
    )


def _against_ideal(run: Run) -> Finding:
    rows = [each.row for each in run.compared]
    if run.result.agrees is False:
        listed = ", ".join(_missed(c.row, c.off_ideal) for c in run.compared if c.off_ideal)
        return Finding("off_ideal", f"The circuit does not agree with ideal theory: {listed}.")
    if run.total.periods < FEWEST_PERIODS:
        message = f"A comparison with ideal theory needs at least {FEWEST_PERIODS} periods."
        return Finding("too_few_periods", message)
    if unknown := [row for row in rows if row.agrees is None]:
        names = ", ".join(map(_name, unknown))
        if all(row.exact_ber is not None for row in unknown):
            names += ", whose counts say too little"
        message = f"The circuit could not be compared with ideal theory: {names}."
        return Finding("not_compared", message)
    leading = leading_row(rows)
    if leading.exact_ber and (leading.predicted_ber or 0) > _LARGE_FACTOR * leading.exact_ber:
        message = "The counts are too few to tell the circuit from an ideal wire."
        return Finding("too_short_to_tell", message)
    message = "The" if leading.errors is None else "As counted, the"
    message += " circuit agrees with ideal theory within sampling error"
    if any(row.errors == 0 and row.rare_ber is None for row in rows):
        message += ", though a row with no errors only bounds its BER"
    return Finding("agrees_with_ideal", f"{message}.")


def _against_circuit(run: Run) -> Iterator[Finding]:
    rows, source = [each.row for each in run.compared], _SOURCES[run.result.engine["name"]]
    misses = ["the levels"] if run.levels_differ else []
    misses += [_missed(c.row, c.off_circuit) for c in run.compared if c.off_circuit]
    rare = [_missed(row, ["rare errors"]) for row in rows if row.rare_agrees_with_circuit is False]
    if listed := ", ".join(misses or rare):
        yield Finding("off_prediction", f"{source} differs from the settled prediction: {listed}.")
    elif all(row.predicted_discarded is None for row in rows):
        yield why_not_compared(run.result)
    elif run.result.agrees_with_circuit:
        yield Finding("matches_prediction", f"{source} matches the settled prediction.")
        # The verdict allows more than the printed intervals do, as it compares many at once.
        if names := " and of ".join(map(_name, filter(_misses_prediction, rows))):
            yield Finding(
                "missed_by_chance",
                f"The 95% interval of {names} misses the predicted BER, as 1 in 20 does by chance.",
            )


def why_not_compared(result: Result) -> Finding:
    """Why a result neither agrees nor disagrees with its AC prediction."""
    if not result.results:
        message = "No errors were counted, so there is nothing to compare with the prediction."
        return Finding("nothing_counted", message)
    if all(row.predicted_discarded is None for row in result.results):
        return Finding(
            "no_prediction",
            "There is no settled prediction, because the circuit or its converters are not linear.",
        )
    names = ", ".join(_name(row) for row in result.results if row.agrees_with_circuit is None)
    message = f"Too little was measured to compare {names} with the prediction. Raise --bits."
    return Finding("too_little_measured", message)


def _cost_of_parasitics(row: Row) -> Finding | None:
    """What the parasitics do to this row, if that is known and worth a word."""
    changes = []
    ideal, real = row.exact_ber, row.predicted_ber
    if ideal and real and not 1 / _NOTABLE_FACTOR < real / ideal < _NOTABLE_FACTOR:
        changes.append(f"BER from {exact(ideal, 2)} to {exact(real, 2)}")
    ideal, real = row.exact_discarded, row.predicted_discarded
    if ideal is not None and real is not None and abs(real - ideal) > _NOTABLE_DISCARDS:
        changes.append(f"discards from {percent(ideal)} to {percent(real)}")
    message = f"The parasitics take {_name(row)}'s {' and its '.join(changes)}."
    return Finding("cost_of_parasitics", message) if changes else None


def _missing_rare_pass(rare: RarePass) -> Finding | None:
    if rare.skipped:
        message = f"Importance sampling was left out, because {_WHY_SKIPPED[rare.skipped]}."
        return Finding("rare_pass_skipped", message)
    if rare.error:
        message = f"The counts stand, but importance sampling failed: {rare.error}"
        return Finding("rare_pass_failed", message)
    return None


def _misses_prediction(row: Row) -> bool:
    _, low, high = best_measurement(row)
    return row.predicted_ber is not None and not (low or 0) <= row.predicted_ber <= (high or 1)


def _name(row: Row) -> str:
    return row_name(row.scheme, row.detector)


def _missed(row: Row, what: list[str]) -> str:
    return f"{_name(row)} ({' and '.join(what)})"
