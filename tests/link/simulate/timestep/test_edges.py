"""The samples after a switching edge, against the exact solution of the same lumped circuit."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Design, attack, run
from kljn_spice.link.signals.sampling import Sampling, eves_samples, interpolate
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.timestep.step_size import choose_stepping
from kljn_spice.link.simulate.transient import solve_without_fallback
from tests.exact_loop import ExactLoop
from tests.support import PAIRS, johnson_rms, near_count, transient

# Each pair follows each pair, after three periods that let both solutions forget their start.
LEAD = 3
RESISTORS = np.array(
    [(0, 0)] * LEAD + [pair for a in PAIRS.values() for b in PAIRS.values() for pair in (a, b)]
)
# Cable, length, bandwidth, switch, temperature, oversample, and whether some live transient is free
# of ringing that the step cannot resolve.
CASES = [
    ("rg58", 0.1, 1e6, "ideal", 300, None, False),
    ("rg58", 1, 1e6, "ideal", 1e15, 16, True),
    ("rg58", 1, 1e6, "ideal", 1e15, None, True),
    ("cat5e", 100, 2e4, "ideal", 1e15, None, True),
    ("rg58", 0.1, 1e6, "dg419", 300, None, True),
    ("rg58", 0.1, 1e6, "tmux6111", 1e15, 64, True),
    ("rg58", 0.1, 1e3, "adg1419", 300, 2, False),
    ("rg58", 1, 1e5, "dg419", 300, None, False),
    ("rg58", 1, 1e5, "dg419", 300, 8, False),
    ("rg58", 1, 1e5, "dg419", 300, 33, False),
    ("rg58", 1, 1e5, "dg419", 300, 128, False),
    ("rg58", 1, 2e4, "dg419", 1e15, None, False),
    ("cat5e", 10, 1e3, "ideal", 300, None, False),
    ("cat5e", 10, 1e3, "ideal", 300, 32, False),
    ("cat5e", 10, 1e3, "tmux6111", 300, 5, False),
    ("cat5e", 100, 1e4, "adg1419", 300, None, True),
    ("cat5e", 100, 1e4, "dg419", 1e15, 17, True),
    ("cat5e", 1000, 1e3, "ideal", 1e15, None, True),
    ("cat5e", 1000, 1e3, "adg1419", 300, 12, True),
    ("rg58", 1000, 300, "tmux6111", 300, None, True),
]


@pytest.mark.long
@pytest.mark.parametrize("on_grid", [True, False], ids=["as-planned", "fallback"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case[:-1])))
def test_a_dead_transient_is_gone_and_a_resolved_one_is_right(case, on_grid):
    names = ("cable", "length", "bandwidth", "switch", "temperature", "oversample")
    design = Design(**dict(zip(names, case, strict=False)), samples=20, wire_temperature=0)
    stepping = choose_stepping(design, measure_response(design))
    stepping = stepping if on_grid else stepping.on_every_sample()
    # With ideal switches, one waveform serves a party's whole bank.
    rows = [0, 0, 1, 1] if design.switch == "ideal" else [0, 1, 2, 3]
    noise = np.random.default_rng(0).standard_normal((rows[-1] + 1, len(RESISTORS) * 24))
    waveform = interpolate(noise[None], stepping.noise_points)
    solved = solve_without_fallback(design, stepping, RESISTORS[None], waveform, LEAD)[:4, 0]
    exact = ExactLoop(design, design.board.sections)
    exact = exact.solve(RESISTORS, noise[rows], stepping.oversample)

    def rms_by_pair(values):
        """As (pair, probe, sample after the edge), over the signal's rms."""
        values = values[:, LEAD - len(RESISTORS) :] / exact.rms[:, LEAD:]
        chosen = [(RESISTORS[LEAD:] == pair).all(axis=1) for pair in PAIRS.values()]
        return np.sqrt([(values[:, periods] ** 2).mean(axis=1) for periods in chosen])

    error = rms_by_pair(solved - exact.total[:, LEAD:])
    true, envelope = rms_by_pair(exact.total - exact.steady_state), rms_by_pair(exact.envelope)
    dead = envelope < 0.01
    assert dead.any()
    assert error[dead].max() < 0.02
    unresolved, allowed = rms_by_pair(exact.unresolved), np.maximum(0.05 * true, 0.02)
    resolved = ~dead & (unresolved < 0.01 * np.maximum(true, 1))
    assert (true[resolved] > 0.02).any() == case[-1]
    assert (error < allowed)[resolved].all()
    # Elsewhere the solver may lose the fast ringing, or its phase, but nothing else.
    assert (error < allowed + 2 * unresolved).all()


@pytest.mark.long
@pytest.mark.parametrize("rate", [2, 3, 4])
def test_eves_faster_samples_are_as_right_as_the_parties(rate):
    design = Design(cable="cat5e", length=10, bandwidth=1e4, switch="dg419", eve_rate=rate)
    design = design.replace(samples=8, temperature=1e12, wire_temperature=0)
    stepping = choose_stepping(design, measure_response(design), Sampling.with_eve(design))
    noise = np.random.default_rng(0).standard_normal((4, len(RESISTORS) * 12))
    waveform = interpolate(noise[None], stepping.noise_points)
    times = (np.arange(12 * rate) + 0.5) / rate
    exact = ExactLoop(design, 1).solve(RESISTORS, noise, stepping.oversample, times)
    assert stepping.on_grid
    for how in (stepping, stepping.on_every_sample()):
        solved = solve_without_fallback(design, how, RESISTORS[None], waveform, LEAD)[:4, 0]
        error = (
            abs(eves_samples(solved, rate) - exact.total[:, LEAD:]) - 2 * exact.unresolved[:, LEAD:]
        )
        assert (error / exact.rms[:, LEAD:]).max() < 0.02


@pytest.mark.long
def test_a_real_switch_on_a_metre_of_cable_loses_only_what_its_capacitance_costs(cli):
    flags = "--switch dg419 --length 1m --bandwidth 100kHz --scheme flip --detector jvcd"
    result = cli(f"run {flags} --rare --json").json
    (row,) = result["results"]
    assert row["ber_high"] < 1e-4
    assert abs(row["discarded"] - 0.034) < row["discarded_high"] - row["discarded_low"] < 0.02
    assert result["warnings"] == []


@pytest.mark.long
def test_the_parties_first_four_samples_on_a_short_cable_tell_next_to_nothing():
    """Gaussian templates for each earlier pair, fitted to one half and tried on the other."""
    design = Design(cable="cat5e", length="10m", bandwidth="1kHz", samples=8, wire_temperature=0)
    rng = np.random.default_rng(0)
    resistors = rng.integers(2, size=(6001, 2))
    early = transient(design, resistors, rng.standard_normal((2, 6001 * 12)))[..., :4]
    early = np.concatenate(early / early.std(axis=(1, 2), keepdims=True), axis=1)
    before, after, trains = resistors[:-1] @ [2, 1], resistors[1:] @ [2, 1], np.arange(6000) < 3000
    right = []
    for earlier in range(4):
        tried = ~trains & (before == earlier) & np.isin(after, (1, 2))
        fits = []
        for pair in (1, 2):
            covariance = np.cov(early[trains & (before == earlier) & (after == pair)].T)
            template = stats.multivariate_normal(cov=covariance + 1e-4 * np.eye(16))
            fits.append(template.logpdf(early[tried]))
        right += list(1 + np.argmax(fits, axis=0) == after[tried])
    assert near_count(np.mean(right), 0.504, len(right))


@pytest.mark.long
def test_switching_raises_no_false_injection_alarms():
    design = Design(cable="cat5e", length="10m", bandwidth="1kHz", injection=1e-9, eve_rate=1)
    (row,) = attack(design, attacks="current-injection", bits=2000).attacks
    assert near_count(row.detected, 0.001, 2000)


@pytest.mark.long
def test_ringing_that_outlasts_the_guard_is_damped_and_named():
    design = Design(cable="cat5e", length="1m", bandwidth="100kHz", switch="adg1419", samples=20)
    result = run(design, bits=200)
    (warning,) = result.warnings
    # Half of 52 pF and a switch's 158 pF at each end of 525 nH.
    assert f"rings at {1e-6 / (2 * np.pi * np.sqrt(525e-9 * 184e-12 / 2)):.0f} MHz" in warning
    assert "damped" in warning
    # Undamped, the ringing would put the current's level in the hundreds.
    ratio = result.levels["LL"]["alice_current"] / result.predicted_levels["LL"]["alice_current"]
    assert ratio == pytest.approx(1, abs=0.2)
    guard = int(warning.split("--guard ")[1].rstrip("."))
    assert not run(design.replace(guard=guard), bits=1).warnings
    exact = ExactLoop(design, 1).solve(np.array([(0, 1), (1, 1)]), np.zeros((4, 48)), 5)
    lasting = (exact.unresolved / exact.rms)[:, 1].max(axis=0) > 0.02
    assert 0 <= guard - lasting.sum() <= 1


def test_a_users_own_cable_rings_no_longer_than_the_real_one():
    Path("c.lib").write_text(
        ".subckt c a b g\nC1 a g 260p\nR1 a m 1.88\nL1 m b 5.25u\nC2 b g 260p\n.ends\n"
    )
    parts = {"bandwidth": 1e3, "switch": "dg419", "samples": 20, "wire_temperature": 0}
    noise = np.random.default_rng(0).standard_normal((4, len(RESISTORS) * 24))
    solved = transient(Design(cable_model="c.lib", **parts), RESISTORS, noise)
    exact = ExactLoop(Design(cable="cat5e", length=10, **parts), 1).solve(RESISTORS, noise, 3)
    assert ((solved - exact.total[:, 1:]) / exact.rms[:, 1:]).std(axis=1).max() < 0.02


@pytest.mark.long
@pytest.mark.parametrize("break_time", ["249.99ns", "250ns", "10us"])
def test_a_break_may_end_on_a_sample_or_just_beside_it(break_time):
    result = run(Design(break_time=break_time, samples=20, guard=24), bits=200)
    level, error = (table["LL"]["alice_voltage"] for table in (result.levels, result.level_errors))
    assert abs(level - 8.28e-12) < 4 * error


@pytest.mark.long
def test_the_solver_stays_on_its_grid_through_a_very_long_period():
    design = Design(samples=50_000, bandwidth="10kHz", charge_injection="60pC", temperature=1e9)
    stepping = choose_stepping(design, measure_response(design))
    silence = np.zeros((1, 4, 2 * design.period_samples * stepping.noise_points))
    solved = solve_without_fallback(design, stepping, np.array([[(0, 0), (1, 1)]]), silence, 1)
    assert stepping.on_grid
    assert abs(solved[0]).max() < 0.01 * johnson_rms(5e3, 1e9, 1e4)
