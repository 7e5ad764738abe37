"""Whether measured rates and levels are further from theory than chance can explain."""

import math

import numpy as np

from kljn_spice.link.scoring.bit_errors import MeasuredRates
from kljn_spice.link.scoring.counting import Estimate
from kljn_spice.link.signals.arrays import Floats

# Shared by all the comparisons of a run. Well under the promised 1e-3, because the dispersion
# that widens each interval is itself an estimate.
_FALSE_ALARMS = 1e-4
FEWEST_PERIODS = 100
# A run must be this many times as long as the states take to forget their past.
_SETTLINGS = 25
# What a prediction itself may be off by: as a share of a rate, and as a share of a level.
_RATE_TOLERANCE, _LEVEL_TOLERANCE = 0.05, 0.005
_LEVEL_DEVIATIONS = 5
_FEWEST_FOR_A_LEVEL = 25
# A range of values that theory allows. None where there is no theory.
Allowed = tuple[float, float] | None


def exactly(value: float | None) -> Allowed:
    """The range that an exact value allows."""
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
    ber_fits, discards_fit = (
        fits(measured.ber, ber, rows),
        fits(measured.discarded, discarded, rows),
    )
    if ber_fits and is_unsettled(measured, periods):
        ber_fits = None
    # With importance sampling, the discards' interval holds only where the BER's does.
    if ber_fits is None and (measured.decisions is None or discards_fit is not False):
        return None
    outcomes = {"BER": ber_fits, "discards": discards_fit}
    missed = [name for name, within in outcomes.items() if within is False]
    return missed if missed or periods >= FEWEST_PERIODS else None


def fits(estimate: Estimate, allowed: Allowed, rows: int) -> bool | None:
    """Whether chance can explain a measurement, as one of those of so many rows."""
    bounds = estimate.interval(1 - _FALSE_ALARMS / (2 * rows))
    return None if bounds is None or allowed is None else overlap(bounds, allowed)


def is_unsettled(measured: MeasuredRates, periods: int) -> bool:
    """Whether the states remember so long that the run says little about the long-run BER."""
    return periods >= FEWEST_PERIODS and _SETTLINGS * (measured.settling or 0) > periods


def overlap(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return first[0] <= second[1] and second[0] <= first[1]


def levels_differ(levels: Floats, errors: Floats, predicted: Floats, periods: Floats) -> bool:
    """Whether any measured level is further from its prediction than chance allows.

    `periods` is by pair. The errors are scaled up where a level came out low by chance.
    """
    errors = errors * np.maximum(predicted / np.where(levels > 0, levels, np.nan), 1)
    far = abs(levels - predicted) > _LEVEL_DEVIATIONS * errors + _LEVEL_TOLERANCE * predicted
    # A level that has all but vanished is no matter of chance.
    far |= levels < 0.01 * predicted
    return bool(far[periods >= _FEWEST_FOR_A_LEVEL].any())
