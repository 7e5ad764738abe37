"""A grid of designs and what became of each."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.design.grid import Axes
from kljn_spice.design.parameters import PARAMETERS
from kljn_spice.parsing.kinds import Count, Number
from kljn_spice.results.crossings import Crossing, find_crossings
from kljn_spice.results.result import FORMAT, Failure, Result


@dataclass(frozen=True)
class Sweep:
    """`points` are in grid order, with the last axis of `vary` changing fastest."""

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
        target, along = target_ber or self.target_ber, numeric_axes(self.vary)
        if not target or not along:
            return []
        return find_crossings(self.points, along[0], curve_axes(self.vary, along[:1]), target)

    def to_dict(self) -> dict[str, Any]:
        crossings = [_plain(asdict(crossing)) for crossing in self.crossings()]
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
    """All but the points, in JSON types."""
    return {
        "design": sweep.design.to_dict(),
        "vary": _plain(sweep.vary),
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


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
