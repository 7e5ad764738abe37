import math

import pytest
from scipy import optimize, stats

from kljn_spice import Design, Failure, run, sweep
from tests.support import fake_ngspice


@pytest.mark.long
def test_points_are_in_grid_order_and_equal_single_runs():
    design = Design(samples=15)
    done = sweep(design, {"thresholds": "nominal,calibrated", "length": "10cm,30cm"}, bits=300)
    grid = [(t, length) for t in ("nominal", "calibrated") for length in (0.1, 0.3)]
    assert list(done.points) == [
        run(design.replace(thresholds=t, length=x), bits=300) for t, x in grid
    ]


@pytest.mark.long
def test_the_crossing_is_where_chi_square_theory_puts_it():
    def excess(n):
        tails = stats.chi2.sf(n * 1.3285, n) + stats.chi2.cdf(n * 1.3285 * 11 / 20, n)
        return math.log(tails / 4 / 1e-3)

    design = Design(cable="ideal", scheme="classic", detector="voltage")
    done = sweep(
        design, {"samples": "150:250:5"}, engine="linear", rare=True, bits=20_000, target_ber=1e-3
    )
    (crossing,) = done.crossings()
    assert crossing.side == "falling"
    assert crossing.value == pytest.approx(optimize.brentq(excess, 100, 300), rel=0.015)


@pytest.mark.long
def test_no_errors_is_not_taken_for_meeting_a_lower_target(cli):
    flags = "--detector jvcd --adc-bits 8 --adc-range 2.5 --bits 200 --target-ber 1e-6"
    outcome = cli(f"sweep --vary alpha=10,20 {flags}")
    assert "too few errors" in outcome.out
    assert "stopped at --bits" in outcome.err


def test_a_failed_point_does_not_end_the_others(tmp_path, monkeypatch):
    fake_ngspice(tmp_path, monkeypatch, 'grep -q " 7000.0" loop.cir && exit 1; "$real" "$@"')
    done = sweep(Design(cable="ideal", samples=10), {"alpha": [5, 7, 9]}, bits=300)
    assert [isinstance(point, Failure) for point in done.points] == [False, True, False]
    assert "point-2-chunk-0" in done.points[1].error


def test_an_axis_that_changes_nothing_is_refused(cli):
    outcome = cli("sweep --vary length=1,2 --cable ideal")
    assert outcome.code == 2
    assert "the cable is ideal" in outcome.err


def test_a_curve_with_a_failed_point_is_not_said_to_stay_below_the_target(tmp_path, monkeypatch):
    fake_ngspice(tmp_path, monkeypatch, 'grep -q " 2000.0" loop.cir && exit 1; "$real" "$@"')
    design = Design(cable="ideal", scheme="classic", detector="voltage")
    done = sweep(design, {"alpha": [2, 10, 20]}, bits=300, target_ber=0.05)
    assert [crossing.side for crossing in done.crossings()] == ["unresolved"]


@pytest.mark.long
def test_eve_can_be_swept_from_no_injection_upwards():
    design = Design(cable="ideal", samples=25)
    done = sweep(design, {"injection": [0, 0.5]}, attacks="passive", engine="linear", bits=2000)
    without, injected = (point.attacks[-1] for point in done.points)
    assert without.success_low < 0.5 < 0.75 < injected.success_low
