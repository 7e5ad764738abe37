"""`--check` and its related options, which end a command with a PASS or FAIL line."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from kljn_spice.cli.console import say, warn
from kljn_spice.cli.options import F, option
from kljn_spice.values.errors import InputError

if TYPE_CHECKING:
    from kljn_spice.link.results.result import Result

# Where no prediction holds, a plain check needs each BER measured to within this factor.
_MEASURED_WITHIN = 2.0


@dataclass(frozen=True)
class Check:
    """The test that --check applies to a result.

    `against` is "circuit" to compare with the AC prediction, and otherwise ideal theory is used. If
    `within` is set, each BER must instead be shown to be within that factor of the ideal BER.
    """

    against: str | None
    within: float | None


def check_options(command: F) -> F:
    text = "What --check compares with: an ideal wire, or the AC prediction. [default: ideal]"
    choices = click.Choice(["ideal", "circuit"], case_sensitive=False)
    command = option("--against", "Output", text, type=choices)(command)
    text = "Exit with 1 unless each BER is shown to be within this factor of ideal theory."
    command = option("--within FACTOR", "Output", text)(command)
    text = "Exit with 1 unless the counts agree with theory. Alone, it passes rare errors."
    return option("--check", "Output", text, is_flag=True)(command)


def take_check(flags: dict[str, Any]) -> Check | None:
    is_wanted, against, within = (flags.pop(name) for name in ("check", "against", "within"))
    if within is not None:
        from kljn_spice.report.near_ideal import WITHIN

        if against:
            raise InputError("--within compares with both theories, so leave out --against.")
        return Check(None, WITHIN.parse(within))
    if against and not is_wanted:
        warn(["--against has no effect without --check."])
    return Check(against, None) if is_wanted else None


def check_result(result: "Result", check: Check | None, *, failed: bool = False) -> int:
    """Print the PASS or FAIL line of --check, and return the exit code.

    `failed` forces a FAIL, whatever the result is compared with.
    """
    from kljn_spice.report.near_ideal import near_ideal

    if check is None:
        return 0
    if failed:
        passed, reason = False, result.verdict
    elif check.within is not None:
        passed, reason = near_ideal(result, check.within)
    elif check.against == "circuit":
        passed, reason = _against_circuit(result)
    else:
        passed, reason = _against_ideal(result)
    # In a log of both streams, this line must come last.
    sys.stdout.flush()
    say(" ".join(reason.split()), "PASS: " if passed else "FAIL: ")
    return int(not passed)


def _against_ideal(result: "Result") -> tuple[bool, str]:
    from kljn_spice.report.near_ideal import near_ideal

    if not result.agrees:
        return False, result.verdict
    if result.prediction_holds is False:
        return near_ideal(result, _MEASURED_WITHIN)
    return True, (
        f"The counts of {result.bits:,} periods do not contradict ideal theory. That leaves out "
        "errors too rare to count, which --within tests."
    )


def _against_circuit(result: "Result") -> tuple[bool, str]:
    from kljn_spice.diagnostics.verdict import why_not_compared, why_not_holding
    from kljn_spice.link.results.evidence import prediction_stands

    stands, is_capture = prediction_stands(result), result.engine["name"] == "capture"
    if result.prediction_holds is False:
        return False, why_not_holding(result).message
    if stands is False or not (stands or is_capture):
        return False, result.verdict
    if result.agrees_with_circuit is None:
        return False, why_not_compared(result, list(result.results), ideal=False).message
    fit = f"The levels and counts of {result.bits:,} periods fit the AC prediction"
    if is_capture:
        return True, f"{fit}. That leaves out errors too rare to count."
    return True, f"{fit}, and on the same noise ngspice's transient follows it."
