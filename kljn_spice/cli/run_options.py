"""The options that say where a simulation runs and where its results are stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kljn_spice.cli.console import warn
from kljn_spice.cli.options import F, option
from kljn_spice.link.design.settings import Settings

if TYPE_CHECKING:
    from kljn_spice.sweeps.options import RunOptions

# Enough chunks in flight for workers that join a cluster late.
_FEWEST_CLUSTER_JOBS = 8
# With fewer, starting a process takes longer than it saves.
_PREDICTIONS_PER_PROCESS = 10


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
    settings: Settings,
    store: Path | None,
    scheduler: str | None,
    out: Path | None,
    predictions: int = 0,
) -> Iterator["RunOptions"]:
    """Yield the options of a command that expects to make about this many AC `predictions`."""
    from kljn_spice.sweeps.executors import dask_executor, process_executor
    from kljn_spice.sweeps.options import RunOptions

    options = RunOptions(settings.jobs, store=store, on_note=lambda note: warn([note]))
    if out:
        options = replace(options, failed_folder=out / options.failed_folder)
    processes = min(options.cores, predictions // _PREDICTIONS_PER_PROCESS)
    if scheduler is None and processes > 1:
        with process_executor(processes) as pool:
            # Transients stay in threads, where Ctrl-C stops ngspice at once.
            yield replace(
                options, executor=pool if settings.is_prediction else None, predictor=pool
            )
        return
    if scheduler is None:
        yield options
        return
    with dask_executor(scheduler, lambda note: warn([note])) as (executor, threads):
        jobs = settings.jobs or max(threads, _FEWEST_CLUSTER_JOBS)
        yield replace(options, jobs=jobs, executor=executor)
