"""The noise of the wire and the switches."""

import json
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, attack, load_design, run
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.simulate.ac_analysis import measure_response
from tests.support import CIRCUITS, K


@pytest.mark.long
@pytest.mark.parametrize(("engine", "bits"), [("linear", 100_000), ("ngspice", 1000)])
def test_a_warm_switch_is_just_more_noisy_resistance(cli, engine, bits):
    result = cli(f"run --switch tmux6111 --bandwidth 1kHz --engine {engine} --bits {bits} --json")
    measured, error, predicted = (
        result.json[table]["LL"]["alice_voltage"]
        for table in ("levels", "level_errors", "predicted_levels")
    )
    assert predicted == pytest.approx(9.278e-15, rel=1e-4, abs=0)
    assert abs(measured - 4 * K * 300 * 1e3 * 1120 / 2) < 4 * error


@pytest.mark.long
def test_in_equilibrium_the_flow_of_power_tells_eve_nothing():
    design = Design(
        switch="tmux6111", bandwidth="1kHz", cable="ideal", wire_resistance=188, eve_rate=1
    )
    (row,) = attack(design, attacks="power-flow", engine="linear", bits=40_000).attacks
    assert abs(row.success - 0.5) < 4 * 0.5 / np.sqrt(row.trials)


@pytest.mark.parametrize(
    "design", [Design(), load_design(CIRCUITS / "bench.toml")], ids=["default", "bench"]
)
def test_usual_designs_pay_nothing(design):
    assert design.board.channels == design.replace(wire_temperature=0).board.channels


@pytest.mark.parametrize(
    "parts",
    [
        {"length": 0.1},
        {"length": 30, "r_low": 50},
        {"length": 10, "alpha": 100},
        {"cable": "ideal", "switch": "adg1419", "alpha": 100},
        {"cable": "cat5e", "length": 1000, "bandwidth": 1e3},
    ],
    ids=str,
)
def test_noise_is_left_out_only_below_a_hundred_thousandth_of_every_level(parts):
    cold, warm = Design(**parts, wire_temperature=0), Design(**parts, wire_temperature=1e4)
    levels = [levels_of(measure_response(design).moments) for design in (cold, warm)]
    share_per_kelvin = (levels[1] / levels[0] - 1).max() / 1e4
    notable = cold.replace(wire_temperature=2.1e-5 / share_per_kelvin)
    assert len(notable.board.channels) > len(cold.board.channels)


def test_a_saved_design_that_says_zero_kelvin_keeps_it():
    saved = Design(wire_resistance=100).to_dict() | {"wire_temperature": 0.0}
    Path("result.json").write_text(json.dumps({"design": saved}))
    result = run(load_design("result.json"), engine="linear", bits=100)
    level = result.predicted_levels["LL"]["alice_current"]
    assert level == pytest.approx(4 * K * 300 * 1e6 * 2000 / 2100**2, rel=0.002, abs=0)


@pytest.mark.parametrize(("resistance", "warned"), [(9, False), (12, True)])
@pytest.mark.long
def test_a_models_own_noise_is_reported_from_half_a_percent(resistance, warned):
    """Between two 1 kΩ resistors, r adds r / 2 kΩ to the current's level."""
    Path("c.lib").write_text(f".subckt c a b g\nR1 a b {resistance}\n.ends\n")
    warnings = run(Design(cable_model="c.lib", alpha=1.1), bits=1).warnings
    assert any("adds 0.6% of an ideal level" in text for text in warnings) == warned
    assert len(warnings) == warned


@pytest.mark.long
def test_the_temperature_offset_warns_when_the_wires_noise_defeats_it():
    design = Design(cable="ideal", wire_resistance=188, temperature_offset=True, eve_rate=1)
    result = attack(design, attacks="optimal", engine="linear", bits=20_000)
    assert result.attacks[0].success == pytest.approx(0.966, abs=0.01)
    assert "Eve gets about 97%" in result.warnings[0]
    assert not run(design.replace(temperature=1e12), engine="linear", bits=1).warnings
