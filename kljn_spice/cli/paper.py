"""The `paper` command, which reproduces the Flip-KLJN paper."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from kljn_spice.cli import options
from kljn_spice.cli.console import heartbeat, say
from kljn_spice.cli.run_options import open_run_options
from kljn_spice.link.design.settings import Settings


@options.command
@options.out_option("Write paper.html, its figures and the store here.", required=True)
@options.option("--quick", "Simulation", "Few points and few periods, as a trial.", is_flag=True)
@options.setting_options("seed", "jobs")
@options.quiet_option
def paper(out: Path, quick: bool, quiet: bool, **flags: Any) -> None:
    """Reproduce the Flip-KLJN paper on ngspice, as one page.

    It has the five figures, the state machine and the paper's claims, and takes some minutes. To go
    on after an interruption, repeat the command.

    \b
    Example:
      kljn-spice paper --out paper
    """
    from kljn_spice.paper.page import write_paper_page
    from kljn_spice.paper.reproduction import reproduce

    settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    options.make_folder(out)
    with (
        open_run_options(settings, out / "paper.sqlite", None, out) as run_options,
        heartbeat("working", quiet=quiet),
    ):
        shown = run_options if quiet else replace(run_options, on_step=say)
        page = write_paper_page(reproduce(settings.seed, shown, quick=quick), out)
    print(page)
