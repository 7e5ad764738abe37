"""The regression check: whether a circuit's BER is within some factor of ideal theory."""

from collections.abc import Sequence

from kljn_spice.diagnostics.finding import Finding, drop_none, in_words
from kljn_spice.link.results.result import Result, Row
from kljn_spice.report.text.layout import paragraph
from kljn_spice.report.text.run import rate_table
from kljn_spice.values.formatting import times
from kljn_spice.values.parameter import Number, Parameter
from kljn_spice.values.units import NUMBER

WITHIN = Parameter("within", 2.0, Number(NUMBER, 1, 1e300))
# Theory gives no digits below this.
_LEAST_BER = 1e-280


def assert_near_ideal(result: Result, within: float = 2) -> None:
    """Raise an `AssertionError`, with the table of rates, unless the link is near an ideal one.

    The simulation must bear out the prediction, and each row's predicted BER must be within this
    factor of ideal theory. Detectors of your own have no theory, and are left out.
    """
    __tracebackhide__ = True
    if shortfalls := far_from_ideal(result, WITHIN.parse(within)):
        raise AssertionError(shortfall_text(result, shortfalls))


def far_from_ideal(result: Result, within: float) -> tuple[Finding, ...]:
    """Each reason why a result is not shown to be within this factor of ideal theory."""
    rows = [row for row in result.results if row.detector in result.design.detector]
    is_validated = bool(result.agrees_with_circuit) and not result.engine.get("misses_transient")
    is_validated &= all(row.rare_agrees_with_circuit is not False for row in rows)
    reason = result.verdict
    if result.engine.get("misses_transient"):
        reason = "The linear engine leaves out a switching transient that outlasts the guard."
    doubt = Finding("not_validated", f"The simulation does not bear out the prediction. {reason}")
    return drop_none(None if is_validated else doubt, *(_far(row, within) for row in rows))


def shortfall_text(result: Result, shortfalls: Sequence[Finding]) -> str:
    return "\n".join([*map(paragraph, in_words(shortfalls)), "", rate_table(result)])


def _far(row: Row, within: float) -> Finding | None:
    if row.predicted_ber is None or row.exact_ber is None:
        lacking = "predicted" if row.predicted_ber is None else "ideal"
        return Finding("no_factor", f"{row.scheme}/{row.detector} has no {lacking} BER to compare.")
    factor = max(row.predicted_ber, _LEAST_BER) / max(row.exact_ber, _LEAST_BER)
    if 1 / within <= factor <= within:
        return None
    return Finding(
        "far_from_ideal",
        f"{row.scheme}/{row.detector}'s BER is {times(factor)} times ideal, "
        f"which is not within a factor of {within:g}.",
    )
