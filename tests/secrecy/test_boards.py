"""What skew, DACs and hum give away, against a calculation that shares no code with ours."""

import math

import pytest

from kljn_spice import Design, attack, budget, load_design, optimise, write_stimulus
from kljn_spice.link.design.design import simulated_circuit
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.secrecy.judgement import judge
from kljn_spice.secrecy.margin import judged_margin
from kljn_spice.secrecy.prediction.sampling_eve import predicted_leak
from kljn_spice.secrecy.prediction.wide_band import measure_wide_band
from kljn_spice.secrecy.prediction.wide_band_eve import WideBandEve
from tests.support import DATA, near_count, reference

SLOW, FAST = (load_design(DATA / f"{name}.toml") for name in ("slow", "fast"))


def response_of(design):
    return measure_response(simulated_circuit(design))


def margin_of(design):
    return judged_margin(design, response_of(design), 0.55, judge(design))


@pytest.mark.long
@pytest.mark.parametrize("row", reference("boards"), ids=lambda row: row["design"] + row["flags"])
def test_her_curve_is_within_2_points_or_3_db_of_the_reference(row):
    words = row["flags"].split()
    changes = {n[2:].replace("-", "_"): v for n, v in zip(words[::2], words[1::2], strict=True)}
    design = load_design(DATA / row["design"]).replace(**changes)
    eve = WideBandEve(design, response_of(design), measure_wide_band(design))
    for floor in range(20, 101, 10):
        true = float(row[f"success_{floor}dB"])
        if abs(eve.leak(floor).success - true) > 0.02:
            assert eve.leak(floor - 3).success <= true <= eve.leak(floor + 3).success, floor


@pytest.mark.long
@pytest.mark.parametrize(
    ("design", "floor", "cause"),
    [
        (FAST.replace(clock_skew="1us"), 83.6, "skew"),
        (SLOW.replace(clock_skew="-100us"), 27.3, "skew"),
        (SLOW.replace(dac_filter_order=0), 9.5, "dac"),
        (FAST.replace(dac_filter_order=0), 6.4, "dac"),
        (SLOW.replace(dac_bits=12), 55.9, "dac"),
        (SLOW.replace(hum="1mV"), 44.3, "hum"),
    ],
)
def test_margin_and_its_cause(design, floor, cause):
    margin = margin_of(design)
    assert (margin.floor, margin.limited_by) == (pytest.approx(floor, abs=3), cause)
    assert cause not in margin.perfect and "offset" in margin.perfect


@pytest.mark.long
@pytest.mark.parametrize(("design", "amperes"), [(SLOW, 322e-9), (FAST, 64e-9)])
def test_probe_current_of_an_active_eve(design, amperes):
    assert margin_of(design).probe_current == pytest.approx(amperes, rel=0.1)


@pytest.mark.long
def test_attack_says_what_it_takes_as_perfect_and_that_eve_only_listens(cli):
    out = cli("attack --engine linear --bits 50 --attack optimal --hum 1uV", DATA / "slow.toml").out
    text = " ".join(out.split())
    assert "leaves out: one clock for both parties, generators with no DACs, no DC" in text
    assert "no hum" not in text and "injects 320 nA reads 99%" in text
    assert "8-bit oscilloscope" in text


LINK = Design(cable="cat5e", length=100, bandwidth=1e3, generator_rms=1, samples=16, guard=0)
SHAPES = {"sine": {"ramp": 4}, "erf": {"ramp": 8, "ramp_shape": "erf", "rolloff": 0.2}}
FAULTS = {
    "bob late": {"clock_skew": "150us"},
    "alice late": {"clock_skew": "-150us"},
    "rounding": {"dac_bits": 8},
    "images": {"dac_rate": "8kHz", "dac_filter_order": 0},
    "hum": {"hum": "10mV", "hum_frequency": 60},
}


@pytest.mark.long
@pytest.mark.parametrize("engine", ["ngspice", "linear"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("fault", FAULTS)
def test_sampling_eve_gets_what_is_predicted_for_her(fault, shape, engine):
    sound = LINK.replace(**SHAPES[shape], scheme="classic", detector=["voltage", "jvcd"])
    design = sound.replace(**FAULTS[fault])
    predicted, without = (predicted_leak(d, response_of(d)).success for d in (design, sound))
    bits = 600 if (fault, engine) == ("images", "ngspice") else 2400
    result = attack(design, bits=bits, engine=engine, attacks="optimal")
    row = result.attacks[0]
    print(fault, shape, engine, without, predicted, row.success)
    # The fault must matter enough for a run without it to fail this test.
    assert not near_count(without, predicted, row.trials)
    assert near_count(row.success, predicted, row.trials)
    assert result.agrees_with_circuit and result.keys[0].secret_rate is not None


def test_clipped_periods_are_taken_as_given_away():
    design = LINK.replace(cable="ideal", ramp=4, dac_range=3.5)
    clipped = 1 - math.exp(-2 * 24 / math.sqrt(3) * math.exp(-(3.5**2) / 2))
    assert predicted_leak(design, response_of(design)).success == pytest.approx(
        0.5 + clipped / 2, abs=0.002
    )
    assert judge(design).most_doubt == pytest.approx(1 - clipped)


@pytest.mark.long
def test_stimulus_says_what_its_files_give_away_without_a_filter(cli):
    low_pass = write_stimulus(SLOW, "drive", bits=2).low_pass
    assert (low_pass.frequency, low_pass.order) == (900, 4)
    assert [low_pass.margin, low_pass.margin_without] == pytest.approx([70.9, 9.5], abs=3)


@pytest.mark.long
def test_budget_and_search_count_the_boards():
    design = SLOW.replace(clock_skew="150us", dac_bits=16, hum="1uV")
    effects = budget(design, bits=200).effects
    assert effects[0].name == "clock_skew" and {"dac", "hum"} <= {e.name for e in effects}
    link = design.replace(clock_skew="30us", eve_floor=60, detector="jvcd", scheme="flip")
    fixed = ["temperature_offset", "thresholds"]
    best = optimise(link, free={"bandwidth": "50:2k"}, target_ber=1e-4, bits=300, fixed=fixed)
    assert best.feasible and best.margin.floor == pytest.approx(60, abs=2)
