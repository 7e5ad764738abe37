"""A grid of designs and what became of each."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, is_dataclass, replace
from typing import Any

from kljn_spice.design.design import PARAMETERS, Design
from kljn_spice.design.grid import Axes, parse_axes
from kljn_spice.design.kinds import Count, Number
from kljn_spice.design.settings import Settings
from kljn_spice.design.units import NUMBER
from kljn_spice.design.warnings import without_effect
from kljn_spice.errors import InputError
from kljn_spice.study.crossings import Crossing, find_crossings
from kljn_spice.study.result import FORMAT, Failure, Result
from kljn_spice.study.store import Store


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


def definition_of(sweep: Sweep) -> dict[str, Any]:
    """All but the points, in JSON types."""
    return {
        "design": sweep.design.to_dict(),
        "vary": _plain(sweep.vary),
        "settings": sweep.settings,
        "target_ber": sweep.target_ber,
    }


def plan_sweep(design: Design, vary: Axes, settings: Settings, target_ber: Any = None) -> Sweep:
    """A sweep with no points yet. Refuses an axis that would draw a flat line."""
    if target_ber is not None:
        try:
            target_ber = Number(NUMBER, 1e-300, 1).parse(target_ber)
        except ValueError as reason:
            raise InputError(f"--target-ber is {target_ber}, but {reason}.") from None
        if not numeric_axes(vary):
            raise InputError("--target-ber needs a --vary over a number.")
    plan = Sweep(design, vary, settings.to_dict(), target_ber)
    idle = [without_effect(point) for point in designs_of(plan)]
    for name in vary:
        if all(name in reasons for reasons in idle):
            raise InputError(f"--vary {name} would change nothing, because {idle[0][name]}.")
        if name in ("eve_snr", "xor_rounds") and not settings.attack:
            raise InputError(f"--vary {name} would change nothing without an --attack.")
    return plan


def load_sweeps(store: str | os.PathLike[str]) -> list[Sweep]:
    """Every sweep and run in a store, oldest first. A point still to be done is a `Failure`."""
    with Store(store, create=False) as opened:
        stored = opened.sweeps()
    sweeps = []
    for saved, outcomes in stored:
        design, vary = Design(**saved["design"]), parse_axes(saved["vary"])
        plan = Sweep(design, vary, saved["settings"], saved["target_ber"])
        points = [_point(d, outcomes.get(n, {})) for n, d in enumerate(designs_of(plan))]
        sweeps.append(replace(plan, points=tuple(points)))
    return sweeps


def numeric_axes(vary: Axes) -> list[str]:
    return [
        name
        for name, values in vary.items()
        if isinstance(PARAMETERS[name].kind, Number | Count) and len(set(values) - {None}) > 1
    ]


def curve_axes(vary: Axes, along: Sequence[str]) -> list[str]:
    """The axes that tell curves apart, beyond the scheme and detector that each row names."""
    return [name for name in vary if name not in (*along, "scheme", "detector")]


def _point(design: Design, outcome: dict[str, Any]) -> Result | Failure:
    if "results" in outcome:
        return Result.from_dict(outcome)
    return Failure(design, outcome.get("error", "Not finished. Repeat the command to resume."))


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
