"""The `stimulus` and `analyse` commands: write drive waveforms, and score captured ones."""

from pathlib import Path
from typing import Any

import click

from kljn_spice.cli import options
from kljn_spice.cli.check import check_options, check_result, take_check
from kljn_spice.cli.console import heartbeat, say, show_result, warn
from kljn_spice.cli.options import option
from kljn_spice.link.design.design_file import save_design
from kljn_spice.link.design.settings import STIMULUS_BITS
from kljn_spice.link.results.record import save_json
from kljn_spice.report.text.layout import paragraph
from kljn_spice.secrecy.eve.attacks import PASSIVE
from kljn_spice.values.errors import InputError


@options.command
@options.setting_options("bits", "seed", bits=STIMULUS_BITS)
@options.generator_option
@options.out_option("Write the waveforms, sequence.csv and stimulus.json here.", required=True)
@option("--rate HZ", "Output", "Points per second. [default: the DACs', or 48 times the bandwidth]")
@option(
    "--format NAME", "Output", "One of: csv, wav, pwl. [default: csv]", default="csv", name="kind"
)
@options.output_options
@options.design_options
def stimulus(
    out: Path, rate: str | None, kind: str, as_json: bool, quiet: bool, **flags: Any
) -> None:
    """Write the waveforms that drive a bench or another simulator.

    They are each generator's noise and each switch's control, as in `run` with the same seed.

    \b
    Example:
      kljn-spice stimulus circuits/secret-100m.toml --format wav --out drive
    """
    from kljn_spice.bench.report.text import stimulus_text
    from kljn_spice.bench.stimulus import CAVEAT, write_stimulus

    generator = flags.pop("generator")
    design, settings = options.gather(flags, bits=STIMULUS_BITS)
    options.make_folder(out)
    done = write_stimulus(
        design,
        out,
        bits=settings.bits,
        seed=settings.seed,
        rate=rate,
        format=kind,
        generator=generator,
    )
    warn(done.warnings)
    if as_json:
        say(CAVEAT)
    show_result(done, f"{stimulus_text(done, out)}\n\n{paragraph(CAVEAT)}", as_json)


@options.command
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@option(
    "--design FILE",
    "Capture",
    "The design that was built. Options override it.",
    type=Path,
    name="file",
)
@option(
    "--sequence FILE", "Capture", "What each party connected, as `stimulus` writes it.", type=Path
)
@option(
    "--probe NAME=CHANNEL[/DIVISOR]",
    "Capture",
    "Repeatable. NAME is alice-voltage, alice-current, bob-voltage or bob-current. "
    "CHANNEL may be a difference, as in (CH1-CH2)/100. Currents flow into the cable.",
    multiple=True,
)
@option("--rate HZ", "Capture", "Samples per second, for a file with no time base.")
@option(
    "--attack NAME",
    "Capture",
    "Repeatable. An attack, or none. [default: the passive ones that the probes allow]",
    multiple=True,
    name="attacks",
)
@check_options
@options.out_option("Save result.json, periods.csv, the figure and any fitted.toml here.")
@options.output_options
@options.design_flags
def analyse(
    files: tuple[Path, ...],
    sequence: Path | None,
    probe: tuple[str, ...],
    rate: str | None,
    attacks: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> int:
    """Score captured waveforms, as `run` and `attack` score their own.

    Give one file, or one for each channel. The format is found from the content.

    \b
    Example:
      kljn-spice analyse scope.csv --design link.toml \\
          --sequence drive/sequence.csv \\
          --probe alice-voltage=CH1 --probe alice-current=CH2/5000
    """
    from kljn_spice.bench.analysis.procedure import analyse_with_periods
    from kljn_spice.bench.captures.probes import split_probes
    from kljn_spice.bench.report.text import analysis_text

    check = take_check(flags)
    # The other commands take the design as an argument, so here it may stand among the captures.
    if designs := [file for file in files if file.suffix.lower() == ".toml" and not flags["file"]]:
        flags["file"] = designs[0]
        files = tuple(file for file in files if file != designs[0])
    if not any(flags.values()):
        warn(["There is no --design, so the capture is compared with the default design."])
    inputs = {file.resolve() for file in (*files, sequence, flags["file"]) if file}
    flags["attack"] = attacks or (PASSIVE,)
    design, settings = options.gather(flags, takes_code=options.OWN_CODE)
    options.make_folder(out)
    for name in ("periods.csv", "fitted.toml"):
        if out and (out / name).resolve() in inputs:
            raise InputError(f"{name} would overwrite one of the inputs. Change --out from {out}.")
    with heartbeat("analysing", quiet=quiet):
        done, periods, response = analyse_with_periods(
            files, design, sequence, split_probes(probe), settings, rate
        )
    warn(done.warnings)
    show_result(done, analysis_text(done), as_json)
    if out:
        from kljn_spice.bench.analysis.view import view_capture
        from kljn_spice.bench.report.figure import draw_capture
        from kljn_spice.report.csv_files import write_columns
        from kljn_spice.report.figures.saving import save_figure

        save_json(done, out / "result.json")
        (out / "fitted.toml").unlink(missing_ok=True)
        if done.fitted:
            save_design(done.design.replace(**done.fitted), out / "fitted.toml")
        write_columns(done.periods, out / "periods.csv")
        save_figure(draw_capture(done, view_capture(done, periods, response)), out, "capture")
    return check_result(done, check, failed=bool(done.leaks_more))
