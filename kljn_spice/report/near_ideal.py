"""The regression check: whether a circuit's BER is shown to be within a factor of ideal theory."""

import math

from kljn_spice.link.results.evidence import (
    MEASURED,
    Evidence,
    measurement_stands,
    prediction_stands,
    ratios_to_ideal,
)
from kljn_spice.link.results.result import Result, Row
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.report.text.run import rate_table
from kljn_spice.values.formatting import ratio, times
from kljn_spice.values.parameter import Number, Parameter
from kljn_spice.values.units import NUMBER

WITHIN = Parameter("within", 2.0, Number(NUMBER, 1, 1e300))
# This many errors, allowing for bursts, give an interval that reaches a factor of e to each side.
_ERRORS_PER_E = 30
_MOST_COUNTED_PERIODS = 1e7


def assert_near_ideal(result: Result, within: float = 2) -> None:
    """Assert that each BER of a result is shown to be within a factor of ideal theory.

    A prediction that holds can show that, and so can a measured interval. Custom detectors have no
    theory, and are left out.

    Parameters
    ----------
    result : Result
        From `run`, `attack` or `analyse`.
    within : float, default 2
        The factor, in either direction.

    Returns
    -------
    None
        It returns only if every BER is shown to be that close.

    Raises
    ------
    AssertionError
        If one is not. The message says why, and holds the table of rates.
    InputError
        If `within` is under 1.

    Examples
    --------
    >>> assert_near_ideal(run(Design(alpha=10), bits=200), within=2)
    """
    __tracebackhide__ = True
    is_near, reason = near_ideal(result, WITHIN.parse(within))
    if not is_near:
        raise AssertionError(f"{reason}\n\n{rate_table(result)}")


def near_ideal(result: Result, within: float) -> tuple[bool, str]:
    """Whether every row is shown to be within this factor of ideal theory, and why or why not."""
    rows = [row for row in result.results if row.detector in result.design.detector]
    if not rows:
        return False, "No errors were counted, so there is no BER to compare."
    ratios = {row: ratios_to_ideal(result, row) for row in rows}
    factor = f"within a factor of {within:g}"
    if far := [(r, each) for r in rows for each in ratios[r] if each.is_beyond(within)]:
        row, found = max(far, key=lambda pair: _distance(pair[1]))
        return False, f"{_name(row)}'s BER is {_in_words(found)}, which is not {factor}."
    near = {row: [each for each in ratios[row] if each.is_within(within)] for row in rows}
    if unshown := [row for row in rows if not near[row]]:
        row = min(unshown, key=lambda row: row.exact_ber or 0)
        start = f"{_name(row)}'s BER is not shown to be {factor} of ideal theory"
        return False, f"{start}: {_why_not(result, row, ratios[row], within)}"
    row = max(rows, key=lambda row: _distance(near[row][0]))
    furthest = f"{_name(row)}, at {_in_words(near[row][0])}"
    return True, f"Each BER is {factor} of ideal theory. The furthest is {furthest}."


def _distance(found: Evidence) -> float:
    return abs(math.log(found.value or found.high))


def _in_words(found: Evidence) -> str:
    if not found.value:
        return f"under {ratio(found.high)} times ideal, with no errors"
    source = "as measured" if found.source == MEASURED else "by a prediction that holds"
    interval = f"{ratio(found.low)} to {ratio(found.high)}"
    return f"{ratio(found.value)} times ideal ({interval}), {source}"


def _why_not(result: Result, row: Row, found: list[Evidence], within: float) -> str:
    """Text that says why a row's BER is not shown to be near ideal theory, and what to try."""
    if row.exact_ber is None:
        return "there is no ideal theory for it."
    if (
        found
        and found[0].value
        and (prediction_stands(result) or row.errors is None or row.rare_ber)
    ):
        more = "more --bits" if result.engine["rare"] else "--rare and more --bits"
        return f"it is {_in_words(found[0])}. Allow a larger factor, or use {more}."
    if result.engine.get("drifts"):
        return "the circuit drifts for longer than a transient lasts."
    if prediction_stands(result) is None:
        cause, mend = "no transient has tested the prediction", ""
    else:
        cause = "the prediction does not hold"
        mend = f" To mend the prediction: {result.next_step}" if result.next_step else ""
    if not measurement_stands(result):
        return f"{cause}, and this run rests on it. Measure with --engine ngspice.{mend}"
    periods = _ERRORS_PER_E / max(math.log(within) ** 2 * row.exact_ber, 1e-300)
    count = f"Counting would take about {times(max(periods, 2 * result.bits))} periods (--bits)."
    if periods > _MOST_COUNTED_PERIODS:
        count = "Its errors are too rare to count, unless you test with fewer --samples."
    if row.errors is not None and row.rare_ber_high is None:
        count += " --rare measures them in a few thousand."
    return f"{cause}, and the counts are too few. {count}{mend}"


def _name(row: Row) -> str:
    return row_name(row.scheme, row.detector)
