"""A grid of designs, what became of each, and where their BER curves pass a target."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.grid import Axes
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.results.record import FORMAT, Plottable
from kljn_spice.link.results.result import Failure, Result, Row
from kljn_spice.values.display import flat_rows, load_displays
from kljn_spice.values.parameter import Count, Number
from kljn_spice.values.plain_data import to_plain


@dataclass(frozen=True)
class Crossing:
    """Where one curve of a sweep passes the target BER.

    The curve passes the target `between` two points, at `value` by interpolation.

    `value` is None where one of the two has no errors. `between` is None where no crossing was
    seen; `side` then says whether the curve stays "below" or "above", or is "unresolved" because
    points have too few errors or no result. Otherwise `side` is "rising" or "falling".
    """

    scheme: str
    detector: str
    others: dict[str, Any]
    parameter: str
    side: str
    value: float | None = None
    between: tuple[float, float] | None = None


def find_crossings(
    outcomes: Sequence[Result | Failure],
    along: str,
    others: Sequence[str],
    target: float,
    own: Sequence[str],
) -> list[Crossing]:
    curves: dict[tuple[Any, ...], list[tuple[float, Row | None]]] = {}
    for outcome in outcomes:
        design = outcome.design
        fixed = tuple(getattr(design, name) for name in others)
        for name in itertools.product(design.scheme, [*design.detector, *own]):
            row = outcome.row(*name) if isinstance(outcome, Result) else None
            if (x := getattr(design, along)) is not None:
                curves.setdefault((*name, fixed), []).append((x, row))
    found = []
    for (scheme, detector, fixed), points in curves.items():
        curve = (scheme, detector, dict(zip(others, fixed, strict=True)), along)
        found += [Crossing(*curve, *crossing) for crossing in _crossings_of(points, target)]
    return found


def _crossings_of(points: list[tuple[float, Row | None]], target: float) -> list[tuple[Any, ...]]:
    # No errors shows that a point is below the target only if its upper bound is.
    known = sorted(
        (x, row.ber)
        for x, row in points
        if row and row.ber is not None and (row.ber > 0 or (row.ber_high or 1) < target)
    )
    found: list[tuple[Any, ...]] = [
        ("rising" if b[1] > target else "falling", _interpolate(a, b, target), (a[0], b[0]))
        for a, b in itertools.pairwise(known)
        if (a[1] > target) != (b[1] > target)
    ]
    if found or len(known) < len(points):
        return found or [("unresolved",)]
    return [("above" if known[0][1] > target else "below",)]


def _interpolate(a: tuple[float, float], b: tuple[float, float], target: float) -> float | None:
    """A straight line on log-log axes, or on semi-log ones where the parameter reaches zero."""
    if not a[1] or not b[1]:
        return None
    share = math.log(target / a[1]) / math.log(b[1] / a[1])
    return a[0] * (b[0] / a[0]) ** share if a[0] > 0 else a[0] + (b[0] - a[0]) * share


@dataclass(frozen=True, repr=False)
class Sweep(Plottable):
    """A grid of designs, and what became of each.

    `points` are in grid order, with the last axis of `vary` changing fastest.
    """

    design: Design
    vary: Axes
    settings: dict[str, Any]
    target_ber: float | None = None
    points: tuple[Result | Failure, ...] = ()

    @property
    def completed(self) -> list[Result]:
        """The points that have a result."""
        return [point for point in self.points if isinstance(point, Result)]

    def crossings(self, target_ber: float | None = None) -> list[Crossing]:
        """Where each curve passes the target, along the first axis that is a number."""
        target = target_ber or self.target_ber
        along = numeric_axes(self.vary)
        if not target or not along:
            return []
        own = [name for role, name, _ in self.settings.get("functions", ()) if role == "detector"]
        return find_crossings(self.points, along[0], curve_axes(self.vary, along[:1]), target, own)

    def rows(self) -> list[dict[str, Any]]:
        """A flat dict for each point, scheme and detector, as `pandas.DataFrame` takes them."""
        load_displays()
        return flat_rows(self)

    def to_dict(self) -> dict[str, Any]:
        crossings = to_plain(self.crossings())
        points = [point.to_dict() for point in self.points]
        return {"format": FORMAT, **definition_of(self), "points": points, "crossings": crossings}


def designs_of(sweep: Sweep) -> list[Design]:
    return [
        sweep.design.replace(**dict(zip(sweep.vary, values, strict=True)))
        for values in itertools.product(*sweep.vary.values())
    ]


def design_at(sweep: Sweep, position: int) -> Design:
    values = next(itertools.islice(itertools.product(*sweep.vary.values()), position, None))
    return sweep.design.replace(**dict(zip(sweep.vary, values, strict=True)))


def definition_of(sweep: Sweep) -> dict[str, Any]:
    """A sweep without its points, in JSON types."""
    return {
        "design": sweep.design.to_dict(),
        "vary": to_plain(sweep.vary),
        "settings": sweep.settings,
        "target_ber": sweep.target_ber,
    }


def numeric_axes(vary: Axes) -> list[str]:
    return [
        name
        for name, values in vary.items()
        if isinstance(PARAMETERS[name].kind, Number | Count) and len(set(values) - {None}) > 1
    ]


def curve_axes(vary: Axes, along: Sequence[str]) -> list[str]:
    """The axes that tell curves apart, beyond the scheme and detector that each row names."""
    return [name for name in vary if name not in (*along, "scheme", "detector")]
