"""Models that are valid but easy to get wrong, and some that must be refused, in whole runs."""

import math
from pathlib import Path

import pytest

from kljn_spice import Design, SimulationError, run
from kljn_spice.link.design.slots import model_testbench
from kljn_spice.link.models.datasheet import measure_cable, measure_switch
from kljn_spice.link.netlist.cards import deck_with_models
from kljn_spice.link.simulate import transient
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.operating_point import OperatingPoint
from kljn_spice.spice.translator.netlist import TRANSIENT
from tests.support import DATA

MODELS = DATA / "models"
HOT = "--bandwidth 20k --temperature 1e12 --samples 20 --bits 100"


@pytest.mark.long
def test_an_unbiased_diode_is_its_capacitance_and_nothing_else(cli):
    command = "run --bandwidth 500 --samples 20 --bits 100 --temperature 1e10 --json --cable-model"
    diode, capacitor = (
        cli(command, f"{MODELS}/junction_ac.lib:{name}").json for name in ("diode", "capacitor")
    )
    assert diode["warnings"] == capacitor["warnings"] == []
    assert diode["parts"]["cable"]["capacitance"] == pytest.approx(2e-9, rel=1e-3)
    assert diode["parts"]["cable"]["conductance"] < 1e-10
    for pair, levels in capacitor["predicted_levels"].items():
        assert diode["predicted_levels"][pair] == pytest.approx(levels, rel=1e-4, abs=0)


@pytest.mark.long
def test_a_switch_that_can_latch_starts_where_power_on_leaves_it(cli):
    result = cli(f"run {HOT} --bits 600 --json --switch-model", MODELS / "floating_start.lib").json
    assert result["parts"]["switch"]["resistance"] == pytest.approx(20, rel=1e-3)
    rms = [math.sqrt(result["levels"][pair]["alice_voltage"]) for pair in ("LL", "HH")]
    assert rms == pytest.approx([23.5e-3, 74.3e-3], rel=0.06)
    assert result["agrees_with_circuit"] is True


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "ohms"),
    [
        ("sharp_clamp.lib", 1),
        ("vswitch_speed.lib:smooth", 5),
        ("unused_part.lib:pass", 441),
    ],
)
def test_a_switch_runs_and_has_its_resistance(cli, file, ohms):
    # With many flags, the Flip states need more than 100 periods to be compared.
    result = cli(f"run {HOT} --bits 200 --json --switch-model", f"{MODELS}/{file}").json
    assert result["parts"]["switch"]["resistance"] == pytest.approx(ohms, rel=2e-3)
    assert result["agrees_with_circuit"] is True


@pytest.mark.parametrize(
    ("file", "flags", "dialect", "values", "warning"),
    [
        ("xor_precedence.lib", "--model-syntax ltspice", "ltspice", (300, 0, 0), None),
        ("xor_parameter.lib", "--model-syntax ltspice", "ltspice", (300, 0, 0), None),
        ("caret.lib", "", "ltspice", (10, 1e-6, 0), "^ is no power here"),
        ("caret.lib", "--model-syntax ngspice", "ngspice", (19, 1e-6, 0), None),
        ("negative_power.lib", "", "ngspice", (300, 0, 0), None),
        ("diode_series_n.lib", "", "ltspice", (10, 0, 100e-12), None),
        ("flux.lib", "", "ltspice", (10, 1e-3, 0), None),
    ],
)
@pytest.mark.long
def test_a_cable_means_what_its_dialect_means(cli, file, flags, dialect, values, warning):
    outcome = cli(f"run {HOT} --engine linear {flags} --json --cable-model", MODELS / file)
    cable = outcome.json["parts"]["cable"]
    assert cable["resistance"] == pytest.approx(values[0], rel=1e-3)
    assert cable["inductance"] == pytest.approx(values[1], rel=1e-3, abs=1e-8)
    assert cable["capacitance"] == pytest.approx(values[2], rel=1e-3, abs=1e-15)
    assert outcome.json["parts"]["dialects"] == {"cable": dialect}
    assert warning in outcome.err if warning else "^" not in outcome.err


@pytest.mark.long
@pytest.mark.parametrize(
    ("sign", "ohms", "dialect"),
    [
        ("", 92, "ngspice"),
        ("C1 a g 1p Rser=1", 92, "ltspice"),
        ("R2 a g k 1t\n.model k res(r=1)", 108, "pspice"),
        (".subckt unused p q\nR2 p q k 1t\n.model k res(r=1)\n.ends", 92, "ngspice"),
    ],
)
def test_the_cards_that_are_called_decide_the_dialect(cli, sign, ohms, dialect):
    """A power of -2 keeps its sign, except in PSpice."""
    Path("c.lib").write_text(f".subckt c a b g\nR1 a b {{100+pow(-2,3)}}\n{sign}\n.ends")
    assert measure_cable(
        model_testbench(Design(cable_model="c.lib"), "cable")
    ).resistance == pytest.approx(ohms, rel=1e-4)
    text = " ".join(cli(f"run {HOT} --engine linear --cable-model c.lib").out.split())
    assert f"c.lib:c, read as {dialect}" in text


@pytest.mark.parametrize(("pspice", "ngspice"), [(6, 8), (7, 8), (8, 14)])
def test_pspices_mos_levels_are_ngspices_bsim_models(pspice, ngspice):
    """In PSpice's manual, 6 and 7 are BSIM3 and 8 is BSIM4."""

    def ohms(level, syntax):
        Path("s.lib").write_text(
            ".subckt s a b c g\nM1 a c b g n W=10u L=1u\n"
            f".model n nmos(level={level} tox=1e-8 vth0=0.7 u0=400)\n.ends"
        )
        return measure_switch(
            model_testbench(Design(switch_model="s.lib", model_syntax=syntax), "switch")
        ).resistance

    assert ohms(pspice, "pspice") == pytest.approx(ohms(ngspice, "ngspice"), rel=0.02)


@pytest.mark.parametrize(
    ("flags", "file", "cause"),
    [
        ("--switch-model", "stuck_switch.lib", "stuck never opens"),
        ("--cable-model", "bad_coupling.lib", "couplings of l1, l2, l3 are impossible"),
        ("--engine linear --cable-model", "bad_coupling.lib", "are impossible"),
    ],
)
def test_what_cannot_be_built_is_refused_by_its_cause(cli, flags, file, cause):
    outcome = cli(f"run {HOT} {flags}", MODELS / file)
    assert outcome.code == 2
    assert cause in outcome.err


def test_a_failure_to_converge_blames_no_card():
    Path("c.lib").write_text(".subckt c a b g\nR1 a b 1\nV1 x g 1\nV2 x g 2\n.ends")
    with pytest.raises(SimulationError, match="reads every card, but finds no operating point"):
        run(Design(cable_model="c.lib"), bits=10)


def test_a_transformer_shows_its_shunt_inductance():
    Path("c.lib").write_text(
        ".subckt c a b g\nR1 a p 1\nL1 p g 0.5\nL2 q g 0.5\nR2 q b 1\nK1 L1 L2 0.9999\n.ends"
    )
    cable = measure_cable(model_testbench(Design(cable_model="c.lib", bandwidth="20k"), "cable"))
    assert cable.shunt_inductance == pytest.approx(0.5, rel=0.01)
    assert cable.inductance == pytest.approx(2 * 0.5 * (1 - 0.9999), rel=0.02)


@pytest.mark.long
def test_periods_in_which_a_model_has_latched_are_not_counted_in_silence():
    """Once the noise has passed 0.2 V, the cable holds a current for good."""
    Path("c.lib").write_text(
        ".subckt c a b g\nR1 a b 1\nV1 top g 1\nS1 top held a g latch\nR2 held g 1k\n"
        "G1 g a held g 10m\n.model latch sw(ron=1 roff=1e12 vt=-50 vh=50.2)\n.ends"
    )
    result = run(Design(cable_model="c.lib", bandwidth="20k", temperature=1e12), bits=200)
    assert result.agrees_with_circuit is False
    assert "far from the state that the AC analysis describes" in result.warnings[0]


@pytest.mark.parametrize("ohms", [0.1, 15, 1e8])
@pytest.mark.long
def test_a_model_finds_its_rest_beside_any_resistors(ohms):
    Path("c.lib").write_text(f".subckt c a b g\nR1 a b {2 * ohms}\n.ends")
    design = Design(cable_model="c.lib", r_low=ohms, generator_rms=1, bandwidth=1e3, samples=10)
    levels = run(design, engine="linear", bits=50).predicted_levels["LL"]
    assert levels["alice_current"] == pytest.approx(2 / (4 * ohms) ** 2, rel=1e-3, abs=0)


def test_a_transient_that_starts_elsewhere_than_at_rest_is_refused(monkeypatch):
    monkeypatch.setattr(
        transient, "loop_operating_point", lambda design, pair: OperatingPoint({"alice": -30.0})
    )
    with pytest.raises(SimulationError, match="after power-on it is at -30 V"):
        run(Design(cable_model=MODELS / "flux.lib", bandwidth="3k"), bits=10)


def test_a_check_is_kept_by_the_contents_of_the_model(tmp_path, monkeypatch):
    monkeypatch.setenv("KLJN_CACHE", str(tmp_path / "kept"))

    def amperes(name, ohms):
        Path(name).write_text(f".subckt c a b g\nR1 a b {ohms}\n.ends")
        bench = "t\nV1 0 a 1\nX1 a 0 0 users_cable\n.op\n.end\n"
        deck = deck_with_models(Design(cable_model=name), bench, TRANSIENT)
        return simulate(deck, lambda raw: raw.select(["i(v1)"])[0, 0])

    assert [amperes("a.lib", 2), amperes("b.lib", 2), amperes("a.lib", 4)] == [-0.5, -0.5, -0.25]
    entries = list((tmp_path / "kept").iterdir())
    assert len(entries) == 2
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert amperes("a.lib", 2) == -0.5
