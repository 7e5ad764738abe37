"""Schematic editors' netlists and ordinary boards, against values that were worked out by hand."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import Design, InputError, load_design, predict, run
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.link.models.party_file import PartyFile
from tests.support import CIRCUITS, DATA, first_is_quick

EXPORTS, BOARDS = DATA / "exports", DATA / "boards"
LINK = {"generator_rms": 0.3, "bandwidth": 1e3}
PARTY = """* a party
R1 noise_l a 1k
R2 noise_h b 10k
S1 a line l_on 0 contact
S2 b line h_on 0 contact
.model contact sw (vt=2.5 ron=20 roff=1e12)
"""


def design_of(text, **more):
    Path("party.cir").write_text(text)
    return Design(party_model="party.cir", **LINK | more)


def warnings_of(design):
    return " ".join(finding.message for finding in design_warnings(design))


@pytest.mark.parametrize(
    ("file", "resistances", "farads", "ber"),
    first_is_quick(
        [
            ("rating_in_value.cir", (1020, 10020), 10e-9, 1.4e-9),
            ("plain.cir", (1020, 10020), 0, None),
            ("switch_threshold_zero.cir", (1001, 10001), 0, 9.7e-11),
            ("potentiometer.cir", (1120, 10020), 0, None),
            ("xspice_switch.cir", (1100, 10100), 0, None),
            ("output_on_subsheet.cir", (1020, 10020), 0, 0.91),
            ("global_label.spice", (706.55, 6000), 4.7e-9, 2.2e-9),
            ("ltspice_read_as_ngspice.net", (446.48, 4170.7), 0, None),
            ("analysis_card.net", (451.92, 4700), 0, None),
            ("model_name_with_point.net", (451.92, 4700), 50e-12, None),
            ("include_from_other_machine.cir", (1009.7, 9107.4), 0, None),
            ("include_path_altered.cir", (1009.7, 9107.4), 0, None),
            ("ltspice_library_syntax.net", (451.92, 4700), 0, None),
        ]
    ),
)
def test_an_export_has_its_true_values_in_ac_and_in_a_transient(file, resistances, farads, ber):
    result = run(Design(party_model=EXPORTS / file, **LINK), bits=60)
    party = result.parts.parties["alice"]
    assert party.resistances == pytest.approx(resistances, rel=0.001)
    assert party.capacitances[1] == pytest.approx(farads, rel=0.02, abs=1e-14)
    # That file is far from linear at this level.
    assert result.prediction_holds == (file != "ltspice_read_as_ngspice.net")
    if ber:
        assert result.row("flip", "jvcd").predicted_ber == pytest.approx(ber, rel=0.3)
    if file == "potentiometer.cir":
        assert party.noise[0] == pytest.approx(4.31e-9, rel=0.005)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("symbol_without_model.cir", "line 14: U1 has no simulation model in KiCad.* exclude it"),
        ("kicad_net_tie.cir", "NT1 has no simulation model in KiCad"),
        ("kicad_board_netlist.net", "KiCad's board netlist.* choose SPICE"),
    ],
)
def test_an_export_that_cannot_run_is_refused_by_its_cause(file, cause):
    with pytest.raises(InputError, match=cause):
        Design(party_model=EXPORTS / file, **LINK)


@pytest.mark.parametrize(
    ("drawing", "resistances"),
    first_is_quick(
        [
            ("nested", (733, 6853)),
            ("rkm_values", (4709.9, 687_509)),
            ("units_in_values", (487.61, 4507.3)),
            ("trimmer", (1120, 10120)),
            ("transformer", (4080, 40080)),
            ("directives", (840, 8220)),
            ("overbar", (1025, 10025)),
        ]
    ),
)
def test_a_drawing_in_kicad_has_the_resistances_of_ohms_law(drawing, resistances):
    design = Design(party_model=EXPORTS / f"kicad_{drawing}.cir", **LINK)
    assert design.bank == pytest.approx(resistances, rel=1e-4)


@pytest.mark.long
def test_an_ngspice_without_code_models_is_named(cli, monkeypatch):
    monkeypatch.setenv("SPICE_SCRIPTS", str(EXPORTS / "no_code_models"))
    monkeypatch.setenv("KLJN_CACHE", "off")
    outcome = cli("run --bandwidth 1234 --bits 10 --party-model", EXPORTS / "plain.cir")
    assert outcome.code and "XSPICE's code models" in outcome.err and "MIF" not in outcome.err


def test_parts_on_another_ground_are_warned_of_until_it_is_tied():
    text = (EXPORTS / "other_ground.cir").read_text()
    assert "GNDA is not the return" in warnings_of(design_of(text))
    tied = design_of(text.replace(".end", "R9 GNDA GND 0\n.end"))
    assert tied.bank == pytest.approx((974.8, 6884.4), rel=1e-4) and not warnings_of(tied)
    assert "COM is not the return" in warnings_of(design_of(f"{PARTY}R3 line COM 1k\nC3 b COM 1n"))
    assert not warnings_of(design_of(PARTY.replace(" line ", " /COM ") + "R5 /COM line 10"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"{PARTY}.end\nR9 line 0 1k\n.param x=1\n", "after .end"),
        (f"{PARTY}.control\nshell touch ran\nalter R1 5k\n.include none.lib\n.endc\n", "not run"),
        (f"{PARTY}J1 __J1\nTP2 __TP2\n", "connector"),
        (f"{PARTY}.pz line 0 a 0 vol pz\n.sens v(line)\n.wave a.wav 16 44k v(a)\n", ""),
        (f'{PARTY}.include "/opt/qucs-s/xspice_cmlib/include/ngspice_mathfunc.inc"\n', ""),
        (PARTY.replace("* a party", "Revised party board 2"), ""),
        (PARTY.replace("* a party\n", "").replace(" 1k", " rl") + ".param rl=1k\n", ""),
        (f"{PARTY}V1 x 0 Rser=1 acphase=90 DC 5 distof1 1 0 acmag 0\nR8 x 0 1k\n", ""),
    ],
)
def test_what_is_no_part_of_the_circuit_leaves_it_as_it_is(text, warning):
    design = design_of(text)
    assert design.bank == pytest.approx((1020, 10020)) and not Path("ran").exists()
    for each in (design, Design(**design.to_dict())):
        assert warning in warnings_of(each) and bool(warnings_of(each)) == bool(warning)


@given(
    st.lists(
        st.sampled_from(["0.25W", "1/4W", "50V", "6V3", "1%", "25ppm", "X7R", "0603"]), min_size=1
    ),
    st.sampled_from(["/", " ", "_", ", "]),
)
def test_no_rating_changes_a_value(ratings, gap):
    Path("party.cir").write_text(PARTY.replace(" 1k", f" {gap.join(['4k7', *ratings])}"))
    flat = PartyFile("party").parse("party.cir").translation("party", "ngspice")
    assert flat.cards[0][0].endswith(" 4700.0")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{PARTY}C1 line 0 100n/50", "rating, or a division"),
        (f"{PARTY}R5 line /a/voltage 1k\nR6 line /b/voltage 1k", "separate nets"),
        (f"{PARTY}JP1 __JP1", "JP1 has no simulation model"),
        (f"{PARTY}.control\nrun\nR9 line 0 1k", "no .endc"),
        (f'{PARTY}.include "C:/models/gone.lib"', "Put it beside party.cir"),
        (f"{PARTY}V1 x 0 PWL REPEAT FOR 2 (0 0 1 1) ENDREPEAT", "REPEAT is not supported"),
        (f"{PARTY}E1 current 0 line 0 1", "but its voltage"),
        ("Version 4\nSHEET 1 880 680\nWIRE 1 2 3 4\n", "a drawing"),
    ],
)
def test_what_could_be_misread_is_refused_by_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        design_of(text)


@pytest.mark.parametrize(
    ("card", "ohms"),
    [
        ("A1 %gd(l_on 0) %gd(a line) m\n.model m pswitch(cntl_on=4 cntl_off=1 r_on=70)", 70),
        ("A1 l_on 0 a line m\n.model m pswitch(cntl_on=10 r_on=100 r_off=1meg)", 1e4),
        ("A1 l_on (a line) m\n.model m aswitch(cntl_on=10 r_on=100 r_off=1e8)", 1e5),
        ("A1 l_on a line m\n.model m aswitch(cntl_on=3 r_on=50 r_off=1g log=false limit=true)", 50),
    ],
)
def test_xspices_switches_have_the_resistance_of_their_law(card, ohms):
    text = PARTY.replace("S1 a line l_on 0 contact", card).replace("10k", "1meg")
    design = design_of(text)
    assert design.bank[0] == pytest.approx(1000 + ohms, rel=1e-4)


def test_a_switch_that_cannot_reopen_is_refused_by_name():
    design = design_of(PARTY.replace("vt=2.5", "vt=1 vh=2"))
    with pytest.raises(InputError, match=r"1\.02 kΩ in an AC .* but 925\.\d Ω .* Look at S1, S2"):
        predict(design)


@pytest.mark.parametrize("farads", first_is_quick([10e-6, 22e-6, 1e-6]))
def test_a_blocking_capacitor_is_no_part_of_the_resistance(farads):
    design = Design(
        party_model=BOARDS / "blocking_capacitor.cir", model_param={"cb": farads}, **LINK
    )
    result = predict(design.replace(cable="ideal", scheme="classic", detector="voltage"))
    party = result.parts.parties["alice"]
    assert party.resistances == pytest.approx((1e3, 1e4), rel=1e-3)
    assert party.drives["noise_h"][0] == pytest.approx(0.949, rel=1e-3)
    if farads == 10e-6:
        assert result.results[0].predicted_ber == pytest.approx(8.2e-3, rel=0.3)
        assert party.capacitances[0] < 1e-12


def test_a_blocking_capacitor_with_a_bleeder_and_a_choke_leave_the_resistance_too():
    blocked = PARTY.replace(" line ", " t ") + "Cb t line 10u\nRb line 0 100k\nCs line 0 1n\n"
    assert design_of(blocked).bank == pytest.approx((1009.7, 9107.4), rel=0.003)
    assert design_of(f"{PARTY}L1 line 0 10\n").bank == pytest.approx((1020, 10020), rel=1e-3)


@pytest.mark.parametrize(
    ("file", "values", "ber"),
    first_is_quick(
        [
            ("divider.cir", {}, 1.8e-9),
            ("sense_amplifier.cir", {"cm": 1e-4}, 1.8e-9),
            ("sense_amplifier.cir", {"cm": 1e-3}, None),
        ]
    ),
)
def test_a_current_net_that_also_sees_the_voltage_has_its_true_gain(file, values, ber):
    design = Design(party_model=BOARDS / file, model_param=values, cable="ideal", **LINK)
    result = predict(design.replace(scheme="classic", detector="selective"))
    assert result.parts.parties["alice"].outputs["current"] == pytest.approx(1000, rel=1e-3)
    if ber:
        assert result.results[0].predicted_ber == pytest.approx(ber, rel=0.3)


@pytest.mark.long
@pytest.mark.parametrize("folder", [BOARDS, CIRCUITS / "kicad"])
def test_the_drawn_board_keeps_its_resistances_and_gains(folder):
    party = predict(load_design(folder / "link.toml")).parts.parties["alice"]
    assert party.resistances == pytest.approx((1113, 11113), rel=1e-3)
    assert party.outputs == pytest.approx({"voltage": 1, "current": 1000}, rel=0.002)
