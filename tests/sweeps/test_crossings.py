"""Where a sweep's curves pass their target."""

import math

import pytest
from scipy import optimize

from kljn_spice import Design, load_sweeps, sweep
from kljn_spice.sweeps.finished_sweeps import _prediction
from tests.exact_theory import flip_rates, jvcd_probabilities

FLIP = Design(cable="ideal", scheme="flip", detector="jvcd")


@pytest.mark.long
def test_a_crossing_in_n_is_the_first_that_meets_the_target():
    true = next(n for n in range(40, 71) if flip_rates(jvcd_probabilities(samples=n))[0] <= 1e-6)
    done = sweep(FLIP, {"samples": [40, 70]}, bits=200, engine="linear", target_ber=1e-6)
    (crossing,) = done.crossings()
    assert (crossing.value, crossing.method, crossing.side) == (true, "predicted", "falling")
    assert true == 56


@pytest.mark.long
def test_a_crossing_in_alpha_is_solved_for_any_target_and_interpolated_without_ngspice(monkeypatch):
    true = optimize.brentq(lambda a: math.log(flip_rates(jvcd_probabilities(a))[0] / 1e-8), 3, 30)
    sweep(FLIP, {"alpha": [3, 30]}, bits=200, engine="linear", store="s.sqlite")
    (stored,) = load_sweeps("s.sqlite")
    assert stored.crossings(1e-8)[0].value == pytest.approx(true, rel=0.005)
    monkeypatch.setenv("KLJN_NGSPICE", "absent")
    assert stored.crossings(1e-5)[0].method == "interpolated"


@pytest.mark.long
def test_a_sweeps_own_crossings_are_kept_with_it_and_in_its_store(monkeypatch):
    true = optimize.brentq(lambda a: math.log(flip_rates(jvcd_probabilities(a))[0] / 1e-8), 4, 20)
    options = {"bits": 200, "engine": "linear", "target_ber": 1e-8, "store": "s.sqlite"}
    done = sweep(FLIP, {"alpha": [4, 20]}, **options)
    monkeypatch.setenv("KLJN_NGSPICE", "absent")
    _prediction.cache_clear()
    for kept in (done, *load_sweeps("s.sqlite")):
        (crossing,) = kept.to_dict()["crossings"]
        assert crossing["method"] == "predicted" and "predicted BER falls below" in str(kept)
        assert crossing["value"] == pytest.approx(true, rel=0.005)


@pytest.mark.long
def test_no_crossing_is_interpolated_across_the_point_where_the_prediction_gives_out():
    """The true BER is 3e-11 at 2 ms and 1.5e-5 at 3 ms, which a straight line would miss."""
    design = Design(cable="ideal", wire_capacitance="1p", bandwidth="1k", scheme="classic")
    vary = {"break_time": ["2ms", "3ms", "20ms"]}
    (found,) = sweep(design.replace(detector="jvcd"), vary, bits=300, target_ber=1e-6).crossings()
    assert (found.side, found.between, found.value) == ("rising", (2e-3, 20e-3), None)
