"""The prediction alone, and crossings that a link with no key cannot pass."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from kljn_spice import Design, InputError, assert_near_ideal, load_sweeps, predict, sweep, waveforms
from kljn_spice.link.theory.saddle_point import QuadraticForms
from kljn_spice.link.theory.window_sums import WindowSums
from tests.exact_theory import cat5e_current_ber, jvcd_probabilities
from tests.support import fake_ngspice

JVCD = Design(cable="ideal", scheme="flip", detector="jvcd")


def kept(snr):
    return sum(table.sum() for table in jvcd_probabilities(snr=snr).values()) / 4


def test_a_prediction_needs_no_transient_and_measures_nothing(tmp_path, monkeypatch):
    fake_ngspice(tmp_path, monkeypatch, "exit 1")
    design = Design(cable="cat5e", length=100, bandwidth="2k", wire_temperature=0)
    result = predict(design.replace(scheme="classic", detector="current"))
    (row,) = result.results
    assert row.predicted_ber == pytest.approx(cat5e_current_ber(10, 100, 2e3, 100), rel=0.02)
    assert row.predicted_key_rate == pytest.approx(0.5 * 4e3 / 104, rel=0.03)
    assert (row.ber, row.errors, row.key_rate, row.predicted_ber_high) == (None,) * 4
    assert (result.bits, result.agrees, result.prediction_holds) == (0, None, None)
    assert result.levels["LL"]["alice_voltage"] is None and not result.warnings
    assert "No transient has checked" in result.verdict and "predicted BER" in repr(result)
    with pytest.raises(AssertionError, match="no transient has tested"):
        assert_near_ideal(result, within=100)


def test_a_prediction_warns_of_what_it_leaves_out():
    assert "break may outlast" in predict(JVCD.replace(break_time="3us")).warnings[0]
    charged = JVCD.replace(wire_capacitance="100p", charge_injection="5p")
    assert "transient may outlast" in predict(charged).warnings[0]
    clipped = predict(JVCD.replace(adc_bits=8, adc_range=1))
    assert clipped.results[0].predicted_ber is None and clipped.prediction_holds is False
    assert str(clipped).startswith("No BER is predicted")


@pytest.mark.parametrize(
    "command",
    [
        "run --rare",
        "run --check",
        "run --within 2",
        "attack",
        "sweep --vary alpha=5,9 --attack optimal",
    ],
)
def test_what_needs_noise_is_refused_with_the_ac_engine(command, cli):
    outcome = cli(f"{command} --engine ac")
    assert outcome.code == 2 and "--engine ac" in outcome.err


def test_the_ac_engine_has_no_waveforms():
    with pytest.raises(InputError, match="no waveforms"):
        next(waveforms(JVCD, engine="ac"))


@pytest.mark.long
def test_a_link_that_discards_its_key_does_not_meet_a_target(cli):
    command = "sweep --cable ideal --scheme flip --detector jvcd --engine ac --vary snr=-10:30:9"
    done = cli(f"{command} --target-ber 1e-6 --store s.sqlite --out report")
    assert "rises above" not in done.out and "key rate is under" in " ".join(done.out.split())
    (crossing,) = load_sweeps("s.sqlite")[0].crossings()
    assert (crossing.side, crossing.set_by) == ("falling", "key_rate")
    half = brentq(lambda snr: kept(snr) - kept(30) / 2, 5, 10, xtol=0.01)
    assert crossing.value == pytest.approx(half, abs=0.1)
    page = Path("report/report.html").read_text()
    assert "too little key" in page and "lowest at SNR = 0 dB" not in page
    assert Path("report/sweep1-ber.png").exists()

    (crossing,) = cli(f"{command} --target-ber 1e-6 --min-key-rate 17kbit/s --json").json[
        "crossings"
    ]
    assert kept(crossing["value"]) * 2e6 / 104 == pytest.approx(17e3, rel=0.005)


def test_a_slower_clock_alone_fails_no_point_but_a_curve_with_no_key_fails():
    slower = sweep(JVCD, {"bandwidth": ["1k", "1meg"]}, engine="ac", target_ber=1e-6)
    assert [crossing.side for crossing in slower.crossings()] == ["below"]
    (crossing,) = sweep(JVCD, {"snr": [-3, 0]}, engine="ac", target_ber=1e-6).crossings()
    assert (crossing.side, crossing.set_by) == ("above", "key_rate")


def test_a_point_that_cannot_be_predicted_does_not_end_a_sweep():
    Path("open.lib").write_text(".subckt c a b g params: r=1\nR1 a b {r}\nC1 a g 1p\n.ends\n")
    done = sweep(Design(cable_model="open.lib"), {"model.r": [1, 1e30]}, engine="ac")
    assert [hasattr(point, "error") for point in done.points] == [False, True]


def test_the_cumulants_of_a_window_are_those_of_its_whole_matrices():
    rng = np.random.default_rng(0)
    halves, root, mean = rng.normal(size=(2, 3, 3)), rng.normal(size=(4, 3, 7)), rng.normal(size=3)
    forms, theta = halves + halves.swapaxes(1, 2), np.array([2e-3, -1e-3])
    big, flat, means = np.kron(np.eye(4), forms), root.reshape(12, 7), np.tile(mean, 4)
    whole = QuadraticForms(
        (flat.T @ big @ flat)[:, None], np.ones(1), big @ means @ flat, big @ means @ means
    )
    sums = WindowSums.of(forms, root, mean)
    for name, expected in vars(whole.cumulants(theta)).items():
        assert getattr(sums.cumulants(theta), name) == pytest.approx(expected)
    assert sums.cumulants(1000 * theta) is None


@pytest.mark.long
def test_a_wide_sweep_gives_the_same_predictions_in_several_processes(cli):
    command = "sweep --engine ac --detector voltage --vary length=1cm:20cm:20 --json --jobs"
    first, second = (cli(command, jobs).json["points"] for jobs in (1, 2))
    assert first == second and len(first) == 20
