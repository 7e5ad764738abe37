"""Flip's states where few periods reset them, and the intervals of the mismatch."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Design, run
from kljn_spice.link.statistics.bit_errors import measured_rates
from tests.exact_theory import flip_rates, jvcd_probabilities, voltage_probabilities, window_powers
from tests.support import ideal_runs, near_count


def flagging(low, high=6):
    limits = {"beta": low, "eta": low, "kappa": high, "xi": high}
    return Design(cable="ideal", scheme="flip", detector="jvcd", samples=16, **limits)


def test_states_that_never_settle_give_no_bound_and_no_blame_on_linearity():
    true, mismatch = flip_rates(jvcd_probabilities(samples=16, thresholds=(5, 6)))
    result = run(flagging(5), engine="linear", bits=100_000, rare="auto")
    (row,) = result.results
    assert true == pytest.approx(0.499, abs=1e-3) and row.errors == 0
    assert row.ber_high > true and row.mismatch_high > mismatch
    assert (row.exact_ber, row.exact_mismatch) == pytest.approx((true, mismatch), rel=1e-6)
    assert row.rare_ber == pytest.approx(true, abs=2 * (row.rare_ber_high - row.rare_ber))
    assert result.agrees is None and "not be linear" not in result.next_step
    assert "say little about flip/jvcd's long-run BER" in " ".join(result.warnings)
    assert "no usable key" in " ".join(str(result).split())


@pytest.mark.long
@pytest.mark.parametrize("low", [2.2, 2.8, 3.4])
def test_the_intervals_hold_however_slowly_the_states_settle(low):
    true, runs = flip_rates(jvcd_probabilities(samples=16, thresholds=(low, 6))), 150
    held = np.zeros(2)
    for total in ideal_runs(flagging(low), 10_000, runs):
        measured = measured_rates(flagging(low), total, "flip", "jvcd")
        lows, highs = np.transpose([measured.ber.interval(), measured.mismatch.interval()])
        held += (lows <= true) & (true <= highs)
    assert held.min() >= stats.binom.ppf(1e-3, runs, 0.95)


@pytest.mark.long
def test_the_intervals_hold_behind_a_generator_that_filters():
    """The filter lowers every level alike, so that most periods are flagged."""
    Path("slow.lib").write_text(".subckt slow i o g\nR1 i m 1k\nC1 m g 1.1u\nE1 o g m g 1\n.ends\n")
    design = Design(cable="ideal", scheme="flip", detector="jvcd", bandwidth=500, samples=8)
    design = design.replace(generator_model="slow.lib", generator_rms=0.1)
    band = (np.arange(2000) + 0.5) / 2000
    powers = window_powers(1 / (1 + (2 * np.pi * 500 * band * 1.1e-3) ** 2), 8)
    drawn = np.sort(np.random.default_rng(0).chisquare(1, (2_000_000, 8)) @ powers)
    true, _ = flip_rates(
        jvcd_probabilities(samples=8, cdf=lambda x: np.searchsorted(drawn, x) / len(drawn))
    )
    rows = [run(design, engine="linear", bits=50_000, seed=seed).results[0] for seed in range(12)]
    assert rows[0].discarded > 0.6 and rows[0].predicted_ber == pytest.approx(true, rel=0.1)
    assert sum(row.ber_low <= true <= row.ber_high for row in rows) >= stats.binom.ppf(
        1e-3, 12, 0.95
    )


@pytest.mark.long
@pytest.mark.parametrize(("samples", "periods"), [(100, 5000), (25, 1000)])
def test_the_interval_holds_the_exact_mismatch_in_93_to_98_percent_of_runs(samples, periods):
    design = Design(samples=samples, detector="voltage", scheme="flip")
    _, true = flip_rates(voltage_probabilities(samples=samples))
    intervals = (
        measured_rates(design, total, "flip", "voltage").mismatch.interval()
        for total in ideal_runs(design, periods, 1500)
    )
    share = np.mean([low <= true <= high for low, high in intervals])
    print("coverage", samples, share)
    assert 0.93 <= share <= 0.98


def test_the_mismatch_on_ngspice_is_the_chains_and_the_papers_is_twice_its_misreading():
    result = run(Design(cable="ideal", samples=25, detector="voltage"), bits=4000)
    flip, classic = result.results
    _, true = flip_rates(voltage_probabilities(samples=25))
    assert flip.exact_mismatch == pytest.approx(true) and near_count(flip.mismatch, true, 4000, 3)
    assert flip.paper_mismatch == pytest.approx(2 * classic.paper_ber)
    assert (classic.mismatch, classic.exact_mismatch, classic.paper_mismatch) == (None, None, None)


@pytest.mark.long
@pytest.mark.parametrize(("snr", "samples"), [(0, 100), (1, 100), (-5, 40), (5, 200)])
def test_the_prediction_holds_where_nearly_every_period_is_flagged(snr, samples):
    design = Design(cable="ideal", snr=snr, samples=samples, scheme="flip", detector="jvcd")
    result = run(design, engine="linear", bits=200)
    true, _ = flip_rates(jvcd_probabilities(samples=samples, snr=snr))
    assert result.results[0].exact_ber / true == pytest.approx(1, rel=0.01)
    assert result.results[0].predicted_ber / true == pytest.approx(1, rel=0.05)
    assert "parasitics" not in result.verdict
