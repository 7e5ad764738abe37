"""The wide-band Eve, against tests/data/margins.csv, which was computed without this package."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kljn_spice import Design, attack, budget, load_design, optimise, run
from kljn_spice.link.signals.noise_sources import generator_noise
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.statistics.counting import EventCounts, Sums
from kljn_spice.secrecy.margin import find_margin
from kljn_spice.secrecy.prediction.sampling_eve import predicted_leak
from kljn_spice.secrecy.secret_rates import attack_rows
from kljn_spice.secrecy.tally import AttackCounts, LeakCounts
from tests.support import CIRCUITS, near_count, reference

ROWS = reference("margins")
SMOOTHER = {"ramp": 8, "ramp_shape": "erf", "rolloff": 0.2}


def design_of(row, **changes):
    pairs = (flag.split() for flag in row["flags"].split("--")[1:])
    values = {name.replace("-", "_"): (value or [True])[0] for name, *value in pairs}
    if farads := row["terminal_capacitor_F"]:
        Path("c.lib").write_text(f".subckt t a b g\nR1 a b 0\nC1 a g {farads}\n.ends")
        values["terminal_model"] = "c.lib"
    return Design(**values | changes)


def margin_of(design, max_leak=0.75):
    return find_margin(design, measure_response(design), max_leak)


def entropy(p):
    return -sum(x * math.log2(x) for x in (p, 1 - p) if x)


@pytest.mark.long
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["floor_for_75_percent_dB"])
def test_the_curve_the_margin_and_its_cause_are_those_of_the_reference(row):
    margin = margin_of(design_of(row))
    expected = [float(row[f"success_{floor}dB"]) for floor in range(30, 121, 10)]
    assert [point.success for point in margin.curve[1:11]] == pytest.approx(expected, abs=0.02)
    assert margin.floor == pytest.approx(float(row["floor_for_75_percent_dB"]), abs=3)
    assert margin.limited_by == row["first_cause"]
    assert all(point.doubt <= entropy(point.success) + 1e-12 for point in margin.curve)


@pytest.mark.long
def test_the_margin_is_also_a_noise_density():
    """0.11 V behind 122 Ω at alpha 30 gives levels of 1/2, 30/31 and 15 times its square."""
    margin = margin_of(design_of(ROWS[0]))
    density = 0.11**2 * (1 / 2 + 30 / 31 + 15) / 3 / 1800 / 10 ** (margin.floor / 10)
    assert margin.voltage_noise == pytest.approx(math.sqrt(density), rel=1e-6)


@pytest.mark.long
def test_models_give_the_margin_of_the_built_in_parts_that_they_copy():
    Path("line.lib").write_text(
        ".subckt c a b g\nO1 a g b g k\n.model k ltra(r=0.188 l=525n c=52p len=100)\n.ends"
    )
    Path("switch.lib").write_text(
        ".subckt s a b c g\nS1 a b c g m\n.model m sw(ron=25 roff=1e12 vt=4.5)\nCs a g 9p\n"
        "Cd b g 17p\nB1 late g V=min(v(c), 4) / 4\nCq late y 1p\nVq y g 0\nF1 b g Vq 5\n.ends"
    )
    thermal = margin_of(design_of(ROWS[3], cable_model="line.lib"))
    charge = margin_of(design_of(ROWS[6], switch_model="switch.lib"))
    assert (thermal.limited_by, charge.limited_by) == ("thermal", "charge")
    assert (thermal.floor, charge.floor) == pytest.approx((94, 44), abs=3)


@pytest.mark.long
def test_an_amplifiers_noise_in_a_terminal_lowers_the_margin_as_hotter_parts_would():
    """Its 1.3 nA/√Hz is 40 dB above the 122 Ω resistor's own noise."""
    Path("t.lib").write_text(".subckt t a b g\nR1 a b 0\nR2 n g 100\nG1 a g n g 1\n.ends")
    assert margin_of(design_of(ROWS[3], terminal_model="t.lib")).floor < 94 - 20


@pytest.mark.long
def test_dc_in_the_loop_gives_way_first_once_it_shows_in_the_silence():
    margin = margin_of(design_of(ROWS[3], dc_offset="1mV"))
    # The orders differ by 29/31 mV on two probes. For 75%, d = 1.35 in about 4 silent samples.
    density = 2 * 2 * (4 / 3600) * (29e-3 / 31) ** 2 / 1.35**2
    assert margin.limited_by == "offset"
    assert 20 * math.log10(margin.voltage_noise / math.sqrt(density)) == pytest.approx(0, abs=3)


@pytest.mark.long
def test_an_eve_with_120_db_is_not_capped():
    design = design_of(ROWS[0], bandwidth=18, eve_snr=120, generator_rms=None, temperature=1e15)
    (row,) = attack(design, attacks="optimal", engine="linear", bits=3000).attacks
    assert predicted_leak(design, measure_response(design)).success == pytest.approx(0.94, abs=0.02)
    assert near_count(row.success, 0.94, row.trials)


@pytest.mark.long
@pytest.mark.parametrize("engine", ["linear", "ngspice"])
@pytest.mark.parametrize("floor", [40, 60, 80])
def test_a_sampling_eve_gets_what_the_curve_says_of_smooth_noise(engine, floor):
    design = design_of(ROWS[3], bandwidth="7kHz", eve_snr=floor - 10 * math.log10(4))
    result = attack(design, attacks="optimal", engine=engine, bits=2000)
    (predicted,) = (point.success for point in result.margin.curve if point.floor == floor)
    assert near_count(result.attacks[0].success, predicted, result.attacks[0].trials)
    assert result.agrees_with_circuit is True


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"engine": "linear"}, {"rare": True}], ids=str)
def test_smooth_noise_leaves_an_ideal_wire_at_exact_theory(options):
    design = Design(cable="ideal", samples=25, guard=0, ramp=8, ramp_shape="erf", rolloff="20%")
    result = run(design, bits=4000, **options)
    assert (result.agrees, result.agrees_with_circuit) == (True, True)


def test_noise_with_a_rolloff_is_stationary_and_has_its_spectrum():
    impulses = generator_noise(Design(ramp=4, rolloff=0.2), np.eye(2 * 63), 4)
    assert (impulses**2).sum(axis=0) == pytest.approx(1, abs=1e-9)
    assert impulses[:, ::4] == pytest.approx(np.eye(2 * 63, 63), abs=1e-9)
    power = (abs(np.fft.rfft(impulses)) ** 2).sum(axis=0)
    expected = [math.erfc((2 * k / 63 - 1) / 0.2) / 2 for k in range(len(power))]
    assert power / power[0] == pytest.approx(expected, abs=1e-9)


def least_doubt(snr, periods=20_000, draws=40):
    """Of any Eve about the kept periods of a resistive loop, by Ohm's law and Bayes's rule.

    The temperature offset gives both orders the same statistics, so only the flags tell. She draws
    the parties' samples given hers, and counts how often each order would have kept them.
    """
    ohms, wire, rng = np.array([47, 1410]), 188, np.random.default_rng(0)

    def gain(a, b):
        rows = [[ohms[b] + wire, ohms[a]], [1, -1], [ohms[b], ohms[a] + wire], [-1, 1]]
        return rows * np.sqrt(2 * ohms[[a, b]] + wire) / (ohms[a] + ohms[b] + wire)

    def kept(generators, a, b):
        squares = ((generators @ gain(0, 1).T) ** 2).mean(axis=1)
        own = (gain(a, b) ** 2).sum(axis=1)
        rival = (np.vstack([gain(a, 1 - b)[:2], gain(1 - a, b)[2:]]) ** 2).sum(axis=1)
        threshold = own * rival * np.log(rival / own) / (rival - own)
        return ((threshold < squares) == (own > rival)).all(axis=1)

    pairs = ohms[[[0, 0], [0, 1], [1, 1]]]
    ideal = [np.mean(2 * pairs.prod(axis=1) / pairs.sum(axis=1)), np.mean(2 / pairs.sum(axis=1))]
    # She has four samples for each of theirs.
    seen = gain(0, 1) / np.sqrt(np.tile(ideal, 2) / 10 ** (snr / 10) / 4)[:, None]
    unknown = np.linalg.inv(np.eye(2) + seen.T @ seen)
    known = rng.standard_normal((periods, 50, 2)) @ np.linalg.cholesky(np.eye(2) - unknown).T
    counts = np.zeros((2, periods))
    for _ in range(draws):
        drawn = known + rng.standard_normal(known.shape) @ np.linalg.cholesky(unknown).T
        counts += [kept(drawn, 0, 1), kept(drawn, 1, 0)]
    return sum((a + b) * entropy(a / (a + b)) for a, b in counts.T if a + b) / counts.sum()


@pytest.mark.long
def test_the_public_flags_tell_eve_a_tenth_of_the_key():
    design = Design(
        cable="cat5e", length="1km", r_low=47, alpha=30, bandwidth=10, samples=50, guard=0, ramp=4,
        temperature=1e15, temperature_offset=True, thresholds="calibrated", scheme="classic",
        detector="jvcd",
    )  # fmt: skip
    (row,) = attack(design, attacks="optimal", engine="linear", bits=12_000).attacks
    assert least_doubt(40) == pytest.approx(0.899, abs=0.005)
    assert near_count(row.success, 0.5516, row.trials)
    assert row.doubt == pytest.approx(0.899, abs=2 * (row.doubt_high - row.doubt))


@pytest.mark.long
def test_a_figure_that_the_solvers_error_would_decide_is_withheld():
    design = Design(
        cable="cat5e", length=100, switch="adg1419", r_low=150, bandwidth=1e3, samples=60, ramp=6,
        guard=0, temperature=1e15, temperature_offset=True, eve_snr=80,
    )  # fmt: skip
    result = attack(design, attacks="optimal", bits=300)
    assert (result.attacks[0].success, result.keys) == (None, ())
    assert "ngspice's own error" in result.diagnosis["model"]
    assert int(re.search(r"(\d+)%", result.diagnosis["model"])[1]) == pytest.approx(83, abs=2)


@pytest.mark.long
def test_an_abrupt_link_has_no_margin_and_no_secret_rate():
    design = Design(cable="ideal", samples=20)
    result, ranked = attack(design, engine="linear", bits=200), budget(design, bits=100)
    assert (result.margin.floor, result.margin.limited_by) == (None, "edges")
    assert {key.secret_rate for key in result.keys} == {0} == {ranked.baseline.secret_rate}


@pytest.mark.long
def test_secret_rates_hold_against_the_floor():
    usual, quiet = (
        attack(design_of(ROWS[0], eve_floor=floor), attacks="optimal", engine="linear", bits=500)
        for floor in (None, 100)
    )
    assert usual.keys[1].secret_rate > 20 > 0.01 > quiet.keys[1].secret_rate


@given(st.lists(st.tuples(st.integers(0, 100), st.floats(0, 3)), min_size=1, max_size=4))
def test_no_doubt_exceeds_what_the_best_attack_allows(cases):
    attacks = {
        str(n): AttackCounts(EventCounts(hits, 100), Sums(100 * bits, 100 * bits**2, 100), None)
        for n, (hits, bits) in enumerate(cases)
    }
    most = min(entropy(hits / 100) for hits, _ in cases)
    assert all(
        row.doubt <= row.doubt_high <= most + 1e-12
        for row in attack_rows(LeakCounts(attacks, {}, {}, None))
    )


@pytest.mark.long
def test_a_search_against_a_floor_chooses_its_defences():
    design = design_of(ROWS[5], eve_floor=100, detector="jvcd", scheme="classic")
    design = design.replace(ramp_shape="sine", rolloff=0, temperature_offset=False)
    best = optimise(design, free=["bandwidth", "samples"], bits=1000)
    assert (best.design.ramp_shape, best.design.temperature_offset) == ("erf", True)
    assert best.secret_rate > 35 and best.margin.floor > 99.5


@pytest.mark.long
def test_the_example_that_is_called_secret_has_the_margin_that_it_states():
    design = load_design(CIRCUITS / "secret-100m.toml")
    assert f"{design.eve_floor:g} dB" in design.label
    assert margin_of(design, 0.55).floor > design.eve_floor


@pytest.mark.long
@pytest.mark.parametrize(
    ("link", "advised", "changes"),
    [
        ({"length": 10, "bandwidth": 1e3}, "Try --ramp 8 --ramp-shape erf --rolloff 0.2", SMOOTHER),
        ({"length": 10, "bandwidth": 4e3}, "Try a lower --bandwidth", {"bandwidth": 2e3}),
        ({"length": 100, "bandwidth": 300}, "Try a lower --bandwidth", {"bandwidth": 150}),
        (
            {"length": 100, "bandwidth": 400, "r_low": 150},
            "Try --temperature-offset",
            {"temperature_offset": True},
        ),
    ],
)
def test_the_first_advice_raises_the_margin_and_smooth_noise_is_advised_only_if_it_does(
    link, advised, changes
):
    design = Design(**link, cable="cat5e", temperature=1e15, guard=0, ramp=4)
    margin = margin_of(design, 0.55)
    assert advised in margin.advice
    assert margin_of(design.replace(**changes), 0.55).floor > margin.floor + 3
    gain = margin_of(design.replace(**SMOOTHER), 0.55).floor - margin.floor
    assert ("erf" in margin.advice) == (gain > 3)
