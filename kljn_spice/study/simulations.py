"""The public ways to simulate: one design, an attack on it, or a grid."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.design.grid import parse_axes
from kljn_spice.design.settings import Settings
from kljn_spice.errors import SimulationError
from kljn_spice.study.attack_choice import PASSIVE
from kljn_spice.study.campaign import Venue, conduct
from kljn_spice.study.result import Failure, Result
from kljn_spice.study.sweeps import Sweep, plan_sweep


def run(
    design: Design,
    *,
    bits: int = 5000,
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
    return run_one(design, settings, Venue(executor, store))


def attack(
    design: Design,
    *,
    attacks: str | Sequence[str] = (PASSIVE,),
    bits: int = 5000,
    seed: int = 0,
    engine: str = "ngspice",
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Result:
    """As `run`, with Eve listening. The result's `attacks` and `keys` say what she learns."""
    names = _names(attacks) or (PASSIVE,)
    settings = Settings(bits=bits, seed=seed, engine=engine, attack=names, jobs=jobs)
    return run_one(design, settings, Venue(executor, store))


def sweep(
    design: Design,
    vary: Mapping[str, Any],
    *,
    bits: int = 5000,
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
        attack=_names(attacks),
        jobs=jobs,
    )
    plan = plan_sweep(design, parse_axes(vary), settings, target_ber)
    return conduct(plan, settings.jobs, Venue(executor, store))


def run_one(design: Design, settings: Settings, venue: Venue) -> Result:
    (outcome,) = conduct(plan_sweep(design, {}, settings), settings.jobs, venue).points
    if isinstance(outcome, Failure):
        raise SimulationError(outcome.error)
    return outcome


def _names(attacks: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(attacks.split(",") if isinstance(attacks, str) else attacks)
