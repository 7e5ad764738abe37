"""The `sweep` and `report` commands: simulate a grid of designs, and report the results."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kljn_spice.api.requests import eavesdropper_for
from kljn_spice.cli import options
from kljn_spice.cli.console import heartbeat, progress_bar, say, show_result, warn
from kljn_spice.cli.options import option
from kljn_spice.cli.run_options import open_run_options, store_and_cluster_options
from kljn_spice.link.results.record import save_json
from kljn_spice.sweeps.grid import parse_vary

if TYPE_CHECKING:
    from kljn_spice.link.results.result import Failure, Result
    from kljn_spice.sweeps.sweep import Sweep


@options.command
@options.vary_option(required=True)
@option("--target-ber X", "Sweep", "Say where the BER passes this.")
@option(
    "--min-key-rate BIT/S", "Sweep", "The least key rate that will do. [default: half the best]"
)
@options.setting_options(
    "bits", "seed", "engine", "rare", "max_errors", "attack", "max_leak", "jobs"
)
@options.generator_option
@store_and_cluster_options
@options.out_option("Save sweep.json and the report here.")
@options.output_options
@options.design_options
def sweep(
    vary: tuple[str, ...],
    target_ber: str | None,
    min_key_rate: str | None,
    store: Path | None,
    scheduler: str | None,
    out: Path | None,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> int:
    """Simulate a grid of designs. With a store, it can be resumed.

    \b
    Example:
      kljn-spice sweep --vary length=10cm:10m:9:log --vary alpha=5,10,20 \\
          --store results.sqlite --out report
    """
    from kljn_spice.api.runs import plan_sweep
    from kljn_spice.report.text.sweep import sweep_text
    from kljn_spice.secrecy.report.supplement import LeakSupplement
    from kljn_spice.sweeps.runner import run_sweep

    design, settings = options.gather(flags, takes_code=options.OWN_CODE)
    plan = plan_sweep(design, parse_vary(vary), settings, target_ber, min_key_rate)
    options.make_folder(out)
    count = math.prod(map(len, plan.vary.values()))
    each, unit = (1, "points") if settings.is_prediction else (settings.bits, "periods")
    predictions = count if settings.is_prediction else 0
    with (
        open_run_options(settings, store, scheduler, out, predictions) as run_options,
        progress_bar(count * each, unit, quiet=quiet) as show,
    ):
        watcher = _Watcher(plan, count, each, show, quiet)
        callbacks = replace(
            run_options,
            on_progress=watcher.advanced,
            on_finish=watcher.finished,
            on_warning=watcher.warned,
        )
        done = run_sweep(plan, settings, callbacks, eavesdropper_for(settings))
    show_result(done, sweep_text(done, LeakSupplement()), as_json)
    if out:
        from kljn_spice.api.reports import write_report

        save_json(done, out / "sweep.json")
        with heartbeat("drawing", quiet=quiet):
            say(f"Wrote {write_report(done, out)}")
    return int(len(done.completed) < count)


class _Watcher:
    """Prints a line as each point of a sweep ends, with why it stopped and the time left.

    It also updates the progress bar, by calling `show` with the work done over all `count` points.
    A finished point counts as `each` units of work.
    """

    def __init__(
        self, plan: "Sweep", count: int, each: int, show: Callable[[int], None], quiet: bool
    ) -> None:
        self._plan, self._count, self._show, self._quiet = plan, count, show, quiet
        self._each = each
        self._periods: dict[int, int] = {}
        self._simulated: set[int] = set()
        self._start = time.monotonic()

    def advanced(self, position: int, periods: int) -> None:
        self._simulated.add(position)
        self._periods[position] = periods
        self._show(sum(self._periods.values()))

    def finished(self, position: int, outcome: "Result | Failure") -> None:
        from kljn_spice.link.results.result import Failure
        from kljn_spice.report.description import describe_stop
        from kljn_spice.report.text.sweep import point_line

        self._periods[position] = self._each
        self._show(sum(self._periods.values()))
        name = point_line(self._plan, position, self._count, outcome.design)
        if isinstance(outcome, Failure):
            say(f"{name}: {outcome.error}", "error: ")
            return
        if outcome.bits and not self._quiet:
            source = self._time_left() if position in self._simulated else "from the store"
            say(f"{name}: {outcome.bits:,} periods, {describe_stop(outcome)}; {source}")
        warn(outcome.warnings, f"{name}: ", in_result=[outcome.diagnosis.get("edges", "")])

    def warned(self, position: int, warning: str) -> None:
        from kljn_spice.report.text.sweep import point_line
        from kljn_spice.sweeps.sweep import design_at

        name = point_line(self._plan, position, self._count, design_at(self._plan, position))
        warn([warning], f"{name}: ")

    def _time_left(self) -> str:
        simulated = sum(self._periods[position] for position in self._simulated)
        waiting = self._count * self._each - sum(self._periods.values())
        seconds = (time.monotonic() - self._start) * waiting / max(simulated, 1)
        return f"about {timedelta(seconds=round(seconds))} left"


@options.command
@click.argument("store", type=Path)
@options.out_option("Write report.html, results.csv and the plots here.", required=True)
@options.quiet_option
def report(store: Path, out: Path, quiet: bool) -> None:
    """Turn a store into HTML, plots and CSV. Needs no ngspice.

    \b
    Example:
      kljn-spice report results.sqlite --out report
    """
    from kljn_spice.api.reports import write_report

    with heartbeat("drawing", quiet=quiet):
        print(write_report(store, out, progress=not quiet))
