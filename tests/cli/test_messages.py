"""Messages that name the real cause, in numbers that a reader can take in."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from kljn_spice import Design, attack
from kljn_spice.diagnostics.causes import outlier_periods
from kljn_spice.diagnostics.circuit_warnings import circuit_warnings
from kljn_spice.link.signals.response import ModelNoise
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.checks import CircuitChecks
from tests.support import CIRCUITS

FRONT_END = CIRCUITS / "front-end.toml"


def test_a_check_against_the_circuit_speaks_of_the_prediction(cli):
    outcome = cli("run --check --against circuit --rare --bits 30 --engine linear")
    failure = outcome.err.partition("FAIL: ")[2]
    assert outcome.code == 1 and re.search("with the prediction.* Raise --bits", failure)
    assert "ideal" not in failure and "needs more --bits" in outcome.out


@pytest.mark.parametrize(
    ("banks", "remedy"),
    [
        ({"resistors": "1k,3k,9k", "bob_resistors": "2k,4k,20k"}, "equal banks"),
        ({"bob_resistors": "2k,9k"}, "--vmg"),
    ],
)
@pytest.mark.long
def test_advice_on_unequal_banks_stands_by_itself(banks, remedy):
    design = Design(cable="ideal", ramp=2, samples=8, generator_rms=1, detector="voltage", **banks)
    design = design.replace(bob_generators=[5] * len(design.bank))
    advice = attack(design, attacks="dc-offset", engine="linear", bits=10).margin.advice
    assert remedy in advice and "warning" not in advice


def test_a_model_that_a_flag_takes_away_takes_the_files_values_for_it_along(cli):
    outcome = cli(f"theory {FRONT_END} --terminal-model none --json")
    assert outcome.json["design"]["model_param"] == [] and "cfilter is left out" in outcome.err
    Path("g.lib").write_text(".subckt s i o g\nE1 o g i g 1\n.ends")
    kept = cli(f"theory {FRONT_END} --generator-model g.lib --json").json["design"]
    assert kept["model_param"] == ["cfilter=4.7e-10"]
    assert cli(f"theory {FRONT_END} --terminal-model none --model-param cfilter=1n").code == 2


def test_a_parameter_that_makes_a_capacitor_or_a_coil_negative_is_refused_by_its_line(cli):
    outcome = cli(f"run {FRONT_END} --model-param cfilter=-1n")
    assert outcome.code == 2
    assert re.search(r"front-end.lib.*cfilter=-1e-09 makes \w+ negative", outcome.err)
    Path("t.lib").write_text(".subckt t a b g\n.param h=1u\nL1 a b {h}\nC1 a g -1p\n.ends")
    assert "makes L1 negative" in cli("theory --terminal-model t.lib --model-param h=-1u").err
    assert cli("theory --terminal-model t.lib --model-param h=2u").code == 0


def test_large_shares_read_as_plain_numbers():
    assert "In 100% of the periods" in outlier_periods(1.0).message
    noisy = replace(measure_response(Design()), model_noise=ModelNoise(in_band=(119_719.22,)))
    checks = CircuitChecks(Design(), noisy, None)
    checks.is_capture = False
    warnings = {finding.code: finding.message for finding in circuit_warnings(checks)}
    assert "1.2e5 times" in warnings["model_noise"]


def test_the_schematic_shows_the_switches_resistance(cli):
    assert cli("netlist --switch-resistance 123 --bits 1 --out deck").code == 0
    assert Path("deck/schematic.svg").read_text().count("123 Ω") >= 4
