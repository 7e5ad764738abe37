"""Whether a circuit agrees with ideal theory."""

from collections.abc import Sequence

from kljn_spice.results.prediction import Prediction
from kljn_spice.results.result import Row
from kljn_spice.scoring.bit_errors import MeasuredRates

# Shared by all the comparisons of a run. Well under the promised 1e-3, because the dispersion
# that widens each interval is itself an estimate.
_FALSE_ALARMS = 1e-4
_FEWEST_PERIODS = 100


def disagreements(
    measured: MeasuredRates, predicted: Prediction, rows: int, periods: int
) -> list[str] | None:
    """Which of the BER and the discards are further from theory than chance can explain.

    None when nothing misses, but there is no exact value, no estimate of the BER, or too short a
    run to tell.
    """
    confidence = 1 - _FALSE_ALARMS / (2 * rows)
    ber, discards = (
        None if bounds is None or exact is None else _within(exact, *bounds)
        for bounds, exact in (
            (measured.ber.interval(confidence), predicted.exact_ber),
            (measured.discarded.interval(confidence), predicted.exact_discarded),
        )
    )
    # With importance sampling, the discards' interval holds only where the BER's does.
    if ber is None and (measured.decisions is None or discards is not False):
        return None
    missed = [name for name, within in (("BER", ber), ("discards", discards)) if within is False]
    return missed if missed or periods >= _FEWEST_PERIODS else None


def _within(exact: float, low: float, high: float) -> bool:
    return low - 1e-9 * exact <= exact <= high + 1e-9 * exact


def verdict(
    rows: Sequence[Row], missed: Sequence[list[str] | None], periods: int
) -> tuple[bool | None, str]:
    by_name = {f"{row.scheme}/{row.detector}": m for row, m in zip(rows, missed, strict=True)}
    if found := [f"{name} ({' and '.join(what)})" for name, what in by_name.items() if what]:
        return False, f"The circuit does not agree with ideal theory: {', '.join(found)}."
    if periods < _FEWEST_PERIODS:
        return None, f"A comparison with ideal theory needs at least {_FEWEST_PERIODS} periods."
    if unknown := [name for name, what in by_name.items() if what is None]:
        return None, f"The circuit could not be compared with ideal theory: {', '.join(unknown)}."
    if any(row.errors == 0 for row in rows):
        return True, (
            "The circuit agrees with ideal theory within sampling error, though a row with no "
            "errors only bounds its BER."
        )
    return True, "The circuit agrees with ideal theory within sampling error."
