import json
import re
import subprocess
from pathlib import Path

import pytest

from kljn_spice.cli.commands import commands
from tests.support import COMMAND, johnson_rms


@pytest.mark.parametrize("name", commands.commands)
def test_help_has_an_example_and_fits_80_columns(cli, name):
    outcome = cli(f"{name} --help")
    assert "Example" in outcome.out
    assert max(map(len, outcome.out.split("\n"))) <= 80


def test_help_loads_no_heavy_library():
    log = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], "run", "--help"],
        capture_output=True,
        text=True,
    ).stderr
    assert "kljn_spice.design" in log
    assert not re.search("scipy|matplotlib|PySpice|distributed", log)


def test_piped_output_is_plain_and_out_saves_the_result():
    command = [*COMMAND, "run", "--bits", "300", "--out", "My Results", "--label", "\x1b[31m$x^{"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "\x1b" not in done.stdout + done.stderr
    assert re.search(r"flip +jvcd +< \S+ \(no errors\) +1.4e-10 +9.53e-11", done.stdout)
    assert "not secret rate" in done.stdout
    assert json.loads(Path("My Results/result.json").read_text())["bits"] == 300
    assert {path.name for path in Path("My Results").glob("*.png")} == {"run.png", "schematic.png"}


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


def test_attack_names_the_eve_that_its_figures_hold_against(cli):
    text = " ".join(cli("attack --engine linear --injection 0.1 --bits 500").out.split())
    assert "current-injection" in text
    assert "4 times the parties' rate, SNR 40 dB; settled circuit only" in text


@pytest.mark.parametrize(("code_page", "micro"), [("cp1252", "µV"), ("ascii", "uV")])
def test_units_are_spelt_out_where_the_stream_cannot_carry_them(code_page, micro, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", code_page)
    command = [*COMMAND, "run", "--engine", "linear", "--bits", "200", "--voltage-noise", "1p"]
    text = subprocess.run(command, capture_output=True, check=True).stdout.decode(code_page)
    assert "1 kohm, 10 kohm" in text and "pV/rtHz" in text and micro in text and "?" not in text


@pytest.mark.parametrize(
    ("command", "step"),
    [
        ("run --bits 200", "--ramp 4"),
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


def test_a_wide_table_is_split_to_fit_80_columns(cli):
    text = cli(
        "sweep --vary length=10cm,20cm --vary thresholds=nominal,calibrated --engine linear --bits "
        "200"
    ).out
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("20 cm   calibrated  classic  jvcd") == text.count("thresholds  scheme") > 1
