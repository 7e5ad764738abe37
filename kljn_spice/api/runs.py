"""Simulating one design or a grid of them, and reporting on what a store holds."""

import math
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from kljn_spice.api.requests import Progress, Wanted, showing_periods, with_functions
from kljn_spice.design.design import Design
from kljn_spice.design.design_file import DesignOrPath, as_design
from kljn_spice.design.grid import Axes, parse_axes
from kljn_spice.design.settings import RUN_BITS, SETTINGS, Settings, Targets
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.eve.attacks import PASSIVE
from kljn_spice.findings.design_warnings import without_effect
from kljn_spice.parsing.parameter import Number
from kljn_spice.parsing.units import NUMBER
from kljn_spice.results.result import Failure, Result
from kljn_spice.results.snapshot import Snapshot
from kljn_spice.results.sweep import Sweep, designs_of, numeric_axes
from kljn_spice.scheduling.options import RunOptions
from kljn_spice.scheduling.store import Store
from kljn_spice.scheduling.sweep_runner import run_points, run_sweep
from kljn_spice.simulation.snapshot import take_snapshot


def run(
    design: DesignOrPath,
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rare: bool = False,
    max_errors: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    detectors: Wanted = (),
    progress: Progress = None,
) -> Result:
    """Simulate a design and compare it with ideal theory.

    `detectors` are functions of your own, each of which is given an `Own`.
    With an `executor`, `jobs` says how many workers it has. Raises `InputError` for what cannot be
    simulated and `SimulationError` when ngspice fails.

    >>> result = run(Design(cable="ideal", samples=25), bits=500)
    >>> result.agrees, result.row("flip", "voltage").decisions
    (True, 1000)
    """
    settings = Settings(
        bits=bits, seed=seed, engine=engine, rare=rare, max_errors=max_errors, jobs=jobs
    )
    options = showing_periods(RunOptions(settings.jobs, executor, store), progress, settings.bits)
    return run_design(as_design(design), with_functions(settings, detectors), options)


def attack(
    design: DesignOrPath,
    *,
    attacks: Wanted = (PASSIVE,),
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    max_leak: float | str = Targets.max_leak,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    detectors: Wanted = (),
    progress: Progress = None,
) -> Result:
    """As `run`, with Eve listening. The result's `attacks` and `keys` say what she learns.

    An attack of your own is a function among `attacks`, which is given a `Seen`.
    Its `margin` is the noise floor at which a wide-band Eve's success passes `max_leak`.
    """
    settings = Settings(
        bits=bits,
        seed=seed,
        engine=engine,
        jobs=jobs,
        max_leak=SETTINGS["max_leak"].parse(max_leak),
    )
    options = showing_periods(RunOptions(settings.jobs, executor, store), progress, settings.bits)
    return run_design(
        as_design(design), with_functions(settings, detectors, attacks or PASSIVE), options
    )


def run_design(design: Design, settings: Settings, options: RunOptions) -> Result:
    """A run is a sweep of one point."""
    (outcome,) = run_sweep(plan_sweep(design, {}, settings), settings, options).points
    return _succeeded(outcome)


def run_with_snapshot(
    design: Design, settings: Settings, options: RunOptions
) -> tuple[Result, Snapshot]:
    """Also gives what the run's figure shows. That needs the tally, which a stored result lacks."""
    (point,) = run_points(
        plan_sweep(design, {}, settings), settings, replace(options, reuse_results=False)
    )
    result = _succeeded(point.outcome)
    assert point.job and point.tally
    return result, take_snapshot(point.job, point.tally)


def _succeeded(outcome: Result | Failure) -> Result:
    if isinstance(outcome, Failure):
        raise SimulationError(outcome.error)
    return outcome


def sweep(
    design: DesignOrPath,
    vary: Mapping[str, Any],
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rare: bool = False,
    max_errors: int | None = None,
    attacks: Wanted = (),
    target_ber: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    detectors: Wanted = (),
    progress: Progress = None,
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
        jobs=jobs,
    )
    settings = with_functions(settings, detectors, attacks)
    plan = plan_sweep(as_design(design), parse_axes(vary), settings, target_ber)
    total = settings.bits * math.prod(map(len, plan.vary.values()))
    options = showing_periods(RunOptions(settings.jobs, executor, store), progress, total)
    return run_sweep(plan, settings, options)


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
        if (
            name in ("eve_snr", "eve_rate", "eve_floor", "eve_bandwidth", "xor_rounds")
            and not settings.is_attack
        ):
            raise InputError(f"--vary {name} would change nothing without an --attack.")
    return plan


def load_sweeps(store: str | os.PathLike[str]) -> list[Sweep]:
    """Every sweep and run in a store, oldest first. A point still to be done is a `Failure`."""
    with Store(store, create=False) as opened:
        stored = opened.sweeps()
    sweeps = []
    for saved, outcomes in stored:
        design = Design(**saved["design"])
        vary = parse_axes(saved["vary"])
        plan = Sweep(design, vary, saved["settings"], saved["target_ber"])
        points = [_point(d, outcomes.get(n, {})) for n, d in enumerate(designs_of(plan))]
        sweeps.append(replace(plan, points=tuple(points)))
    return sweeps


def _point(design: Design, outcome: dict[str, Any]) -> Result | Failure:
    if "results" in outcome:
        return Result.from_dict(outcome)
    return Failure(design, outcome.get("error", "Not finished. Repeat the command to resume."))


def write_report(source: Sweep | str | os.PathLike[str], folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, `results.csv` and the plots of a sweep or a store. Needs no ngspice."""
    # Imported here, because every run would otherwise wait for matplotlib.
    from kljn_spice.report.page import write_page

    sweeps = [source] if isinstance(source, Sweep) else load_sweeps(source)
    if not sweeps:
        raise InputError(f"{source} holds no results yet.")
    return write_page(sweeps, Path(folder))
