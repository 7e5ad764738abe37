"""Grids of designs: planning one, running it, and loading those in a store."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.design.grid import Axes, parse_axes
from kljn_spice.design.settings import RUN_BITS, Settings
from kljn_spice.design.warnings import without_effect
from kljn_spice.errors import InputError
from kljn_spice.eve.attack_choice import attack_names
from kljn_spice.parsing.kinds import Number
from kljn_spice.parsing.units import NUMBER
from kljn_spice.results.result import Failure, Result
from kljn_spice.results.sweep import Sweep, designs_of, numeric_axes
from kljn_spice.runner.options import RunOptions
from kljn_spice.runner.store import Store
from kljn_spice.runner.sweep_runner import run_sweep


def sweep(
    design: Design,
    vary: Mapping[str, Any],
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rare: bool = False,
    max_errors: int | None = None,
    attacks: str | Sequence[str] = (),
    target_ber: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Run every combination in `vary`, such as `{"length": "10cm:10m:9:log", "alpha": [5, 10]}`.

    A point that fails becomes a `Failure`, and the others go on.
    """
    settings = Settings(
        bits=bits,
        seed=seed,
        engine=engine,
        rare=rare,
        max_errors=max_errors,
        attack=attack_names(attacks),
        jobs=jobs,
    )
    plan = plan_sweep(design, parse_axes(vary), settings, target_ber)
    return run_sweep(plan, RunOptions(settings.jobs, executor, store))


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
        if name in ("eve_snr", "eve_rate", "xor_rounds") and not settings.attack:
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


def _point(design: Design, outcome: dict[str, Any]) -> Result | Failure:
    if "results" in outcome:
        return Result.from_dict(outcome)
    return Failure(design, outcome.get("error", "Not finished. Repeat the command to resume."))
