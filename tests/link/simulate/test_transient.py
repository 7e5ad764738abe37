import numpy as np
import pytest

from kljn_spice import Design, load_design, run
from kljn_spice.link.netlist.timing import EdgeBreakpoints, Stepping
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.signals.sampling import Sampling, interpolate
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.timestep.planning import transient_engine
from kljn_spice.link.simulate.timestep.step_size import choose_stepping, restart_ratio
from kljn_spice.link.simulate.transient import solve_without_fallback
from tests.support import (
    CIRCUITS,
    PAIRS,
    PROBES,
    first_is_quick,
    johnson_rms,
    reference_cables,
    transient,
)

BANK = np.array([1e3, 1e4])


@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize(
    ("steps", "edge"),
    [(1, None), (2, None), (5, None), (3, EdgeBreakpoints(4)), (4, EdgeBreakpoints(9, 2, 3))],
    ids=str,
)
def test_every_sample_on_an_ideal_wire_obeys_ohms_law(steps, edge, on_grid):
    stepping = Stepping(steps, edge, restart_ratio() if on_grid else None)
    rng = np.random.default_rng(0)
    design = Design(cable="ideal", samples=12, guard=0)
    resistors, noise = rng.integers(2, size=(20, 30, 2)), rng.standard_normal((20, 2, 360))
    waveform = interpolate(noise, stepping.noise_points)
    probes = solve_without_fallback(design, stepping, resistors, waveform, lead=1)

    r_a, r_b = BANK[resistors].transpose(2, 0, 1)[..., None]
    u_a, u_b = noise.reshape(20, 2, 30, 12).swapaxes(0, 1) * johnson_rms([r_a, r_b])
    current, voltage = (u_a - u_b) / (r_a + r_b), (u_a * r_b + u_b * r_a) / (r_a + r_b)
    rms = johnson_rms([r_a * r_b / (r_a + r_b), 1 / (r_a + r_b)] * 2)
    error = (probes[:4] - np.array([voltage, current, voltage, -current])[:, :, 1:]) / rms[:, :, 1:]
    assert abs(error).max() < 1e-4


@pytest.mark.parametrize("temperature", [300, 1e16])
@pytest.mark.parametrize(("cable", "levels"), first_is_quick(reference_cables()))
def test_levels_match_the_uniform_line_within_half_a_percent(cable, levels, temperature):
    design = Design(**cable, temperature=temperature)
    for pair, expected in levels.items():
        ratio = solved_levels(design, PAIRS[pair]) / (expected * temperature / 300)
        assert ratio == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("pair", [(0, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize(("metres", "ohms"), [(30, 50), (25, 75), (10, 200), (1, 1000)])
@pytest.mark.long
def test_few_sections_and_steps_still_give_the_levels_of_a_slow_loop(metres, ohms, pair):
    design = Design(length=metres, r_low=ohms, temperature=1e12)
    omega = 2 * np.pi * (np.arange(10_000) + 0.5) * 100
    series, shunt = metres * (0.049 + 253e-9j * omega), metres * 101e-12j * omega
    angle, impedance = np.sqrt(series * shunt), np.sqrt(series / shunt)
    near, far = np.array([ohms, 10 * ohms])[list(pair)]
    # What Alice's end shows with her generator driving, and then with Bob's.
    seen = impedance * (far + impedance * np.tanh(angle)) / (impedance + far * np.tanh(angle))
    through = 1 / (
        (near + far) * np.cosh(angle) + (impedance + near * far / impedance) * np.sinh(angle)
    )
    voltage = near * abs(seen / (near + seen)) ** 2 + far * abs(near * through) ** 2
    current = near / abs(near + seen) ** 2 + far * abs(through) ** 2
    expected = johnson_rms(1, 1e12) ** 2 * np.array([voltage.mean(), current.mean()])
    # The step's share of the promised 0.5%, the ladder's, and the noise table's.
    assert solved_levels(design, pair)[:2] / expected == pytest.approx(1, abs=0.004)


@pytest.mark.long
def test_a_slow_loop_is_prewarped_to_save_steps_and_says_so():
    design = Design(length=25, r_low=75, temperature=1e12, samples=10)
    engine = run(design, bits=20).engine
    assert 1 < engine["prewarp"] <= 1.01 and engine["step_error"] < 0.0025
    given = run(design.replace(oversample=engine["oversample"]), bits=20).engine
    assert given["prewarp"] == 1 and given["step_error"] > 0.005


def test_an_attack_and_an_injected_charge_keep_the_true_clock():
    design = Design(length=1, samples=10)
    response = measure_response(design)
    assert choose_stepping(design, response).prewarp > 1
    assert choose_stepping(design, response, Sampling.with_eve(design)).prewarp == 1
    charged = design.replace(charge_injection="1e-18")
    assert choose_stepping(charged, measure_response(charged)).prewarp == 1


@pytest.mark.long
def test_three_steps_still_give_the_bench_designs_levels():
    design = load_design(CIRCUITS / "bench.toml")
    predicted = levels_of(measure_response(design).moments)
    for pair in PAIRS.values():
        assert solved_levels(design, pair) / predicted[pair] == pytest.approx(1, abs=0.005)


def solved_levels(design, pair):
    """Noise with a flat spectrum and random phases has no sampling error to allow for."""
    design = design.replace(samples=1001, guard=0)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(501))
    phases[0] = 1
    one_period = np.fft.irfft(phases, 1001, norm="ortho")
    # One generator at a time, so that no two can correlate by chance.
    alone = np.eye(len(design.board.channels))[..., None] * np.tile(one_period, 2)
    return sum((transient(design, [pair] * 2, noise) ** 2).mean(axis=(1, 2)) for noise in alone)


@pytest.mark.long
@pytest.mark.parametrize(("cable", "levels"), reference_cables())
def test_a_run_reports_the_levels_of_the_uniform_line(cable, levels):
    result = run(Design(**cable), bits=500)
    for pair, expected in levels.items():
        predicted, measured, errors = (
            np.array([table[pair][probe] for probe in PROBES]) / expected
            for table in (result.predicted_levels, result.levels, result.level_errors)
        )
        assert predicted == pytest.approx(1, abs=0.002)
        assert (abs(measured - 1) < 0.005 + 4 * errors).all()
        assert (errors < 0.02).all()


def test_a_long_line_has_enough_sections():
    """Against the telegrapher's equations, for 20 m of RG-58 that is a fifth of a wave long."""
    omega = 2 * np.pi * (np.arange(200_000) + 0.5) * 10
    series, shunt = 20 * (0.049 + 253e-9j * omega), 20 * 101e-12j * omega
    angle, impedance = np.sqrt(series * shunt), np.sqrt(series / shunt)
    far = 1 / (np.cosh(angle) * 2 + np.sinh(angle) * (impedance / 1e3 + 1e3 / impedance))
    near = far * (np.cosh(angle) + np.sinh(angle) * impedance / 1e3)
    level = johnson_rms(1e3, bandwidth=2e6) ** 2 * np.mean(abs(near) ** 2 + abs(far) ** 2)
    response = measure_response(Design(length=20, bandwidth=2e6, wire_temperature=0))
    assert response.moments[0, 0, 0, 0] / level == pytest.approx(1, abs=0.002)


@pytest.mark.long
def test_counts_do_not_depend_on_the_size_of_the_signals():
    design = Design(samples=20, length=0.5, wire_temperature=0)
    cold, hot = (run(design.replace(temperature=t), bits=500) for t in (300, 1e16))
    assert [row.errors for row in cold.results] == [row.errors for row in hot.results]


def test_charge_carries_over_from_one_period_to_the_next():
    design = Design(cable="ideal", wire_capacitance="2n", samples=200, guard=0)
    # Steady generators charge the cable through HH, and then LL takes over with RC = 2 samples.
    voltage = transient(design, [(1, 1), (1, 1), (0, 0)], np.ones((2, 600)))[0, 1, :8]
    high, low = johnson_rms([1e4, 1e3])
    expected = low + (high - low) * np.exp(-(np.arange(8) + 0.5) / 2)
    assert voltage / expected == pytest.approx(1, abs=0.005)


def test_a_slow_circuit_is_run_in_before_it_counts():
    design = Design(cable="ideal", wire_capacitance="10n", samples=20)
    # With HH, RC is 100 samples.
    assert transient_engine(design, measure_response(design)).lead * 24 >= 10 * 100


@pytest.mark.long
def test_too_coarse_a_step_is_reported():
    result = run(Design(length=1, oversample=2), bits=20)
    assert result.engine["oversample"] == 2
    assert "Raise --oversample" in result.warnings[0]
