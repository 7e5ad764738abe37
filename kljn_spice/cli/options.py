"""Builds command-line options from parameter declarations, and reads their values back."""

import tempfile
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import click

from kljn_spice.api.requests import listed, with_functions
from kljn_spice.cli.console import warn
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import as_design, read_values
from kljn_spice.link.design.parameters import MODEL_VALUE, PARAMETERS, SLOTS
from kljn_spice.link.design.settings import SETTINGS, Settings
from kljn_spice.link.design.slots import settable_names
from kljn_spice.link.protocol.custom_schemes import with_schemes
from kljn_spice.link.protocol.detectors import DETECTORS
from kljn_spice.secrecy.eve.attacks import ATTACKS
from kljn_spice.spice.translator.dialects import NGSPICE, PLAIN
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Assignments, Name, Parameter, Toggle
from kljn_spice.values.user_code import names_code

F = TypeVar("F", bound=Callable[..., Any])
# The design parameters that a command's short help shows.
_USUAL = (
    "alpha",
    "r_low",
    "generator_rms",
    "bandwidth",
    "samples",
    "ramp",
    "cable",
    "length",
    "switch",
    "party_model",
)
_USUAL_BY_COMMAND = {
    "theory": ("alpha", "resistors", "samples", "snr", "scheme", "detector"),
    "attack": (*_USUAL, "eve_floor"),
    "optimise": ("generator_rms", "cable", "length", "switch", "detector", "eve_floor"),
    "inspect": ("party_model", "model_param", "generator_rms", "bandwidth", "cable", "length"),
    "sweep": ("alpha", "bandwidth", "ramp", "cable", "length"),
}
# Choices that are defined in packages which the parameter declarations cannot import.
_LATE_CHOICES = {"detector": DETECTORS, "attack": ATTACKS}
# The options that may name custom code, each with its part of the error message in `gather`.
OWN_CODE = {
    **dict.fromkeys(
        ("detector", "attack"), "a function of your own, which only run, attack, sweep"
    ),
    "scheme": "a class of your own, which only run, attack, sweep, theory",
}

# An option also overrides the design file's other ways to give the same quantity.
_ALTERNATIVES = {
    "resistors": ("alpha", "r_low"),
    "generator_rms": ("temperature", "alice_generators", "bob_generators"),
    "temperature": ("generator_rms", "alice_generators", "bob_generators"),
    "alice_generators": ("generator_rms", "vmg", "temperature_offset"),
    "bob_generators": ("vmg", "temperature_offset"),
    "adc_range": ("adc_full_scale",),
    "adc_full_scale": ("adc_range",),
    "snr": ("voltage_noise", "current_noise"),
    "voltage_noise": ("snr",),
    "current_noise": ("snr",),
}


class GroupedOption(click.Option):
    def __init__(self, *args: Any, group: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


def _show_all(ctx: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        ctx.meta[option.name or ""] = True
        click.echo(ctx.get_help())
        ctx.exit()


_HELP_ALL = click.Option(
    ["--help-all"],
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_all,
    help="Show every design parameter too.",
)


class GroupedCommand(click.Command):
    """A command with grouped --help. Only --help-all shows the less usual design parameters."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        has_more = any(parameter.name in PARAMETERS for parameter in self.params)
        return [*super().get_params(ctx), *([_HELP_ALL] if has_more else [])]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            title = getattr(option, "group", "Other")
            if option.name in PARAMETERS and not ctx.meta.get(_HELP_ALL.name or ""):
                if option.name not in _USUAL_BY_COMMAND.get(self.name or "", _USUAL):
                    continue
                title = "The usual design parameters"
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                groups.setdefault(title, []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=24)


def command(function: Callable[..., Any]) -> click.Command:
    return click.command(cls=GroupedCommand)(function)


def option(
    usage: str, group: str, text: str, name: str = "", **attributes: Any
) -> Callable[[F], F]:
    """Declare a command-line option in one group of the help.

    `usage` is as in "--out DIR". `name` is the Python argument's name, if that differs.
    """
    flag, _, metavar = usage.partition(" ")
    names = filter(None, [flag, name])
    return click.option(
        *names, cls=GroupedOption, group=group, help=text, metavar=metavar or None, **attributes
    )


def out_option(text: str, **attributes: Any) -> Callable[[F], F]:
    return option("--out DIR", "Output", text, type=Path, **attributes)


def vary_option(*, required: bool) -> Callable[[F], F]:
    text = "Repeatable. VALUES is a,b,c or from:to:count or from:to:count:log."
    return option("--vary NAME=VALUES", "Sweep", text, multiple=True, required=required)


def generator_option(command: F) -> F:
    text = "A function of your own, in place of the generators' Gaussian noise."
    return option("--generator FILE.py:NAME", "Simulation", text)(command)


def output_options(command: F) -> F:
    return option("--json", "Output", "Print JSON.", "as_json", is_flag=True)(quiet_option(command))


def quiet_option(command: F) -> F:
    return option("--quiet", "Output", "Show no progress.", is_flag=True)(command)


def design_options(command: F) -> F:
    command = click.argument("file", metavar="[DESIGN.toml]", required=False, type=Path)(command)
    return design_flags(command)


def design_flags(command: F) -> F:
    return _declare(command, PARAMETERS.values())


def setting_options(*names: str, **defaults: Any) -> Callable[[F], F]:
    """Declare the command-line options of the named run settings.

    `defaults` changes only what the help shows, so pass the same defaults to `gather`.
    """
    chosen = [replace(SETTINGS[n], default=defaults.get(n, SETTINGS[n].default)) for n in names]
    return declared_options(chosen)


def declared_options(declared: Iterable[Parameter]) -> Callable[[F], F]:
    return lambda command: _declare(command, declared)


def describe(parameter: Parameter) -> str:
    """A parameter's help text, with its choices and its default."""
    kind = parameter.item_kind
    choices = _LATE_CHOICES.get(parameter.name, getattr(kind, "choices", ()))
    text = parameter.help + (f" One of: {', '.join(choices)}." if choices else "")
    has_default = parameter.default not in (None, (), "") and not isinstance(kind, Toggle)
    return f"{text} [default: {parameter.show(parameter.default)}]" if has_default else text


def _declare(command: F, declared: Iterable[Parameter]) -> F:
    for parameter in reversed(list(declared)):
        kind = parameter.kind
        usage = f"{parameter.flag} {kind.metavar}"
        if isinstance(kind, Toggle):
            usage = f"{parameter.flag}/--no-{parameter.flag[2:]}"
        repeats = isinstance(kind, Assignments) or isinstance(getattr(kind, "item", None), Name)
        add = option(usage, parameter.group, describe(parameter), multiple=repeats, default=None)
        command = add(command)
    return command


def gather(
    flags: dict[str, Any], *, takes_code: Collection[str] = (), **defaults: Any
) -> tuple[Design, Settings]:
    """Build the design and the run settings from a command's options (`flags`) and design file.

    Options override the file. A run setting in the file is used only if the command has an option
    for it. `takes_code` lists the options whose value may name a user's Python function or class.
    """
    path, generator = flags.pop("file"), flags.pop("generator", None)
    code = {name: list(filter(names_code, listed(flags.get(name, ())))) for name in OWN_CODE}
    for name in (name for name in code if code[name]):
        if name not in takes_code:
            raise InputError(f"--{name} names {OWN_CODE[name]} and analyse can use.")
        flags[name] = tuple(each for each in listed(flags[name]) if not names_code(each))
    values, given = given_values(path, flags)
    values = defaults | values | given
    design = as_design(Design().replace(**{k: v for k, v in values.items() if k in PARAMETERS}))
    settings = Settings(**{k: v for k, v in values.items() if k in SETTINGS and k in flags})
    if settings.is_prediction and (idle := [n for n in ("bits", "max_errors") if n in given]):
        warn([f"{SETTINGS[idle[0]].flag} has no effect, because --engine ac simulates no noise."])
    for name in filter(names_code, (*design.detector, *settings.attack)):
        raise InputError(
            f"{path} names {name[:60]}, but a file never makes code run. Give it with --detector "
            "or --attack."
        )
    attacks = [*settings.attack, *code["attack"]]
    design = with_schemes(design, list(map(str, code["scheme"])))
    return design, with_functions(settings, code["detector"], attacks, generator)


def given_values(path: Path | None, flags: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values of a design file that no option overrules, and the values of the options."""
    values = read_values(path) if path else {}
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    given = {k: ",".join(v) if isinstance(v, tuple) else v for k, v in given.items()}
    if PARAMETERS["model_syntax"].parse(given.get("model_syntax", PLAIN)) == NGSPICE:
        # The default, ngspice, lets the dialect be detected, but an explicit option must win.
        given["model_syntax"] = PLAIN
    overruled = {other for name in given for other in _ALTERNATIVES.get(name, ())}
    values = {name: value for name, value in values.items() if name not in overruled}
    for pair in PARAMETERS["model_param"].parse(given.pop("model_param", ())):
        name, value = pair.split("=")
        given[MODEL_VALUE + name] = value
    if values.get("model_param") and given.keys() & SLOTS.values():
        values["model_param"] = _still_settable(values, given)
    return values, given


def _still_settable(in_file: dict[str, Any], given: dict[str, Any]) -> tuple[str, ...]:
    """The design file's `model_param` entries, except those of models that options remove."""

    def settable(values: dict[str, Any]) -> set[str]:
        wanted = {*SLOTS.values(), "model_syntax", "control_voltage", "bandwidth"}
        return settable_names(Design().replace(**{n: values[n] for n in wanted & values.keys()}))

    gone = settable(in_file) - settable(in_file | given)
    pairs = {pair.partition("=")[0]: pair for pair in in_file["model_param"]}
    warn(f"The design file's {name} is left out, with its model." for name in pairs if name in gone)
    return tuple(pair for name, pair in pairs.items() if name not in gone)


def make_folder(path: Path | None) -> None:
    """Makes and tests the output folder before any work, so that a long run can save its result."""
    if not path:
        return
    problem = "that cannot be a folder"
    try:
        path.mkdir(parents=True, exist_ok=True)
        problem = "nothing can be written there"
        with tempfile.TemporaryFile(dir=path, buffering=0) as trial:
            trial.write(bytes(4096))
    except OSError as error:
        raise InputError(f"--out is {path}, but {problem}: {error.strerror}.") from None
