"""`run` and `attack`: one design."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kljn_spice.cli import options
from kljn_spice.cli.console import json_text, progress_bar, say, warn
from kljn_spice.cli.venue import open_venue, venue_options
from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings

if TYPE_CHECKING:
    from kljn_spice.study.result import Result

_OUT = "Save result.json, a figure and the schematic here."


@click.command(cls=options.GroupedCommand)
@options.setting_options("bits", "seed", "engine", "rare", "max_errors", "jobs")
@venue_options
@options.option("--check", group="Output", is_flag=True, help="Exit with 1 unless theory agrees.")
@options.out_option(_OUT)
@options.json_option
@options.quiet_option
@options.design_options
def run(check: bool, as_json: bool, **flags: Any) -> int:
    """Simulate one design, and compare its BER with theory.

    \b
    Examples:
      kljn-spice run --alpha 10
      kljn-spice run --length 1m --thresholds calibrated --out out
    """
    from kljn_spice.report.text import run_text

    place = _take_place(flags)
    result = _simulate(*options.gather(flags), **place)
    print(json_text(result.to_dict()) if as_json else run_text(result) + "\n", end="")
    if check and not result.agrees:
        say(result.verdict, "check failed: ")
    return int(check and not result.agrees)


@click.command(cls=options.GroupedCommand)
@options.setting_options("attack", "bits", "seed", "engine", "jobs", attack=("passive",))
@venue_options
@options.out_option(_OUT)
@options.json_option
@options.quiet_option
@options.design_options
def attack(as_json: bool, **flags: Any) -> None:
    """Measure what an eavesdropper learns.

    \b
    Examples:
      kljn-spice attack --length 20cm --eve-snr 40dB
      kljn-spice attack --attack current-injection --injection 0.1
    """
    from kljn_spice.report.leak_text import attack_text

    place = _take_place(flags)
    design, settings = options.gather(flags)
    result = _simulate(design, replace(settings, attack=settings.attack or ("passive",)), **place)
    print(json_text(result.to_dict()) if as_json else attack_text(result) + "\n", end="")


def _take_place(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: flags.pop(name) for name in ("store", "scheduler", "out", "quiet")}


def _simulate(
    design: Design,
    settings: Settings,
    store: Path | None,
    scheduler: str | None,
    out: Path | None,
    quiet: bool,
) -> "Result":
    from kljn_spice.study.collector import Collector
    from kljn_spice.study.simulations import run_one

    options.make_folder(out)
    collectors: list[Collector] = []
    with (
        open_venue(settings, store, scheduler, out) as (settings, venue),
        progress_bar(settings.bits, "periods", quiet=quiet) as show,
    ):
        venue = replace(venue, advanced=lambda _, periods: show(periods))
        result = run_one(
            design, settings, replace(venue, collected=collectors.append) if out else venue
        )
    warn(result.warnings)
    if out:
        from kljn_spice.report.page import save_figure
        from kljn_spice.report.run_figure import draw_run
        from kljn_spice.report.schematic import draw_schematic
        from kljn_spice.study.snapshot import take_snapshot

        (out / "result.json").write_text(json_text(result.to_dict()), encoding="utf-8")
        save_figure(draw_run(result, take_snapshot(collectors[0])), out, "run")
        save_figure(draw_schematic(result.design), out, "schematic")
    return result
