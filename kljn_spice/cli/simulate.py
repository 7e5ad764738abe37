"""`run` and `attack`: one design."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from kljn_spice.cli import options
from kljn_spice.cli.checking import check_options, check_result
from kljn_spice.cli.console import json_text, progress_bar, say, warner
from kljn_spice.cli.run_options import (
    Destinations,
    open_run_options,
    store_and_cluster_options,
    take_destinations,
)
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.design.warnings import design_warnings

if TYPE_CHECKING:
    from kljn_spice.results.result import Result

_OUT = "Save result.json, the figures and the schematic here."


@click.command(cls=options.GroupedCommand)
@options.setting_options("bits", "seed", "engine", "rare", "max_errors", "jobs")
@store_and_cluster_options
@check_options
@options.out_option(_OUT)
@options.json_option
@options.quiet_option
@options.design_options
def run(check: bool, against: str | None, as_json: bool, **flags: Any) -> int:
    """Simulate one design, and compare its BER with theory.

    \b
    Examples:
      kljn-spice run --alpha 10
      kljn-spice run --length 1m --thresholds calibrated --out out
    """
    from kljn_spice.report.text.run import run_text

    where = take_destinations(flags)
    result = _simulate(*options.gather(flags), where)
    print(json_text(result.to_dict()) if as_json else run_text(result) + "\n", end="")
    return check_result(result, check, against)


@click.command(cls=options.GroupedCommand)
@options.setting_options("attack", "bits", "seed", "engine", "jobs", attack=("passive",))
@store_and_cluster_options
@options.out_option(_OUT)
@options.json_option
@options.quiet_option
@options.design_options
def attack(as_json: bool, **flags: Any) -> None:
    """Measure what an eavesdropper learns.

    \b
    Examples:
      kljn-spice attack --out out
      kljn-spice attack --cable cat5e --length 50m --bandwidth 1kHz \\
          --temperature 1e15 --ramp 4
      kljn-spice attack --attack current-injection --injection 0.1
    """
    from kljn_spice.report.text.attack import attack_text

    where = take_destinations(flags)
    design, settings = options.gather(flags)
    result = _simulate(design, replace(settings, attack=settings.attack or ("passive",)), where)
    print(json_text(result.to_dict()) if as_json else attack_text(result) + "\n", end="")


def _simulate(design: Design, settings: Settings, where: Destinations) -> "Result":
    from kljn_spice.study.forecast import forecast
    from kljn_spice.study.runs import run_design, run_with_snapshot

    out, quiet = where.out, where.quiet
    options.make_folder(out)
    warn_once = warner()
    with (
        open_run_options(settings, where.store, where.scheduler, out) as run_options,
        progress_bar(settings.bits, "periods", quiet=quiet) as show,
    ):
        run_options = replace(
            run_options,
            on_progress=lambda _, periods: show(periods),
            on_warning=lambda _, warning: warn_once([warning], ""),
        )
        warn_once(design_warnings(design), "")
        for advice in forecast(design, settings, run_options, with_duration=not quiet):
            say(advice, "note: ")
        if out:
            result, snapshot = run_with_snapshot(design, settings, run_options)
        else:
            result = run_design(design, settings, run_options)
    warn_once(result.warnings, "")
    if out:
        from kljn_spice.report.figures.attack import draw_attack
        from kljn_spice.report.figures.run import draw_run
        from kljn_spice.report.figures.saving import save_figure
        from kljn_spice.report.figures.schematic import draw_schematic

        (out / "result.json").write_text(json_text(result.to_dict()), encoding="utf-8")
        save_figure(draw_run(result, snapshot), out, "run")
        if snapshot.eve:
            save_figure(draw_attack(result, snapshot), out, "attack")
        save_figure(draw_schematic(result.design), out, "schematic")
    return result
