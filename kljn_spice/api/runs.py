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
    """Simulate a design, and compare its bit error rate (BER) with theory.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    bits : int, default 5000
        Clock periods to simulate.
    seed : int, default 0
        Decides all the noise and the bits. The same seed gives the same result.
    engine : str, default "ngspice"
        "ngspice" for transients, "linear" for filtered noise, or "ac" for the prediction alone.
    rare : bool or "auto", default False
        True uses importance sampling in place of counting. "auto" counts first, and then samples if
        a row has too few errors, as the `run` command does.
    max_errors : int, optional
        Stop early, once every scheme and detector has this many errors.
    jobs : int, optional
        How many chunks of periods run at once. None is the number of cores.
    executor : Executor, optional
        Runs the chunks, for example on a cluster. `jobs` is then its number of workers.
    store : path, optional
        An SQLite file that keeps the counts, so that the work can be resumed.
    detectors : functions, optional
        Custom detectors. Each takes an `Own`, and returns the far resistor of each period.
    progress : bool or function, optional
        True prints progress to stderr. A function is called with the amount done.
    generator : function, optional
        Replaces the Gaussian noise. It takes a `NoiseSource`, and returns volts.
    schemes : classes, optional
        Custom schemes, as subclasses of `Scheme` or `Flip`.
    periods : bool, default False
        Fill `result.periods` with the resistors, readings and states of the first 100,000 periods.

    Returns
    -------
    Result
        `result.row(scheme, detector)` has the measured, the predicted and the ideal BER.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice or the store fails.

    Examples
    --------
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

    No noise is simulated, so no transient has checked the prediction. `run` does that.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    schemes : classes, optional
        Custom schemes, as subclasses of `Scheme` or `Flip`.

    Returns
    -------
    Result
        Each row has a `predicted_ber`. The measured values are None.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice fails.

    Examples
    --------
    >>> f"{predict(Design(cable='ideal')).row('flip', 'jvcd').predicted_ber:.1e}"
    '9.5e-11'
    """
    return run(design, engine=AC, jobs=1, schemes=schemes)


def inspect_party(design: DesignOrPath, **changes: Any) -> Inspection:
    """Measure each net of a party's circuit in the loop: its DC voltage, its rms and its clipping.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    **changes : values
        Parameters to change first, as for `Design.replace`. Give a faulty board here, as
        `party_model`, since `Design` itself would refuse it.

    Returns
    -------
    Inspection
        Its `nets` by name, and the `refusal` if `run` would refuse the board.

    Raises
    ------
    InputError
        If the design has no party model, or a file cannot be read.
    SimulationError
        If ngspice cannot solve the party even by itself.

    Examples
    --------
    >>> party = write_netlist(Design(bandwidth="1k"), "deck").with_name("party.lib")
    >>> board = inspect_party(Design(), party_model=party, bandwidth="1k", generator_rms="0.3V")
    >>> round(board.nets["line"].rms["LL"], 3)
    0.212
    """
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
    """Simulate a design as `run` does, while an eavesdropper, Eve, listens.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    attacks : names or functions, default ("passive",)
        Such as "optimal", or "passive" for all that only listen. A function takes a `Seen`.
    bits : int, default 5000
        Clock periods to simulate.
    engine : str, default "ngspice"
        "ngspice" for transients, or "linear" for filtered noise.
    max_leak : float or str, default 0.55
        The highest acceptable success of the eavesdropper, such as "55%". 50% is no leak.
    seed, jobs, executor, store, detectors, progress, generator, schemes
        As for `run`.

    Returns
    -------
    Result
        `attacks` has her success, `keys` the secret rates, and `margin` the noise floor at which
        her success passes `max_leak`.

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice or the store fails.

    Examples
    --------
    >>> result = attack(Design(cable="ideal", samples=20), attacks="transient", bits=200)
    >>> result.attacks[0].success > 0.9  # With no ramp, the switching edges leak.
    True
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
    """Run a design at every combination of some parameters' values.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    vary : mapping
        The values by parameter: a list, or text such as "10cm:10m:9:log" for 9 values.
    attacks : names or functions, optional
        As for `attack`. By default there is no eavesdropper.
    target_ber : float, optional
        Find where each curve crosses this BER, for `Sweep.crossings`.
    min_key_rate : float, optional
        In bit/s. A point with less does not meet the target. None is half the best on its curve.
    bits, seed, engine, rare, max_errors, jobs, executor, store
        As for `run`.
    detectors, progress, generator, schemes
        As for `run`.

    Returns
    -------
    Sweep
        A point that fails is a `Failure` among its `points`, and the others go on.

    Raises
    ------
    InputError
        If a value cannot be used, or varying it would change nothing.
    SimulationError
        If the store fails.

    Examples
    --------
    >>> grid = sweep(Design(), {"length": "10cm:1m:3"}, engine="ac")
    >>> [point.design.length for point in grid.points]
    [0.1, 0.55, 1.0]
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
    """Build a `Sweep` with no results yet. Refuses to vary a parameter that has no effect."""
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
