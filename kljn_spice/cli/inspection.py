"""The `theory`, `inspect`, `netlist` and `doctor` commands, none of which measures a BER."""

import platform
from pathlib import Path
from typing import Any

from kljn_spice.cli import options
from kljn_spice.cli.console import heartbeat, show_result, warn
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import in_words
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.design.settings import NETLIST_BITS
from kljn_spice.sweeps.grid import parse_vary
from kljn_spice.values.errors import SimulationError
from kljn_spice.values.plain_data import json_text, to_plain
from kljn_spice.values.shell import command_line, in_folder
from kljn_spice.version import __version__


@options.command
@options.vary_option(required=False)
@options.output_options
@options.design_options
def theory(vary: tuple[str, ...], as_json: bool, quiet: bool, **flags: Any) -> None:
    """Give the analytic model alone. Needs no ngspice.

    The wire and the switches are taken as ideal, and there is no ADC.

    \b
    Examples:
      kljn-spice theory --samples 50 --detector ml --snr 16dB
      kljn-spice theory --vary samples=20:100:5 --vary on-flag=hold,follow
    """
    from kljn_spice.link.results.record import FORMAT
    from kljn_spice.link.theory import ideal_wire
    from kljn_spice.report.text.theory import theory_text
    from kljn_spice.sweeps.sweep import Sweep, designs_of

    design, _ = options.gather(flags, takes_code=["scheme"])
    axes = parse_vary(vary)
    points = [(point, ideal_wire.theory(point)) for point in designs_of(Sweep(design, axes, {}))]
    if len(points) > 1 and len({rows for _, rows in points}) == 1:
        warn([f"Ideal theory does not depend on {' or '.join(axes)}. `sweep` simulates that."])
    if design.board.wire != Design().board.wire and design.cable != "ideal":
        warn(["`theory` leaves the cable out. `run` simulates it."])
    each = [{"design": point.to_dict(), "results": to_plain(rows)} for point, rows in points]
    grid = {"design": design.to_dict(), "vary": to_plain(axes), "points": each}
    data = {"format": FORMAT, **(grid if axes else each[0])}
    print(json_text(data) if as_json else theory_text(design, list(axes), points) + "\n", end="")


@options.command
@options.out_option("Save inspection.json and the figure of the impedance and the gains here.")
@options.output_options
@options.design_options
def inspect(out: Path | None, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Show each net of your party: its DC voltage, its rms, and where it clips.

    It also works on a board that `run` would refuse, as far as it can, and says why.

    \b
    Example:
      kljn-spice inspect circuits/kicad/link.toml --out out
    """
    from kljn_spice.diagnostics.inspection import inspect_values
    from kljn_spice.link.results.record import save_json
    from kljn_spice.report.text.inspection import inspection_text

    in_file, given = options.given_values(flags.pop("file"), flags)
    options.make_folder(out)
    with heartbeat("inspecting", quiet=quiet):
        done = inspect_values(
            Design(), {k: v for k, v in (in_file | given).items() if k in PARAMETERS}
        )
    warn(done.warnings)
    show_result(done, inspection_text(done), as_json)
    if out:
        from kljn_spice.report.figures.board import draw_inspection
        from kljn_spice.report.figures.saving import save_figure

        save_json(done, out / "inspection.json")
        save_figure(draw_inspection(done), out, "inspection")


@options.command
@options.setting_options("bits", "seed", bits=NETLIST_BITS)
@options.out_option("Write loop.cir, its tables, party.lib and the schematic here.", required=True)
@options.quiet_option
@options.design_options
def netlist(out: Path, quiet: bool, **flags: Any) -> None:
    """Write a netlist for plain ngspice, and an editable party model.

    \b
    Example:
      kljn-spice netlist --switch dg419 --out deck
      cd deck && ngspice -b loop.cir
    """
    from kljn_spice.bench.netlist_export import RAW, analyse_command, has_ngspice, write_netlist
    from kljn_spice.bench.party_export import PARTY_FILE, has_exportable_party, party_command
    from kljn_spice.report.figures.saving import save_figure
    from kljn_spice.report.figures.schematic import draw_schematic
    from kljn_spice.spice.batch import NETLIST
    from kljn_spice.spice.process import ngspice_command

    design, settings = options.gather(flags, bits=NETLIST_BITS)
    warn(in_words(design_warnings(design)))
    options.make_folder(out)
    print(write_netlist(design, out, bits=settings.bits, seed=settings.seed))
    print(save_figure(draw_schematic(design), out, "schematic"))
    if not has_ngspice():
        warn(["Without ngspice, the deck's noise and sequence are not those of `run`."])
    simulation = in_folder(out, [ngspice_command(), "-b", "-r", RAW, NETLIST])
    scoring = command_line(analyse_command(out))
    print(f"\nTo simulate the deck and score it:\n  {simulation}\n  {scoring}")
    if has_exportable_party(design):
        command = command_line(party_command(design, out / PARTY_FILE))
        print(f"\nTo run the same link from {out / PARTY_FILE}, which you may edit:\n  {command}")


@options.command
def doctor() -> None:
    """Show versions, and test ngspice against exact solutions.

    \b
    Example:
      KLJN_NGSPICE=/opt/ngspice/bin/ngspice kljn-spice doctor
    """
    from importlib.metadata import version

    from kljn_spice.link.simulate.self_test import self_test
    from kljn_spice.spice.process import find_ngspice, ngspice_version
    from kljn_spice.sweeps.executors import available_cores

    print(f"kljn-spice  {__version__}")
    print(
        f"Python      {platform.python_version()} on {platform.system()}, {available_cores()} cores"
    )
    for library in ("PySpice", "numpy", "scipy", "matplotlib"):
        print(f"{library:12}{version(library)}")
    print(f"ngspice     {ngspice_version()} at {find_ngspice()}")
    checks = self_test()
    print()
    for check in checks:
        found = "does not land, so runs fall back" if check.error is None else f"{check.error:.1e}"
        print(f"{check.name:54}{found}")
    if failed := [check for check in checks if check.failed]:
        raise SimulationError(
            f"The self-test failed: {failed[0].name}. The limit is {failed[0].limit:g}. Reinstall "
            "ngspice."
        )
    print("The self-test passed.")
