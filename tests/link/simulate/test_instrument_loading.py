"""The designer's own terms: generator volts, probes, shunts, amplifier noise and presets."""

import json
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, load_design, run, theory, write_netlist
from kljn_spice.link.simulate.timestep.modes import natural_modes
from tests.support import PAIRS, K


@pytest.mark.long
def test_probes_and_shunts_load_the_loop_as_nodal_analysis_says():
    """With everything at 300 K, the noise at a node is 4kT times the real part of its impedance."""
    design = Design(
        cable="ideal", probe_resistance="20k", probe_capacitance="15p", shunt=100, samples=20
    )
    result = run(design, bits=1500)
    omega = 2 * np.pi * np.linspace(0, 1e6, 2001)
    for name, pair in PAIRS.items():
        near, far = (1 / (1 / design.bank[n] + 1 / 20e3 + 1j * omega * 15e-12) for n in pair)
        volts = 4 * K * 300 * 1e6 * (1 / (1 / near + 1 / (200 + far))).real.mean()
        amperes = 4 * K * 300 * 1e6 * (1 / (near + 200 + far)).real.mean()
        for probe, level in (("alice_voltage", volts), ("alice_current", amperes)):
            assert result.predicted_levels[name][probe] / level == pytest.approx(1, rel=0.002)
            assert abs(result.levels[name][probe] - level) < 4 * result.level_errors[name][probe]
    assert "Include it in --current-noise" in result.warnings[0]


def test_the_loading_and_the_shunt_are_elements_of_the_netlist():
    design = Design(probe_resistance="1meg", probe_capacitance="15p", shunt=10, temperature=1e15)
    cards = [line.lower().split() for line in write_netlist(design, "d").read_text().splitlines()]
    values = {card[0]: card[-1] for card in cards if card}
    for party in ("alice", "bob"):
        found = [
            float(values[name])
            for name in (f"r{party}_probe", f"c{party}_probe", f"r{party}_shunt")
        ]
        assert found == [1e6, 15e-12, 10]


def test_amplifier_noise_adds_its_density_squared_times_the_bandwidth():
    design = Design(cable="ideal", voltage_noise="2 nV/√Hz", current_noise="1.7pA/rtHz")
    result = run(design, engine="linear", bits=20_000)
    levels = result.levels["LL"]
    assert levels["bob_voltage"] / (4 * K * 300 * 500 + 4e-18) / 1e6 == pytest.approx(1, rel=0.01)
    assert levels["bob_current"] / (4 * K * 300 / 2e3 + 1.7e-12**2) / 1e6 == pytest.approx(
        1, rel=0.01
    )
    assert result.agrees and result.agrees_with_circuit
    assert theory(design)[0].exact_ber > 3 * theory(Design())[0].exact_ber


def test_the_generator_keeps_its_voltage_when_the_rest_changes(cli):
    design = Design(generator_rms="1V")
    assert design.temperature == pytest.approx(1 / (4 * K * 1e3 * 1e6))
    assert design.replace(bandwidth=1e3, r_low=50).board.banks[0][0].rms == pytest.approx(1)
    Path("r.json").write_text(json.dumps(cli("theory --generator-rms 1V --json").json))
    assert load_design("r.json") == design
    assert cli("theory r.json --bandwidth 1k --json").json["design"]["generator_rms"] == 1
    assert cli("theory r.json --temperature 1e9 --json").json["design"]["temperature"] == 1e9


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--generator-rms 1V --temperature 300", ["--temperature", "--generator-rms"]),
        ("--snr 20 --voltage-noise 1n", ["--snr", "--voltage-noise"]),
        ("--generator-rms 10kV --bandwidth 0.001", ["--generator-rms", "limits"]),
    ],
)
def test_two_flags_for_one_quantity_are_refused(cli, flags, named):
    outcome = cli(f"run {flags}")
    assert outcome.code == 2 and all(name in outcome.err for name in named)
    with pytest.raises(InputError):
        Design(generator_rms=1).replace(temperature=300)


@pytest.mark.long
def test_a_value_that_the_datasheet_lacks_is_shown_as_missing(cli):
    command = "run --switch cd4066b --engine linear --bits 100"
    outcome = cli(f"{command} --json")
    switch = outcome.json["parts"]["switch"]
    assert (switch["resistance"], switch["on_capacitance"], switch["charge"]) == (180, None, None)
    assert "--charge-injection" in outcome.err
    assert "charge injected not known" in " ".join(cli(f"{command} --verbose").out.split())
    assert cli(f"{command} --charge-injection 2p --json").json["parts"]["switch"]["charge"] == 2e-12


def test_the_steps_after_an_edge_are_planned_for_the_loaded_loop():
    design = Design(cable="ideal", wire_capacitance="1n", shunt="5k", probe_resistance="10k")
    slowest = natural_modes(design).rates.real.max()
    # Each end is 10 kΩ beside the probe's 10 kΩ, behind the shunt.
    assert -0.5e-6 / slowest == pytest.approx((5e3 + 5e3) / 2 * 1e-9)
