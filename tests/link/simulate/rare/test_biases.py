"""Each bias's density, against what it draws."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kljn_spice.link.simulate.rare.biases import (
    CELL_MEANS,
    CELL_PROBABILITIES,
    Bias,
    Burst,
    Peak,
    SampleTable,
    frequency_bands,
)
from kljn_spice.link.simulate.rare.importance_sampling import _weights

PERIODS = 4000


def table(rng, hum):
    a, b = np.meshgrid(CELL_MEANS, CELL_MEANS, indexing="ij")
    tilt = 0.2 * np.sign(np.sin(3 * a)) + 0.2 * np.tanh(a * b + b)
    tilt -= np.log(CELL_PROBABILITIES @ np.exp(tilt) @ CELL_PROBABILITIES)
    axes = np.linalg.qr(rng.normal(size=(3, 2)))[0].T
    return SampleTable(axes, tilt.ravel(), rng.uniform(-0.2, 0.2, (2, hum)))


KINDS = {
    "table": lambda rng: {"table": table(rng, 2)},
    "peak": lambda rng: {"peak": Peak(rng.uniform(0.5, 1, 3), rng.uniform(0, 7), 1.0)},
    "burst": lambda rng: {"peak": Burst(rng.uniform(0.4, 0.7, 3), slice(1, 4))},
}


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 2**32), span=st.integers(8, 9), samples=st.integers(4, 5))
def test_a_bias_draws_from_the_density_that_it_reports(kind, seed, span, samples):
    """For any f, the mean of f over the bias is that of f times the ratio over white noise."""
    rng = np.random.default_rng(seed)
    starts, counts = frequency_bands(samples, 64)
    shrink = rng.uniform(0.8, 1.3, (len(starts), 3))
    form = (1 - shrink)[:, :, None] / 2 * np.eye(3, dtype=complex)
    log_scale = -counts @ np.log(shrink).sum(axis=1) / 2
    bias = Bias(slice(3, 3 + samples), starts, form, log_scale, **KINDS[kind](rng))
    phases = rng.uniform(0, 7, (PERIODS, 1)) + np.arange(span)
    hum = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    white = rng.standard_normal((PERIODS, 3, span))
    drawn = bias.draw(rng.standard_normal(white.shape), hum, rng)

    def odds(noise):
        spectrum = np.fft.rfft(noise[..., bias.window], norm="ortho").transpose(2, 0, 1)
        return 1 / (1 + np.exp(-bias.log_ratio(noise, hum, spectrum)))

    # With f = p / (p + q), both sides are bounded, and so is their sampling error.
    by_bias, by_white = 1 - odds(drawn), odds(white)
    error = np.sqrt((by_bias.var() + by_white.var()) / PERIODS)
    assert abs(by_bias.mean() - by_white.mean()) < 5 * error
    assert by_bias.mean() < 0.5 - 5 * error


def test_a_weight_is_the_true_density_over_that_of_the_whole_mixture():
    """The bias shifts one sample by 3, and favours LL in the period before."""
    odds = np.array([[2.5, 0.5], [0.5, 0.5]])
    shift = SimpleNamespace(
        window=slice(0, 1), before=odds, log_ratio=lambda noise, *_: 3 * noise[:, 0, 0] - 4.5
    )
    x, before = np.array([-4.0, 0.0, 3.0, 3.0]), np.array([[0, 0], [0, 1], [0, 0], [1, 1]])
    true = stats.norm.pdf(x) / 4
    biased = stats.norm.pdf(x, 3) * odds[*before.T] / odds.sum()
    weights = _weights([(shift, 0.85)], x[:, None, None], None, before)
    assert weights == pytest.approx(true / (0.15 * true + 0.85 * biased))
