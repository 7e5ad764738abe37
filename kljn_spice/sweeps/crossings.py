"""Where the BER curves of a sweep pass a target."""

import itertools
import json
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.results.evidence import measurement_stands, unrefuted_prediction
from kljn_spice.link.results.result import Failure, Result, Row, best_measurement
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.parameter import Count
from kljn_spice.values.plain_data import to_plain

# The rows of theory for any design, with or without the prediction.
Theory = Callable[[Design, bool], tuple[Row, ...]]
# The search ends when it knows a crossing to this fraction of its value.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Crossing:
    """Where one curve of a sweep passes the target BER.

    The curve passes the target `between` two points, at `value`. The `method` is "predicted" where
    the prediction was solved for it, and "interpolated" otherwise. A predicted value of a whole
    number, such as N, is the first that is past the target. `value` is None where one of the two
    has no errors, where only one is predicted, or where a point between them is not known.
    `between` is None where no crossing was seen; `side` then says whether the curve stays "below"
    or "above", or is "unresolved" because points have too few errors or no result. Otherwise `side`
    is "rising" or "falling". It is not `clear` where the target lies within the interval of a point
    that it rests on.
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


@dataclass(frozen=True)
class Target:
    """A BER to find crossings of.

    `solved` holds the values at which the prediction is known to meet it. With a `theory`, any that
    are missing are solved for and added. Without one, they are interpolated.
    """

    ber: float
    solved: dict[str, float]
    theory: Theory | None


@dataclass(frozen=True)
class _Point:
    """A curve's BER at one value. It is 0 where it is only known to be under the target.

    It `is_clear` of the target unless that lies within its interval.
    """

    x: float
    ber: float
    is_predicted: bool
    is_clear: bool = True


def find_crossings(
    outcomes: Sequence[Result | Failure],
    along: str,
    others: Sequence[str],
    custom: Sequence[str],
    target: Target,
) -> list[Crossing]:
    """The crossings of each curve. `others` are the axes that tell curves apart."""
    curves: dict[tuple[Any, ...], list[Result | Failure]] = {}
    for outcome in (o for o in outcomes if getattr(o.design, along) is not None):
        fixed = tuple(getattr(outcome.design, name) for name in others)
        for name in itertools.product(outcome.design.scheme, [*outcome.design.detector, *custom]):
            curves.setdefault((*name, fixed), []).append(outcome)
    found = []
    for (scheme, detector, fixed), points in curves.items():
        curve = Crossing(scheme, detector, dict(zip(others, fixed, strict=True)), along, "")
        found += _crossings_of(curve, points, target)
    return found


def _crossings_of(
    curve: Crossing, outcomes: list[Result | Failure], target: Target
) -> list[Crossing]:
    points = (_point(curve, o, target.ber) for o in outcomes if isinstance(o, Result))
    known = sorted(filter(None, points), key=lambda point: point.x)
    found = []
    for a, b in itertools.pairwise(known):
        if (a.ber > target.ber) == (b.ber > target.ber):
            continue
        value, method = None, "predicted"
        if a.is_predicted and b.is_predicted:
            key = json.dumps(to_plain([curve, a.x, b.x, target.ber]))
            value = target.solved.get(key)
            if value is None and target.theory:
                predict = partial(_predict, curve, outcomes[0].design, target.theory)
                value = _solve(predict, a, b, target.ber, curve)
            if value is not None:
                target.solved[key] = value
        if value is None:
            # Where the prediction gives out, another cause sets in, and the BER may jump.
            has_gap = any(a.x < getattr(o.design, curve.parameter) < b.x for o in outcomes)
            if a.is_predicted == b.is_predicted and not has_gap:
                value = _interpolate(a, b, target.ber, curve.parameter)
            method = "interpolated"
        side = "rising" if b.ber > target.ber else "falling"
        crossing = replace(curve, side=side, value=value, between=(a.x, b.x), method=method)
        found.append(replace(crossing, clear=a.is_clear and b.is_clear))
    if found or len(known) < len(outcomes):
        return found or [replace(curve, side="unresolved")]
    side = "above" if known[0].ber > target.ber else "below"
    basis = "predicted" if all(point.is_predicted for point in known) else None
    return [replace(curve, side=side, method=basis, clear=all(p.is_clear for p in known))]


def _point(curve: Crossing, result: Result, target: float) -> _Point | None:
    row, x = result.row(curve.scheme, curve.detector), getattr(result.design, curve.parameter)
    if (predicted := unrefuted_prediction(result, row)) is not None:
        return _Point(x, max(predicted, 1e-300), is_predicted=True)
    ber, low, high = best_measurement(row)
    if ber is None or low is None or high is None or measurement_stands(result) is False:
        return None
    is_clear = not low <= target <= high
    # No errors shows that a point is below the target only if its upper bound is.
    return _Point(x, ber, is_predicted=False, is_clear=is_clear) if ber or is_clear else None


def _predict(curve: Crossing, design: Design, theory: Theory, x: float) -> float | None:
    try:
        rows = theory(design.replace(**{curve.parameter: x}), True)
    except (InputError, SimulationError):
        return None
    (row,) = (row for row in rows if (row.scheme, row.detector) == (curve.scheme, curve.detector))
    return None if row.predicted_ber is None else max(row.predicted_ber, 1e-300)


def _solve(
    predict: Callable[[float], float | None], a: _Point, b: _Point, target: float, curve: Crossing
) -> float | None:
    """Where the prediction meets the target, or None if it cannot be had between the points."""
    known = {a.x: a.ber, b.x: b.ber}

    def excess(x: float) -> float:
        if (ber := known.get(x) or predict(x)) is None:
            raise LookupError(x)
        return math.log(ber / target)

    with suppress(LookupError):
        if isinstance(PARAMETERS[curve.parameter].kind, Count):
            values = range(int(a.x), int(b.x) + 1)
            is_past = b.ber > target
            return values[bisect_left(values, True, key=lambda n: (excess(n) > 0) == is_past)]
        # Imported here, because it is slow to import and seldom needed.
        from scipy.optimize import brentq

        return float(brentq(excess, a.x, b.x, xtol=1e-9 * (b.x - a.x), rtol=_TOLERANCE))
    return None


def _interpolate(a: _Point, b: _Point, target: float, parameter: str) -> float | None:
    """A straight line of ln BER: against N itself, and else against the logarithm if there
    is one.
    """
    if not a.ber or not b.ber:
        return None
    fraction = math.log(target / a.ber) / math.log(b.ber / a.ber)
    if a.x > 0 and parameter != "samples":
        return float(a.x * (b.x / a.x) ** fraction)
    return a.x + (b.x - a.x) * fraction
