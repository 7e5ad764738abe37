"""The factor that a residual puts on a BER, against chi-square theory."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from kljn_spice import Design
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.rare.targets import error_biases
from kljn_spice.link.statistics.residuals import TrialFindings, ber_bounds, tally_residuals
from kljn_spice.link.statistics.tally import ResidualSums

# Of the voltage when Alice holds L, in units of the LL level.
THRESHOLD = 20 / 9 * math.log(20 / 11)


def events_of(samples):
    design = Design(cable="ideal", samples=samples, detector="voltage")
    return error_biases(design, measure_response(design)).events


@pytest.mark.parametrize("samples", [400, 2000])
def test_the_sensitivity_and_the_probability_are_those_of_the_chi_square_tail(samples):
    events = events_of(samples)
    assert events.pairs[0].tolist() == [0, 0]
    now, raised = (chi2.logsf(samples * (THRESHOLD - rise), samples) for rise in (0, 0.002))
    assert events.log_probabilities[0] == pytest.approx(now, abs=0.1)
    assert 0.002 * events.forms[0].sum() == pytest.approx(raised - now, rel=0.05)


def test_an_error_beyond_double_precision_still_has_its_sensitivity():
    events = events_of(100_000)
    assert events.log_probabilities[0] < -2000
    assert events.forms[0].sum() / 100_000 == pytest.approx((1 - 1 / THRESHOLD) / 2, rel=0.05)


@given(st.integers(0, 2**32), st.integers(1, 39))
def test_sums_add_and_no_residual_changes_nothing(seed, split):
    events, rng = events_of(400), np.random.default_rng(seed)
    resistors, paired = rng.integers(2, size=(40, 2)), rng.exponential(3, (2, 40, 2, 3, 3))
    whole = tally_residuals(events, resistors, paired)
    first, rest = (
        tally_residuals(events, resistors[part], paired[:, part])
        for part in (slice(split), slice(split, None))
    )
    assert (first + rest).factors == pytest.approx(whole.factors)
    same = tally_residuals(events, resistors, paired[[0, 0]])
    assert ber_bounds(events, "voltage", same, None) == pytest.approx((1, 1))


def no_residual(events, periods=100.0):
    return ResidualSums(*np.outer([periods, periods, 0, 0], np.ones(len(events.pairs))))


def test_a_residual_that_is_itself_noise_counts_for_its_tail():
    """It adds 2 z² to the exponent in one period of a hundred, and the mean factor misses that."""
    events = events_of(2000)
    ones = np.ones(len(events.pairs))
    sums = ResidualSums(1e4 * ones, 1e4 * ones, 100 * 2 * ones, 100 * 3 * 2**2 * ones)
    by_itself = 0.01 * chi2.sf(-events.log_probabilities.max() / 2, 1)
    highest = ber_bounds(events, "voltage", sums, None)[1] * math.exp(events.log_total("voltage"))
    assert highest > by_itself > 1e6 * math.exp(events.log_total("voltage"))


def test_a_trials_scatter_and_its_peaks_widen_the_bounds():
    events, factors = events_of(400), np.tile([0.8, 1.2], 8)
    trial = TrialFindings(no_residual(events), {"voltage": factors}, {})
    two_errors = 2 * factors.std(ddof=1) / 4
    assert ber_bounds(events, "voltage", None, trial) == pytest.approx(
        (1 - two_errors, 1 + two_errors), rel=0.01
    )
    peaked = TrialFindings(no_residual(events), {"voltage": np.ones(16)}, {"voltage": 3.0})
    assert ber_bounds(events, "voltage", None, peaked) == pytest.approx((1, 4))


def test_a_prediction_may_be_off_by_a_quarter_and_no_more():
    assert math.exp(events_of(400).tolerance("voltage")) == pytest.approx(1.25)
