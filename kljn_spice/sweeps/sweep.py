"""The `Sweep` class: a grid of designs, with the result or failure of each."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.results.evidence import shown_rows
from kljn_spice.link.results.record import FORMAT, Plottable
from kljn_spice.link.results.result import Failure, Result
from kljn_spice.sweeps.crossings import Crossing, Target, Theory, find_crossings
from kljn_spice.sweeps.grid import Axes
from kljn_spice.values.display import flat_rows, load_displays
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.parameter import Count, Number
from kljn_spice.values.plain_data import to_plain

# Steps in one theory curve, enough to look smooth, and the limit for all curves together.
_STEPS_PER_CURVE, _STEPS_PER_SWEEP = 12, 72
# A prediction within this relative tolerance of ideal theory counts as equal to it.
SAME_AS_IDEAL = 0.05


@dataclass(frozen=True, repr=False)
class Sweep(Plottable):
    """A grid of designs, with the result or failure of each.

    `points` are in grid order, with the last axis of `vary` changing fastest. A point that gives
    less than `min_key_rate` does not meet `target_ber`.
    """

    design: Design
    vary: Axes
    settings: dict[str, Any]
    target_ber: float | None = None
    points: tuple[Result | Failure, ...] = ()
    # The values at which the prediction meets `target_ber`, as `find_crossings` keeps them.
    _solved: dict[str, float] = field(default_factory=dict, compare=False)
    # Gives theory between the points, for a plot's lines or for another target.
    _theory: Theory | None = field(default=None, compare=False)
    min_key_rate: float | None = field(default=None, kw_only=True)

    @property
    def completed(self) -> list[Result]:
        """The points that have a result."""
        return [point for point in self.points if isinstance(point, Result)]

    def crossings(self, target_ber: float | None = None) -> list[Crossing]:
        """Where each BER curve crosses the target BER, along the sweep's first numeric axis.

        The crossings of the sweep's own target were found when it ended. For another `target_ber`,
        this solves the prediction with ngspice's AC analysis, or interpolates without ngspice.
        """
        is_own = not target_ber or target_ber == self.target_ber
        theory = None if is_own else self._theory
        return crossings_of(self, target_ber or self.target_ber, dict(self._solved), theory)

    def rows(self) -> list[dict[str, Any]]:
        """A flat dict for each point, scheme and detector, as `pandas.DataFrame` takes them."""
        load_displays(self)
        return flat_rows(self)

    def to_dict(self) -> dict[str, Any]:
        crossings = to_plain(self.crossings())
        points = [point.to_dict() for point in self.points]
        return {"format": FORMAT, **definition_of(self), "points": points, "crossings": crossings}


def crossings_of(
    sweep: Sweep, target: float | None, solved: dict[str, float], theory: Theory | None
) -> list[Crossing]:
    along = numeric_axes(sweep.vary)[:1]
    if not target or not along:
        return []
    custom = [name for role, name, _ in sweep.settings.get("functions", ()) if role == "detector"]
    others = curve_axes(sweep.vary, along)
    return find_crossings(
        sweep.points, along[0], others, custom, Target(target, solved, theory, sweep.min_key_rate)
    )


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
        "min_key_rate": sweep.min_key_rate,
    }


def numeric_axes(vary: Axes) -> list[str]:
    return [
        name
        for name, values in vary.items()
        if isinstance(PARAMETERS[name].kind, Number | Count) and len(set(values) - {None}) > 1
    ]


def curve_axes(vary: Axes, along: Sequence[str]) -> list[str]:
    """The swept parameters whose values each get a separate BER curve.

    These are all but `along` (the x axis), and scheme and detector, which result rows tell apart.
    """
    return [name for name in vary if name not in (*along, "scheme", "detector")]


def between_points(sweep: Sweep, along: str, *, logarithmic: bool) -> list[Result]:
    """Theory-only results at values of `along` between a sweep's points, for smooth plot curves.

    An interval includes the prediction only if the points at both its ends have one.
    """
    values = sorted(value for value in sweep.vary[along] if value is not None)
    curves = max(len(sweep.points) // len(sweep.vary[along]), 1)
    steps = min(_STEPS_PER_CURVE, _STEPS_PER_SWEEP // curves)
    fractions = np.linspace(0, 1, math.ceil(steps / max(len(values) - 1, 1)) + 1)[1:-1]
    others = [name for name in sweep.vary if name != along]
    by_place = {
        (getattr(r.design, along), *(getattr(r.design, name) for name in others)): r
        for r in sweep.completed
    }
    following, found = dict(itertools.pairwise(values)), []
    for (start, *fixed), first in by_place.items():
        last = by_place.get((following.get(start), *fixed))
        if sweep._theory is None or last is None or start not in following:
            continue
        end = following[start]
        places = (
            start * (end / start) ** fractions if logarithmic else start + (end - start) * fractions
        )
        if isinstance(PARAMETERS[along].kind, Count):
            places = np.setdiff1d(places.round(), [start, end])
        predict = all(map(_differs_from_ideal, (first, last), (last, first)))
        for place in places.tolist():
            with suppress(InputError, SimulationError):
                design = first.design.replace(**{along: place})
                found.append(replace(first, design=design, results=sweep._theory(design, predict)))
    return found


def _differs_from_ideal(result: Result, neighbour: Result) -> bool:
    """Whether a plot needs the predicted BER, and not just ideal theory, between two sweep points.

    True if `result` has a prediction, and either point's is over 5% away from its ideal BER.
    """
    rows = [row for row in shown_rows(result) if row.predicted_ber is not None]
    return bool(rows) and not all(
        math.isclose(row.predicted_ber or 0, row.exact_ber or 0, rel_tol=SAME_AS_IDEAL)
        for row in (*rows, *neighbour.results)
    )
