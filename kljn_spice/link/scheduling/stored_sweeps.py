"""Reads the sweeps and runs of a store back."""

import math
import os
from dataclasses import replace
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.grid import parse_axes
from kljn_spice.link.results.result import Failure, Result
from kljn_spice.link.results.sweep import Sweep, design_at
from kljn_spice.link.scheduling.between_points import theory_at
from kljn_spice.link.scheduling.store import Store


def load_sweeps(store: str | os.PathLike[str]) -> list[Sweep]:
    """Every sweep and run in a store, oldest first. A point still to be done is a `Failure`."""
    with Store(store, create=False) as opened:
        stored = opened.sweeps()
    sweeps = []
    for saved, outcomes in stored:
        design = Design(**saved["design"])
        vary = parse_axes(saved["vary"])
        plan = Sweep(design, vary, saved["settings"], saved["target_ber"])
        count = math.prod(map(len, vary.values()))
        points = [_point(plan, position, outcomes.get(position, {})) for position in range(count)]
        is_gaussian = all(role != "generator" for role, *_ in plan.settings.get("functions", ()))
        sweeps.append(
            replace(plan, points=tuple(points), _theory=theory_at if is_gaussian else None)
        )
    return sweeps


def _point(plan: Sweep, position: int, outcome: dict[str, Any]) -> Result | Failure:
    if "results" in outcome:
        return Result.from_dict(outcome)
    design = Design(**outcome["design"]) if "design" in outcome else design_at(plan, position)
    return Failure(design, outcome.get("error", "Not finished. Repeat the command to resume."))
