"""Boards with noisy amplifiers, AC coupling and tolerances, against independent calculations."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import (
    Design,
    Result,
    assert_near_ideal,
    limits,
    load_design,
    predict,
    run,
    waveforms,
)
from kljn_spice.link.design.design import as_built
from tests.exact_theory import coupled_selective_ber
from tests.support import DATA, K, first_is_quick

BOARDS = DATA / "boards"
LINK = {"generator_rms": 0.3, "bandwidth": 1e3, "cable": "ideal"}
COUPLED = LINK | {"bandwidth": 1e4, "thresholds": "calibrated"}
COUPLED |= {"scheme": "classic", "detector": "selective"}
PARALLEL = """* R_H always on, R_L in parallel
.param rlow=552
Rhigh noise_h line 4820
Rlow noise_l a {rlow}
S1 a line l_on 0 contact
.model contact sw (vt=2.5 ron=120 roff=1e12)
"""


def party(text, **more):
    Path("party.cir").write_text(text)
    return Design(party_model="party.cir", **LINK | more)


def aliasing(**more):
    return Design(party_model=BOARDS / "aliasing.cir", **LINK | {"generator_rms": 2e-3} | more)


def holds(low, truth, high):
    """Whether a 95% interval, widened to 99.9%, holds the truth."""
    middle, reach = math.sqrt(low * high), (high / low) ** (3.3 / 1.96 / 2)
    return middle / reach < truth < middle * reach


def test_noise_above_the_band_is_aliased_into_the_prediction():
    result = predict(aliasing())
    row = result.row("flip", "jvcd")
    assert row.predicted_ber == pytest.approx(2.3e-4, rel=0.1)
    assert row.predicted_discarded == pytest.approx(0.27, abs=0.005)
    # 8 nV/√Hz and the shunt's own noise, over the noise bandwidth of one pole, across 10 Ω.
    added = (8e-9**2 + 4 * K * 300 * 10) * math.pi / 2 * 200e3 / 10**2
    level = result.predicted_levels["HH"]["alice_current"]
    assert level - result.ideal_levels["HH"]["alice_current"] == pytest.approx(added, rel=0.01)
    assert any("net current" in text and "low-pass" in text for text in result.warnings)


@pytest.mark.long
@pytest.mark.parametrize("engine", first_is_quick(["linear", "ngspice"]))
def test_aliased_noise_is_in_the_readings_of_both_engines(engine):
    result = run(aliasing(scheme="flip", detector="jvcd"), engine=engine, bits=2000, rare="auto")
    row = result.row("flip", "jvcd")
    assert holds(row.rare_ber_low, 2.3e-4, row.rare_ber_high)
    assert row.discarded == pytest.approx(0.27, abs=4 * math.sqrt(0.27 * 0.73 / 2000))
    assert result.agrees is False and result.agrees_with_circuit and "filter" in result.next_step


@pytest.mark.long
def test_a_filter_before_the_net_removes_the_aliased_noise():
    text = (BOARDS / "aliasing.cir").read_text().replace("E1 current", "E1 wide")
    filtered = text.replace(".end", "Rf wide current 1k\nCf current 0 50n\n.end")
    result = predict(party(filtered, generator_rms=2e-3, thresholds="calibrated"))
    assert result.row("flip", "jvcd").predicted_ber < 1e-8


@pytest.mark.long
def test_noise_on_the_line_is_common_to_both_parties():
    """A 1 nF line has kT/C at any resistance, and each party's wide-band buffer reads all of it."""
    text = f"{PARALLEL}Cline line 0 0.5n\nE1 voltage 0 line 0 2\n"
    design = party(text, temperature=300, generator_rms=None)
    (samples,) = waveforms(design, bits=300, engine="linear")
    alice, bob = samples.alice_voltage.ravel(), samples.bob_voltage.ravel()
    assert np.mean(alice**2) == pytest.approx(K * 300 / 1e-9, rel=0.05)
    assert np.corrcoef(alice, bob)[0, 1] > 0.9999


@pytest.mark.long
def test_noise_that_nothing_limits_says_where_its_integral_ends():
    result = predict(party(f"{PARALLEL}E1 voltage 0 line 0 1\n", generator_rms=1e-3))
    assert any("counted up to 1 GHz" in text for text in result.warnings)


def coupled(value, samples=100):
    name, size = value
    file = {"cb": "blocking_terminal.lib", "lm": "transformer.lib"}[name]
    design = Design(
        terminal_model=BOARDS / file, model_param={name: size}, samples=samples, **COUPLED
    )
    return design, coupled_selective_ber(
        1e4, samples, *((size, None) if name == "cb" else (None, size))
    )


@pytest.mark.parametrize(
    ("value", "samples", "published"),
    first_is_quick(
        [
            (("cb", 2.2e-6), 100, 8.7e-9),
            (("cb", 100e-6), 100, 1.8e-9),
            (("cb", 10e-6), 100, 1.9e-9),
            (("lm", 100), 100, 1.9e-9),
            (("cb", 0.3e-6), 30, None),
            (("lm", 10), 150, None),
            (("cb", 1e-6), 400, None),
        ]
    ),
)
def test_ac_coupling_has_the_ber_of_the_windows_eigenvalues(value, samples, published):
    design, exact = coupled(value, samples)
    assert predict(design).results[0].predicted_ber == pytest.approx(exact, rel=0.1)
    assert exact == pytest.approx(published or exact, rel=0.03)


@pytest.mark.long
def test_importance_sampling_finds_every_error_behind_a_coupling_capacitor():
    """Aimed by the gain at 0 Hz, it would miss a quarter of them."""
    design, exact = coupled(("cb", 100e-6))
    (row,) = run(design, engine="linear", rare=True, bits=10_000).results
    assert holds(row.ber_low, exact, row.ber_high) and row.ber_high < 1.2 * row.ber_low


@pytest.mark.long
@pytest.mark.parametrize(
    ("value", "truth"), [(("cb", 100e-6), 1.8e-9), (("cb", 10e-6), 1.9e-9), (("lm", 100), 1.9e-9)]
)
def test_ac_coupling_is_measured_on_ngspice(value, truth):
    result = run(coupled(value)[0], bits=1000, rare="auto")
    assert holds(result.results[0].rare_ber_low, truth, result.results[0].rare_ber_high)
    assert_near_ideal(result, within=2)


@pytest.mark.long
def test_a_capacitor_that_remembers_several_periods_gets_no_wrong_figure():
    (row,) = run(coupled(("cb", 2.2e-6))[0], bits=1000, rare="auto").results
    assert row.ber_low < 9.3e-9 < row.ber_high
    assert (row.rare_ber, row.rare_reason) == (None, "long_memory")


@pytest.mark.long
def test_a_tolerance_keeps_the_drives_and_the_thresholds():
    design = party(PARALLEL)
    designed, built = predict(design), predict(as_built(design, {"model.rlow": 724}))
    drives = built.parts.parties["alice"].drives
    assert drives == designed.parts.parties["alice"].drives and built.design.bank == design.bank
    low = 1 / (1 / 844 + 1 / 4820)
    assert built.parts.parties["bob"].resistances[0] == pytest.approx(low, rel=1e-5)
    open_circuit = np.hypot(drives["noise_l"][0] / 844, drives["noise_h"][0] / 4820) * low
    level = built.predicted_levels["LL"]["alice_voltage"]
    assert level == pytest.approx(open_circuit**2 / 2, rel=1e-3)


@pytest.mark.long
def test_a_tolerance_keeps_the_sense_gain():
    design = party(f"{PARALLEL}.param gain=2\nE1 voltage 0 line 0 {{gain}}\n", wire_temperature=0)
    levels = predict(as_built(design, {"model.bob.gain": 2.2})).predicted_levels["HH"]
    assert levels["bob_voltage"] / levels["alice_voltage"] == pytest.approx(1.21, rel=1e-4)


@pytest.mark.long
def test_the_limit_of_a_resistor_holds_on_a_board_with_the_designed_drives():
    design = party(PARALLEL, ramp=4, cable="rg58")
    found = limits(design, only=["model.rlow"], engine="ac")
    drives = [rms[0] for rms in predict(design).parts.parties["alice"].drives.values()]

    def leak(ohms):
        given = {"alice_generators": drives, "bob_generators": drives, "generator_rms": None}
        board = design.replace(**given, **{"model.rlow": ohms})
        return limits(board, only=["hum"], engine="ac").baseline.success

    assert 0.54 < leak(found.limits[0].limit) <= 0.5505
    assert leak(724) == pytest.approx(0.75, abs=0.02)
    assert found.worst_case.bank == design.bank


@pytest.mark.long
def test_a_sweep_says_that_it_designs_each_point_again(cli):
    Path("party.cir").write_text(PARALLEL)
    command = "sweep --party-model party.cir --generator-rms 0.3 --bandwidth 1k --engine ac "
    command += "--detector voltage --vary model.rlow=552,724"
    assert "--model-nominal" in cli(command).out
    assert "--model-nominal" not in cli(f"{command} --model-nominal rlow=552").out
    points = cli(f"{command} --model-nominal rlow=552 --json").json["points"]
    assert [point["design"]["r_low"] for point in points] == pytest.approx([589.77] * 2, rel=1e-4)


@pytest.mark.long
def test_a_saved_result_keeps_what_was_measured_and_a_new_run_measures_again():
    result = predict(Design(party_model=BOARDS / "blocking_capacitor.cir", **LINK))
    saved = result.to_dict()
    for port in saved["design"]["party_model"]["ports"]:
        del port["method"]
        port["resistances"] = [6410.0, 10_000.0]
    saved["design"] |= {
        "r_low": 6410.0,
        "alpha": 10_000 / 6410,
        "temperature": 0.09 / (4 * K * 6410e3),
    }
    assert Result.from_dict(saved).design.bank[0] == 6410
    Path("old.json").write_text(json.dumps(saved))
    assert predict(load_design("old.json")).design.bank[0] == pytest.approx(1e3, rel=1e-3)
