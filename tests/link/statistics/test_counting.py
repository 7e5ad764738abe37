"""Intervals and the agreement check, on the protocol layer fed with chi-square readings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kljn_spice import Design, theory
from kljn_spice.link.protocol.detectors import Decisions
from kljn_spice.link.statistics.bit_errors import measured_rates, tally_bits
from kljn_spice.link.statistics.comparison import disagreements, exact_bounds
from kljn_spice.link.statistics.counting import CountedRate, count_events
from kljn_spice.link.statistics.tally import Tally
from tests.support import MANY_SEEDS, ideal_runs


@pytest.mark.long
@pytest.mark.parametrize(
    ("samples", "periods", "exact"),
    [
        (100, 5000, {"flip": 2.604518e-2, "classic": 8.823713e-3}),
        (25, 1000, {"flip": 1.953705e-1, "classic": 7.457604e-2}),
    ],
)
def test_the_interval_holds_the_exact_ber_in_93_to_98_percent_of_runs(samples, periods, exact):
    design, held = Design(samples=samples, detector="voltage"), dict.fromkeys(exact, 0)
    for totals in ideal_runs(design, periods, 1500):
        for scheme, ber in exact.items():
            low, high = measured_rates(design, totals, scheme, "voltage").ber.interval()
            held[scheme] += (low <= ber <= high) / 1500
    print("coverage", samples, held)
    assert all(0.93 <= share <= 0.98 for share in held.values())


@pytest.mark.long
def test_the_check_seldom_raises_a_false_alarm():
    design, runs = Design(samples=30), 3000 if MANY_SEEDS else 1000
    predictions = theory(design)
    alarms = sum(
        any(
            disagreements(
                measured_rates(design, totals, p.scheme, p.detector),
                exact_bounds(p.exact_ber),
                exact_bounds(p.exact_discarded),
                4,
                500,
            )
            for p in predictions
        )
        for totals in ideal_runs(design, 500, runs)
    )
    assert alarms < runs / 1000


def test_independent_events_get_the_clopper_pearson_interval():
    events = np.arange(640) % 64 < 3
    expected = stats.binomtest(30, 640).proportion_ci()
    assert CountedRate(count_events(events, np.ones(640, bool))).interval() == pytest.approx(
        tuple(expected)
    )


def test_no_errors_gives_the_rule_of_three_times_the_dispersion():
    count = CountedRate(count_events(np.zeros(5000, int), np.full(5000, 2)), typical=6)
    assert count.interval() == pytest.approx((0, 3 * 6 / 10_000), rel=0.01)


def test_no_errors_bounds_the_ber_by_the_periods_as_both_parties_may_misread_at_once():
    # In LL and HH they read the same level, so 1,000 periods are no more than 1,000 trials.
    design = Design(samples=2000, scheme="classic", detector="voltage")
    (total,) = ideal_runs(design, 1000, 1)
    low, high = measured_rates(design, total, "classic", "voltage").ber.interval()
    assert low == 0 and (1 - high) ** 1000 == pytest.approx(0.05)


@given(st.lists(st.integers(0, 2), min_size=1, max_size=300), st.sampled_from([1, 2, 6]))
def test_an_interval_surrounds_its_rate_and_widens_with_confidence(errors, typical):
    count = CountedRate(count_events(np.array(errors), np.full(len(errors), 2)), typical)
    (low, high), (lower, higher) = count.interval(), count.interval(0.999)
    assert 0 <= lower <= low <= sum(errors) / (2 * len(errors)) <= high <= higher <= 1


@given(
    st.integers(0, 2**32),
    st.lists(st.integers(1, 199), unique=True, max_size=8),
    st.sampled_from(["hold", "follow"]),
)
def test_flip_states_carry_across_chunks_wherever_they_are_cut(seed, cuts, on_flag):
    design = Design(scheme="flip", detector="jvcd", on_flag=on_flag)
    table = np.random.default_rng(seed).integers(2, size=(200, 5))

    def counts(pieces):
        totals = Tally()
        for piece in pieces:
            decisions = {"jvcd": Decisions(piece[:, :2], piece[:, 2:4], piece[:, 4] == 1)}
            totals += tally_bits(design, decisions, piece[:, 0])
        return [(c.events, c.trials) for c in vars(totals.bits["flip/jvcd"].by_start[0]).values()]

    assert counts(np.split(table, sorted(cuts))) == counts([table]) == counts(np.split(table, 10))
