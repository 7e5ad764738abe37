"""Ranking a design's parasitics, bounding them, and finding the best link for a cable."""

import os
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from kljn_spice.designing.budgets import make_budget
from kljn_spice.designing.limits.specification import find_limits
from kljn_spice.designing.optima import find_optimum
from kljn_spice.designing.ranges import parse_ranges, split_free, usually_free
from kljn_spice.designing.records import Budget, Optimum, Specification
from kljn_spice.designing.targets import BUDGET_BITS, LIMITS_BITS, OPTIMUM_BITS, Targets
from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.design.settings import Settings
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.sweeps.progress import Progress, showing_steps
from kljn_spice.values.parameter import split_list


def budget(
    design: DesignOrPath,
    *,
    tolerance: float | str | None = None,
    boards: int = Targets.boards,
    target_ber: float | str = Targets.target_ber,
    max_leak: float | str = Targets.max_leak,
    bits: int = BUDGET_BITS,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress = None,
) -> Budget:
    """Rank the design's parasitics by what they cost in BER, leak and secret rate.

    The figures are predicted from the AC response, and checked by `bits` periods on ngspice. Where
    the transient differs, ngspice's own figures are given. With a `tolerance` such as "1%", the
    result also holds the share of `boards` that meet `target_ber` and `max_leak`.
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak, "tolerance": tolerance}
    settings = Settings(bits=bits, seed=seed, jobs=jobs)
    options = showing_steps(RunOptions(settings.jobs, executor, store), progress)
    return make_budget(design, Targets(**given, boards=boards), settings, options)


def limits(
    design: DesignOrPath,
    *,
    target_ber: float | str = Targets.target_ber,
    max_leak: float | str = Targets.max_leak,
    also: str | Sequence[str] = (),
    only: str | Sequence[str] = (),
    bits: int = LIMITS_BITS,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress = None,
) -> Specification:
    """Find the worst value of each imperfection that still meets `target_ber` and `max_leak`.

    Each limit is given alone, and in a set that holds together, which `bits` periods on ngspice
    test. `also` adds parameters of your models, as model.NAME. `only` names all that are wanted.
    """
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak}
    settings = Settings(bits=bits, seed=seed, jobs=jobs)
    options = showing_steps(RunOptions(settings.jobs, executor, store), progress)
    also, only = (split_list(n) if isinstance(n, str) else n for n in (also, only))
    return find_limits(as_design(design), Targets(**given), settings, options, also, only)


def optimise(
    design: DesignOrPath,
    *,
    free: Mapping[str, Any] | Sequence[str] | None = None,
    fixed: Collection[str] = (),
    target_ber: float | str = Targets.target_ber,
    max_leak: float | str = Targets.max_leak,
    bits: int = OPTIMUM_BITS,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress = None,
    room: float | str = Targets.room,
) -> Optimum:
    """Find the most net secret bits per second that meet `target_ber` and `max_leak`.

    `free` names all that may vary, as in `{"alpha": (2, 30), "bandwidth": "1kHz:10kHz"}`. A range
    of None, or a plain list of names, takes the usual ranges. By default R_L, alpha, the bandwidth,
    N, the guard and the ramp vary. The winner is tested by `bits` periods on ngspice.

    With an `eve_floor`, the search also chooses `ramp_shape`, `rolloff`, `temperature_offset` and
    `thresholds`, except those that the design sets and those that `fixed` names.

    With a `room` such as "50%", the winner stays inside the targets, so that its `limits` are wide.
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak, "room": room}
    settings = Settings(bits=bits, seed=seed, jobs=jobs)
    if not isinstance(free, Mapping):
        names = usually_free(design) if free is None else [free] if isinstance(free, str) else free
        free = split_free(names)
    options = showing_steps(RunOptions(settings.jobs, executor, store), progress)
    return find_optimum(
        design, parse_ranges(design, free), Targets(**given), settings, options, fixed
    )
