"""Switches and imperfections against their closed forms."""

import numpy as np
import pytest

from kljn_spice import Design
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.timestep.planning import transient_engine
from tests.support import K, johnson_rms, transient


def noise(channels, samples):
    return np.random.default_rng(0).standard_normal((channels, samples))


def test_on_resistance_adds_to_the_loop_and_each_resistor_has_its_own_generator():
    unit = noise(4, 40)
    design = Design(cable="ideal", switch_resistance=120, wire_temperature=0, samples=20, guard=0)
    current = transient(design, [(1, 0), (0, 1)], unit)[1, 0]
    expected = (johnson_rms(1e3) * unit[0] - johnson_rms(1e4) * unit[3])[20:] / (11_000 + 240)
    assert abs(current - expected).max() < 1e-4 * expected.std()


@pytest.mark.parametrize("oversample", [None, 8, 9])
def test_injected_charge_steps_by_q_over_c_and_decays_with_rc(oversample):
    design = Design(
        cable="ideal", wire_capacitance="1n", charge_injection="-16p", samples=40, guard=0
    )
    voltage = transient(
        design.replace(oversample=oversample), [(0, 1), (0, 1), (1, 1)], np.zeros((4, 120))
    )[0]
    assert abs(voltage[0]).max() < 1e-12
    expected = -16e-12 / 1e-9 * np.exp(-(np.arange(40) + 0.5) * 0.5e-6 / (5e3 * 1e-9))
    assert voltage[1] / expected == pytest.approx(1, abs=0.002)


def test_the_cable_holds_its_charge_while_both_switches_are_open():
    design = Design(cable="ideal", wire_capacitance="1n", break_time="1.1us", samples=200, guard=0)
    voltage = transient(design, [(1, 1), (1, 1), (0, 0)], np.ones((4, 600)))[0, 1, :5]
    high, low = johnson_rms([1e4, 1e3])
    since_closing = np.maximum(np.arange(5) + 0.5 - 2.2, 0)
    assert voltage / (low + (high - low) * np.exp(-since_closing)) == pytest.approx(1, abs=0.005)


def test_switch_capacitance_lowers_the_hh_level_by_the_arctan_law():
    design = Design(cable="ideal", switch_off_capacitance="8p", switch_on_capacitance="35p")
    # At each end one switch is closed, and the open one's drain hangs on the terminal.
    x = 2 * np.pi * 1e6 * 5e3 * 2 * (35e-12 + 8e-12)
    level = measure_response(design).moments[1, 1, 0, 0]
    assert level / johnson_rms(5e3) ** 2 == pytest.approx(np.arctan(x) / x, rel=1e-3)


def test_errors_reach_the_right_resistor_of_the_right_party():
    errors = {"alice_temperature_error": "20%,0%", "bob_resistor_error": "0%,-10%"}
    unit = noise(2, 40)
    current = transient(Design(cable="ideal", samples=20, guard=0, **errors), [(0, 1)] * 2, unit)[
        1, 0
    ]
    expected = (johnson_rms(1e3, 360) * unit[0] - johnson_rms(9e3) * unit[1])[20:] / 10_000
    assert abs(current - expected).max() < 1e-4 * expected.std()


def test_a_temperature_error_drives_power_from_hot_to_cold():
    moments = measure_response(Design(cable="ideal", alice_temperature_error="10%")).moments
    assert moments[0, 1, 0, 1] / (4 * K * 30 * 1e6 * 1e3 * 1e4 / 11e3**2) == pytest.approx(
        1, rel=1e-4
    )


def test_a_dc_offset_is_divided_by_the_two_resistors():
    design = Design(cable="ideal", dc_offset="1mV", samples=10, guard=0)
    assert transient(design, [(0, 1)] * 2, np.zeros((2, 20)))[0] == pytest.approx(
        1e-3 * 10 / 11, rel=1e-5
    )
    assert measure_response(design).offset[1, 0, 0] == pytest.approx(1e-3 / 11, rel=1e-5)


def test_the_wire_adds_its_own_johnson_noise():
    design = Design(cable="ideal", wire_resistance=500, wire_temperature=900, samples=20, guard=0)
    unit = noise(3, 40) * [[0], [0], [1]]
    current = transient(design, [(0, 0)] * 2, unit)[1, 0]
    assert abs(current) == pytest.approx(
        abs(johnson_rms(500, 900) * unit[2, 20:] / 2500), abs=1e-13
    )


@pytest.mark.long
@pytest.mark.parametrize(("wire_temperature", "flows"), [(300, False), (0, True)])
def test_no_net_power_flows_at_one_temperature(wire_temperature, flows):
    design = Design(cable="cat5e", length="1km", bandwidth="1k", wire_temperature=wire_temperature)
    response = measure_response(design)
    ends = response.moments[..., [0, 2], [1, 3]] / (K * 300 * 1e3)
    assert (abs(ends).max() > 0.1) if flows else (abs(ends).max() < 1e-3)

    engine = transient_engine(design, response)
    resistors = np.zeros((engine.chunk_periods, 2), int)
    window = next(engine.simulate(resistors, len(resistors), np.random.default_rng(0))).measured
    power = (window[0] * window[1]).mean(axis=1) / (K * 300 * 1e3)
    assert (abs(power.mean()) > 4 * power.std() / np.sqrt(len(power))) == flows
