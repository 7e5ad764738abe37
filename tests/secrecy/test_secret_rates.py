"""Secret rates from hand-made tallies, against arithmetic that is done here."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from kljn_spice import Design
from kljn_spice.bench.analysis.attacks import CaptureAttack
from kljn_spice.bench.analysis.secrecy import capture_leakage
from kljn_spice.bench.captures.silence import Measured
from kljn_spice.bench.faults.inspection import Inspection
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.link.statistics.counting import EventCounts, Sums
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.secrecy.judgement import Judgement, withholding
from kljn_spice.secrecy.leakage import measure_leakage
from kljn_spice.secrecy.secret_rates import key_rows
from kljn_spice.secrecy.tally import AttackCounts, KeyCounts, KeyGuesses, LeakCounts

# A period lasts (4 + 42 + 4) / 2 kHz, which is 25 ms.
LINK = Design(
    cable="cat5e", length=100, bandwidth=1e3, generator_rms=1, samples=42, guard=0, ramp=4,
    scheme="classic", detector="jvcd",
)  # fmt: skip
PERIODS, MIXED, HOLDS = 20_000, 10_000, Judgement(is_lost=False)


def entropy(p):
    return -sum(x * math.log2(x) for x in (p, 1 - p) if x)


def counts(kept=MIXED, doubt=1.0, success=0.5, key_ber=0.0, attack="optimal"):
    """Of an Eve who has the same doubt about every mixed period."""

    def doubts(count):
        return Sums(doubt * count, doubt**2 * count, count)

    guessed = EventCounts(round(success * kept), kept)
    key = KeyCounts(
        {attack: KeyGuesses(doubts(kept), guessed, EventCounts(), guessed)},
        EventCounts(round(key_ber * kept), kept),
        np.zeros((2,) * 5),
    )
    overall = AttackCounts(EventCounts(round(success * MIXED), MIXED), doubts(MIXED), np.zeros(0))
    return LeakCounts(
        {attack: overall}, {"classic/jvcd": key}, {"classic": {attack: doubts(MIXED)}}, None
    )


def key_of(judgement=HOLDS, **values):
    (key,) = key_rows(LINK, counts(**values), PERIODS, judgement)
    return key


@pytest.mark.parametrize(
    ("kept", "doubt", "key_ber"),
    [(MIXED, 1, 0), (8000, 0.9, 0), (MIXED, 1, 0.11), (9000, 0.8, 0.02), (MIXED, 0.1, 0.11)],
)
def test_the_net_rate_is_her_doubt_less_what_error_correction_publishes(kept, doubt, key_ber):
    key = key_of(kept=kept, doubt=doubt, key_ber=key_ber)
    bits = max(kept * (doubt - entropy(key_ber)), 0) / PERIODS
    assert (key.net_secret_bits_per_period, key.secret_rate) == pytest.approx((bits, 40 * bits))
    assert key.secret_rate_low <= key.secret_rate <= key.secret_rate_high
    assert key.secret_bits_per_period == pytest.approx(doubt / 2)


@pytest.mark.parametrize("success", [0.9, 0.1])
def test_her_success_limits_her_doubt_by_fanos_inequality(success):
    assert key_of(success=success).secret_rate == pytest.approx(20 * entropy(0.9))


def leakage(design, attack):
    total = Tally(PERIODS, leaks=counts(attack=attack))
    return measure_leakage(design, Settings(attack=attack), checks_of(design), total, HOLDS)


@pytest.mark.long
def test_a_floor_caps_the_rate_of_an_attack_that_learned_nothing():
    # At 140 dB she reads every period of this link, and at 0 dB none.
    blind, sharp = (leakage(LINK.replace(eve_floor=floor), "optimal") for floor in (0, 140))
    assert blind.keys[0].secret_rate == pytest.approx(20, rel=0.01)
    assert sharp.keys[0].secret_rate_high < 0.01 and sharp.judgement.cap == "eve_floor"


def test_a_weak_attack_leaves_no_more_than_the_best_one_is_predicted_to():
    # On 1 km the capacitance alone gives her Φ(√N π B C √(R_L R_H) (9/11) / √3), or 94%.
    edge = math.sqrt(42) * math.pi * 1e3 * 52e-9 * math.sqrt(1e7) * (9 / 11) / math.sqrt(3)
    found = leakage(LINK.replace(length=1000), "dc-offset")
    assert found.keys[0].secret_rate_high < 20 * entropy(math.erfc(edge / math.sqrt(2)) / 2)
    assert "not her best" in found.warnings[0].message


@pytest.mark.parametrize(
    ("mixed", "dc_error", "least", "most"),
    [(115, 0, 0.9, 0.9), (1150, 0, 0.99, 0.99), (1150, 3e-3, 0.4, 0.9)],
)
def test_a_captures_lower_bound_allows_for_what_it_could_hide(mixed, dc_error, least, most):
    # An unnamed fault may take 11.5 / n of her doubt, and DC that cannot be ruled out takes more.
    periods = SimpleNamespace(design=LINK, traces={"alice_voltage": None})
    resistors = np.tile([0, 1], (mixed, 1))
    measured = {"dc_offset": Measured(0.0, dc_error)}
    found = Inspection(LINK, periods, resistors, None, None, measured=measured, are_tested=True)
    attack = CaptureAttack(("optimal",), counts(doubt=0.9))
    (key,) = capture_leakage(found, attack, Settings(attack="optimal"), Tally(PERIODS)).keys
    plain = key_of(doubt=0.9)
    assert key.secret_rate == plain.secret_rate == pytest.approx(18)
    assert least - 1e-9 < key.secret_rate_low / plain.secret_rate_low < most + 1e-9


def test_a_lost_rate_is_zero_and_an_unknown_one_is_none():
    def rates(judgement):
        key = key_of(judgement)
        return {
            key.net_secret_bits_per_period,
            key.secret_rate,
            key.secret_rate_low,
            key.secret_rate_high,
        }

    obstacle = withholding("unchecked_models", "Nothing is known of the models.")
    assert rates(Judgement(is_lost=True)) == rates(Judgement(True, obstacle)) == {0}
    assert rates(HOLDS.withheld(obstacle)) == {None}
