"""Benches with known faults, made by tests/faulty_bench.py with none of the package.

The expected figures are those of an Eve who is told the true hardware and has a clean recording.
"""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate

from kljn_spice import Capture, Design, InputError, analyse, attack, load_design, read_capture
from kljn_spice.secrecy.secret_rates import best_attack
from tests import faulty_bench
from tests.faulty_bench import NAMES, RATE, make_capture
from tests.support import DATA, MANY_SEEDS

FILE = DATA / "bench" / "link.toml"
LINK = load_design(FILE)
SMALL_ERRORS = "--zero-error .03 -.02 -.03 .025 --adc-bits 8"
SLOW = {"wire_capacitance": "104nF"}
# The bench's flags, changes to the design, Eve's success, the secret rate, and what must be said.
BENCHES = [
    ("", {}, 0.55, 6.9, "^classic/jvcd's BER .*levels and counts fit the AC prediction"),
    (SMALL_ERRORS, {}, 0.55, 6.9, "^In the recording.*noise floor"),
    ("--no-fade", {}, 1.0, 0, "the noise does not fade round"),
    ("--dc 5e-3 0", {}, 0.93, 1.7, "DC voltage of 5 mV in the loop"),
    ("--dc 0.02 0", {}, 1.0, 0, "DC voltage of 20 mV in the loop"),
    ("--capacitance 104e-9", {}, 0.94, 1.6, "capacitance is about 104 nF"),
    ("--capacitance 104e-9 --adc-bits 8", SLOW, 0.94, 1.6, "^The capture is noisier than Eve's"),
    ("--capacitance 104e-9 --ac-coupling 5", SLOW, 0.94, 1.6, "^In the recording, there is AC"),
    ("--generators 1.05 1.05 1 1", {}, 0.64, 6.8, r"Alice's generators are [45]\S*% \S+ high"),
    ("--resistors 1.05 .95 .95 1.05", {}, 0.69, 6.0, "the (resistors|generators) are off"),
    ("--generator-resistance 50", {}, 0.60, 6.8, "more in series at each end"),
    ("--ac-coupling 20", {}, 0.55, 6.9, "^In the recording, there is AC coupling at about 20 Hz"),
    ("--zero-error .2 .2 .2 .2", {}, 0.55, 6.9, "^In the recording, the channels have offsets"),
    ("--bob-late 0.3", {}, 0.55, 6.9, "^In the recording, Bob's channels lag by 300 ms"),
]


def analysed(flags, design=LINK, capture="capture.npz", **options):
    make_capture(flags)
    return analyse(capture, design, sequence="sequence.csv", **options)


def entropy(p):
    return -sum(x * math.log2(x) for x in (p, 1 - p) if x)


@pytest.mark.long
@pytest.mark.parametrize(("flags", "changes", "success", "rate", "words"), BENCHES)
def test_a_bench_gives_its_true_figures_and_its_cause(flags, changes, success, rate, words):
    analysis = analysed(flags, LINK.replace(**changes))
    best, (key,) = best_attack(analysis), analysis.keys
    # The expected figures have two digits, and a prediction has no interval.
    assert best.success_low - 0.01 <= success <= best.success_high + 0.01
    assert key.secret_rate_low - 0.05 <= rate <= key.secret_rate_high + 0.05
    assert key.secret_rate == pytest.approx(rate, abs=0.3)
    assert re.search(words, analysis.verdict) and not analysis.warnings
    assert bool(analysis.fitted) == analysis.verdict.startswith("On this bench")
    assert all(row.doubt <= entropy(best.success) + 1e-9 for row in analysis.attacks)


def banks(design):
    return np.array([[(r.resistance, r.rms) for r in bank] for bank in design.board.banks])


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "ohms", "volts"),
    [
        ("--generators 1 1 .9 .9", [1, 1, 1, 1], [1, 1, 0.9, 0.9]),
        ("--generators 2 2 2 2", [1, 1, 1, 1], [2] * 4),
        ("--resistors 1 1 1.2 1.2", [1, 1, 1.2, 1.2], [1] * 4),
        ("--resistors 1 .5 1 1", [1, 0.5, 1, 1], [1] * 4),
    ],
)
def test_fitted_gives_the_link_as_it_was_built(flags, ohms, volts):
    built = LINK.replace(**analysed(flags, attacks=()).fitted)
    assert (
        pytest.approx(np.array([ohms, volts]), rel=0.04)
        == (banks(built) / banks(LINK)).reshape(4, 2).T
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "fitted"),
    [
        ("--dc 0 1e-3", {"dc_offset": -1e-3}),
        ("--dc 0 -0.15", {"dc_offset": 0.15}),
        ("--dc 5e-3 0 --ac-coupling 20", {"dc_offset": 5e-3}),
        ("--capacitance 20e-9 --adc-bits 8", {"wire_capacitance": 20e-9}),
        ("--generator-resistance 600", {"switch_resistance": 625}),
        ("--no-fade --bob-late 0.002", {"ramp": 0, "guard": 10}),
        ("--zero-error 5 5 5 5", {}),
        ("--bob-late -0.7", {}),
        ("--bob-late 0.0001", {}),
        ("--ac-coupling 1", {}),
    ],
)
def test_other_sizes_and_the_other_end(flags, fitted):
    analysis = analysed(flags, attacks=())
    assert analysis.fitted == pytest.approx(fitted, rel=0.1)
    assert analysis.leaks_more == bool(fitted) and not analysis.warnings


def series_in(analysis):
    """The ohms that the verdict names, and how far it says that they may be off."""
    named = re.search(r"about (\S+) Ω more in series at each end, ±(\S+) Ω", analysis.verdict)
    return tuple(map(float, named.groups()))


@pytest.mark.long
def test_a_long_capture_still_names_its_fault_and_closes_in_on_its_size():
    ohms, reach = series_in(analysed("--generator-resistance 50 --periods 8000", attacks=()))
    assert abs(ohms - 50) < reach < 6


@pytest.mark.long
def test_a_sizes_interval_is_near_the_cramer_rao_bound():
    """The generators are V + RI at each end, and the Jacobian of that is the loop's resistance."""
    ohms, reach = series_in(analysed("--generator-resistance 900 --periods 300", attacks=()))
    own, power = faulty_bench.BANK + faulty_bench.SWITCH + 900, faulty_bench.RMS**2
    loop = np.add.outer(own, own) + faulty_bench.WIRE
    information = (np.add.outer(power, power) * np.add.outer(1 / power, 1 / power) + 4) / loop**2
    bound = 1.96 / math.sqrt(300 * faulty_bench.SAMPLES * information.mean())
    assert abs(ohms - 900) < reach and bound < reach < 1.3 * bound


@pytest.mark.long
@pytest.mark.parametrize("instrument", ["--adc-bits 8", "--adc-bits 5", "--ac-coupling 100"])
def test_a_poor_instrument_never_raises_the_secret_rate(instrument):
    (key,) = analysed(f"--dc 5e-3 0 {instrument}").keys
    assert (key.secret_rate or 0) < 1.9


@pytest.mark.long
@pytest.mark.parametrize("flags", ["", SMALL_ERRORS])
def test_sound_hardware_is_seldom_blamed(flags):
    seeds = range(100 if MANY_SEEDS else 6)
    blamed = [n for n in seeds if analysed(f"{flags} --seed {n}", attacks=()).fitted]
    assert len(blamed) <= math.ceil(len(seeds) / 50)


@pytest.mark.long
def test_check_fails_for_a_leak_that_the_levels_do_not_show(cli):
    command = f"analyse capture.npz {FILE} --sequence sequence.csv --attack none --check"
    make_capture("--periods 200")
    assert cli(command).code == 0
    make_capture("--periods 200 --dc 5e-3 0")
    outcome = cli(f"{command} --out out")
    assert outcome.code == 1 and "leaks clearly more" in outcome.err
    assert load_design("out/fitted.toml").dc_offset == pytest.approx(5e-3, rel=0.02)
    make_capture("--periods 200")
    assert cli(f"{command} --out out").code == 0 and not Path("out/fitted.toml").exists()


@pytest.mark.long
def test_a_fade_that_stops_short_is_named_and_gets_no_secret_rate():
    def unfaded(noise, rng):
        steady = faulty_bench.band_limited(rng, (2, 2, noise[0, 0].size))
        return noise + 0.05 * steady.reshape(noise.shape)

    make_capture("--periods 300", unfaded)
    analysis = analyse("capture.npz", LINK, sequence="sequence.csv", attacks="learned")
    assert re.search(r"does not fade fully.*about [3-7]", analysis.verdict)
    assert analysis.keys[0].secret_rate is None and analysis.leaks_more


@pytest.mark.long
def test_a_capture_that_no_design_fits_gets_no_secret_rate():
    make_capture("--periods 300")
    capture = read_capture("capture.npz")
    # The cable leaks through 10 kΩ, and no design has such a part.
    capture.channels["bob-current"] += capture.channels["bob-voltage"] / 1e4
    analysis = analyse(capture, LINK, sequence="sequence.csv", attacks="learned")
    assert "No change of the generators, the resistors or the cable" in analysis.verdict
    assert analysis.keys[0].secret_rate is None and "fits no design" in analysis.diagnosis["model"]


@pytest.mark.long
def test_a_simulators_silence_after_the_link_stops_is_no_lag_between_the_ends():
    make_capture("--periods 100")
    capture = read_capture("capture.npz")
    decay = 1e-3 * np.exp(-np.arange(RATE) / RATE)
    channels = {name: np.append(x, x.std() * decay) for name, x in capture.channels.items()}
    longer = Capture(np.arange(len(capture.time) + RATE) / RATE, channels)
    assert analyse(longer, LINK, sequence="sequence.csv", attacks=()).diagnosis == {}


@pytest.mark.long
def test_a_current_is_the_difference_of_two_channels_and_a_wrong_shunt_is_found():
    make_capture("--periods 200")
    capture = read_capture("capture.npz")
    volts, amperes = (capture.channels.pop(name) for name in NAMES[:2])
    capture.channels.update({"CH-1": volts + 100 * amperes, "CH-2": volts})
    probes = {name: name for name in NAMES[2:]} | {"alice-voltage": "CH-2"}

    def with_current(text):
        wanted = probes | {"alice-current": text}
        return analyse(capture, LINK, sequence="sequence.csv", probes=wanted, attacks=())

    assert with_current("(CH-1 - CH-2)/100").diagnosis == {}
    assert "alice-current reads 25% " in with_current("(CH-1-CH-2)/80").verdict
    capture.channels["CH-1"] *= 1.002
    unequal = with_current("(CH-1-CH-2)/100")
    assert "two channels of alice-current differ by 0.2%" in unequal.verdict and not unequal.fitted
    with pytest.raises(InputError, match="in brackets"):
        with_current("CH-1-CH-2/100")
    capture.channels["CH-2"] = np.clip(volts, -1, 1)
    with pytest.raises(InputError, match="CH-2 is clipped"):
        with_current("(CH-1-CH-2)/100")


@pytest.mark.long
@pytest.mark.parametrize(("ppm", "wander"), [(80, 0), (-3000, 2e-3)])
def test_two_instruments_may_have_their_own_starts_rates_and_clocks(ppm, wander):
    make_capture("--periods 400")
    whole = read_capture("capture.npz")
    alices = Capture(whole.time[:-RATE], {n: whole.channels[n][:-RATE] for n in NAMES[:2]})
    own = np.arange(0, 19, 1 / 25_000)
    true = 2.345 + own * (1 + ppm * 1e-6) + wander * np.sin(own / 3)
    bobs = {n: interpolate.CubicSpline(whole.time, whole.channels[n])(true) for n in NAMES[2:]}
    analysis = analyse([alices, Capture(own - 7, bobs)], LINK, sequence="sequence.csv", attacks=())
    assert analysis.results[0].errors == 0 and analysis.agrees_with_circuit and analysis.bits > 330
    assert analysis.fitted == {} and "ppm off Alice's" in analysis.verdict
    make_capture("--periods 400 --seed 1")
    unrelated = Capture(whole.time, {n: read_capture("capture.npz").channels[n] for n in NAMES[2:]})
    with pytest.raises(InputError, match="no stretch of noise in common"):
        analyse([alices, unrelated], LINK, sequence="sequence.csv")


@pytest.mark.long
@settings(max_examples=12)
@given(
    st.sampled_from([0, 30, 1000]), st.sampled_from([0, 1, 4]), st.sampled_from([0, 1e-3, 1]),
    st.integers(20, 300), st.integers(0, 99),
)  # fmt: skip
def test_no_output_has_more_doubt_than_its_best_attack_allows(ohms, ramp, volts, bits, seed):
    design = Design(
        cable="ideal", wire_resistance=ohms, ramp=ramp, dc_offset=volts, generator_rms=1, samples=12
    )
    result = attack(design, engine="linear", bits=bits, seed=seed)
    most = entropy(max(row.success or 0.5 for row in result.attacks))
    assert all((row.doubt_high or 0) <= most + 1e-9 for row in result.attacks)
    assert all(key.secret_bits_per_period <= most / 2 + 1e-9 for key in result.keys)
    assert all(point.doubt <= entropy(point.success) + 1e-9 for point in result.margin.curve)


@pytest.mark.long
def test_a_fault_between_the_probes_may_be_a_terminals_and_is_to_be_mended_first():
    Path("link.lib").write_text(".subckt t a b g\nR1 a b 1m\n.ends")
    analysis = analysed("--capacitance 104e-9", LINK.replace(terminal_model="link.lib"))
    assert re.search(
        r"capacitance is about 104 nF.*look the same, the terminals'", analysis.verdict
    )
    assert "fit the AC prediction" not in analysis.verdict
    assert analysis.margin.advice.startswith("Mend the bench")
