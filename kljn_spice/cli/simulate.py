"""`run` and `attack`: one design."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kljn_spice.cli import options
from kljn_spice.cli.console import progress_bar, say, show_result, warn
from kljn_spice.cli.run_options import (
    Destinations,
    check_options,
    check_result,
    open_run_options,
    store_and_cluster_options,
    take_destinations,
)
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.eve.attacks import PASSIVE
from kljn_spice.findings.design_warnings import design_warnings
from kljn_spice.results.result import save_json

if TYPE_CHECKING:
    from kljn_spice.results.result import Result

_OUT = "Save result.json, the figures and the schematic here."


@options.command
@options.setting_options("bits", "seed", "engine", "rare", "max_errors", "jobs")
@store_and_cluster_options
@check_options
@options.out_option(_OUT)
@options.output_options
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
    result = _simulate(*options.gather(flags, takes_code=True), where)
    show_result(result, run_text(result), as_json)
    return check_result(result, check, against)


@options.command
@options.setting_options(
    "attack", "bits", "seed", "engine", "max_leak", "jobs", attack=("passive",)
)
@store_and_cluster_options
@options.out_option(_OUT)
@options.output_options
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
    from kljn_spice.report.text.run import attack_text

    where = take_destinations(flags)
    design, settings = options.gather(flags, takes_code=True)
    result = _simulate(
        design, settings if settings.is_attack else replace(settings, attack=(PASSIVE,)), where
    )
    show_result(result, attack_text(result), as_json)


def _simulate(design: Design, settings: Settings, where: Destinations) -> "Result":
    from kljn_spice.api.runs import run_design, run_with_snapshot
    from kljn_spice.findings.advice import settled_only
    from kljn_spice.findings.forecast import forecast

    out, quiet = where.out, where.quiet
    options.make_folder(out)
    edges = [settled_only(design, settings) or ""]
    with (
        open_run_options(settings, where.store, where.scheduler, out) as run_options,
        progress_bar(settings.bits, "periods", quiet=quiet) as show,
    ):
        run_options = replace(
            run_options,
            on_progress=lambda _, periods: show(periods),
            on_warning=lambda _, warning: warn([warning], in_result=edges),
        )
        warn(design_warnings(design))
        for advice in forecast(design, settings, None if quiet else run_options.cores):
            say(advice, "note: ")
        if out:
            result, snapshot = run_with_snapshot(design, settings, run_options)
        else:
            result = run_design(design, settings, run_options)
    warn(result.warnings, in_result=edges)
    if out:
        from kljn_spice.report.figures.budget import draw_margin
        from kljn_spice.report.figures.run import draw_attack, draw_run
        from kljn_spice.report.figures.saving import save_figure
        from kljn_spice.report.figures.schematic import draw_schematic

        save_json(result, out / "result.json")
        save_figure(draw_run(result, snapshot), out, "run")
        if result.margin:
            save_figure(draw_margin(result.design, result.margin), out, "margin")
        if snapshot.eve:
            save_figure(draw_attack(result, snapshot), out, "attack")
        save_figure(draw_schematic(result.design), out, "schematic")
    return result
