"""`--check` and `--against`, which turn a verdict into an exit code."""

from typing import TYPE_CHECKING

import click

from kljn_spice.cli.console import say, warn
from kljn_spice.cli.options import F, option

if TYPE_CHECKING:
    from kljn_spice.results.result import Result


def check_options(command: F) -> F:
    text = "What --check compares with: an ideal wire, or the settled prediction. [default: ideal]"
    choices = click.Choice(["ideal", "circuit"], case_sensitive=False)
    command = option("--against", group="Output", type=choices, help=text)(command)
    text = "Exit with 1 unless theory agrees."
    return option("--check", group="Output", is_flag=True, help=text)(command)


def check_result(result: "Result", check: bool, against: str | None) -> int:
    if against and not check:
        warn(["--against has no effect without --check."])
    passed = result.agrees_with_circuit if against == "circuit" else result.agrees
    if check and not passed:
        say(result.verdict, "check failed: ")
    return int(check and not passed)
