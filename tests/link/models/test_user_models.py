from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, run
from tests.support import CIRCUITS, near_count, transient

LADDER, GATE = (CIRCUITS / "models" / n for n in ("rc-ladder.lib", "transmission-gate.lib"))


@pytest.mark.long
def test_a_ladder_subcircuit_matches_the_same_built_in_cable():
    common = {"bandwidth": "100k", "samples": 100, "oversample": 17, "wire_temperature": 0}
    built_in = Design(
        cable="ideal", wire_resistance=100, wire_capacitance="300p", sections=2, **common
    )
    rng = np.random.default_rng(0)
    resistors, noise = rng.integers(2, size=(20, 2)), rng.standard_normal((2, 2080))
    ours, theirs = (
        transient(d, resistors, noise)[..., 4:]
        for d in (built_in, Design(cable_model=LADDER, **common))
    )
    assert ((ours - theirs).std(axis=2) / ours.std(axis=2)).max() < 0.002


@pytest.mark.long
def test_a_mosfet_transmission_gate_agrees_with_theory_at_low_bandwidth():
    design = Design(cable="ideal", switch_model=GATE, bandwidth="5k", temperature=1e12, samples=25)
    result = run(design, bits=2000)
    row = result.row("classic", "voltage")
    assert (result.agrees, result.warnings) == (True, ())
    assert near_count(row.ber, 7.4576e-2, row.decisions, dispersion=2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("syntax", "model"),
    [
        ("ngspice", "sw(ron=200 roff=1e12 vt=1.5)"),
        ("pspice", "VSWITCH(RON=200 ROFF=1e12 VON=2 VOFF=1)"),
        ("pspice", "VSWITCH Ron={1e12} Roff = 0.2K Von=1.0V Voff=2.0V"),
        ("ltspice", "SW(Ron=200 Roff=1e12 Vt=1.5)"),
    ],
)
def test_a_behavioural_switch_closes_in_ac_and_in_transient(syntax, model):
    Path("s.lib").write_text(f".subckt s a b c g\nS1 a b c g part\n.model part {model}\n.ends\n")
    design = Design(cable="ideal", switch_model="s.lib", model_syntax=syntax, control_voltage=3.3)
    result = run(design, bits=200)
    # The switches' 200 Ω have their own noise, so the loop is 2.4 kΩ at 300 K.
    expected = result.ideal_levels["LL"]["alice_current"] / 1.2
    assert result.predicted_levels["LL"]["alice_current"] / expected == pytest.approx(1, rel=1e-3)
    assert result.levels["LL"]["alice_current"] / expected == pytest.approx(1, rel=0.08)
    (warning,) = result.warnings
    # The LL voltage gets a quarter of each switch's 200 Ω, beside the ideal 500 Ω.
    assert "own noise adds 20.0% of an ideal level" in warning


@pytest.mark.parametrize(("temperature", "warned"), [(1e8, False), (1e14, True)])
@pytest.mark.long
def test_the_linear_engine_warns_when_a_clamp_conducts(temperature, warned):
    Path("c.lib").write_text(".subckt c a b g\nR1 a b 1\nD1 a g d\nD2 g a d\n.model d d\n.ends\n")
    design = Design(cable_model="c.lib", bandwidth="10k", temperature=temperature)
    warnings = run(design, engine="linear", bits=100).warnings
    assert any("not linear" in text for text in warnings) == warned


@pytest.mark.parametrize("model", ["vt=9", "vt=1.5 ron=1e12 roff=1"], ids=["stuck", "active-low"])
def test_a_switch_that_does_not_close_is_named_as_the_cause(model):
    Path("s.lib").write_text(f".subckt s a b c g\nS1 a b c g part\n.model part sw({model})\n.ends")
    with pytest.raises(InputError, match="conducts no better with its control at 5 V"):
        run(Design(switch_model="s.lib"))


@pytest.mark.long
@pytest.mark.parametrize(
    "cards",
    ["C1 a b 1u", "R1 a p 1\nL1 p g 10\nL2 q g 10\nR2 q b 1\nK1 L1 L2 0.999999"],
    ids=["capacitor", "transformer"],
)
def test_a_coupling_part_far_below_the_band_is_as_good_as_a_wire(cards):
    Path("c.lib").write_text(f".subckt c a b g\n{cards}\n.ends")
    result = run(Design(cable_model="c.lib"), bits=300)
    assert (result.agrees, result.warnings) == (True, ())


@pytest.mark.parametrize("bandwidth", ["1kHz", "1MHz"])
@pytest.mark.long
def test_a_short_ideal_line_runs_at_any_bandwidth(bandwidth):
    Path("c.lib").write_text(".subckt c a b g\nT1 a g b g Z0=1k TD=2n\n.ends")
    result = run(Design(cable_model="c.lib", samples=20, bandwidth=bandwidth), bits=300)
    assert (result.agrees, result.warnings) == (True, ())
