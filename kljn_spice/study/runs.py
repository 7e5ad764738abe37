"""Simulating one design, with or without an attack on it."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from kljn_spice.design.design import Design
from kljn_spice.design.settings import RUN_BITS, Settings
from kljn_spice.errors import SimulationError
from kljn_spice.eve.attack_choice import PASSIVE, attack_names
from kljn_spice.results.result import Failure, Result
from kljn_spice.results.snapshot import Snapshot
from kljn_spice.runner.options import RunOptions
from kljn_spice.runner.sweep_runner import run_points, run_sweep
from kljn_spice.simulation.snapshot import take_snapshot
from kljn_spice.study.sweeps import plan_sweep


def run(
    design: Design,
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rare: bool = False,
    max_errors: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Result:
    """Simulate a design and compare it with ideal theory.

    With an `executor`, `jobs` says how many workers it has. Raises `InputError` for what cannot be
    simulated and `SimulationError` when ngspice fails.

    >>> result = run(Design(cable="ideal", samples=25), bits=500)
    >>> result.agrees, result.row("flip", "voltage").decisions
    (True, 1000)
    """
    settings = Settings(
        bits=bits, seed=seed, engine=engine, rare=rare, max_errors=max_errors, jobs=jobs
    )
    return run_design(design, settings, RunOptions(settings.jobs, executor, store))


def attack(
    design: Design,
    *,
    attacks: str | Sequence[str] = (PASSIVE,),
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Result:
    """As `run`, with Eve listening. The result's `attacks` and `keys` say what she learns."""
    names = attack_names(attacks) or (PASSIVE,)
    settings = Settings(bits=bits, seed=seed, engine=engine, attack=names, jobs=jobs)
    return run_design(design, settings, RunOptions(settings.jobs, executor, store))


def run_design(design: Design, settings: Settings, options: RunOptions) -> Result:
    """A run is a sweep of one point."""
    (outcome,) = run_sweep(plan_sweep(design, {}, settings), options).points
    return _succeeded(outcome)


def run_with_snapshot(
    design: Design, settings: Settings, options: RunOptions
) -> tuple[Result, Snapshot]:
    """Also gives what the run's figure shows. That needs the tally, which a stored result lacks."""
    (point,) = run_points(plan_sweep(design, {}, settings), replace(options, reuse_results=False))
    result = _succeeded(point.outcome)
    assert point.job and point.tally
    return result, take_snapshot(point.job, point.tally)


def _succeeded(outcome: Result | Failure) -> Result:
    if isinstance(outcome, Failure):
        raise SimulationError(outcome.error)
    return outcome
