"""Ranking a design's parasitics, bounding them, and finding the best link for a cable."""

import os
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from kljn_spice.designing.budgets import make_budget
from kljn_spice.designing.limits.specification import Request, find_limits
from kljn_spice.designing.optima import find_optimum
from kljn_spice.designing.ranges import parse_ranges, split_free, usually_free
from kljn_spice.designing.records import Budget, Optimum, Specification
from kljn_spice.designing.report.limits import limit_line
from kljn_spice.designing.targets import BUDGET_BITS, ENGINE, LIMITS_BITS, OPTIMUM_BITS, Targets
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
    engine: str = "ngspice",
    min_key_rate: float | str | None = None,
) -> Budget:
    """Rank the design's parasitics by what they cost in BER.

    With a ramp, a parameter about Eve or a `max_leak`, the leak and the secret rate count too.
    The figures are predicted from the AC response, and checked by `bits` periods on ngspice. Where
    the transient differs, ngspice's own figures are given. With a `tolerance` such as "1%", the
    result also holds the share of `boards` that meet the targets. `min_key_rate` is in bit/s, and
    by default half the design's own. `engine="ac"` gives the prediction unchecked.
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak, "tolerance": tolerance}
    given["min_key_rate"] = min_key_rate
    settings = Settings(bits=bits, seed=seed, jobs=jobs, engine=ENGINE.parse(engine))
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
    engine: str = "ngspice",
    min_key_rate: float | str | None = None,
    curves: bool = False,
) -> Specification:
    """Find the worst value of each imperfection that still meets the targets.

    Those are `target_ber`, `min_key_rate` and, for a design with a ramp, `max_leak`. The key rate
    is in bit/s, and by default half the design's own.

    Each limit is given alone, and in a set that holds together, which `bits` periods on ngspice
    test. `also` adds parameters of your models, as model.NAME. `only` names all that are wanted.
    `curves=True` traces each part's BER for the result's `plot`. `engine="ac"` tests nothing.
    """
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak}
    given["min_key_rate"] = min_key_rate
    settings = Settings(bits=bits, seed=seed, jobs=jobs, engine=ENGINE.parse(engine))
    options = showing_steps(RunOptions(settings.jobs, executor, store), progress)
    also, only = (split_list(n) if isinstance(n, str) else n for n in (also, only))
    request = Request(also, only, curves, lambda *found: options.on_step(limit_line(*found)))
    return find_limits(as_design(design), Targets(**given), settings, options, request)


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
    maximise: str = Targets.maximise,
    engine: str = "ngspice",
) -> Optimum:
    """Find the most net secret bits per second that meet `target_ber` and `max_leak`.

    With `maximise="key-rate"`, find the most key bits per second at `target_ber`, whatever leaks.

    `free` names all that may vary, as in `{"alpha": (2, 30), "bandwidth": "1kHz:10kHz"}`. A range
    of None, or a plain list of names, takes the usual ranges. By default R_L, alpha, the bandwidth,
    N, the guard and the ramp vary. The winner is tested by `bits` periods on ngspice,
    unless `engine` is "ac".

    With an `eve_floor`, the search also chooses `ramp_shape`, `rolloff`, `temperature_offset` and
    `thresholds`, except those that the design sets and those that `fixed` names.

    With a `room` such as "50%", the winner stays inside the targets, so that its `limits` are wide.
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak, "room": room}
    targets = Targets(**given, maximise=maximise)
    settings = Settings(bits=bits, seed=seed, jobs=jobs, engine=ENGINE.parse(engine))
    if not isinstance(free, Mapping):
        names = [free] if isinstance(free, str) else free
        free = split_free(usually_free(design, targets) if names is None else names)
    options = showing_steps(RunOptions(settings.jobs, executor, store), progress)
    return find_optimum(
        design, parse_ranges(design, free, targets), targets, settings, options, fixed
    )
