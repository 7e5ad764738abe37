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
from kljn_spice.sweeps.progress import Progress, step_callback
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
    """Rank a design's parasitics by what each costs in BER.

    Each parasitic is removed in turn. The leak and the secret rate count too if `max_leak` is
    given, or if the design sets `ramp`, `temperature_offset`, or an `eve_*` or `xor_*` parameter.
    The figures are predicted, unless a transient contradicts them.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    tolerance : float or str, optional
        Such as "1%". Also gives the yield of boards whose parts are within it.
    boards : int, default 100
        How many boards to draw for the yield.
    target_ber : float, default 1e-6
        The highest acceptable BER.
    max_leak : float or str, default 0.55
        The highest acceptable success of the eavesdropper, such as "55%". 50% is no leak.
    bits : int, default 2000
        Clock periods of the transient that checks the prediction.
    engine : str, default "ngspice"
        "ngspice" checks the prediction against a transient, and "ac" does not.
    min_key_rate : float, optional
        The lowest acceptable key rate in bit/s. None is half the design's own.
    seed, jobs, executor, store, progress
        As for `run`.

    Returns
    -------
    Budget
        Its `effects` start with the costliest parasitic.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice or the store fails.

    Examples
    --------
    >>> budget(Design(length="30cm"), engine="ac").effects[0].name
    'wire_capacitance'
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak, "tolerance": tolerance}
    given["min_key_rate"] = min_key_rate
    settings = Settings(bits=bits, seed=seed, jobs=jobs, engine=ENGINE.parse(engine))
    options = RunOptions(settings.jobs, executor, store, on_step=step_callback(progress))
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
    """Find the worst value of each imperfection at which a design still meets its targets.

    Each imperfection gets two limits: one if it alone worsens, and one if all are at their limits
    at once. `max_leak` is a target only for a design with a ramp.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    target_ber : float, default 1e-6
        The highest acceptable BER.
    max_leak : float or str, default 0.55
        The highest acceptable success of the eavesdropper, such as "55%". 50% is no leak.
    also : names, optional
        Parameters of your models to add, each as "model.NAME".
    only : names, optional
        The parameters to bound. By default, every imperfection.
    bits : int, default 2000
        Clock periods of the transient that checks the prediction.
    engine : str, default "ngspice"
        "ngspice" checks the prediction against a transient, and "ac" does not.
    min_key_rate : float, optional
        The lowest acceptable key rate in bit/s. None is half the design's own.
    curves : bool, default False
        Also trace the BER against each parameter, for the result's `plot`.
    seed, jobs, executor, store, progress
        As for `run`.

    Returns
    -------
    Specification
        `specification.limit(name)` gives the row of one parameter.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice or the store fails.

    Examples
    --------
    >>> found = limits(Design(cable="ideal"), only="snr", engine="ac").limit("snr")
    >>> round(found.limit), found.set_by
    (6, 'key_rate')
    """
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak}
    given["min_key_rate"] = min_key_rate
    settings = Settings(bits=bits, seed=seed, jobs=jobs, engine=ENGINE.parse(engine))
    options = RunOptions(settings.jobs, executor, store, on_step=step_callback(progress))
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
    """Find the link with the most secret bits per second, or the most key bits.

    If the design has an `eve_floor`, the search also chooses `ramp_shape`, `rolloff`,
    `temperature_offset` and `thresholds`, unless the design sets them.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    free : mapping or names, optional
        What may vary, as in `{"alpha": (2, 30), "bandwidth": "1kHz:10kHz"}`. A name with no range
        gets the usual one. By default R_L, alpha, the bandwidth, N, the guard and the ramp vary.
    fixed : names, optional
        Choices that a search against an `eve_floor` must leave as they are.
    target_ber : float, default 1e-6
        The highest acceptable BER.
    max_leak : float or str, default 0.55
        The highest acceptable success of the eavesdropper, such as "55%". 50% is no leak.
    bits : int, default 20000
        Clock periods of the transient that checks the prediction.
    room : float or str, default 0.0
        A design margin, such as "50%", by which the winner stays inside the targets.
    maximise : str, default "secret-rate"
        "secret-rate", or "key-rate" for the raw key, whatever leaks.
    engine : str, default "ngspice"
        "ngspice" checks the prediction against a transient, and "ac" does not.
    seed, jobs, executor, store, progress
        As for `run`.

    Returns
    -------
    Optimum
        Its `design` is the winner, or the nearest miss if nothing is `feasible`.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice or the store fails.

    Examples
    --------
    >>> best = optimise(Design(cable="ideal"), free=["samples"], maximise="key-rate", engine="ac")
    >>> best.feasible, best.design.samples
    (True, 56)
    """
    design = as_design(design)
    given: dict[str, Any] = {"target_ber": target_ber, "max_leak": max_leak, "room": room}
    targets = Targets(**given, maximise=maximise)
    settings = Settings(bits=bits, seed=seed, jobs=jobs, engine=ENGINE.parse(engine))
    if not isinstance(free, Mapping):
        names = [free] if isinstance(free, str) else free
        free = split_free(usually_free(design, targets) if names is None else names)
    options = RunOptions(settings.jobs, executor, store, on_step=step_callback(progress))
    return find_optimum(
        design, parse_ranges(design, free, targets), targets, settings, options, fixed
    )
