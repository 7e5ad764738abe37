import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Design, attack, budget
from kljn_spice.link.design.design_file import load_design
from tests.exact_theory import jvcd_probabilities
from tests.support import CIRCUITS, DATA

HARMLESS = Design(
    cable="ideal",
    wire_resistance=0.5,
    wire_capacitance="20p",
    bandwidth="10k",
    temperature=1e12,
    samples=30,
    guard=0,
    snr=50,
    alice_resistor_error="0.1%",
    dc_offset="10u",
)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "planted"),
    [
        ("wire_capacitance", {"wire_capacitance": "2n"}),
        ("wire_resistance", {"wire_resistance": 300}),
        ("resistor_error", {"alice_resistor_error": "20%,-20%"}),
        ("snr", {"snr": 12}),
        ("dc_offset", {"dc_offset": "3mV"}),
        ("probe_capacitance", {"probe_capacitance": "1n"}),
    ],
)
def test_a_planted_parasitic_is_ranked_first(name, planted):
    design = HARMLESS.replace(guard=4, **planted)
    first, second, *rest = budget(design, bits=150, max_leak="55%").effects
    assert first.name == name and first.cost > 5 * second.cost and len(rest) >= 3


@pytest.mark.long
def test_injected_charge_which_no_ac_response_shows_is_ranked_by_the_transient():
    design = HARMLESS.replace(
        wire_capacitance="300p",
        bandwidth="100k",
        temperature=300,
        dc_offset=0,
        charge_injection="60p",
    )
    done = budget(design, bits=400, max_leak=0.55)
    assert done.baseline.measured and done.effects[0].name == "charge_injection"
    # An abrupt link is shown with no secret rate, but its parts are ranked by their share of one.
    assert done.effects[0].secret_rate_cost > 1 - 1 / 1.2
    assert done.effects[0].secret_rate == done.baseline.secret_rate == 0


@pytest.mark.long
def test_a_predicted_secret_rate_gives_way_when_ngspice_finds_none():
    """The charge dwarfs the signal, and still shows Eve who switched in the ramp."""
    design = Design(
        cable="ideal", wire_capacitance="300p", bandwidth="100k", samples=30, guard=0, ramp=4,
        charge_injection="60p",
    )  # fmt: skip
    baseline = budget(design, bits=400).baseline
    assert baseline.measured and baseline.secret_rate < 1


@pytest.mark.long
def test_the_yield_is_the_share_of_boards_that_chi_square_theory_passes(cli):
    def ber(errors):
        resistors, heat = np.array([1, 10]) * (1 + errors[::2]), 1 + errors[1::2]
        wrong = 0
        for a, b in np.ndindex(2, 2):
            ra, rb = resistors[0, a], resistors[1, b]
            level = 2 * (heat[0, a] * ra * rb**2 + heat[1, b] * rb * ra**2) / (ra + rb) ** 2
            for own, far in ((a, b), (b, a)):
                below = stats.chi2.cdf(100 * (1.3285, 3.7883)[own] / level, 100)
                wrong += (below if far else 1 - below) / 8
        return wrong

    boards = np.random.default_rng(0).uniform(-0.1, 0.1, (1000, 4, 2))
    expected = np.mean([ber(errors) < 0.012 for errors in boards])
    found = cli(
        "budget --cable ideal --scheme classic --detector voltage --tolerance 10% --boards 60 "
        "--target-ber 0.012 --max-leak 100% --bits 100 --json --out out"
    ).json
    assert 0.2 < expected < 0.8 and found["yield_low"] < expected < found["yield_high"]
    assert found["boards_over_ber"] == round(60 * (1 - found["yield"]))
    assert json.loads(Path("out/budget.json").read_text()) == found and found["effects"] == []
    assert Path("out/budget.png").stat().st_size


@pytest.mark.long
def test_the_table_names_the_eve_and_what_abrupt_switching_leaks(cli):
    outcome = cli("budget --length 1m --samples 30 --bits 100 --max-leak 55%")
    assert outcome.out.startswith("The costliest parasitic is wire_capacitance.")
    assert "steady state only" in outcome.out and "steady state" in outcome.err
    assert " ".join((outcome.out + outcome.err).split()).count("gives the key away") == 1
    assert max(map(len, outcome.out.splitlines())) <= 80


@pytest.mark.long
def test_the_part_that_sets_the_margin_ranks_first_though_the_sampling_eve_misses_it():
    design = load_design(DATA / "slow.toml").replace(eve_floor=None, charge_injection=5e-12)
    found = budget(design, bits=100)
    first, second, *_ = found.effects
    assert found.margin.limited_by == "charge" and first.name == "charge_injection"
    without = attack(design.replace(charge_injection=0), engine="linear", bits=10).margin.floor
    assert first.margin_cost == pytest.approx(without - found.margin.floor, abs=0.2)
    assert first.margin_cost > 30 > 3 > second.margin_cost and abs(first.leak_cost) < 1e-6
    assert f"{first.margin_cost:.1f} dB" in str(found)


@pytest.mark.long
def test_with_no_question_about_eve_the_bench_is_ranked_by_its_ber(cli):
    outcome = cli(f"budget {CIRCUITS / 'bench.toml'} --bits 500 --out out")
    assert outcome.out.startswith("The costliest parasitic is switch_resistance.")
    assert "Eve" not in outcome.out + outcome.err and "Secrecy was not assessed" in " ".join(
        outcome.out.split()
    )
    found = json.loads(Path("out/budget.json").read_text())
    factors = [effect["ber_factor"] for effect in found["effects"]]
    assert factors == sorted(factors, reverse=True) and found["prediction_holds"]
    assert factors[0] == pytest.approx(found["baseline"]["ber"] / found["effects"][0]["ber"])
    assert 0.5 < found["baseline"]["success"] <= 1 and found["secrecy"]["state"] == "lost"
    assert not Path("out/margin.png").exists()


@pytest.mark.long
def test_a_part_that_takes_the_key_is_named_and_fails_the_yield():
    design = Design(cable="ideal", scheme="flip", detector="jvcd", snr=5)
    done = budget(design, engine="ac", tolerance="0.1%", boards=2, min_key_rate="9kbit/s")
    noisy, quiet = (
        sum(t.sum() for t in jvcd_probabilities(snr=snr).values()) / 4 for snr in (5, None)
    )
    assert done.baseline.key_rate == pytest.approx(noisy * 2e6 / 104, rel=0.01)
    assert f"snr takes {1 - noisy / quiet:.0%}" in " ".join(str(done).split())
    assert (done.board_yield, done.boards_over_ber, done.boards_under_key_rate) == (0, 0, 2)
    assert done.prediction_holds is None and "No transient" in " ".join(str(done).split())
