"""Whether a simulation agrees with ideal theory and with its prediction, and that in words."""

import math
from collections.abc import Sequence

import numpy as np

from kljn_spice.report.numbers import exact
from kljn_spice.results.result import Row, leading_row
from kljn_spice.scoring.bit_errors import MeasuredRates
from kljn_spice.scoring.tally import row_name
from kljn_spice.signals.arrays import Floats

# Shared by all the comparisons of a run. Well under the promised 1e-3, because the dispersion
# that widens each interval is itself an estimate.
_FALSE_ALARMS = 1e-4
FEWEST_PERIODS = 100
# What a prediction itself may be off by: as a share of a rate, and as a share of a level.
_RATE_TOLERANCE, _LEVEL_TOLERANCE = 0.05, 0.005
_LEVEL_DEVIATIONS = 5
_FEWEST_FOR_A_LEVEL = 25
# A range of values that theory allows. None where there is no theory.
Allowed = tuple[float, float] | None
_NOTABLE_FACTOR, _LARGE_FACTOR, _NOTABLE_DISCARDS = 1.1, 3.0, 0.005
_TOO_SHORT = "This run is too short to tell the circuit from an ideal wire."
_AGREES = "The circuit agrees with ideal theory within sampling error, in its BER and discards."
_AGREES_AS_BOUND = f"{_AGREES[:-1]}, though a row with no errors only bounds its BER."
# For each row, what missed. None where it could not be compared.
Missed = Sequence[list[str] | None]


def exactly(value: float | None) -> Allowed:
    return None if value is None else (value * (1 - 1e-9), value * (1 + 1e-9))


def roughly(value: float | None, samples: int, step_error: float) -> Allowed:
    """A level that is off by ε moves a chance p by about ε √(N |ln p|) of itself."""
    if value is None:
        return None
    smaller = min(value, 1 - value)
    share = _RATE_TOLERANCE + step_error * math.sqrt(samples * -math.log(max(smaller, 1e-300)))
    return value - smaller * -math.expm1(-share) - 1e-280, value + smaller * math.expm1(
        share
    ) + 1e-280


def disagreements(
    measured: MeasuredRates, ber: Allowed, discarded: Allowed, rows: int, periods: int
) -> list[str] | None:
    """Which of the BER and the discards are further from theory than chance can explain.

    None when nothing misses, but there is no theory, no estimate of the BER, or too short a run to
    tell.
    """
    confidence = 1 - _FALSE_ALARMS / (2 * rows)
    ber_fits, discards_fit = (
        None if bounds is None or allowed is None else overlap(bounds, allowed)
        for bounds, allowed in (
            (measured.ber.interval(confidence), ber),
            (measured.discarded.interval(confidence), discarded),
        )
    )
    # With importance sampling, the discards' interval holds only where the BER's does.
    if ber_fits is None and (measured.decisions is None or discards_fit is not False):
        return None
    fits = {"BER": ber_fits, "discards": discards_fit}
    missed = [name for name, within in fits.items() if within is False]
    return missed if missed or periods >= FEWEST_PERIODS else None


def overlap(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return first[0] <= second[1] and second[0] <= first[1]


def levels_differ(levels: Floats, errors: Floats, predicted: Floats, periods: Floats) -> bool:
    """`periods` is by pair. The errors are scaled up where a level came out low by chance."""
    errors = errors * np.maximum(predicted / np.where(levels > 0, levels, np.nan), 1)
    far = abs(levels - predicted) > _LEVEL_DEVIATIONS * errors + _LEVEL_TOLERANCE * predicted
    # A level that has all but vanished is no matter of chance.
    far |= levels < 0.01 * predicted
    return bool(far[periods >= _FEWEST_FOR_A_LEVEL].any())


def against_ideal(rows: Sequence[Row], missed: Missed, periods: int) -> tuple[bool | None, str]:
    if found := _listed(rows, missed):
        return False, f"The circuit does not agree with ideal theory: {', '.join(found)}."
    if periods < FEWEST_PERIODS:
        return None, f"A comparison with ideal theory needs at least {FEWEST_PERIODS} periods."
    if unknown := [_name(row) for row, what in zip(rows, missed, strict=True) if what is None]:
        return None, f"The circuit could not be compared with ideal theory: {', '.join(unknown)}."
    row = leading_row(rows)
    if row.exact_ber and (row.predicted_ber or 0) > _LARGE_FACTOR * row.exact_ber:
        return True, _TOO_SHORT
    return True, _AGREES_AS_BOUND if any(row.errors == 0 for row in rows) else _AGREES


def without_reassurance(verdict: str, subject: str) -> str:
    """For a circuit in which a fault has been found by other means."""
    for sentence in (_AGREES, _AGREES_AS_BOUND, _TOO_SHORT, _matches_prediction(subject)):
        verdict = verdict.replace(sentence, "")
    return " ".join(verdict.split())


def against_circuit(
    rows: Sequence[Row], missed: Missed, subject: str, *, levels_differ: bool
) -> tuple[bool | None, str]:
    found = _listed(rows, missed)
    if levels_differ:
        found.insert(0, "the levels")
    if found:
        return False, f"{subject} differs from the settled prediction: {', '.join(found)}."
    if all(row.predicted_discarded is None for row in rows):
        return (
            None,
            "There is no settled prediction, because the circuit or its ADCs are not linear.",
        )
    if None in missed:
        return None, ""
    return True, " ".join([_matches_prediction(subject), *_missed_by_chance(rows)])


def _missed_by_chance(rows: Sequence[Row]) -> list[str]:
    """The verdict allows more than the printed intervals do, as it compares many at once."""
    missed = [
        _name(row)
        for row in rows
        if row.predicted_ber is not None
        and not (row.ber_low or 0) <= row.predicted_ber <= (row.ber_high or 1)
    ]
    if not missed:
        return []
    return [
        f"The 95% interval of {' and of '.join(missed)} misses the predicted BER, as 1 in 20 does "
        "by chance."
    ]


def _matches_prediction(subject: str) -> str:
    return f"{subject} matches the settled prediction."


def cost_of_parasitics(rows: Sequence[Row]) -> str:
    """Empty where there is no theory to compare, or no cost worth a word."""
    row = leading_row(rows)
    changes = []
    ideal, real = row.exact_ber, row.predicted_ber
    if ideal and real and not 1 / _NOTABLE_FACTOR < real / ideal < _NOTABLE_FACTOR:
        changes.append(f"BER from {exact(ideal, 2)} to {exact(real, 2)}")
    ideal, real = row.exact_discarded, row.predicted_discarded
    if ideal is not None and real is not None and abs(real - ideal) > _NOTABLE_DISCARDS:
        changes.append(f"discards from {ideal:.1%} to {real:.1%}")
    return f"The parasitics take {_name(row)}'s {' and its '.join(changes)}." if changes else ""


def _listed(rows: Sequence[Row], missed: Missed) -> list[str]:
    pairs = zip(rows, missed, strict=True)
    return [f"{_name(row)} ({' and '.join(what)})" for row, what in pairs if what]


def _name(row: Row) -> str:
    return row_name(row.scheme, row.detector)
