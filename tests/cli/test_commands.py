import json
import re
import subprocess
from pathlib import Path

import pytest

from kljn_spice.cli import console
from kljn_spice.cli.commands import commands
from tests.numpy_bench import NumpyBench
from tests.support import COMMAND, johnson_rms


@pytest.mark.parametrize("name", commands.commands)
def test_help_has_an_example_and_fits_80_columns(cli, name):
    outcome = cli(f"{name} --help")
    assert "Example" in outcome.out
    assert max(map(len, outcome.out.split("\n"))) <= 80
    assert len(outcome.out.splitlines()) <= 70 and "--switch-model" not in outcome.out


@pytest.mark.parametrize("name", commands.commands)
def test_every_flag_is_in_the_help_or_behind_its_pointer(cli, name):
    text = cli(f"{name} --help").out
    if "--help-all" in text:
        text = cli(f"{name} --help-all").out
    flags = [flag for option in commands.commands[name].params for flag in option.opts]
    assert [flag for flag in flags if flag.startswith("--") and flag not in text] == []


@pytest.mark.long
def test_a_run_loads_no_plotting_library():
    command = [COMMAND[0], "-X", "importtime", *COMMAND[1:], "run", "--bits", "1"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "kljn_spice.link.simulate" in log and "matplotlib" not in log


@pytest.mark.long
@pytest.mark.parametrize("command", ["attack", "sweep --attack optimal --vary alpha=5,10"])
def test_nothing_is_said_twice_and_no_column_is_empty(cli, command):
    flags = "--engine linear --bits 200 --cable ideal --samples 20 --detector jvcd --adc-range 3"
    outcome = cli(f"{command} {flags}")
    text = " ".join((outcome.out + outcome.err).split())
    assert text.count("--adc-range has no effect") == text.count("gives the key away") == 1
    assert "paper" not in text


@pytest.mark.long
def test_an_attack_prints_its_answer_and_one_short_table(cli):
    text = cli("attack --cable ideal --samples 20 --ramp 4 --engine linear --bits 200").out
    *parts, _design = text.split("\n\n")
    tables = [part for part in parts if re.search(r"\S  +\S", part)]
    assert text.startswith("Eve's best attack") and len(text.splitlines()) <= 30
    assert len(tables) == 1 and tables[0].startswith("attack ")


def test_a_run_that_cannot_see_a_large_cost_says_so(cli):
    verdict = cli("run --length 30cm --detector jvcd --engine linear --bits 100 --json").json[
        "verdict"
    ]
    assert "times ideal theory" in verdict and "agrees with ideal" not in verdict


@pytest.mark.long
def test_an_interval_that_misses_the_prediction_is_given_with_no_excuse(cli):
    command = "run --cable ideal --samples 30 --engine linear --bits 300 --detector voltage --json"
    results = [cli(f"{command} --seed {seed}").json for seed in range(30)]
    misses = [
        any(
            r["ber_low"] > r["predicted_ber_high"] or r["ber_high"] < r["predicted_ber_low"]
            for r in x["results"]
        )
        for x in results
    ]
    assert any(misses) and misses == ["times the predicted one" in x["verdict"] for x in results]
    assert not any("chance" in x["verdict"] for x in results)


def test_piped_output_still_reports_progress(cli, monkeypatch):
    monkeypatch.setattr(console, "_FIRST_PIPED_LINE", 0)
    assert "200 of 200 periods done" in cli("run --engine linear --bits 200").err


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "line"),
    [
        ("budget --bits 20 --detector voltage", "Still working"),
        ("analyse bench.npz --sequence sequence.csv --attack none", "Still analysing"),
    ],
)
def test_work_of_unknown_length_says_that_it_goes_on(cli, monkeypatch, command, line):
    monkeypatch.setattr(console, "_FIRST_PIPED_LINE", 0.01)
    NumpyBench(periods=40, samples=20).save()
    assert line in cli(f"{command} --cable ideal --samples 20").err
    assert line not in cli(f"{command} --cable ideal --samples 20 --quiet").err


def test_an_exchange_explains_its_states(cli):
    text = " ".join(cli("exchange --cable ideal --samples 8 --bits 2").out.split())
    assert "N/N" in text and "N for Normal or F for Flip" in text


@pytest.mark.long
def test_help_loads_no_heavy_library():
    log = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], "run", "--help"],
        capture_output=True,
        text=True,
    ).stderr
    assert "kljn_spice.link.design" in log
    assert not re.search("scipy|matplotlib|PySpice|distributed", log)


@pytest.mark.long
def test_piped_output_is_plain_and_out_saves_the_result():
    command = [*COMMAND, "run", "--bits", "300", "--out", "My Results", "--label", "\x1b[31m$x^{"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "\x1b" not in done.stdout + done.stderr
    assert re.search(r"flip +jvcd +< \S+ \(no errors\) +1.4e-10 +9.5e-11", done.stdout)
    assert "(secrecy not assessed)" in " ".join(done.stdout.split())
    assert json.loads(Path("My Results/result.json").read_text())["bits"] == 300
    assert {path.name for path in Path("My Results").glob("*.png")} == {"run.png", "schematic.png"}


@pytest.mark.long
def test_plain_ngspice_runs_the_written_deck(cli):
    assert cli("netlist --cable ideal --samples 800 --bits 6 --out", "A Deck").code == 0
    done = subprocess.run(
        ["ngspice", "-b", "loop.cir"], cwd="A Deck", capture_output=True, text=True, check=True
    )
    found = re.findall(r"period\d_(\w\w)_volts *= *(\S+)", done.stdout)
    parallel = {"ll": 500, "lh": 1e4 / 11, "hl": 1e4 / 11, "hh": 5000}
    assert len(found) == 6
    assert all(
        float(rms) == pytest.approx(johnson_rms(parallel[pair]), rel=0.1) for pair, rms in found
    )
    assert Path("A Deck/schematic.svg").exists()


def test_doctor_passes(cli):
    outcome = cli("doctor")
    assert outcome.code == 0
    assert "self-test passed" in outcome.out


def test_an_unusable_out_is_refused_before_any_work(cli, monkeypatch):
    Path("taken").write_text("mine")
    monkeypatch.setenv("KLJN_NGSPICE", "absent")
    assert cli("run --out taken").code == 2
    assert Path("taken").read_text() == "mine"


@pytest.mark.long
def test_attack_names_the_eve_that_its_figures_hold_against(cli):
    text = " ".join(cli("attack --engine linear --injection 0.1 --bits 500").out.split())
    assert "current-injection" in text
    assert "4 times the parties' rate, SNR 40 dB; steady state only" in text


@pytest.mark.long
@pytest.mark.parametrize(("code_page", "micro"), [("cp1252", "µV"), ("ascii", "uV")])
def test_units_are_spelt_out_where_the_stream_cannot_carry_them(code_page, micro, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", code_page)
    command = [
        *COMMAND,
        "run",
        "--engine",
        "linear",
        "--bits",
        "200",
        "--voltage-noise",
        "1p",
        "--verbose",
    ]
    text = subprocess.run(command, capture_output=True, check=True).stdout.decode(code_page)
    assert "1 kohm, 10 kohm" in text and "pV/rtHz" in text and micro in text and "?" not in text


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "step"),
    [
        ("run --bits 200", "try your own cable"),
        ("run --bits 200 --eve-floor 60dB", "--ramp 4"),
        ("run --length 3m --bits 300", "Try --bandwidth 20kHz"),
        ("run --switch dg419 --bandwidth 200k --guard 0 --samples 20 --bits 200", "Try --guard"),
        ("run --snr 8 --engine linear --detector intelligent,jvcd --rare --bits 2k", "calibrated"),
    ],
)
def test_the_first_screen_leads_with_the_answer_and_gives_one_next_step(cli, command, step):
    text = cli(command).out
    assert text.startswith("In this circuit, flip with ")
    (next_step,) = (part for part in text.split("\n\n") if part.startswith("Next: "))
    assert step in " ".join(next_step.split())
    assert max(map(len, text.splitlines())) <= 80


def test_theory_varies_any_parameter_in_one_table(cli):
    points = cli("theory --vary samples=25,100 --detector voltage --json").json["points"]
    bers = [point["results"][1]["exact_ber"] for point in points]
    assert bers == pytest.approx([7.457604e-2, 8.823713e-3], rel=1e-6)
    assert cli("theory --vary samples=25,100").out.count("exact BER") == 1
    assert "does not depend on length" in cli("theory --vary length=1,2").err


@pytest.mark.long
def test_a_sweep_is_one_table_within_80_columns(cli):
    text = cli(
        "sweep --vary length=10cm,20cm --vary thresholds=nominal,calibrated --engine linear --bits "
        "200"
    ).out
    assert max(map(len, text.splitlines())) <= 80
    assert (text.count("20 cm   calibrated"), text.count("BER (95%)")) == (4, 1)
