"""The flags that say where a simulation runs and is kept, and what it is checked against."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kljn_spice.cli.console import say, warn
from kljn_spice.cli.options import F, option
from kljn_spice.link.design.settings import Settings
from kljn_spice.values.errors import InputError

if TYPE_CHECKING:
    from kljn_spice.link.results.result import Result
    from kljn_spice.sweeps.options import RunOptions

# Enough chunks in flight for workers that join a cluster late.
_FEWEST_CLUSTER_JOBS = 8


@dataclass(frozen=True)
class Destinations:
    store: Path | None
    scheduler: str | None
    out: Path | None
    quiet: bool


def take_destinations(flags: dict[str, Any]) -> Destinations:
    return Destinations(*(flags.pop(each.name) for each in fields(Destinations)))


def store_and_cluster_options(command: F) -> F:
    text = "Run the chunks on the Dask cluster at this address."
    command = option("--scheduler ADDRESS", "Simulation", text)(command)
    text = "Keep counts in this SQLite file, and reuse those that it holds."
    return option("--store FILE", "Simulation", text, type=Path)(command)


@contextmanager
def open_run_options(
    settings: Settings, store: Path | None, scheduler: str | None, out: Path | None
) -> Iterator["RunOptions"]:
    from kljn_spice.sweeps.executors import dask_executor
    from kljn_spice.sweeps.options import RunOptions

    options = RunOptions(settings.jobs, store=store, on_note=lambda note: warn([note]))
    if out:
        options = replace(options, failed_folder=out / options.failed_folder)
    if scheduler is None:
        yield options
        return
    with dask_executor(scheduler, lambda note: warn([note])) as (executor, threads):
        jobs = settings.jobs or max(threads, _FEWEST_CLUSTER_JOBS)
        yield replace(options, jobs=jobs, executor=executor)


@dataclass(frozen=True)
class Check:
    """What --check compares a result with: ideal theory, its prediction, or a factor of ideal."""

    against: str | None
    within: float | None


def take_check(flags: dict[str, Any]) -> Check | None:
    is_wanted, against, within = (flags.pop(name) for name in ("check", "against", "within"))
    if within is not None:
        from kljn_spice.report.near_ideal import WITHIN

        if against:
            raise InputError("--within compares with both theories, so leave out --against.")
        return Check(None, WITHIN.parse(within))
    if against and not is_wanted:
        warn(["--against has no effect without --check."])
    return Check(against, None) if is_wanted else None


def check_options(command: F) -> F:
    text = "What --check compares with: an ideal wire, or the settled prediction. [default: ideal]"
    choices = click.Choice(["ideal", "circuit"], case_sensitive=False)
    command = option("--against", "Output", text, type=choices)(command)
    text = "Exit with 1 unless each BER is shown to be within this factor of ideal theory."
    command = option("--within FACTOR", "Output", text)(command)
    text = "Exit with 1 unless the counts agree with theory. Alone, it passes rare errors."
    return option("--check", "Output", text, is_flag=True)(command)


def check_result(result: "Result", check: Check | None, *, failed: bool = False) -> int:
    """The exit code that --check gives a result.

    `failed` tells of a fault that counts whatever the result is compared with.
    """
    from kljn_spice.diagnostics.verdict import why_not_compared
    from kljn_spice.report.near_ideal import far_from_ideal, shortfall_text

    if check is None:
        return 0
    if check.within is None:
        failed |= not (result.agrees_with_circuit if check.against == "circuit" else result.agrees)
    elif shortfalls := far_from_ideal(result, check.within):
        say(f"check failed:\n{shortfall_text(result, shortfalls)}")
        return 1
    if failed:
        is_undecided = check.against == "circuit" and result.agrees_with_circuit is None
        say(why_not_compared(result).message if is_undecided else result.verdict, "check failed: ")
    return int(failed)
