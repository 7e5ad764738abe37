import itertools
import math
from collections import Counter

import pytest

from kljn_spice import Design, attack
from kljn_spice.eve.secrecy import secret_per_key_bit
from tests.support import near_count


def doubt_by_enumeration(scheme, periods):
    """H(key | levels) and the mean key length, over every exchange, by the paper's literal rule."""
    joint, views, length = Counter(), Counter(), 0
    for exchange in itertools.product(itertools.product((0, 1), repeat=2), repeat=periods):
        state, levels, key = 0, [], []
        for alice, bob in exchange:
            levels.append((alice ^ state) + (bob ^ state))
            key += [alice] if scheme == "flip" or alice != bob else []
            state ^= scheme == "flip" and (alice, bob) == (1, 0)
        joint[tuple(levels), tuple(key)] += 1
        views[tuple(levels)] += 1
        length += len(key)
    doubt = sum(n * math.log2(views[levels] / n) for (levels, _), n in joint.items())
    return doubt / 4**periods, length / 4**periods


@pytest.mark.parametrize(("scheme", "mixed_share"), [("flip", 0.5), ("classic", 1)])
@pytest.mark.parametrize("periods", [1, 4, 7])
def test_both_schemes_hide_half_a_bit_per_period(scheme, mixed_share, periods):
    doubt, length = doubt_by_enumeration(scheme, periods)
    assert doubt / periods == pytest.approx(0.5)
    assert length * secret_per_key_bit(0.5, mixed_share, xor_rounds=0) == pytest.approx(doubt)


def test_xor_squares_eves_edge_and_costs_rate_and_errors():
    design = Design(cable="ideal", wire_resistance=600, detector="voltage", scheme="classic,keyed")
    design = design.replace(wire_temperature=0)
    plain, once = (
        attack(design.replace(xor_rounds=n), attacks="optimal", engine="linear", bits=100_000)
        for n in (0, 1)
    )
    before, after = plain.keys[0], once.keys[0]
    assert before.bit_success > 0.7
    assert near_count(after.bit_success, (1 + (2 * before.bit_success - 1) ** 2) / 2, 25_000)
    assert near_count(after.key_ber, 2 * before.key_ber * (1 - before.key_ber), 25_000)
    assert after.key_bits_per_period == 0.25
    assert after.secret_bits_per_period / 0.25 > before.secret_bits_per_period / 0.5
    assert 0 < before.net_secret_bits_per_period < before.secret_bits_per_period
    # Without the earlier key, knowing the resistors tells her nothing about a single bit.
    assert near_count(plain.keys[1].bit_success, 0.5, 50_000)


def test_a_guess_that_is_reliably_wrong_is_a_leak():
    assert secret_per_key_bit(0.11, 1, 0) == pytest.approx(0.5, abs=1e-3)


def test_no_secret_is_claimed_when_flags_leave_only_the_periods_that_eve_reads():
    result = attack(Design(switch="dg419"), attacks="optimal,wire-resistance", bits=600)
    assert all(key.net_secret_bits_per_period < 0.02 for key in result.keys)
    assert "suppose a settled circuit" in result.warnings[0]
