import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import Design, attack
from kljn_spice.secrecy.doubt import key_doubt
from kljn_spice.secrecy.eve.trained_eve import Calibration
from tests.support import near_count


def doubt_by_enumeration(flips, rounds, mixed, probabilities):
    """-log2 of the probability that Eve gives to the true key, by the paper's literal rule.

    In truth Alice always holds L. Eve weighs every order that the mixed periods could have had.
    """

    def key(orders):
        state, bits = 0, []
        for is_mixed, resistor in zip(mixed, orders, strict=True):
            alice, bob = resistor ^ state, resistor ^ is_mixed ^ state
            bits.append(alice)
            state ^= flips and (alice, bob) == (1, 0)
        for _ in range(rounds):
            half = len(bits) // 2
            bits = [a ^ b for a, b in zip(bits[:half], bits[half:], strict=False)]
        return bits

    total = 0
    for orders in itertools.product(*([0, 1] if is_mixed else [0] for is_mixed in mixed)):
        weights = [(q, 1 - q)[o] for q, o, m in zip(probabilities, orders, mixed, strict=True) if m]
        total += math.prod(weights) * (key(orders) == key([0] * len(mixed)))
    return -math.log2(total)


@given(st.data(), st.booleans(), st.integers(0, 3))
def test_her_doubt_is_that_of_the_posterior_over_every_exchange(data, flips, rounds):
    mixed = data.draw(st.lists(st.booleans(), min_size=8, max_size=8))
    probabilities = data.draw(st.lists(st.floats(0.05, 1), min_size=8, max_size=8))
    streams = np.reshape(mixed, (2**rounds, -1))
    if flips and rounds:
        # She is granted each stream's first state, so the enumeration must know it too.
        last = [
            np.flatnonzero(row)[-1] + n * len(row) for n, row in enumerate(streams[:-1]) if any(row)
        ]
        probabilities = [1.0 if n in last else q for n, q in enumerate(probabilities)]
    found = key_doubt(np.array(probabilities)[:, None], np.array(mixed), flips=flips, rounds=rounds)
    assert found.sum() == pytest.approx(
        doubt_by_enumeration(flips, rounds, mixed, probabilities), abs=1e-9
    )


def flip_on_an_ideal_wire(bits, **changes):
    design = Design(cable="ideal", scheme="flip", detector="voltage", eve_rate=1, **changes)
    result = attack(design, attacks="optimal", engine="linear", bits=bits)
    return result.keys[0], design.clock_period


@pytest.mark.parametrize(("samples", "at_least"), [(100, 0.415), (50, 0.254)])
@pytest.mark.long
def test_flips_bursts_cost_far_less_than_independent_errors(samples, at_least):
    key, period = flip_on_an_ideal_wire(100_000, samples=samples, ramp=4)
    assert key.secret_rate == pytest.approx(key.net_secret_bits_per_period / period)
    low, high = key.secret_rate_low * period, key.secret_rate_high * period
    assert at_least < high < low + 0.015 < at_least + 0.03


@pytest.mark.long
def test_after_one_xor_round_flips_states_add_to_her_doubt():
    key, _ = flip_on_an_ideal_wire(40_000, xor_rounds=1, samples=10)
    assert key.secret_bits_per_period == pytest.approx(0.431, abs=0.005)


@pytest.mark.long
def test_a_larger_bank_is_taken_one_pair_of_resistors_at_a_time():
    def doubt(bank):
        design = Design(cable="ideal", resistors=bank, wire_resistance=1000, wire_temperature=0)
        design = design.replace(eve_rate=1, samples=50)
        return attack(design, attacks="optimal", engine="linear", bits=20_000)

    pairs = [doubt(bank).attacks[0].doubt for bank in ("1k,2k", "1k,10k", "2k,10k")]
    expected = 2 / 3 * np.mean(pairs)
    assert doubt("1k,2k,10k").keys[0].secret_bits_per_period == pytest.approx(expected, abs=0.015)


def test_calibration_mends_overconfidence_and_leaves_true_odds_alone():
    # True log-odds of mean m are normal with a variance of 2m.
    odds = np.random.default_rng(0).normal(1, np.sqrt(2), 4000)
    assert Calibration.fit(odds) == Calibration()
    for distortion in (30, -0.01):
        mended = Calibration.fit(distortion * odds).probability(distortion * odds)
        assert np.log2(mended).mean() == pytest.approx(-np.log2(1 + np.exp(-odds)).mean(), abs=0.01)


@pytest.mark.long
def test_xor_squares_eves_edge_and_costs_rate_and_errors():
    design = Design(cable="ideal", wire_resistance=600, detector="voltage", scheme="classic,keyed")
    design = design.replace(wire_temperature=0, eve_rate=1, ramp=4)
    plain, once = (
        attack(design.replace(xor_rounds=n), attacks="optimal", engine="linear", bits=40_000)
        for n in (0, 1)
    )
    before, after = plain.keys[0], once.keys[0]
    assert before.bit_success > 0.7
    assert near_count(after.bit_success, (1 + (2 * before.bit_success - 1) ** 2) / 2, 10_000)
    assert near_count(after.key_ber, 2 * before.key_ber * (1 - before.key_ber), 10_000)
    assert after.key_bits_per_period == 0.25
    assert after.secret_bits_per_period / 0.25 > before.secret_bits_per_period / 0.5
    assert 0 < before.net_secret_bits_per_period < before.secret_bits_per_period
    # Without the earlier key, knowing the resistors tells her nothing about a single bit.
    assert near_count(plain.keys[1].bit_success, 0.5, 20_000)


@pytest.mark.long
def test_no_secret_is_claimed_when_flags_leave_only_the_periods_that_eve_reads():
    result = attack(
        Design(switch="dg419", wire_inductance=0), attacks="optimal,wire-resistance", bits=300
    )
    assert all(key.net_secret_bits_per_period < 0.02 for key in result.keys)
    assert "assume a steady state" in result.warnings[0]
