"""Messages that name the real cause, in numbers that a reader can take in."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, attack, read_capture, run, write_stimulus
from kljn_spice.diagnostics.causes import outlier_periods
from kljn_spice.diagnostics.circuit_warnings import circuit_warnings
from kljn_spice.link.signals.response import ModelNoise
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.checks import CircuitChecks
from kljn_spice.link.statistics.comparison import measured_row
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


def test_very_rare_periods_get_no_percentage():
    assert "In some very rare periods" in outlier_periods(9e-18).message


def test_with_a_generator_the_headline_quotes_the_best_detector():
    def loud(source):
        return 1.2 * source.noise

    result = run(Design(cable="ideal"), generator=loud, engine="linear", bits=300)
    assert result.row("flip", "voltage").ber > 0.1
    assert "flip with jvcd" in str(result) and "no usable key" not in str(result)


def test_the_headline_of_a_short_run_claims_no_more_than_it_knows(cli):
    rough = " ".join(cli("run --cable ideal --detector voltage --bits 200").out.split())
    assert re.search(r"\(BER\) between \S+ and \S+", rough)
    assert "From 1,000 --bits on" in " ".join(cli("run --cable ideal --bits 200").out.split())


def test_a_stimulus_gives_the_rms_of_its_files():
    design = Design(bandwidth="1k", generator_rms=1, dac_range=0.5)
    stated = write_stimulus(design, "drive", bits=4).signals["alice_h"]
    volts = read_capture("drive/alice_h.csv").channels["Voltage"]
    assert stated["rms"] == pytest.approx(np.sqrt(np.mean(volts**2)), rel=1e-5)
    assert 1 < stated["crest_factor"] < 1.3 and stated["rms_by_state"] == pytest.approx(
        [10**0.5] * 2
    )


def test_too_few_effective_samples_are_not_rounded_up_to_enough(cli, monkeypatch):
    def nearly_enough(*arguments):
        return replace(measured_row(*arguments), effective_samples=24.7)

    monkeypatch.setattr("kljn_spice.link.statistics.comparison.measured_row", nearly_enough)
    outcome = cli("run --cable ideal --rare --bits 30 --engine linear")
    assert "24 effective samples of the 25 needed" in outcome.err


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        "sweep --vary alpha=5,10 --bits 20 --target-ber 1e-6 --adc-bits 3",
        "run --bits 3000 --within 1.04",
    ],
)
def test_an_option_that_was_given_is_not_advised(cli, command):
    outcome = cli(f"{command} --cable ideal --engine linear --rare")
    said = " ".join(f"{outcome.out} {outcome.err}".split())
    assert "more --bits" in said and "--rare" not in said


@pytest.mark.long
def test_a_report_tells_of_its_progress(cli):
    cli("sweep --vary alpha=5,10 --bits 20 --cable ideal --store s.sqlite")
    assert "Drawing sweep 1 of 1, with 2 point" in cli("report s.sqlite --out out").err
    assert not cli("report s.sqlite --out out --quiet").err
