"""Decides which of a result's predicted and measured figures are valid for the circuit.

A figure is validated (True), refuted (False) or untested (None). An untested figure may be shown,
but it proves nothing.
"""

from dataclasses import dataclass, replace
from typing import Any

from kljn_spice.link.results.result import Result, Row, best_measurement

MEASURED, PREDICTED = "measured", "predicted"
# The targets that a link can miss.
BER, LEAK, KEY_RATE = "ber", "leak", "key_rate"
# A link that keeps less than this fraction of its periods gives practically no key.
LEAST_KEPT = 0.1
# A theoretical BER below this has no accurate digits.
_LEAST_BER = 1e-280


@dataclass(frozen=True)
class Evidence:
    """An estimate, such as the ratio of a BER to the ideal BER, with its interval and its origin.

    `source` is "measured" or "predicted". `value` is 0 for a measurement that found no errors.
    """

    source: str
    value: float
    low: float
    high: float

    def is_within(self, factor: float) -> bool:
        return 1 / factor <= self.low and self.high <= factor

    def is_beyond(self, factor: float) -> bool:
        return self.high < 1 / factor or self.low > factor


def prediction_stands(result: Result) -> bool | None:
    """Whether the AC prediction matches the transient and all measurements. None if untested."""
    tests = [result.agrees_with_circuit, *(r.rare_agrees_with_circuit for r in result.results)]
    return False if False in tests else result.prediction_holds


def measurement_stands(result: Result) -> bool | None:
    """Whether the measured rates are valid for the circuit. None if unmeasured or untested.

    They are not if a model drifts slowly, as by self-heating, since a transient ends too soon. The
    linear engine's are valid only if the transient follows the AC response. Those of a stored
    result whose importance sampling had no pilot run are valid only if the prediction holds.
    """
    if not result.bits:
        return None
    if result.engine.get("drifts"):
        return False
    if result.engine["rare"] and "pilot_periods" not in result.engine:
        return result.prediction_holds
    return result.engine.get("steady_state") if result.engine["name"] == "linear" else True


def shown_rows(result: Result) -> tuple[Row, ...]:
    """The result's rows for display, with the predicted values removed if the prediction fails."""
    if result.prediction_holds is not False:
        return result.results
    names = ("predicted_ber", "predicted_discarded", "predicted_mismatch", "predicted_key_rate")
    withheld: dict[str, Any] = dict.fromkeys(names)
    return tuple(replace(row, **withheld) for row in result.results)


def unrefuted_prediction(result: Result, row: Row) -> float | None:
    return None if prediction_stands(result) is False else row.predicted_ber


def kept_fraction(result: Result, row: Row) -> float | None:
    """The fraction of periods that give a key bit: as predicted, or failing that as measured."""
    is_predicted = row.predicted_discarded is not None and prediction_stands(result) is not False
    discarded = row.predicted_discarded if is_predicted else row.discarded
    return None if discarded is None else 1 - discarded


def ratios_to_ideal(result: Result, row: Row) -> list[Evidence]:
    """The ratios of a row's predicted and measured BER to the ideal BER, for each that is valid."""
    found = {}
    if prediction_stands(result):
        predicted = (row.predicted_ber, row.predicted_ber_low, row.predicted_ber_high)
        found[PREDICTED] = [None if x is None else max(x, _LEAST_BER) for x in predicted]
    # A count too short to be compared with theory does not represent the long-run BER.
    if measurement_stands(result) and (row.agrees is not None or row.rare_ber is not None):
        found[MEASURED] = list(best_measurement(row))
    if row.exact_ber is None:
        return []
    ideal = max(row.exact_ber, _LEAST_BER)
    return [
        Evidence(source, value / ideal, low / ideal, high / ideal)
        for source, (value, low, high) in found.items()
        if value is not None and low is not None and high is not None
    ]
