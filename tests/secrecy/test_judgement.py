"""Every command that gives a secret rate or a margin, against every reason to withhold one."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from kljn_spice import Design, InputError, SimulationError, plot_sweep, sweep
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.simulate import checks as circuit_checks
from tests.numpy_bench import NAMES, NumpyBench

LINK = "--cable ideal --r-low 1k --alpha 10 --bandwidth 1MHz --samples 24 --guard 4 --ramp 4 "
LINK += "--scheme classic --detector jvcd --quiet --json"
MODELS = {
    "hum.lib": "V1 a b sin(0 100n 50k)",
    "bent.lib": "R1 a b 1\nB1 a g i=1e6*v(a,g)*v(a,g)*v(a,g)",
    "plain.lib": "R1 a b 1",
    "noisy.lib": "R1 a b 1 dtemp=3000",
}
SEARCH = "optimise --bits 200 --free wire-temperature=1:300 --wire-resistance 1"
COMMANDS = {
    "attack": "attack --bits 200 --attack optimal",
    "sweep": "sweep --vary xor-rounds=0,1 --bits 200 --attack optimal --store s.sqlite",
    "budget": "budget --bits 200",
    "optimise": f"{SEARCH} --target-ber 0.4 --max-leak 99%",
    "nearest miss": f"{SEARCH} --target-ber 1e-30",
    "analyse": "analyse bench.npz --sequence sequence.csv --attack optimal",
}
# The flags that give rise to each reason, the state that follows, and the commands concerned.
REASONS = {
    None: ("", "holds", COMMANDS),
    "edges": ("--ramp 0 --guard 12", "lost", COMMANDS),
    "varying_source": ("--terminal-model hum.lib", "unknown", COMMANDS),
    "distortion": ("--terminal-model bent.lib", "unknown", COMMANDS),
    "unchecked_models": ("--terminal-model plain.lib", "unknown", COMMANDS),
    "cable_noise": ("--cable-model noisy.lib", "unknown", ["attack", "budget"]),
    "dac": ("--dac-range 2", "unknown", ["attack", "sweep", "budget", "nearest miss"]),
    "generator": ("--generator my.py:f", "unknown", ["attack", "sweep"]),
    # Only a rate that is predicted rests on linear ADCs. The others count their errors.
    "adc": ("--adc-bits 8 --adc-range 1.5", "unknown", ["nearest miss"]),
    # budget and optimise always run `optimal`, and refuse an Eve who is too quiet for ngspice.
    "charge": (
        "--attack dc-offset --wire-capacitance 10p --charge-injection 1f",
        "unknown",
        ["attack", "sweep"],
    ),
    "solver": (
        "--eve-snr 120 --wire-capacitance 0.01p --wire-resistance 0 --oversample 16",
        "unknown",
        ["attack", "sweep"],
    ),
    "few_periods": ("", "unknown", ["analyse"]),
    "no_voltage": ("", "unknown", ["analyse"]),
    "hidden_offset": ("--eve-floor 90", "unknown", ["analyse"]),
    "noise_at_edges": ("", "unknown", ["analyse"]),
    "unexplained": ("", "unknown", ["analyse"]),
    "assumption": ("", "unknown", ["analyse"]),
    "untested": ("--detector voltage", "unknown", ["analyse"]),
    "same_ends": ("--wire-resistance 1", "unknown", ["analyse"]),
}
CASES = [(reason, command) for reason, (_, _, commands) in REASONS.items() for command in commands]
RATES = ("secret_rate", "secret_rate_low", "secret_rate_high", "net_secret_bits_per_period")
SPARE_THE_MARGIN = (None, "edges", "adc", "charge", "solver")


def save_capture(reason):
    ramp, guard = (0, 12) if reason == "edges" else (4, 4)
    periods = 80 if reason == "few_periods" else 300
    bench = NumpyBench(periods, 24, guard, ramp, points=20.3, adc_bits=16)
    bench.save({"no_voltage": NAMES[1::2], "untested": NAMES[::2]}.get(reason, NAMES))
    saved = dict(np.load("bench.npz"))
    if reason == "noise_at_edges":
        unfaded = NumpyBench(periods, 24, 12, 0, points=20.3, adc_bits=16).capture()[1]
        saved |= {name: saved[name] + 0.05 * unfaded[name] for name in NAMES}
    if reason == "unexplained":
        # The current leaks away on its way, where the design has no such part.
        saved["bob_current"] = saved["bob_current"] + saved["bob_voltage"] / 1e4
    if reason == "assumption":
        # The same noise is played twice.
        rows = Path("sequence.csv").read_text().splitlines()
        Path("sequence.csv").write_text("\n".join([*rows, *rows[1:]]))
        saved = {name: np.tile(saved[name], 2) for name in NAMES} | {"rate": 20.3 / 0.5e-6}
    if reason == "hidden_offset":
        rng = np.random.default_rng(0)
        saved |= {
            n: saved[n] + 0.01 * saved[n].std() * rng.standard_normal(len(saved[n])) for n in NAMES
        }
    np.savez("bench.npz", **saved)


def rates_in(record):
    """Its secret rates, apart from those of other designs and of its margin."""
    if isinstance(record, list):
        return [rate for item in record for rate in rates_in(item)]
    if not isinstance(record, dict):
        return []
    inner = [value for key, value in record.items() if key not in ("effects", "ideal", "margin")]
    return [record[key] for key in RATES if key in record] + rates_in(inner)


@pytest.mark.long
@pytest.mark.parametrize(("reason", "command"), CASES)
def test_every_command_withholds_what_does_not_hold(cli, monkeypatch, reason, command):
    flags, state, _ = REASONS[reason]
    for name, cards in MODELS.items():
        Path(name).write_text(f".subckt t a b g\n{cards}\n.ends")
    Path("my.py").write_text("def f(source): return source.noise")
    if reason == "unchecked_models":

        def failing(design, response):
            raise SimulationError("ngspice stopped.")

        monkeypatch.setattr(circuit_checks, "measure_distortion", failing)
    line = COMMANDS[command]
    if "--attack" in flags:
        line = line.replace("--attack optimal", "")
    if command == "analyse":
        save_capture(reason)
        line += " --detector current" if reason == "no_voltage" else ""
    outcome = cli(f"{line} {LINK} {flags}")
    assert outcome.out, outcome.err
    whole = json.loads(outcome.out)
    for record in whole.get("points", [whole]):
        assert (record["secrecy"]["state"], record["secrecy"]["reason"]) == (state, reason)
        assert (record["margin"] is not None) == (reason in SPARE_THE_MARGIN)
        given = {rate for rate in rates_in(record) if rate is not None}
        assert {"holds": max(given, default=0) > 0, "lost": given == {0}, "unknown": not given}[
            state
        ]
        if reason in ("edges", "adc"):
            assert {p["secret_rate"] for p in record["margin"]["curve"]} == {
                0 if reason == "edges" else None
            }
    assert state == "holds" or not re.search(r"[1-9]\S* k?bit/s", outcome.err)
    if command == "sweep":
        check_report(cli, state)


@pytest.mark.long
def test_a_search_over_a_noisy_cable_blames_the_noise_and_no_distortion(cli):
    Path("noisy.lib").write_text(f".subckt t a b g\n{MODELS['noisy.lib']}\n.ends")
    link = LINK.replace(" --json", " --cable-model noisy.lib --engine ac")
    outcome = cli(f"optimise --free voltage-noise=1p:2p --target-ber 0.4 --max-leak 99% {link}")
    words = " ".join((outcome.out + outcome.err).split())
    assert "no secret rate holds" in words and "more noise than a passive cable" in words
    assert "distort" not in words


def check_report(cli, state):
    assert cli("report s.sqlite --out report").code == 0
    with Path("report/results.csv").open(encoding="utf-8-sig") as file:
        cells = {row.get(name, "") for row in csv.DictReader(file) for name in RATES}
    assert state == "holds" or cells == {"0.0" if state == "lost" else ""}
    for quantity in ("secret_bits", "secret_rate"):
        # A panel of nothing but zeros is left out too.
        assert Path(f"report/sweep1-{quantity}.png").exists() == (state == "holds")


@pytest.mark.long
def test_an_unknown_rate_that_an_earlier_release_stored_as_zero_is_not_drawn():
    Path("hum.lib").write_text(f".subckt t a b g\n{MODELS['hum.lib']}\n.ends")
    design = Design(cable="ideal", samples=24, ramp=4, terminal_model="hum.lib")
    done = sweep(design, {"xor_rounds": [0]}, attacks="dc-offset", bits=100, engine="linear")
    keys = [replace(key, net_secret_bits_per_period=0.0) for key in done.points[0].keys]
    older = replace(done, points=(replace(done.points[0], keys=keys, secrecy=None),))
    assert {row["net_secret_bits_per_period"] for row in older.rows()} == {None}
    with pytest.raises(InputError, match="curves are: none"):
        plot_sweep(older, Figure().add_subplot(), quantity="secret_bits")


def without_words(value):
    if isinstance(value, dict):
        kept = value.keys() - {"verdict", "warnings", "next_step", "advice"}
        return {k: list(value[k]) if k == "diagnosis" else without_words(value[k]) for k in kept}
    return list(map(without_words, value)) if isinstance(value, list) else value


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        "attack --bits 200 --length 20m --cable rg58 --ramp 0 --attack optimal --engine linear",
        (
            f"{COMMANDS['analyse']} --r-low 1.2k --probe alice-voltage=alice_voltage "
            "--probe alice-current=alice_current/-1.1"
        ),
        (f"{COMMANDS['budget']} --terminal-model hum.lib"),
    ],
)
def test_rewording_every_finding_changes_no_number(cli, monkeypatch, command):
    Path("hum.lib").write_text(f".subckt t a b g\n{MODELS['hum.lib']}\n.ends")
    save_capture(None)
    name, _, flags = command.partition(" ")
    before = cli(f"{name} {LINK} {flags}").json
    reworded = property(lambda self: "Something else.", lambda self, message: None)
    monkeypatch.setattr(Finding, "message", reworded, raising=False)
    after = cli(f"{name} {LINK} {flags}").json
    assert after != before and without_words(after) == without_words(before)
