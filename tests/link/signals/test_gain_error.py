"""A gain error of the readings, against chi-square theory that shares no code with the package."""

import numpy as np
import pytest

from kljn_spice import Design, InputError, attack, run
from tests.exact_theory import PAIRS, above_or_below, best_thresholds, flip_rates
from tests.support import first_is_quick, near_count

IDEAL = Design(cable="ideal", scheme="flip", detector="jvcd")


def exact_jvcd(voltage_gain, current_gain, samples=100):
    """Flip's BER and flagged fraction. A gain g on Bob's reading divides his threshold by g²."""
    levels, cuts, tables = (1, 20 / 11, 10), best_thresholds(10), {}
    for a, b in PAIRS:
        voltage = above_or_below(levels[a + b], (cuts[a], cuts[b] / voltage_gain**2), samples)
        current_cuts = (cuts[1 - a], cuts[1 - b] / current_gain**2)
        tables[a, b] = (
            voltage * above_or_below(levels[2 - a - b], current_cuts, samples)[::-1, ::-1]
        )
    return flip_rates(tables)[0], 1 - sum(table.sum() for table in tables.values()) / 4


@pytest.mark.long
@pytest.mark.parametrize(
    ("error", "gains", "ber", "flagged"),
    first_is_quick([("5%,-5%", (1.05, 0.95), 7.7e-9, 0.055), ("10%", (1.1, 1.1), 4.7e-9, 0.128)]),
)
def test_a_gain_error_moves_one_partys_thresholds(error, gains, ber, flagged):
    exact = exact_jvcd(*gains)
    assert exact == pytest.approx((ber, flagged), rel=0.02)
    design = IDEAL.replace(bob_gain_error=error)
    (row,) = run(design, engine="linear", rare=True, bits=100_000).results
    assert (row.predicted_ber, row.predicted_discarded) == pytest.approx(exact, rel=0.03)
    assert abs(row.ber - exact[0]) < row.ber_high - row.ber_low < 0.25 * ber
    assert row.exact_ber == pytest.approx(9.53e-11, rel=0.01)


def test_calibration_does_not_remove_a_gain_error():
    design = IDEAL.replace(bob_gain_error="10%", thresholds="calibrated", samples=30)
    result = run(design, bits=2000)
    ber, flagged = exact_jvcd(1.1, 1.1, samples=30)
    (row,) = result.results
    assert row.predicted_ber == pytest.approx(ber, rel=0.03)
    assert near_count(row.discarded, flagged, 2000)
    levels = result.levels["LH"]
    assert levels["bob_current"] / levels["alice_current"] == pytest.approx(1.21, rel=1e-3)
    assert result.prediction_holds


def test_nobody_is_told_to_calibrate_a_gain_error_away():
    result = run(IDEAL.replace(bob_gain_error="20%"), engine="linear")
    assert "thresholds" not in result.diagnosis
    assert "--bob-gain-error" in result.diagnosis["levels"]


def test_a_gain_error_comes_before_the_adc():
    design = IDEAL.replace(alice_gain_error=0.9, adc_bits=12, adc_range=2)
    result = run(design, engine="linear", bits=20_000)
    clipped = np.clip(1.9 * np.random.default_rng(0).standard_normal(10**6), -2, 2)
    ideal = result.ideal_levels["HH"]["alice_voltage"]
    for levels in (result.levels, result.predicted_levels):
        assert levels["HH"]["alice_voltage"] / ideal == pytest.approx(np.mean(clipped**2), rel=0.01)


@pytest.mark.long
def test_unequal_current_gains_raise_no_alarm_by_themselves():
    design = IDEAL.replace(bob_gain_error="0%,10%", injection=1e-4)
    (row,) = attack(design, attacks="current-injection", engine="linear", bits=2000).attacks
    assert row.detected < 0.01


def test_three_gain_errors_are_refused():
    with pytest.raises(InputError, match="one for the voltage and one for the current"):
        Design(alice_gain_error="1%,2%,3%")
