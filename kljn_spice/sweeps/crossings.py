"""Finds the parameter values at which a sweep's BER curves cross a target BER."""

import itertools
import json
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.results.evidence import (
    BER,
    KEY_RATE,
    LEAST_KEPT,
    kept_fraction,
    measurement_stands,
    unrefuted_prediction,
)
from kljn_spice.link.results.result import Failure, Result, Row, best_measurement
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.parameter import Count, Number, Parameter
from kljn_spice.values.plain_data import to_plain
from kljn_spice.values.units import BIT_RATE

# Gives a design's result rows from ideal theory, and also from the prediction if passed True.
Theory = Callable[[Design, bool], tuple[Row, ...]]
# The search ends when it knows a crossing to this fraction of its value.
_TOLERANCE = 1e-3
MIN_KEY_RATE = Parameter("min_key_rate", None, Number(BIT_RATE, 0, 1e12))


@dataclass(frozen=True)
class Crossing:
    """The parameter value at which one BER curve of a sweep crosses the target BER.

    The crossing is at `value`, `between` two sweep points, and `side` is "rising" or "falling".
    `method` is "predicted" if the value was solved from the predicted BER, and "interpolated"
    otherwise. For an integer parameter such as N, a predicted value is the first past the target.

    `value` is None if one of the two points has no errors, only one is predicted, or a point
    between them has no usable BER. `between` is None if no crossing was seen; `side` then says
    whether the curve stays "below" or "above", or is "unresolved" because points have too few
    errors or no result. `clear` is False if the target lies within the confidence interval of a
    point that was used.

    A point whose key rate is too low counts as above the target, whatever its BER. `set_by` is
    "key_rate" if the key rate decides the crossing or the side, and otherwise "ber".
    """

    scheme: str
    detector: str
    others: dict[str, Any]
    parameter: str
    side: str
    value: float | None = None
    between: tuple[float, float] | None = None
    method: str | None = None
    clear: bool = True
    set_by: str = BER


@dataclass(frozen=True)
class Target:
    """A target BER and minimum key rate (bit/s), with the means to find where a sweep meets them.

    `theory` predicts the BER of a design between the sweep's points, and `solved` caches the
    parameter values of the crossings found with it. With no `theory`, new ones are interpolated.
    """

    ber: float
    solved: dict[str, float]
    theory: Theory | None
    min_key_rate: float | None = None


@dataclass(frozen=True)
class KeyDemand:
    """The minimum key rate required of each point on a BER curve: `rate` in bit/s, or a default.

    By default a point fails if it keeps under 10% of its periods, or if both its kept fraction and
    its key rate are under half of the curve's highest, `best_fraction` and `best_rate`. A slower
    clock alone therefore fails no point.
    """

    rate: float | None
    best_fraction: float
    best_rate: float

    @classmethod
    def of_curve(cls, points: Sequence[tuple[Result, Row]], rate: float | None) -> Self:
        kept = [(kept_fraction(*point) or 0.0, point[0].design.clock_period) for point in points]
        fractions, rates = [f for f, _ in kept], [f / period for f, period in kept]
        return cls(rate, max(fractions, default=0.0), max(rates, default=0.0))

    def is_missed(self, design: Design, kept: float | None) -> bool:
        if kept is None:
            return False
        if self.rate is not None:
            return kept < self.rate * design.clock_period
        best = min(self.best_fraction, self.best_rate * design.clock_period)
        return kept < max(best / 2, LEAST_KEPT)


@dataclass(frozen=True)
class _Point:
    """One point of a BER curve, at the parameter value `x`.

    `ber` is 0 if it is only known to be under the target. `is_clear` is False if the target lies
    within the point's confidence interval.
    """

    x: float
    ber: float
    is_predicted: bool
    is_clear: bool = True
    lacks_key: bool = False

    def misses(self, target: float) -> str | None:
        """Why the point fails: "ber" (above `target`), "key_rate" (too low), or None."""
        return BER if self.ber > target else KEY_RATE if self.lacks_key else None


def find_crossings(
    outcomes: Sequence[Result | Failure],
    along: str,
    others: Sequence[str],
    custom: Sequence[str],
    target: Target,
) -> list[Crossing]:
    """Finds the values of the swept parameter `along` at which each BER curve crosses the target.

    There is one curve for each scheme, detector and combination of the swept parameters `others`.
    `custom` names the user's custom detectors.
    """
    curves: dict[tuple[Any, ...], list[Result | Failure]] = {}
    for outcome in (o for o in outcomes if getattr(o.design, along) is not None):
        fixed = tuple(getattr(outcome.design, name) for name in others)
        detectors = [*outcome.design.detector, *custom]
        for name in itertools.product(counted_schemes(outcome.design), detectors):
            curves.setdefault((*name, fixed), []).append(outcome)
    found = []
    for (scheme, detector, fixed), points in curves.items():
        curve = Crossing(scheme, detector, dict(zip(others, fixed, strict=True)), along, "")
        found += _crossings_of(curve, points, target)
    return found


def _crossings_of(
    curve: Crossing, outcomes: list[Result | Failure], target: Target
) -> list[Crossing]:
    rows = [(o, o.row(curve.scheme, curve.detector)) for o in outcomes if isinstance(o, Result)]
    demand = KeyDemand.of_curve(rows, target.min_key_rate)
    points = (_point(curve, *each, target.ber, demand) for each in rows)
    known = sorted(filter(None, points), key=lambda point: point.x)
    found = []
    for a, b in itertools.pairwise(known):
        before, after = a.misses(target.ber), b.misses(target.ber)
        if bool(before) == bool(after):
            continue
        side, clear = "rising" if after else "falling", a.is_clear and b.is_clear
        crossing = replace(curve, side=side, between=(a.x, b.x), clear=clear)
        crossing = replace(crossing, set_by=before or after or BER, method="interpolated")
        # Where the prediction stops holding, another cause of errors sets in, and the BER may jump.
        has_gap = any(a.x < getattr(o.design, curve.parameter) < b.x for o in outcomes)
        if a.is_predicted == b.is_predicted and not (has_gap or a.lacks_key or b.lacks_key):
            crossing = replace(crossing, value=_interpolate(a, b, target.ber, curve.parameter))
        if a.is_predicted and b.is_predicted:
            predict = partial(_predict, curve, outcomes[0].design, target, demand)
            crossing = _as_predicted(crossing, a, b, target, predict)
        found.append(crossing)
    if found or len(known) < len(outcomes):
        return found or [replace(curve, side="unresolved")]
    missed = {point.misses(target.ber) for point in known}
    curve = replace(curve, side="below" if None in missed else "above")
    curve = replace(curve, set_by=KEY_RATE if KEY_RATE in missed else BER)
    basis = "predicted" if all(point.is_predicted for point in known) else None
    return [replace(curve, method=basis, clear=all(p.is_clear for p in known))]


def _point(
    curve: Crossing, result: Result, row: Row, target: float, demand: KeyDemand
) -> _Point | None:
    x = getattr(result.design, curve.parameter)
    lacks_key = demand.is_missed(result.design, kept_fraction(result, row))
    if (predicted := unrefuted_prediction(result, row)) is not None:
        return _Point(x, max(predicted, 1e-300), is_predicted=True, lacks_key=lacks_key)
    ber, low, high = best_measurement(row)
    if measurement_stands(result) is False:
        return None
    if lacks_key:
        return _Point(x, ber or 0.0, is_predicted=False, lacks_key=True)
    if ber is None or low is None or high is None:
        return None
    is_clear = not low <= target <= high
    # No errors shows that a point is below the target only if its upper bound is.
    return _Point(x, ber, is_predicted=False, is_clear=is_clear) if ber or is_clear else None


def _predict(
    curve: Crossing, design: Design, target: Target, demand: KeyDemand, x: float
) -> _Point:
    """Predicts the point of a BER curve at which the swept parameter of `design` is set to `x`.

    `curve` names the parameter, scheme and detector. Raises `LookupError` if nothing is predicted.
    """
    with suppress(InputError, SimulationError):
        design = design.replace(**{curve.parameter: x})
        rows = (
            {(r.scheme, r.detector): r for r in target.theory(design, True)}
            if target.theory
            else {}
        )
        row = rows[curve.scheme, curve.detector]
        if row.predicted_ber is not None and row.predicted_discarded is not None:
            lacks_key = demand.is_missed(design, 1 - row.predicted_discarded)
            return _Point(x, max(row.predicted_ber, 1e-300), True, lacks_key=lacks_key)
    raise LookupError(x)


def _as_predicted(
    crossing: Crossing, a: _Point, b: _Point, target: Target, predict: Callable[[float], _Point]
) -> Crossing:
    """Refines a crossing between points `a` and `b`, by solving predicted BER = target BER.

    Solutions are cached in `target.solved`. If none can be found, `crossing` is returned as it is.
    """
    keys = {
        cause: json.dumps(to_plain([replace(crossing, value=None, set_by=cause), target.ber]))
        for cause in (BER, KEY_RATE)
    }
    if not target.solved.keys() & keys.values():
        with suppress(LookupError):
            value, cause = _solve(predict, a, b, target.ber, crossing.parameter)
            target.solved[keys[cause]] = value
    for cause, key in keys.items():
        if key in target.solved:
            return replace(crossing, value=target.solved[key], method="predicted", set_by=cause)
    return crossing


def _solve(
    predict: Callable[[float], _Point], a: _Point, b: _Point, target: float, parameter: str
) -> tuple[float, str]:
    """Finds the parameter value between `a` and `b` at which `predict` crosses the target BER.

    Returns (value, cause). The cause is "ber", or "key_rate" if too low a key rate sets the limit.
    """
    known = {a.x: a, b.x: b}

    def excess(x: float) -> float:
        point = known[x] = known.get(x) or predict(x)
        return max(math.log(point.ber / target), 1.0 if point.lacks_key else -math.inf)

    value: float
    if isinstance(PARAMETERS[parameter].kind, Count):
        values, is_past = range(int(a.x), int(b.x) + 1), excess(b.x) > 0
        value = values[bisect_left(values, True, key=lambda n: (excess(n) > 0) == is_past)]
    else:
        # Imported here, because it is slow to import and seldom needed.
        from scipy.optimize import brentq

        value = float(brentq(excess, a.x, b.x, xtol=1e-9 * (b.x - a.x), rtol=_TOLERANCE))
    missing = (point for point in known.values() if point.misses(target))
    return value, min(missing, key=lambda point: abs(point.x - value)).misses(target) or BER


def _interpolate(a: _Point, b: _Point, target: float, parameter: str) -> float | None:
    """The parameter value at the target BER, by linear interpolation of ln BER between two points.

    The parameter axis is logarithmic, except for N (`samples`) and where `a.x` is not positive.
    """
    if not a.ber or not b.ber:
        return None
    fraction = math.log(target / a.ber) / math.log(b.ber / a.ber)
    if a.x > 0 and parameter != "samples":
        return float(a.x * (b.x / a.x) ** fraction)
    return a.x + (b.x - a.x) * fraction
