"""Importance sampling after counting, and the checks that use it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Design, InputError, assert_near_ideal, run
from tests.exact_theory import flip_rates, jvcd_chances
from tests.support import MANY_SEEDS

SMALL = Design(cable="ideal", samples=60)


def test_a_plain_run_measures_every_row_and_leaves_the_counts_alone(cli):
    command = "run --cable ideal --samples 60 --bits 2000 --store s.sqlite"
    plain, counted = cli(f"{command} --json").json, cli(f"{command} --no-rare --json").json
    for row, alone in zip(plain["results"], counted["results"], strict=True):
        assert all(row[key] == alone[key] for key in ("ber", "ber_high", "errors", "agrees"))
        assert alone["rare_ber"] is None
        assert (row["rare_ber"] is None) == (row["detector"] == "voltage")
    row, (true, _) = plain["results"][1], flip_rates(jvcd_chances(samples=60))
    assert row["rare_ber_high"] < 1.6 * row["rare_ber_low"]
    assert abs(np.log(row["rare_ber"] / true)) < np.log(row["rare_ber_high"] / row["rare_ber_low"])
    lines = cli(command).out.splitlines()
    assert len(lines) <= 27 and max(map(len, lines)) <= 80
    assert sum(line.startswith("scheme   detector") for line in lines) == 1
    assert sum(")*" in line for line in lines) == 2
    assert "LH voltage" in cli(f"{command} --verbose").out


def test_python_counts_alone_unless_it_is_asked():
    assert run(SMALL, engine="linear", bits=1000).engine["rare_periods"] == 0
    with pytest.raises(InputError, match="true or false or auto"):
        run(SMALL, rare="sometimes")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"adc_bits": 8, "adc_range": 1.5}, "prediction that holds"), ({"dc_offset": "2u"}, "DC")],
)
def test_it_is_left_out_with_its_reason_where_it_does_not_apply(changes, reason):
    result = run(SMALL.replace(**changes), engine="linear", bits=1000, rare="auto")
    assert all(row.rare_ber is None for row in result.results)
    assert re.search(f"left out, because .*{reason}", result.verdict)


@pytest.mark.long
def test_over_many_seeds_the_second_interval_holds_the_exact_ber():
    design, runs = Design(cable="ideal", detector="jvcd", scheme="flip"), 200 if MANY_SEEDS else 50
    true, _ = flip_rates(jvcd_chances())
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
