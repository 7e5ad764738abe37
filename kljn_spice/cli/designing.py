"""The `budget`, `limits` and `optimise` commands, which help to improve a design."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kljn_spice.cli import options
from kljn_spice.cli.console import heartbeat, say, show_result, warn
from kljn_spice.cli.options import option
from kljn_spice.cli.run_options import (
    Destinations,
    open_run_options,
    store_and_cluster_options,
    take_destinations,
)
from kljn_spice.designing.targets import (
    BUDGET_BITS,
    ENGINE,
    LIMITS_BITS,
    OPTIMUM_BITS,
    TARGETS,
    Targets,
)
from kljn_spice.link.design.dac import USUAL_RATE
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import read_values, save_design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.record import save_json
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import split_list

if TYPE_CHECKING:
    from kljn_spice.sweeps.options import RunOptions

# About seven for each of twenty parts.
_PREDICTIONS_FOR_ALL_LIMITS = 150


@options.command
@options.declared_options(TARGETS[name] for name in TARGETS if name not in ("room", "maximise"))
@options.setting_options("bits", "seed", "jobs", bits=BUDGET_BITS)
@options.declared_options([ENGINE])
@store_and_cluster_options
@options.out_option("Save budget.json and the bar chart here.")
@options.output_options
@options.design_options
def budget(as_json: bool, **flags: Any) -> None:
    """Rank a design's parasitics by what they cost.

    Each is taken away in turn. The figures are predicted from the AC response, and checked by
    simulating --bits periods on ngspice. It ranks by the BER, and by secrecy too if there is a ramp
    or an option about Eve. --tolerance adds the yield: how many boards meet the targets.

    \b
    Examples:
      kljn-spice budget circuits/bench.toml --out out
      kljn-spice budget circuits/secret-100m.toml --tolerance 1%
    """
    from kljn_spice.designing.budgets import make_budget
    from kljn_spice.designing.report.text import budget_text
    from kljn_spice.diagnostics.forecast import forecast

    idle = [TARGETS[name].flag for name in ("boards", "target_ber", "min_key_rate") if flags[name]]
    if flags["tolerance"] is None:
        warn(f"{flag} has no effect without --tolerance." for flag in idle)
    where = take_destinations(flags)
    targets = _take_targets(flags)
    design, settings = _gather(flags, bits=BUDGET_BITS)
    with _stepwise(settings, where) as run_options:
        for advice in forecast(design, settings):
            say(advice, "note: ")
        done = make_budget(design, targets, settings, run_options)
    warn(done.warnings)
    show_result(done, budget_text(done), as_json)
    if where.out:
        from kljn_spice.designing.report.figure import draw_budget
        from kljn_spice.report.figures.saving import save_figure
        from kljn_spice.secrecy.report.margin_figure import draw_margin

        save_json(done, where.out / "budget.json")
        save_figure(draw_budget(done), where.out, "budget")
        if done.margin and done.secrecy_assessed:
            save_figure(draw_margin(done.design, done.margin), where.out, "margin")


@options.command
@options.declared_options(TARGETS[name] for name in ("target_ber", "min_key_rate", "max_leak"))
@option("--also model.NAME", "Targets", "Repeatable. A parameter of your models.", multiple=True)
@option("--only NAME", "Targets", "Repeatable. Leave the other parts out.", multiple=True)
@options.setting_options("bits", "seed", "jobs", bits=LIMITS_BITS)
@options.declared_options([ENGINE])
@store_and_cluster_options
@options.out_option("Save specification.html, its figures, limits.json and worst-case.toml here.")
@options.output_options
@options.design_options
def limits(also: tuple[str, ...], only: tuple[str, ...], as_json: bool, **flags: Any) -> int:
    """Find how bad each part may be.

    It gives the worst value of each imperfection that still meets the targets: alone, and with all
    parts imperfect at once. The latter values are checked by simulating --bits periods on ngspice.
    It exits with 1 if no such values pass.

    \b
    Example:
      kljn-spice limits circuits/secret-100m.toml --target-ber 1e-4 --out spec
    """
    from kljn_spice.designing.limits.specification import Request, find_limits
    from kljn_spice.designing.report.limits import limit_line, limits_text, write_specification

    where = take_destinations(flags)
    targets = _take_targets(flags)
    design, settings = _gather(flags, bits=LIMITS_BITS)
    added, named = (split_list(",".join(names)) for names in (also, only))
    with _stepwise(settings, where, 0 if named else _PREDICTIONS_FOR_ALL_LIMITS) as run_options:
        request = Request(
            added, named, bool(where.out), lambda *found: run_options.on_step(limit_line(*found))
        )
        done = find_limits(design, targets, settings, run_options, request)
    warn(done.warnings)
    show_result(done, limits_text(done), as_json)
    if where.out:
        save_json(done, where.out / "limits.json")
        (where.out / "worst-case.toml").unlink(missing_ok=True)
        if done.worst_case:
            save_design(done.worst_case, where.out / "worst-case.toml")
        say(f"Wrote {write_specification(done, where.out)}")
    return int(done.worst_case is None)


@options.command
@option(
    "--free NAME=LOW:HIGH",
    "Targets",
    "Repeatable. A parameter to vary, and its range.",
    multiple=True,
)
@options.declared_options(TARGETS[name] for name in ("maximise", "target_ber", "max_leak", "room"))
@options.setting_options("bits", "seed", "jobs", bits=OPTIMUM_BITS)
@options.declared_options([ENGINE])
@store_and_cluster_options
@options.out_option("Save the winner as design.toml, with optimum.json and its margin, here.")
@options.output_options
@options.design_options
def optimise(free: tuple[str, ...], as_json: bool, **flags: Any) -> int:
    """Find the link with the most secret bits per second, or the most key bits.

    R_L, alpha, the bandwidth, N, the guard and the ramp vary, except those that you fix with an
    option. --free sets the range of one of them, or frees another parameter. With --free, a design
    file's values are fixed too. The best design is checked by --bits periods on ngspice.

    \b
    Examples:
      kljn-spice optimise --cable cat5e --length 100m --generator-rms 0.2V \\
          --maximise key-rate --target-ber 1e-6
      kljn-spice optimise --cable cat5e --length 100m --temperature 1e15 \\
          --target-ber 1e-6 --max-leak 55% --free alpha=2:30 --out best
    """
    from kljn_spice.designing.optima import find_optimum
    from kljn_spice.designing.ranges import parse_ranges, split_free, usually_free
    from kljn_spice.designing.report.text import optimum_text, shortfall_sentence

    where = take_destinations(flags)
    targets = _take_targets(flags)
    named = split_free(free)
    fixed = {name for name, value in flags.items() if value not in (None, ())}
    if both := sorted(fixed & named.keys() & set(PARAMETERS)):
        raise InputError(
            f"{PARAMETERS[both[0]].flag} fixes what --free {both[0]} varies. Give only one of them."
        )
    fixed |= set(read_values(flags["file"]) if named and flags["file"] else ())
    if "bandwidth" in named or "bandwidth" not in fixed:
        # The search replaces the bandwidth, and a long cable would be refused at the default.
        flags["bandwidth"] = _first_bandwidth(flags)
    design, settings = _gather(flags, bits=OPTIMUM_BITS)
    unfixed = dict.fromkeys(name for name in usually_free(design, targets) if name not in fixed)
    ranges = parse_ranges(design, unfixed | named, targets)
    with _stepwise(settings, where) as run_options:
        done = find_optimum(design, ranges, targets, settings, run_options, fixed)
    warn(done.warnings)
    show_result(done, optimum_text(done), as_json)
    if where.out:
        save_json(done, where.out / "optimum.json")
    if where.out and done.margin:
        from kljn_spice.report.figures.saving import save_figure
        from kljn_spice.secrecy.report.margin_figure import draw_margin

        save_figure(draw_margin(done.design, done.margin), where.out, "margin")
    if where.out and done.feasible:
        save_design(done.design, where.out / "design.toml")
        say(f"Wrote {where.out / 'design.toml'}")
    if as_json and not done.feasible:
        say(shortfall_sentence(done))
    return int(not done.feasible)


def _first_bandwidth(flags: dict[str, Any]) -> float:
    """A low initial bandwidth in Hz, which the optimiser's search then replaces.

    It is 1 Hz, unless a DAC rate sets it or a party model may block such low frequencies.
    """
    given = read_values(flags["file"]) if flags["file"] else {}
    given |= {name: value for name, value in flags.items() if value not in (None, ())}
    if rate := PARAMETERS["dac_rate"].parse(given.get("dac_rate")):
        return float(rate / USUAL_RATE)
    return 1e3 if given.get("party_model") else 1.0


def _gather(flags: dict[str, Any], bits: int) -> tuple[Design, Settings]:
    """The design and the run settings from a command's options and its design file.

    An engine named in the file is meant for `run`, and is ignored. `bits` is the default of --bits.
    """
    flags["engine"] = ENGINE.parse(flags["engine"] or ENGINE.default)
    return options.gather(flags, bits=bits)


def _take_targets(flags: dict[str, Any]) -> Targets:
    given = {name: flags.pop(name) for name in TARGETS if name in flags}
    return Targets(**{name: value for name, value in given.items() if value is not None})


@contextmanager
def _stepwise(
    settings: Settings, where: Destinations, predictions: int = 0
) -> Iterator["RunOptions"]:
    """Yield run options that print a line per step, with "Still working" during long steps."""
    options.make_folder(where.out)
    with (
        open_run_options(
            settings, where.store, where.scheduler, where.out, predictions
        ) as run_options,
        heartbeat("working", quiet=where.quiet),
    ):
        yield run_options if where.quiet else replace(run_options, on_step=say)
