"""Whether a prediction holds, on circuits whose true BER is known without the package."""

import re

import pytest

from kljn_spice import Design, run
from tests.support import DATA, MANY_SEEDS, first_is_quick, reference

RARE = DATA / "rare"
LINK = "--cable ideal --bandwidth 1kHz --generator-rms 0.3V"
SEEDS = range(10 if MANY_SEEDS else 1)
IDEAL_BER = {"flip/jvcd": 9.53e-11, "classic/jvcd": 3.1e-11, "flip/selective": 5.4e-9}
BROKEN = [
    "--wire-capacitance 1p --break-time 2.5ms --scheme classic --detector jvcd",
    "--wire-capacitance 100p --charge-injection 60p --bandwidth 100k --generator-rms 1mV --guard 0",
    "--generator-model slew.lib --detector jvcd --samples 30",
    "--cable cat5e --length 1km --guard 0 --thresholds calibrated --detector jvcd",
    *(
        "{} --scheme {} --detector {}".format(row["flags"], *row["row"].split("/"))
        for row in reference("rare/expected")
        if float(row["ber"]) > 5 * IDEAL_BER[row["row"]]
    ),
]
SOUND = [
    "--wire-capacitance 1p --break-time 1ms",
    "--cable rg58 --bandwidth 1MHz --generator-rms none",
    "--generator-model clip.lib --model-param rail=4.5",
    "--generator-model slew.lib --model-param slew=30k --detector jvcd",
    "--generator-model overload.lib --bandwidth 100kHz --generator-rms 0.5V",
]


def checked(cli, flags, seed):
    words = (RARE / word if word.endswith(".lib") else word for word in flags.split())
    return cli(f"run {LINK} --bits 200 --check --within 2 --seed {seed}", *words)


@pytest.mark.parametrize("flags", first_is_quick(BROKEN))
def test_a_broken_link_fails_the_check(cli, flags):
    for seed in SEEDS:
        outcome = checked(cli, flags, seed)
        assert outcome.code == 1 and outcome.err.splitlines()[-1].startswith("FAIL: ")
        assert "agrees with ideal theory" not in " ".join(outcome.out.split())


@pytest.mark.parametrize("flags", first_is_quick(SOUND))
def test_a_sound_link_passes_it(cli, flags):
    for seed in SEEDS:
        outcome = checked(cli, flags, seed)
        assert outcome.code == 0 and outcome.err.splitlines()[-1].startswith("PASS: ")


@pytest.mark.long
@pytest.mark.parametrize("options", [{"engine": "linear"}, {"rare": True}, {"bits": 1}], ids=str)
def test_one_spoilt_sample_fails_however_the_run_is_made(options):
    design = Design(cable="ideal", wire_capacitance="1p", bandwidth="1k", break_time="2.5ms")
    result = run(design, **{"bits": 200} | options)
    assert result.prediction_holds is False and result.row("flip", "jvcd").predicted_ber < 1e-9
    # The switch closes five samples after the edge.
    assert result.suggested_guard == 5
    assert run(design.replace(guard=5), **{"bits": 200} | options).prediction_holds


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"cable": "cat5e", "length": 100, "bandwidth": "2k"},
        {"length": 25, "r_low": 75, "temperature": 1e12, "guard": 8},
        {"switch": "dg419", "bandwidth": "20k", "temperature": 1e15},
        {"samples": 800},
        {"resistors": "1k,3k,10k", "detector": "jvcd,ml", "snr": 20},
        {"bandwidth": "1k", "generator_rms": 1, "hum": 0.3, "dc_offset": 0.2, "adc_bits": 6},
        {"bandwidth": "1k", "generator_rms": 1, "clock_skew": "0.7ms", "ramp": 4, "dac_bits": 8},
        {"bandwidth": "1k", "ramp": 8, "ramp_shape": "erf", "rolloff": 0.2, "on_flag": "follow"},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_a_linear_link_with_a_long_enough_guard_holds(changes):
    assert run(Design(**changes), bits=100).prediction_holds is True


@pytest.mark.long
def test_the_predicted_interval_holds_the_counted_ber_of_a_link_with_some_transient():
    design = Design(cable="ideal", wire_capacitance="20n", bandwidth="1k", samples=30, guard=0)
    result = run(design.replace(detector="voltage", scheme="classic"), bits=12_000)
    (row,) = result.results
    assert result.prediction_holds and row.predicted_ber_high < 1.35 * row.predicted_ber
    assert row.predicted_ber_low < row.ber_high and row.ber_low < row.predicted_ber_high


@pytest.mark.long
@pytest.mark.parametrize("changes", [{"adc_bits": 5}, {"clock_skew": "0.25ms"}], ids=str)
def test_shared_rounding_and_half_a_sample_of_skew_are_predicted(changes):
    design = Design(cable="ideal", bandwidth="1k", samples=24, scheme="classic", detector="jvcd")
    (row,) = run(design.replace(**changes), engine="linear", rare=True, bits=60_000).results
    assert row.ber_high < 1.2 * row.ber_low
    assert row.predicted_ber_low < row.ber_high and row.ber_low < row.predicted_ber_high


def test_a_verdict_leads_with_the_ratio_to_ideal_theory():
    design = Design(cable="ideal", wire_resistance=300, temperature=1e12, detector="jvcd")
    verdict = run(design, engine="linear", bits=200).verdict
    assert re.match(r"flip/jvcd's BER is 850 times ideal theory \(8\d0 to 8\d0\) by the", verdict)
    assert "agrees with ideal" not in verdict
