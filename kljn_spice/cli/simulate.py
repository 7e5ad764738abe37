"""The `run` command, which simulates one design."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kljn_spice.api.requests import eavesdropper_for
from kljn_spice.cli import options
from kljn_spice.cli.check import check_options, check_result, take_check
from kljn_spice.cli.console import progress_bar, say, show_result, warn
from kljn_spice.cli.run_options import (
    Destinations,
    open_run_options,
    store_and_cluster_options,
    take_destinations,
)
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import in_words
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import AUTO, MOST_LISTED, Settings
from kljn_spice.link.models.party_file import LINE
from kljn_spice.link.results.record import save_json
from kljn_spice.values.errors import InputError
from kljn_spice.values.text_file import naming_file

if TYPE_CHECKING:
    from kljn_spice.link.results.result import Result
    from kljn_spice.link.results.snapshot import Snapshot
    from kljn_spice.link.simulate.net_recorder import NetRecorder

OUT_HELP = "Save result.json, periods.csv, the figures and the schematic here."
_SAVE_HELP = "Repeatable. With --out, keep this net of your party, or bob.NET, in waveforms.raw."


@options.command
@options.setting_options("bits", "seed", "engine", "rare", "max_errors", "jobs")
@options.generator_option
@store_and_cluster_options
@check_options
@options.out_option(OUT_HELP)
@options.option("--save NET", "Output", _SAVE_HELP, multiple=True)
@options.option("--verbose", "Output", "Add the discards, the levels and the parts.", is_flag=True)
@options.output_options
@options.design_options
def run(save: tuple[str, ...], verbose: bool, as_json: bool, **flags: Any) -> int:
    """Simulate one design, and compare its BER with theory.

    \b
    Examples:
      kljn-spice run --alpha 10
      kljn-spice run --length 1m --thresholds calibrated --out out
      kljn-spice run link.toml --check --within 2
    """
    from kljn_spice.report.text.run import run_text, verbose_run_text

    where, check = take_destinations(flags), take_check(flags)
    design, settings = options.gather(flags, takes_code=options.OWN_CODE, rare=AUTO)
    if check and settings.is_prediction:
        raise InputError("--engine ac measures nothing, so it cannot pass a check. Leave it out.")
    recorder = _recorder(design, settings, save, where.out) if save else None
    result, snapshot = simulate(design, settings, where)
    show_result(result, verbose_run_text(result) if verbose else run_text(result), as_json)
    if where.out:
        save_run(result, snapshot, where.out)
    if recorder and where.out:
        _save_nets(design, settings, recorder, where.out)
    return check_result(result, check)


def _recorder(
    design: Design, settings: Settings, nets: Sequence[str], out: Path | None
) -> "NetRecorder | None":
    """A recorder of waveforms for the circuit nets named by `--save`.

    It also records the pins of Alice's party model: its connection to the line, and its outputs.
    """
    from kljn_spice.sweeps.waveforms import recorder_for

    if not out:
        warn(["--save has no effect without --out."])
    pins = [pin for port in design.ports[:1] for pin in (LINE, *port.outputs)]
    named = {name.lower() for name in nets}
    return recorder_for(design, settings, [*nets, *(pin for pin in pins if pin not in named)])


def _save_nets(design: Design, settings: Settings, recorder: "NetRecorder", out: Path) -> None:
    from kljn_spice.report.figures.board import draw_nets
    from kljn_spice.report.figures.saving import save_figure
    from kljn_spice.spice.raw import transient_file
    from kljn_spice.sweeps.waveforms import first_periods

    saved = first_periods(design, settings, recorder)
    with naming_file(raw := out / "waveforms.raw"):
        raw.write_bytes(transient_file("KLJN loop", saved.time, saved.nets))
    save_figure(draw_nets(design, saved), out, "waveforms")


def simulate(
    design: Design, settings: Settings, where: Destinations, in_result: Collection[str] = ()
) -> tuple["Result", "Snapshot | None"]:
    """Run a design, printing progress and warnings. With --out, also return a snapshot to plot.

    Warnings listed in `in_result` are left to the caller to print.
    """
    from kljn_spice.diagnostics.forecast import forecast
    from kljn_spice.sweeps.runner import run_design, run_with_snapshot

    out, eavesdropper, snapshot = where.out, eavesdropper_for(settings), None
    options.make_folder(out)
    with (
        open_run_options(settings, where.store, where.scheduler, out) as run_options,
        progress_bar(settings.bits, "periods", quiet=where.quiet) as show,
    ):
        run_options = replace(
            run_options,
            on_progress=lambda _, periods: show(periods),
            on_warning=lambda _, warning: warn([warning]),
        )
        warn(in_words(design_warnings(design)))
        cores = None if where.quiet else run_options.cores
        for advice in forecast(design, settings, cores):
            say(advice, "note: ")
        if out and not settings.is_prediction:
            settings = replace(settings, lists_periods=True)
            result, snapshot = run_with_snapshot(design, settings, run_options, eavesdropper)
        else:
            result = run_design(design, settings, run_options, eavesdropper)
    warn(result.warnings, in_result=in_result)
    return result, snapshot


def save_run(result: "Result", snapshot: "Snapshot | None", out: Path) -> None:
    """Writes the JSON, the table of periods and the figures of a run."""
    from kljn_spice.report.csv_files import write_columns
    from kljn_spice.report.figures.run import draw_run
    from kljn_spice.report.figures.saving import save_figure
    from kljn_spice.report.figures.schematic import draw_schematic

    save_json(result, out / "result.json")
    (out / "periods.csv").unlink(missing_ok=True)
    if result.periods:
        write_columns(result.periods, out / "periods.csv")
        if result.bits > MOST_LISTED:
            say(f"periods.csv holds the first {MOST_LISTED:,} periods only.", "note: ")
    if snapshot:
        save_figure(draw_run(result, snapshot), out, "run")
    save_figure(draw_schematic(result.design), out, "schematic")
