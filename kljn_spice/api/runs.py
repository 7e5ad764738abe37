"""Simulating one design or a grid of them, with or without Eve."""

import math
import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from kljn_spice.api.requests import Wanted, eavesdropper_for, with_functions
from kljn_spice.diagnostics.design_warnings import without_effect
from kljn_spice.diagnostics.inspection import inspect_values
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import DesignOrPath, as_design, read_values
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.design.settings import AC, RUN_BITS, SETTINGS, Settings
from kljn_spice.link.protocol.custom_schemes import GivenSchemes, with_schemes
from kljn_spice.link.results.inspection import Inspection
from kljn_spice.link.results.result import Result
from kljn_spice.secrecy.eve.attacks import PASSIVE
from kljn_spice.sweeps.crossings import MIN_KEY_RATE
from kljn_spice.sweeps.grid import Axes, parse_axes
from kljn_spice.sweeps.options import RunOptions
from kljn_spice.sweeps.progress import Progress, showing_periods
from kljn_spice.sweeps.runner import run_design, run_sweep
from kljn_spice.sweeps.sweep import Sweep, designs_of, numeric_axes
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Number
from kljn_spice.values.units import NUMBER
from kljn_spice.values.user_code import Function


def run(
    design: DesignOrPath,
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rare: bool | str = False,
    max_errors: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    detectors: Wanted = (),
    progress: Progress = None,
    generator: Function | str | None = None,
    schemes: GivenSchemes = (),
    periods: bool = False,
) -> Result:
    """Simulate a design and compare it with ideal theory.

    `rare=True` uses importance sampling in place of counting. `rare="auto"` counts, and then uses
    it if a row has too few errors, as the `run` command does.
    `detectors` are functions of your own, each of which is given an `Own`. A `generator` is one
    that takes the place of the Gaussian noise, and is given a `NoiseSource`. `schemes` are your own
    subclasses of `Scheme`. With `periods=True`, the result's `periods` lists the resistors, mean
    squares, readings, flags and states of each of the first 100,000 periods.
    With an `executor`, `jobs` says how many workers it has. Raises `InputError` for what cannot be
    simulated and `SimulationError` when ngspice fails.

    >>> result = run(Design(cable="ideal", samples=25), bits=500)
    >>> result.agrees, result.row("flip", "voltage").decisions
    (True, 1000)
    """
    settings = Settings(
        bits=bits, seed=seed, engine=engine, rare=rare, max_errors=max_errors, jobs=jobs
    )
    settings = replace(settings, lists_periods=bool(periods))
    if periods and not settings.listed_periods:
        raise InputError("periods=True lists counted periods, but this run counts none.")
    options = showing_periods(RunOptions(settings.jobs, executor, store), progress, settings.bits)
    return run_design(
        with_schemes(as_design(design), schemes),
        with_functions(settings, detectors, (), generator),
        options,
    )


def predict(design: DesignOrPath, *, schemes: GivenSchemes = ()) -> Result:
    """Predict a design's BER from its AC response alone, in a fraction of a second.

    No noise is simulated, so the result's measured values are None, and no transient has checked
    its `predicted_ber`. `run` does that.

    >>> f"{predict(Design(cable='ideal')).row('flip', 'jvcd').predicted_ber:.1e}"
    '9.5e-11'
    """
    return run(design, engine=AC, jobs=1, schemes=schemes)


def inspect_party(design: DesignOrPath, **changes: Any) -> Inspection:
    """Show each net of a design's party model in its loop, before any BER."""
    if isinstance(design, Design):
        return inspect_values(design, changes)
    values = {name: v for name, v in read_values(Path(design)).items() if name in PARAMETERS}
    return inspect_values(Design(), values | changes)


def attack(
    design: DesignOrPath,
    *,
    attacks: Wanted = (PASSIVE,),
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    max_leak: float | str = Settings.max_leak,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    detectors: Wanted = (),
    progress: Progress = None,
    generator: Function | str | None = None,
    schemes: GivenSchemes = (),
) -> Result:
    """Simulate a design as `run` does, with Eve listening.

    The result's `attacks` and `keys` say what she learns. An attack of your own is a function among
    `attacks`, which is given a `Seen`. Its `margin` is the noise floor at which a wide-band Eve's
    success passes `max_leak`.
    """
    settings = Settings(
        bits=bits,
        seed=seed,
        engine=engine,
        jobs=jobs,
        max_leak=SETTINGS["max_leak"].parse(max_leak),
    )
    options = showing_periods(RunOptions(settings.jobs, executor, store), progress, settings.bits)
    settings = with_functions(settings, detectors, attacks or PASSIVE, generator)
    return run_design(
        with_schemes(as_design(design), schemes), settings, options, eavesdropper_for(settings)
    )


def sweep(
    design: DesignOrPath,
    vary: Mapping[str, Any],
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rare: bool | str = False,
    max_errors: int | None = None,
    attacks: Wanted = (),
    target_ber: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    detectors: Wanted = (),
    progress: Progress = None,
    generator: Function | str | None = None,
    schemes: GivenSchemes = (),
    min_key_rate: float | str | None = None,
) -> Sweep:
    """Run every combination in `vary`, such as `{"length": "10cm:10m:9:log", "alpha": [5, 10]}`.

    A point that fails becomes a `Failure`, and the others go on. With `engine="ac"`, each point
    is only predicted. A point meets `target_ber` only if it also gives `min_key_rate` in bit/s,
    which is by default half of the best on its curve.
    """
    settings = Settings(
        bits=bits,
        seed=seed,
        engine=engine,
        rare=rare,
        max_errors=max_errors,
        jobs=jobs,
    )
    settings = with_functions(settings, detectors, attacks, generator)
    plan = plan_sweep(
        with_schemes(as_design(design), schemes),
        parse_axes(vary),
        settings,
        target_ber,
        min_key_rate,
    )
    total = settings.bits * math.prod(map(len, plan.vary.values()))
    options = showing_periods(RunOptions(settings.jobs, executor, store), progress, total)
    return run_sweep(plan, settings, options, eavesdropper_for(settings))


def plan_sweep(
    design: Design, vary: Axes, settings: Settings, target_ber: Any = None, min_key_rate: Any = None
) -> Sweep:
    """A sweep with no points yet. Refuses an axis that would draw a flat line."""
    if target_ber is not None:
        try:
            target_ber = Number(NUMBER, 1e-300, 1).parse(target_ber)
        except ValueError as reason:
            raise InputError(f"--target-ber is {target_ber}, but {reason}.") from None
        if not numeric_axes(vary):
            raise InputError("--target-ber needs a --vary over a number.")
    least = MIN_KEY_RATE.parse(min_key_rate)
    if least is not None and target_ber is None:
        raise InputError("--min-key-rate needs a --target-ber.")
    plan = Sweep(design, vary, settings.to_dict(), target_ber, min_key_rate=least)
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
