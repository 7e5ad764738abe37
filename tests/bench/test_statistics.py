"""The statistics behind the tests of a capture, on values with a known answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from kljn_spice import Design
from kljn_spice.bench.captures.hum import _in_loop
from kljn_spice.bench.captures.ramps import correlation
from kljn_spice.bench.generators.departures import loss_from


@given(st.floats(0.02, 0.3), st.floats(0, 8))
@settings(max_examples=25)
def test_the_autocorrelation_is_the_transform_of_the_spectrum(rolloff, lag):
    def density(band):
        return special.erfc((band - 1) / rolloff) / 2 * np.cos(np.pi * band * lag)

    expected = integrate.quad(density, 0, 3, points=[1], limit=200)[0]
    found = correlation(Design(ramp=2, rolloff=rolloff), np.array(lag))
    assert found == pytest.approx(expected, abs=1e-4)


@given(st.floats(0.05, 1))
@settings(max_examples=25)
def test_a_small_separation_takes_the_doubt_that_the_likelihood_ratio_gives(separation):
    normals, weights = np.polynomial.hermite_e.hermegauss(40)
    doubt = (
        weights @ np.log2(1 + np.exp(-(separation**2) / 2 - separation * normals)) / weights.sum()
    )
    assert loss_from(separation**2) == pytest.approx(1 - doubt, rel=0.05)


@pytest.mark.parametrize("blocks", [2, 8, 30])
def test_noise_alone_is_seldom_taken_for_hum_and_a_tone_is_within_its_interval(blocks):
    rng, ones = np.random.default_rng(0), np.ones(blocks)
    noises = rng.standard_normal((1000, blocks, 2)) @ [1, 1j] / np.sqrt(2)
    assert not any(_in_loop(noise, ones).exceeds(4.5) for noise in noises)
    tone = 10 * np.sqrt(2) * np.exp(2j * np.pi * rng.random(blocks))
    found = [_in_loop(tone + noise, ones) for noise in noises[:300]]
    assert np.mean([abs(each.value - 10) < 1.96 * each.error for each in found]) > 0.92
