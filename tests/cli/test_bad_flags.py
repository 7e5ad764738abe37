"""Every flag of every command, with a mistyped, an empty and an out-of-range value."""

import click
import pytest

from kljn_spice.cli.commands import commands
from kljn_spice.link.design.parameters import PARAMETERS
from tests.numpy_bench import NumpyBench

SMALL = "--cable ideal --samples 8"
# The quickest way to run each command. A later flag overrides an earlier one.
COMMANDS = {
    "run": f"{SMALL} --bits 20",
    "attack": f"{SMALL} --bits 20 --engine linear",
    "budget": f"{SMALL} --bits 20 --detector voltage",
    "optimise": "--cable ideal --r-low 1k --alpha 30 --bandwidth 1k --guard 0 --ramp 1 "
    "--free samples=8:9 --target-ber 0.3 --detector voltage --bits 20",
    "limits": f"{SMALL} --bits 20 --detector voltage --target-ber 0.4 --only snr",
    "paper": "--quick --out .",
    "sweep": f"{SMALL} --bits 20 --vary alpha=5,6",
    "report": "runs.sqlite --out out",
    "stimulus": f"{SMALL} --bits 2 --out out",
    "analyse": "bench.npz --cable ideal --samples 20 --sequence sequence.csv --attack none",
    "netlist": f"{SMALL} --out out",
    "inspect": f"{SMALL} --party-model deck/party.lib",
    "exchange": f"{SMALL} --bits 2",
    "theory": "",
    "doctor": "",
}
VALUES = ("jcvd", "", "1e99", "-1e99")
# A mistyped address must not name a host.
ADDRESSES = ("tpc://127.0.0.1:1", "tcp://127.0.0.1:", "tcp://127.0.0.1:99999")
# Any text is a good label or path, so one run with each is enough.
FREE_TEXT = ("--label", "--out", "--store")


@pytest.mark.parametrize("command", ["run", "attack", "budget", "exchange", "theory"])
def test_a_mistyped_detector_gets_a_suggestion(cli, command):
    outcome = cli(f"{command} --detector jcvd")
    assert outcome.code == 2 and "jvcd" in outcome.err


@pytest.mark.long
@pytest.mark.parametrize("name", commands.commands)
def test_no_bad_value_ends_in_a_fault(cli, monkeypatch, name):
    monkeypatch.delenv("KLJN_DEBUG")
    NumpyBench(periods=40, samples=20).save()
    cli(f"run {COMMANDS['run']} --store runs.sqlite")
    cli(f"netlist {SMALL} --out deck")
    # Or a bad value could hide behind another error.
    assert cli(f"{name} {COMMANDS[name]}").code == 0
    wrong = []
    for option in commands.commands[name].params:
        if isinstance(option, click.Option) and not option.is_flag:
            flag = option.opts[0]
            values = [""] if flag in FREE_TEXT else ADDRESSES if flag == "--scheduler" else VALUES
            if option.name in PARAMETERS and name not in ("run", "theory"):
                # An empty value is often the default, and then the whole command would run again.
                values = [value for value in values if value]
            for value in values:
                outcome = cli(f"{name} {COMMANDS[name]}", f"{flag}={value}")
                is_good = not value or flag in FREE_TEXT or (flag, value) == ("--within", "1e99")
                is_taken = outcome.code == 0 and not is_good
                if "A fault in kljn-spice" in outcome.err or is_taken:
                    wrong.append((flag, value, outcome.code, outcome.err[-150:]))
    assert not wrong
