"""When the weights of importance sampling may be trusted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kljn_spice.link.protocol.schemes import SCHEMES
from kljn_spice.link.statistics.tally import LargestWeights, WeightSums
from kljn_spice.link.statistics.weighting import (
    pareto_shape,
    weighted_bound,
    weighted_rates,
    why_untrusted,
)

DRAWS, BOTH_WRONG = np.full((2, 2), 10_000.0), (0, 0, 1, 1, 0)


def tallied(weights):
    """Right readings throughout, but for these weights on both misreading L/L."""
    sums = np.zeros((2, 2, 2, 2, 2, 2))
    for a, b in np.ndindex(2, 2):
        sums[:, a, b, b, a, 0] = DRAWS[a, b]
    sums[:, *BOTH_WRONG] = weights.sum(), weights @ weights
    outcomes = np.full(len(weights), np.ravel_multi_index(BOTH_WRONG, sums.shape[1:]))
    return WeightSums(*sums), LargestWeights.among(weights, outcomes)


@given(shape=st.floats(-0.3, 1.5), scale=st.floats(1e-12, 1e3), seed=st.integers(0, 2**32))
def test_the_pareto_shape_is_found_within_its_standard_error(shape, scale, seed):
    values = stats.genpareto.rvs(shape, scale=scale, size=1000, random_state=seed % 2**32)
    assert abs(pareto_shape(values) - shape) < 0.03 + 5 * (1 + shape) / np.sqrt(len(values))


@pytest.mark.parametrize(
    ("shape", "count", "reason"),
    [(0.2, 2000, None), (0.2, 20, "few_samples"), (0.9, 9000, "heavy_tail")],
)
def test_a_heavy_tail_or_a_few_weights_give_no_figure(shape, count, reason):
    sums, largest = tallied(1e-9 * stats.genpareto.ppf(np.arange(1, count) / count, shape))
    ber = weighted_rates(sums, DRAWS, SCHEMES["classic"], "hold")[0]
    assert why_untrusted(ber, largest) == reason


def test_the_bound_is_the_rule_of_three_on_the_unbiased_periods():
    sums, _ = tallied(np.full(5, 1e-12))
    bound = weighted_bound(sums, DRAWS, SCHEMES["classic"], "hold")
    assert bound == pytest.approx(3 / (0.15 * DRAWS.sum()), rel=1e-3)


def test_equal_weights_have_the_binomial_interval():
    sums, _ = tallied(np.full(900, 1e-9))
    ber = weighted_rates(sums, DRAWS, SCHEMES["classic"], "hold")[0]
    counted = stats.binomtest(900, 10_000).proportion_ci()
    assert ber.deviation / ber.value == pytest.approx(np.sqrt(0.91 / 900), rel=0.01)
    assert np.divide(ber.interval(), ber.value) == pytest.approx(
        np.divide(counted, 0.09), rel=0.005
    )


def test_the_bound_allows_for_the_scatter_of_the_errors_that_were_seen():
    sums, _ = tallied(np.ones(900))
    bound = weighted_bound(sums, DRAWS, SCHEMES["classic"], "hold")
    assert bound > stats.beta.ppf(0.95, 901, 9100) / 4
