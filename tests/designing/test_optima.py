from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Design, attack, load_design, optimise
from kljn_spice.link.design.design_file import save_design
from tests.exact_theory import flip_rates, jvcd_probabilities
from tests.support import CIRCUITS

LINK = "--cable cat5e --length 100m --temperature 1e15"
FIXED = "--r-low 117 --alpha 30 --guard 0 --ramp 4 --detector voltage --scheme classic"


class CountingPool(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *task):
        self.submitted += 1
        return super().submit(*task)


@pytest.mark.long
def test_on_an_ideal_wire_the_best_n_is_the_least_that_meets_the_ber():
    def ber(n):
        chi = stats.chi2(n)
        return (
            chi.sf(n * 1.3285)
            + chi.cdf(n * 1.3285 * 0.55)
            + chi.sf(n * 3.7883 * 0.55)
            + chi.cdf(n * 0.37883)
        ) / 4

    design = Design(cable="ideal", ramp=1, guard=0, scheme="classic", detector="voltage")
    options = {"free": {"samples": (50, 400)}, "target_ber": 2e-3, "bits": 100, "store": "s.sqlite"}
    best = optimise(design, **options)
    assert best.design.samples == next(n for n in range(50, 400) if ber(n) < 2e-3)
    assert (best.feasible, best.limited_by) == (True, ("target_ber",))
    with CountingPool() as pool:
        assert optimise(design, **options, executor=pool) == best
    assert pool.submitted == 0


@pytest.mark.long
def test_the_winner_sits_on_the_leak_limit_and_is_saved(cli):
    found = cli(
        f"optimise {LINK} {FIXED} --samples 40 --target-ber 0.1 --max-leak 60% --bits 300 --json "
        f"--out o"
    ).json
    assert (found["feasible"], found["limited_by"], list(found["free"])) == (
        True,
        ["max_leak"],
        ["bandwidth"],
    )
    winner = load_design("o/design.toml")
    assert winner.to_dict() == found["design"] and found["confirmed"]["measured"]
    row = attack(winner, attacks="optimal", engine="linear", bits=20_000)
    assert row.attacks[0].success == pytest.approx(0.6, abs=0.015)
    assert row.keys[0].secret_rate == pytest.approx(found["secret_rate"], rel=0.08)


@pytest.mark.long
def test_an_infeasible_target_is_named_with_its_miss(cli):
    outcome = cli(
        f"optimize {LINK} {FIXED} --samples 40 --free bandwidth=1:100 --max-leak 70% --out o"
    )
    assert outcome.code == 1 and not Path("o/design.toml").exists()
    text = " ".join(outcome.out.split())
    assert "times --target-ber" in text and "over --max-leak" not in text


@pytest.mark.long
def test_abrupt_switching_fails_its_confirmation(cli):
    flags = FIXED.replace("--ramp 4", "--ramp 0")
    outcome = cli(f"optimise {LINK} {flags} --samples 20 --target-ber 0.2 --bits 200")
    assert outcome.code == 1 and "Abrupt switching gives the key away" in " ".join(
        outcome.out.split()
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--free alpha=30:2", "reversed"),
        ("--free alpha=5:5", "empty"),
        ("--free alpha=", "both its ends"),
        ("--free alpha=0:5", "R_H must exceed R_L"),
        ("--free cable=a:b", "only a single number"),
        ("--free bits=1:9", "run setting"),
        ("--free alfa=2:3", "Did you mean alpha"),
        ("--free eve-snr=0:9", "describes Eve"),
        ("--free shunt", "needs a range"),
        ("--free alpha=2:3 --alpha 4", "--alpha fixes what --free alpha varies"),
        ("--free alpha=2:3 --resistors 1k,5k", "--resistors fixes it"),
        ("--free length=1:2 --cable ideal", "would change nothing"),
        ("--max-leak 40%", "blind guess"),
        ("--injection 0.1", "active attack"),
    ],
)
def test_bad_input_names_its_cause(cli, flags, cause):
    outcome = cli(f"optimise {flags}")
    assert outcome.code == 2 and cause in outcome.err


@pytest.mark.parametrize("path", sorted(CIRCUITS.glob("*.toml")), ids=lambda path: path.name)
def test_a_saved_design_reads_back_the_same(path):
    design = load_design(path).replace(label='a "b"\\\n\x7f µ', generator_rms=0.1)
    save_design(design, Path("d.toml"))
    assert load_design("d.toml") == design


@pytest.mark.long
def test_the_best_link_over_100_m_of_cat5e_carries_38_secret_bits_a_second():
    design = Design(cable="cat5e", length=100, temperature=1e15, eve_snr=40, detector="jvcd")
    free = {"alpha": "2:30", **dict.fromkeys(["r_low", "bandwidth", "samples", "guard", "ramp"])}
    best = optimise(design, free=free, bits=4000)
    assert best.feasible and best.secret_rate >= 38
    assert set(best.limited_by) == {"target_ber", "max_leak", "alpha"}
    assert best.confirmed.secret_rate == pytest.approx(best.secret_rate, rel=0.05)


@pytest.mark.long
def test_a_cable_too_long_for_the_default_bandwidth_can_be_searched(cli):
    flags = FIXED.replace("117", "20k")
    found = cli(
        f"optimise --cable cat5e --length 10km --temperature 1e18 {flags} --samples 12 "
        f"--target-ber 0.2 --bits 100 --json"
    ).json
    assert found["feasible"] and found["design"]["bandwidth"] < 1


@pytest.mark.long
def test_a_free_guard_is_as_long_as_the_injected_charge_needs():
    """10 nC on 1 nF is 10 V, which decays with 5 kΩ in 0.1 samples beside a signal of 0.9 µV."""
    design = Design(
        cable="ideal", wire_capacitance="1n", charge_injection="10n", bandwidth="10k", ramp=1
    ).replace(samples=20, scheme="classic", detector="voltage", eve_rate=1)
    best = optimise(design, free={"guard": (0, 9)}, target_ber=0.3, max_leak=1, bits=200)
    # The first measured sample comes 1.5 samples after the edge, plus the guard.
    assert 10 * np.exp(-15) > 0.9e-6 > 1000 * 10 * np.exp(-25)
    assert best.design.guard == 1 and best.feasible and not best.measured


@pytest.mark.long
@pytest.mark.parametrize(
    ("cards", "searches_again"),
    [("R1 a b 20\nC1 a g 2n\nC2 b g 2n", False), ("R1 a b 20\nL1 a g 30m", True)],
    ids=["like a wire", "unlike one"],
)
def test_a_search_keeps_to_built_in_parts_only_where_they_match_the_model(
    cli, cards, searches_again
):
    Path("c.lib").write_text(f".subckt c a b g\n{cards}\n.ends")
    outcome = cli(
        "optimise --cable-model c.lib --temperature 1e15 --r-low 300 --alpha 20 "
        "--bandwidth 500 --guard 9 --ramp 4 --detector jvcd --max-leak 100% --target-ber 0.3 "
        "--bits 200"
    )
    assert "Searching on built-in parts" in outcome.err
    assert ("starts again" in outcome.err) == searches_again
    assert "subcircuit c.lib" in outcome.out


@pytest.mark.long
def test_the_fastest_link_over_100_m_of_cat5e_is_confirmed_on_ngspice(cli):
    link = "--cable cat5e --length 100m --alpha 10 --generator-rms 0.2V --thresholds calibrated"
    link += " --scheme flip --detector jvcd"
    best = cli(f"optimise {link} --maximise key-rate --target-ber 1e-6 --bits 4000 --json").json
    assert best["key_rate"] > 2400 and best["ber"] <= 1e-6 and best["design"]["ramp"] == 0
    assert best["prediction_holds"] and best["confirmation"] != "none"
    assert best["confirmed"]["ber_low"] < 1e-6 and best["confirmed"]["key_rate"] > 2400
    assert (best["success"], best["secret_rate"], best["margin"]) == (None, None, None)


@pytest.mark.long
def test_on_an_ideal_wire_the_fastest_link_has_the_fewest_samples_that_meet_the_ber():
    design = Design(cable="ideal", scheme="flip", detector="jvcd")
    best = optimise(design, free={"samples": (20, 200)}, maximise="key-rate", engine="ac")
    samples = best.design.samples
    fewer, enough = (flip_rates(jvcd_probabilities(samples=n))[0] for n in (samples - 1, samples))
    assert enough < 1e-6 < fewer and best.feasible and best.confirmation == "none"
    assert "Eve" not in str(best) and "No transient has checked" in " ".join(str(best).split())
