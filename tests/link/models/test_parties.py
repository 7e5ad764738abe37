"""A party's whole circuit as one model, against values that were worked out by hand."""

import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import (
    Design,
    InputError,
    SimulationError,
    attack,
    budget,
    exchange,
    load_design,
    optimise,
    run,
    sweep,
    write_stimulus,
)
from kljn_spice.link.models.party_file import PartyFile
from kljn_spice.spice.process import find_ngspice
from tests.support import DATA, PAIRS, PROBES, reference

PARTIES = DATA / "parties"
LINK = {"generator_rms": 0.3, "bandwidth": 1e3, "cable": "ideal", "samples": 40}
PLAIN = """.subckt party line noise_l noise_h l_on h_on ground params: rl=1k rh=10k vos=0
Vos shifted noise_l {vos}
Rl shifted a {rl}
Rh noise_h b {rh}
Sl a line l_on ground contact
Sh b line h_on ground contact
.model contact sw (vt=2.5 ron=1m roff=1e12)
.ends
"""


def party(text=PLAIN, name="party.lib"):
    Path(name).write_text(text)
    return name


def ohms_law(alice, bob, volts_per_root_ohm):
    """Johnson noise of two resistors in a loop: the mean squares of the four probes."""
    voltage, current = alice * bob / (alice + bob), 1 / (alice + bob)
    return volts_per_root_ohm**2 * np.array([voltage, current, voltage, current])


def by_probe(levels):
    return np.array([levels[probe] for probe in PROBES])


@pytest.mark.long
@pytest.mark.parametrize("row", reference("parties/expected"), ids=lambda row: row["file"])
def test_designers_boards_give_the_values_worked_out_by_hand(row):
    design = Design(party_model=PARTIES / row["file"], **LINK)
    result = run(design, bits=600)
    _, _, low, high, drives, share = row.values()
    bank, found = (float(low), float(high)), result.parts.parties["alice"]
    assert found.resistances == pytest.approx(bank, rel=0.005)
    played = [rms for own in found.drives.values() for rms in dict.fromkeys(own)]
    assert played == pytest.approx([float(v) for v in re.findall(r"([\d.]+) V", drives)], rel=0.005)
    for pair, (a, b) in PAIRS.items():
        true = float(share) * ohms_law(bank[a], bank[b], 0.3 / bank[0] ** 0.5)
        assert by_probe(result.predicted_levels[pair]) == pytest.approx(true, rel=0.005)
        missed = abs(by_probe(result.levels[pair]) - true)
        assert (missed < 4 * by_probe(result.level_errors[pair])).all()


@pytest.mark.long
def test_outputs_that_rest_at_half_the_supply_read_the_line_without_that_zero():
    outputs = """Vmeter node line 0
Bvoltage voltage ground v=2.5-2*v(line,ground)
Bcurrent current ground v=1.65+1k*i(Vmeter)
.ends"""
    text = PLAIN.replace("ground params", "ground voltage current params")
    text = text.replace(" a line", " a node").replace(" b line", " b node")
    result = run(Design(party_model=party(text.replace(".ends", outputs)), **LINK), bits=100)
    for pair, (a, b) in PAIRS.items():
        true = ohms_law((1e3, 1e4)[a], (1e3, 1e4)[b], 0.3 / 1e3**0.5)
        assert by_probe(result.predicted_levels[pair]) == pytest.approx(true, rel=0.005)
        missed = abs(by_probe(result.levels[pair]) - true)
        assert (missed < 4 * by_probe(result.level_errors[pair])).all()


@pytest.mark.long
def test_board_exported_by_xschem_runs_unedited():
    result = run(Design(party_model=PARTIES / "xschem" / "board.spice", **LINK), bits=200)
    found = result.parts.parties["bob"]
    assert found.resistances == pytest.approx((700, 6820), rel=1e-4)
    assert found.capacitances == pytest.approx((22e-12, 22e-12), rel=0.01)
    assert found.drives["noise"] == pytest.approx(
        (0.3 / 4, 0.3 / 4 * (6820 / 700) ** 0.5), rel=1e-3
    )
    assert result.agrees and result.agrees_with_circuit


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" line", " lien", "no net is labelled line.*Is lien meant to be line"),
        ("noise_h", "nois_h", "noise_l and noise_h.*Is nois_h meant"),
        (".ends", "Vtest noise_l ground 1\n.ends", "line 8: Vtest drives the net noise_l"),
        (".ends", "Vtest h_on 0 5\n.ends", "Vtest drives the net h_on"),
        ("vt=2.5", "vt=-1", "the control changes nothing"),
        ("rl=1k", "rl=100k", "not L and H.*100 kΩ in L"),
        ("Sh b line", "Sh b open", "not L and H.*an open"),
        ("Rh noise_h", "Rx noise_h 0 1k\nRh 0", "nothing on noise_h reaches line"),
        ("ground params", "ground vdd params", "nothing would drive the pin vdd"),
    ],
)
def test_faulty_party_is_refused_by_its_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        Design(party_model=party(PLAIN.replace(old, new)), **LINK)


@pytest.mark.parametrize(
    "flag", ["--switch dg419", "--shunt 10", "--r-low 2k", "--resistors 1k,9k"]
)
def test_flag_for_a_replaced_part_is_refused_by_name(cli, flag):
    outcome = cli(f"run --party-model {party()} {flag}")
    assert outcome.code == 2 and flag.split()[0] in outcome.err and "--party-model" in outcome.err


@pytest.mark.parametrize("file", ["parallel.lib", "ltspice_mux.net", "kicad_emulated.cir"])
def test_netlist_in_place_of_a_design_file_is_named(cli, file):
    outcome = cli("run", PARTIES / file)
    assert outcome.code == 2 and "give it with --party-model" in outcome.err


@given(st.permutations(["line", "noise_l", "noise_h", "l_on", "h_on", "ground"]), st.booleans())
def test_nets_are_found_in_any_order_and_case(tmp_path_factory, pins, upper):
    text = PLAIN.replace("line noise_l noise_h l_on h_on ground", " ".join(pins))
    path = tmp_path_factory.getbasetemp() / "any.lib"
    path.write_text(text.upper() if upper else text)
    flat = PartyFile("party").parse(path).translation("party", "ngspice")
    assert flat.nets == ["line", "noise_l", "noise_h", "l_on", "h_on"]


@pytest.mark.long
def test_bobs_board_may_differ_by_a_file_or_by_a_parameter():
    other = party(PLAIN.replace("rh=10k", "rh=20k"), "other.lib")
    by_file = Design(party_model=party(), bob_party_model=other, **LINK)
    by_value = Design(party_model=party(), model_param="bob.rh=20k", **LINK)
    for design in (by_file, by_value):
        levels = run(design, bits=1, engine="linear").predicted_levels
        for pair, (alice, bob) in {"LH": (1e3, 2e4), "HL": (1e4, 1e3), "HH": (1e4, 2e4)}.items():
            true = ohms_law(alice, bob, 0.3 / 1e3**0.5)
            assert by_probe(levels[pair]) == pytest.approx(true, rel=1e-3)


@pytest.mark.long
def test_sweep_varies_one_partys_parameter_and_reports_without_ngspice(cli, monkeypatch):
    design = Design(party_model=party(), **LINK)
    done = sweep(design, {"model.bob.rl": "1k,2k"}, bits=100, engine="linear", store="s.sqlite")
    assert [point.design.banks[1][0] for point in done.points] == pytest.approx([1e3, 2e3], 1e-4)
    monkeypatch.setenv("KLJN_NGSPICE", "/no/such/ngspice")
    assert cli("report s.sqlite --out report").code == 0


def test_stimulus_plays_what_the_noise_net_needs():
    design = Design(party_model=PARTIES / "ltspice_mux.net", **LINK)
    done = write_stimulus(design, "drive", bits=100, rate="8kHz")
    assert set(done.signals) == {"alice_noise", "bob_noise", "alice_select", "bob_select"}
    volts, select = (
        np.loadtxt(f"drive/bob_{net}.csv", delimiter=",", skiprows=1)[:, 1]
        for net in ("noise", "select")
    )
    assert [volts[select == 0].std(), volts[select == 5].std()] == pytest.approx(
        [0.15, 0.4671], rel=0.06
    )


def test_netlist_keeps_a_party_that_the_user_has_edited(cli):
    Path("party.lib").write_text("* mine")
    assert cli("netlist --out .").code == 0
    assert Path("party.lib.1").read_text() == "* mine"


def printed_commands(text):
    lines = [line.strip() for line in text.splitlines()]
    return [shlex.split(line)[1:] for line in lines if line.startswith("kljn-spice ")]


@pytest.mark.long
def test_written_deck_has_the_sequence_of_stimulus_and_is_scored_by_its_command(cli):
    scoring, _ = printed_commands(cli("netlist --out deck --seed 3", DATA / "slow.toml").out)
    write_stimulus(DATA / "slow.toml", "drive", bits=8, seed=3)
    assert Path("deck/sequence.csv").read_text() == Path("drive/sequence.csv").read_text()
    command = [find_ngspice(), "-b", "-r", "loop.raw", "loop.cir"]
    subprocess.run(command, cwd="deck", check=True, capture_output=True)
    found = cli("", *scoring, "--json").json
    assert found["bits"] == 8 and abs(found["capture"]["clock_error"]) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize(
    "flags",
    ["", "--switch adg413 --shunt 10 --probe-capacitance 15p --bob-resistor-error 1%,-2%"],
)
def test_written_party_has_the_built_in_ones_levels_and_margin(cli, flags):
    _, (_, *given_back) = printed_commands(
        cli(f"netlist --out deck {flags}", DATA / "slow.toml").out
    )
    command = "attack --engine linear --bits 50 --attack optimal --json"
    built_in, written = cli(f"{command} {flags}", DATA / "slow.toml"), cli(command, *given_back)
    for pair, levels in built_in.json["predicted_levels"].items():
        assert written.json["predicted_levels"][pair] == pytest.approx(levels, rel=0.005)
    assert written.json["margin"]["floor"] == pytest.approx(built_in.json["margin"]["floor"], abs=2)


@pytest.mark.long
def test_party_has_the_built_in_ones_rare_errors_leak_and_keys():
    link = LINK | {"cable": "cat5e", "length": 200, "ramp": 4, "scheme": "flip", "detector": "jvcd"}
    own, built_in = Design(party_model=party(), **link), Design(**link)
    row, true = run(own, bits=3000, rare=True).results[0], run(built_in, bits=1).results[0]
    assert row.ber_low / 1.2 < true.predicted_ber < row.ber_high * 1.2
    hers, usual = (attack(design, bits=2000, attacks="optimal") for design in (own, built_in))
    assert hers.attacks[0].success == pytest.approx(usual.attacks[0].success, abs=0.06)
    assert hers.margin.floor == pytest.approx(usual.margin.floor, abs=0.5)
    assert not exchange(own, bits=16).differences


@pytest.mark.long
def test_budget_and_search_take_a_party():
    link = LINK | {"cable": "cat5e", "length": 50, "ramp": 4}
    design = Design(party_model=party(), **link)
    done, usual = (budget(d, bits=300, tolerance="1%", boards=3) for d in (design, Design(**link)))
    assert done.baseline.success == pytest.approx(usual.baseline.success, abs=0.002)
    assert "party_model" in [effect.name for effect in done.effects]
    free = {"model.rh": "3k:20k", "samples": None}
    best = optimise(design.replace(detector="jvcd"), free=free, max_leak="70%", bits=1000)
    assert best.feasible and best.ber <= 1e-6
    assert best.design.bank[1] == pytest.approx(best.design.model_values["rh"], rel=1e-3)


@pytest.mark.long
def test_capture_of_a_party_is_scored(cli):
    flags = "--generator-rms 0.3 --bandwidth 1k --ramp 4 --samples 40 --thresholds calibrated"
    written = cli(
        f"netlist --out deck --bits 200 {flags} --party-model", PARTIES / "ltspice_mux.net"
    )
    command = [find_ngspice(), "-b", "-r", "loop.raw", "loop.cir"]
    subprocess.run(command, cwd="deck", check=True, capture_output=True)
    assert load_design("deck/loop.toml").bank == pytest.approx((1035, 10035), rel=1e-4)
    found = cli("", *printed_commands(written.out)[0], "--json").json
    assert found["agrees_with_circuit"] and not found["fitted"]


@pytest.mark.long
def test_failure_to_converge_names_the_users_line_and_what_to_try():
    text = PLAIN.replace(
        ".ends", "Bflip line ground i=abs(v(line))>0.1 ? 1e3*sgn(v(line)) : 0\n.ends"
    )
    with pytest.raises(SimulationError, match=r"(?s)party.lib, line \d+: ngspice cannot.*Try some"):
        run(Design(party_model=party(text), **LINK), bits=50)
