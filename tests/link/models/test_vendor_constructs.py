"""Each file in tests/data/models holds one construct that vendors' models use."""

import re
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, run
from kljn_spice.link.design.slots import flat_models, model_testbench
from kljn_spice.link.models.datasheet import measure_cable, measure_switch
from kljn_spice.link.models.part_values import CableValues, SwitchValues
from kljn_spice.link.simulate.ac_analysis import measure_response
from tests.support import DATA, fake_ngspice, johnson_rms, transient

MODELS = DATA / "models"
# The cable's file, the switch's, the dialect, and the series R, L, shunt C and G that they make.
ROWS = [
    ("shared_param_cable.lib", "shared_param_switch.lib", "ngspice", 310, 0, 0, 0),
    (None, "gnd_pin.lib:wrapped", "pspice", 600, 0, 0, 0),
    ("res_multiplier.lib", None, "pspice", 300, 0, 0, 0),
    (None, "ignored_lser.lib", "ltspice", 2, 20e-3, 0, 0),
    ("slash_comment.lib", None, "ngspice", 300, 0, 0, 0),
    ("zero_ohm.lib", None, "ngspice", 300, 0, 0, 0),
    ("gnd_node.lib", None, "pspice", 300, 0, 0, 1e-6),
    (None, "iswitch.lib", "pspice", 600, 0, 0, 0),
    (None, "vswitch_midway.lib", "pspice", 138.4, 0, 0, 0),
    (None, "vswitch_rising.lib", "pspice", 4.36, 0, 0, 0),
    ("bare_param.lib", None, "pspice", 300, 0, 0, 0),
    (None, "lt_if.lib", "ltspice", 600, 0, 0, 0),
    ("lt_rser.lib", None, "ltspice", 300, 1e-6, 10e-12, 1e-9),
    (None, "lt_gate.lib", "ltspice", 600, 0, 0, 0),
    (None, "titled_include.lib:wrapped", "ngspice", 600, 0, 0, 0),
    ("laplace.lib", None, "pspice", 300, 1e-6, 0, 0),
    ("ltra_coax.lib", None, "ngspice", 1.25, 6.25e-6, 2.5e-9, 0),
]
WITHOUT_A_SIGN = ("gnd_node.lib", "gnd_pin.lib:wrapped", "bare_param.lib")
BANDWIDTH, R_LOW = 10e3, 100.0


def design_of(cable, switch, **others):
    files = {"cable_model": cable, "switch_model": switch}
    given = {name: f"{MODELS}/{file}" for name, file in files.items() if file}
    return Design(
        cable="ideal", bandwidth=BANDWIDTH, r_low=R_LOW, temperature=1e12, **given, **others
    )


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0] or row[1])
@pytest.mark.long
def test_a_model_is_the_circuit_that_its_maker_meant_in_ac_and_in_a_transient(row):
    cable, switch, dialect, ohms, henries, farads, siemens = row
    design = design_of(cable, switch, model_syntax=dialect, samples=60, oversample=33)
    cables = measure_cable(model_testbench(design, "cable")) if cable else CableValues(0, 0, 0)
    switches = (
        measure_switch(model_testbench(design, "switch")) if switch else SwitchValues(0, 0, 0, 0, 0)
    )
    assert cables.resistance + 2 * switches.resistance == pytest.approx(ohms, rel=0.01)
    assert cables.inductance + 2 * switches.inductance == pytest.approx(henries, 0.01, 1e-9)
    assert cables.capacitance == pytest.approx(farads, 0.01, 1e-15)
    assert cables.conductance == pytest.approx(siemens, 0.01, 1e-11)

    # One tone from Alice's low resistor, after both parties have switched to their low ones.
    times = np.arange(3 * design.period_samples) * design.sample_time
    hertz = 13 / design.clock_period
    noise = np.zeros((len(design.board.channels), len(times)))
    noise[0] = np.cos(2 * np.pi * hertz * times)
    currents = transient(design, [(1, 1), (0, 0), (0, 0)], noise)[[1, 3], -1]
    phasors = currents @ np.exp(-2j * np.pi * hertz * times[-64:]) / 32
    in_ac = measure_response(design).at((0, 0), np.array([hertz / BANDWIDTH]))[0, [1, 3], 0]
    for into_near, into_far in (phasors, in_ac):
        drop = johnson_rms(R_LOW, 1e12, BANDWIDTH) - R_LOW * (into_near - into_far)
        series = 2 * drop / (into_near - into_far)
        assert series == pytest.approx(ohms + 2j * np.pi * hertz * henries, rel=0.01)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0] or row[1])
def test_the_dialect_need_not_be_stated(row):
    """Only a construct that ngspice reads alike may leave the dialect at ngspice's."""
    (*_, flat) = flat_models(design_of(*row[:2])).values()
    assert flat.dialect == ("ngspice" if (row[0] or row[1]) in WITHOUT_A_SIGN else row[2])


@pytest.mark.long
def test_what_ngspice_ignores_reaches_the_user_before_the_simulation(cli, tmp_path, monkeypatch):
    fake_ngspice(
        tmp_path, monkeypatch, '[ "$(grep -c "^X" loop.cir)" -gt 9 ] && exit 1; exec "$real" "$@"'
    )
    outcome = cli("run --cable-model", MODELS / "mistyped_parameter.lib")
    assert outcome.code == 1
    assert re.match(r"warning: .*mistyped_parameter\.lib, line 5: .*cj00", outcome.err)


def test_an_encrypted_model_is_called_encrypted(cli):
    outcome = cli("run --switch-model", MODELS / "encrypted.lib")
    assert outcome.code == 2
    assert "encrypted.lib, line 3: the model is encrypted" in outcome.err


@pytest.mark.long
def test_two_dialects_and_the_same_names_serve_in_one_run(cli):
    Path("c.lib").write_text(
        ".func k(x) {2*x}\n.subckt part a b g\nL1 a b 1n Rser={k(50)}\nD1 g a m\n.ends\n.model m d"
    )
    Path("s.lib").write_text(
        ".func k(x) {3*x}\n.subckt part a b c g\nS1 a b c g m\n.ends\n"
        ".model m vswitch(ron={k(10)} roff=1g)"
    )
    parts = cli("run --bits 9 --bandwidth 1k --json --cable-model c.lib --switch-model s.lib").json[
        "parts"
    ]
    assert parts["cable"]["resistance"] == pytest.approx(100, rel=1e-3)
    assert parts["switch"]["resistance"] == pytest.approx(30, rel=1e-3)


def test_an_element_that_ngspice_rejects_is_refused_with_its_line():
    Path("c.lib").write_text(".subckt c a b g\nR1 a b 1\nD1 g a m colour=3\n.model m d\n.ends")
    with pytest.raises(InputError, match=r"c\.lib, line 3: ngspice rejects .*colour"):
        run(Design(cable_model="c.lib"), bits=10)


def test_a_latch_is_analysed_in_the_state_that_it_reaches_from_rest():
    """Newton's method finds the unstable point between its two states, and gives 1 kΩ."""
    Path("c.lib").write_text(
        ".subckt c a b g\nB1 g s I=1m*tanh(5*v(s)) + 1n\nR1 s g 1k\nC1 s g 10u\n"
        "R2 a b {abs(v(s)) > 0.5 ? 100 : 1k}\n.ends"
    )
    assert measure_cable(
        model_testbench(Design(cable_model="c.lib"), "cable")
    ).resistance == pytest.approx(100, rel=1e-3)
