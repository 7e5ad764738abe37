"""Sets measured rates beside theory, and tests that they agree within sampling error."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.results.result import Prediction, RareReason, Row
from kljn_spice.link.statistics.bit_errors import MeasuredRates, measured_rates
from kljn_spice.link.statistics.counting import Estimate, with_interval
from kljn_spice.link.statistics.scorer import Scorer
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.link.theory.markov_chain import Rates
from kljn_spice.values.arrays import Floats

# The false-alarm probability for a whole run. Well under the promised 1e-3, because the dispersion
# that widens each interval is itself an estimate.
_FALSE_ALARMS = 1e-4
FEWEST_PERIODS = 100
# A run must be this many times as long as the states' mixing time.
_MIXING_TIMES = 25
# What a prediction itself may be off by: as a fraction of a rate, and as a fraction of a level.
_RATE_TOLERANCE, _LEVEL_TOLERANCE = 0.05, 0.005
_LEVEL_DEVIATIONS = 5
_FEWEST_FOR_A_LEVEL = 25
# A range of values that theory allows. None where there is no theory.
Allowed = tuple[float, float] | None


@dataclass(frozen=True)
class ComparedRow:
    """A result row, with the names of its rates, such as "BER", that disagree with theory.

    `off_ideal` is against ideal theory, and `off_circuit` against the AC prediction. None means
    that the comparison could not be made.
    """

    row: Row
    off_ideal: list[str] | None
    off_circuit: list[str] | None


def compare_rows(
    design: Design,
    total: Tally,
    ideal: Sequence[Prediction],
    predicted: Mapping[tuple[str, str], Rates],
    step_error: float,
) -> list[ComparedRow]:
    """Each scheme and detector's measured rates, beside ideal theory and the AC prediction.

    `step_error` is the relative error that the solver's step causes in a level.
    """
    compared = []
    for theory in ideal:
        measured = measured_rates(design, total, theory.scheme, theory.detector)
        misses = partial(disagreements, measured, rows=len(ideal), periods=total.periods)
        off_ideal = misses(exact_bounds(theory.exact_ber), exact_bounds(theory.exact_discarded))
        row = replace(measured_row(design, measured, theory), agrees=all_agree([off_ideal]))
        off_circuit = None
        if rates := predicted.get((theory.scheme, theory.detector)):
            bounds = partial(tolerance_bounds, samples=design.samples, step_error=step_error)
            off_circuit = misses(bounds(rates.ber), bounds(rates.discarded))
            row = replace(
                _with_prediction(row, design, rates), agrees_with_circuit=all_agree([off_circuit])
            )
        compared.append(ComparedRow(row, off_ideal, off_circuit))
    return compared


def unmeasured_rows(
    design: Design, ideal: Sequence[Prediction], predicted: Mapping[tuple[str, str], Rates]
) -> tuple[Row, ...]:
    """Rows that hold ideal theory and any prediction, and no measurement."""
    empty: dict[str, Any] = dict.fromkeys(field.name for field in fields(Row))
    rows = []
    for theory in ideal:
        row = Row(**empty | vars(theory))
        rates = predicted.get((theory.scheme, theory.detector))
        rows.append(_with_prediction(row, design, rates) if rates else row)
    return tuple(rows)


def _with_prediction(row: Row, design: Design, rates: Rates) -> Row:
    return replace(
        row,
        predicted_ber=rates.ber,
        predicted_discarded=rates.discarded,
        predicted_mismatch=rates.mismatch,
        predicted_key_rate=rates.kept / design.clock_period,
    )


def measured_row(design: Design, measured: MeasuredRates, ideal: Prediction) -> Row:
    counted, discarded = measured.decisions is not None, measured.discarded.value
    return Row(
        **vars(ideal),
        **with_interval("ber", measured.ber),
        **with_interval("discarded", measured.discarded),
        **with_interval("key_ber", measured.key_ber),
        **with_interval("mismatch", measured.mismatch),
        errors=int(measured.errors) if counted else None,
        decisions=measured.decisions,
        effective_samples=None if counted else measured.errors,
        key_rate=None if discarded is None else (1 - discarded) / design.clock_period,
        agrees=None,
        rare_ber_high=measured.bound,
        rare_reason=measured.reason and measured.reason.value,
    )


def with_rare_ber(
    row: Row, design: Design, counted: Tally, sampled: Tally, step_error: float
) -> Row:
    """Add the importance-sampled BER to a result row that holds a BER from plain counting.

    If the sampled BER is unreliable or contradicts the count, the row gets the reason instead.
    """
    measured = measured_rates(design, sampled, row.scheme, row.detector)
    rows = len(counted_schemes(design)) * len(design.detector)
    if measured.reason:
        return replace(row, rare_ber_high=measured.bound, rare_reason=measured.reason.value)
    by_count = measured_rates(design, counted, row.scheme, row.detector).ber
    if fits(measured.ber, by_count.interval(1 - _FALSE_ALARMS / rows), rows) is False:
        return replace(row, rare_reason=RareReason.OFF_COUNT.value)
    allowed = tolerance_bounds(row.predicted_ber, design.samples, step_error)
    agrees = fits(measured.ber, allowed, rows)
    return replace(row, **with_interval("rare_ber", measured.ber), rare_agrees_with_circuit=agrees)


def with_predicted_interval(row: Row, bounds: tuple[float, float]) -> Row:
    """Add an interval to a result row's predicted BER.

    `bounds` is the (lowest, highest) ratio of the transient's BER to the predicted BER.
    """
    if row.predicted_ber is None:
        return row
    low, high = bounds[0] / (1 + _RATE_TOLERANCE), bounds[1] * (1 + _RATE_TOLERANCE)
    ber = row.predicted_ber
    return replace(row, predicted_ber_low=ber * low, predicted_ber_high=min(ber * high, 1.0))


def with_custom_rows(
    rows: Sequence[Row], scorer: Scorer, total: Tally, *, may_sample: bool = False
) -> tuple[Row, ...]:
    """Add the rows of the custom detectors, which have no theory to be compared with."""
    design, joined = scorer.design, list(rows)
    schemes = list(counted_schemes(design))
    for scheme, function in itertools.product(schemes, scorer.custom_detectors):
        measured = measured_rates(design, total, scheme, function.name)
        no_theory = Prediction(scheme, function.name, None, None, None)
        row = measured_row(design, measured, no_theory)
        joined.append(
            replace(row, rare_reason=RareReason.CUSTOM_DETECTOR.value) if may_sample else row
        )
    return tuple(sorted(joined, key=lambda row: schemes.index(row.scheme)))


def all_agree(misses: Sequence[list[str] | None]) -> bool | None:
    """True if every comparison agrees, False if any disagrees, and otherwise None (undecided)."""
    if any(misses):
        return False
    return None if None in misses else True


def exact_bounds(value: float | None) -> Allowed:
    """The range allowed for an exact theoretical value: ±1e-9 of it, for rounding."""
    return None if value is None else (value * (1 - 1e-9), value * (1 + 1e-9))


def tolerance_bounds(value: float | None, samples: int, step_error: float) -> Allowed:
    """The range allowed for a predicted probability p: about ±5%, plus the solver's step error.

    A relative level error ε = `step_error` changes p by a fraction of about ε √(N |ln p|).
    """
    if value is None:
        return None
    smaller = min(value, 1 - value)
    fraction = _RATE_TOLERANCE + step_error * math.sqrt(samples * -math.log(max(smaller, 1e-300)))
    return value - smaller * -math.expm1(-fraction) - 1e-280, value + smaller * math.expm1(
        fraction
    ) + 1e-280


def disagreements(
    measured: MeasuredRates, ber: Allowed, discarded: Allowed, rows: int, periods: int
) -> list[str] | None:
    """Name the rates, such as "BER", that differ from theory by more than sampling error.

    An empty list means agreement. None means undecided: nothing disagrees, but there is no theory,
    no estimate of the BER, or too short a run to tell.
    """
    ber_fits, discards_fit = (
        fits(measured.ber, ber, rows),
        fits(measured.discarded, discarded, rows),
    )
    if ber_fits and is_too_short_to_mix(measured, periods):
        ber_fits = None
    # With importance sampling, the discards' interval holds only where the BER's does.
    if ber_fits is None and (measured.decisions is None or discards_fit is not False):
        return None
    outcomes = {"BER": ber_fits, "discarded periods": discards_fit}
    missed = [name for name, within in outcomes.items() if within is False]
    return missed if missed or periods >= FEWEST_PERIODS else None


def fits(estimate: Estimate, allowed: Allowed, rows: int) -> bool | None:
    """Whether an estimate agrees with the `allowed` range, or None if either is missing.

    The confidence level is Bonferroni-corrected for a table of `rows` rows.
    """
    bounds = estimate.interval(1 - _FALSE_ALARMS / (2 * rows))
    return None if bounds is None or allowed is None else overlap(bounds, allowed)


def is_too_short_to_mix(measured: MeasuredRates, periods: int) -> bool:
    """Whether the flip states persist for too much of the run for it to give the long-run BER."""
    return periods >= FEWEST_PERIODS and _MIXING_TIMES * (measured.mixing_time or 0) > periods


def overlap(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return first[0] <= second[1] and second[0] <= first[1]


def levels_differ(levels: Floats, errors: Floats, predicted: Floats, periods: Floats) -> bool:
    """Whether any measured level differs from its prediction by more than sampling error allows.

    `periods` counts the periods of each resistor pair, and pairs with too few are skipped. A level
    that came out low understates its standard error, so `errors` is scaled up there.
    """
    errors = errors * np.maximum(predicted / np.where(levels > 0, levels, np.nan), 1)
    far = abs(levels - predicted) > _LEVEL_DEVIATIONS * errors + _LEVEL_TOLERANCE * predicted
    # A level that has all but vanished cannot be sampling error.
    far |= levels < 0.01 * predicted
    return bool(far[periods >= _FEWEST_FOR_A_LEVEL].any())
