"""Importance sampling after counting, and the checks that use it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Design, InputError, assert_near_ideal, run
from tests.exact_theory import flip_rates, jvcd_probabilities
from tests.support import MANY_SEEDS

SMALL = Design(cable="ideal", samples=60)


def test_a_plain_run_measures_every_row_and_leaves_the_counts_alone(cli):
    command = "run --cable ideal --samples 60 --bits 2000 --store s.sqlite"
    plain, counted = cli(f"{command} --json").json, cli(f"{command} --no-rare --json").json
    for row, alone in zip(plain["results"], counted["results"], strict=True):
        assert all(row[key] == alone[key] for key in ("ber", "ber_high", "errors", "agrees"))
        assert alone["rare_ber"] is alone["rare_reason"] is row["rare_reason"] is None
        assert row["rare_ber_high"] / row["rare_ber_low"] < row["ber_high"] / (
            row["ber_low"] or 1e-9
        )
    row, (true, _) = plain["results"][1], flip_rates(jvcd_probabilities(samples=60))
    assert row["rare_ber_high"] < 1.6 * row["rare_ber_low"]
    assert abs(np.log(row["rare_ber"] / true)) < np.log(row["rare_ber_high"] / row["rare_ber_low"])
    lines = cli(command).out.splitlines()
    assert len(lines) <= 27 and max(map(len, lines)) <= 80
    assert sum(line.startswith("scheme   detector") for line in lines) == 1
    assert sum(")*" in line for line in lines) == 4
    verbose = cli(f"{command} --verbose").out
    assert "LH voltage" in verbose
    assert re.search(rf"flip +voltage +{plain['results'][0]['errors']} ", verbose)


def test_python_counts_alone_unless_it_is_asked():
    assert run(SMALL, engine="linear", bits=1000).engine["rare_periods"] == 0
    with pytest.raises(InputError, match="true or false or auto"):
        run(SMALL, rare="sometimes")


@pytest.mark.parametrize(
    ("changes", "bits", "reason"),
    [({}, 500, "short_run"), ({"samples": 8}, 1000, "enough_errors")],
)
def test_a_row_says_why_it_was_not_sampled(changes, bits, reason):
    result = run(SMALL.replace(**changes), engine="linear", bits=bits, rare="auto")
    assert {(row.rare_ber, row.rare_reason) for row in result.results} == {(None, reason)}


@pytest.mark.long
def test_a_figure_that_is_withheld_has_a_reason_and_a_bound(cli):
    """No weight can hold a probability as small as this one's."""
    command = "run --cable ideal --samples 2000 --detector jvcd --engine linear --bits 1000"
    for row in cli(f"{command} --json").json["results"]:
        assert row["rare_ber"] is None and row["rare_reason"] == "few_samples"
        assert 1e-4 < row["rare_ber_high"] < 0.1
    assert "gives no BER for flip/jvcd, classic/jvcd" in " ".join(cli(command).out.split())


@pytest.mark.long
def test_over_many_seeds_the_second_interval_holds_the_exact_ber():
    design, runs = Design(cable="ideal", detector="jvcd", scheme="flip"), 200 if MANY_SEEDS else 50
    true, _ = flip_rates(jvcd_probabilities())
    rows = [run(design, engine="linear", rare="auto", seed=seed).results[0] for seed in range(runs)]
    held = sum(row.rare_ber_low <= true <= row.rare_ber_high for row in rows)
    print("coverage", held / runs)
    assert held >= stats.binom.ppf(0.01, runs, 0.95)


@pytest.mark.long
def test_a_ber_far_from_ideal_passes_a_plain_check_and_fails_one_within_a_factor(cli):
    command = "run --bandwidth 1kHz --generator-rms 0.3V --bits 500 --check"
    assert cli(f"{command} --wire-resistance 300").code == 0
    failed = cli(f"{command} --wire-resistance 300 --within 2")
    assert failed.code == 1 and "flip/jvcd's BER is 850 times ideal" in failed.err
    assert "measured BER" in failed.out
    assert cli(f"{command} --wire-resistance 3 --within 2").code == 0
    assert cli(f"{command} --within 0.5").code == 2


def test_the_assertion_needs_a_prediction_that_holds():
    result = run(SMALL.replace(wire_resistance=300), engine="linear", bits=500)
    assert_near_ideal(result, within=1e4)
    with pytest.raises(AssertionError, match=r"times ideal(.|\n)*predicted +ideal"):
        assert_near_ideal(result)
    with pytest.raises(AssertionError, match="prediction does not hold"):
        assert_near_ideal(replace(result, agrees_with_circuit=False), within=1e4)
    clipped = run(SMALL.replace(adc_bits=8, adc_range=1.5), engine="linear", bits=500)
    with pytest.raises(AssertionError, match="prediction does not hold"):
        assert_near_ideal(clipped, within=1e4)
