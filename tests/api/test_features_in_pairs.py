"""Features used together, each against a calculation that shares no code with the package."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.io import wavfile

from kljn_spice import Capture, Design, analyse, attack, budget, load_design, run, write_stimulus
from kljn_spice.secrecy.eve.trained_eve import TrainedEve
from tests.faulty_bench import make_capture
from tests.support import DATA, PROBES, K, near_count, normal_cdf

MIXED = 20 / 11


def crossing(low, high):
    return low * high * np.log(high / low) / (high - low)


def voltage_ber(samples, levels, thresholds):
    """Both are by the party's own resistor; `levels` also by the far one."""
    chi = stats.chi2(samples)
    wrong = [
        chi.sf(samples * cut / low) + chi.cdf(samples * cut / high)
        for (low, high), cut in zip(levels, thresholds, strict=True)
    ]
    return sum(wrong) / 4


@pytest.mark.long
def test_a_shunt_with_calibrated_thresholds():
    """With hot generators, Alice's voltage is that of a divider with both shunts beyond her."""
    bank = np.array([1e3, 1e4])
    near, far = bank[:, None], bank + 600
    levels = (near * far**2 + bank * near**2) / (near + far) ** 2
    expected = voltage_ber(60, levels, crossing(*levels.T))
    design = Design(cable="ideal", shunt=300, temperature=1e12, samples=60, thresholds="calibrated")
    row = run(design, bits=4000).row("classic", "voltage")
    assert (
        row.predicted_ber == pytest.approx(expected, rel=0.01) and expected > 1.25 * row.exact_ber
    )
    assert near_count(row.ber, expected, row.decisions, dispersion=2)


@pytest.mark.long
def test_a_ramp_with_rare_errors_and_amplifier_noise():
    # The noise is a fifth of the LL level.
    density = np.sqrt(0.2 * 2 * K * 300 * 1e3)
    levels = np.array([[1, MIXED], [MIXED, 10]]) + 0.2
    design = Design(
        cable="ideal", ramp=3, guard=0, samples=600, voltage_noise=density, thresholds="calibrated"
    ).replace(scheme="classic", detector="voltage")
    (row,) = run(design, rare=True, bits=2000).results
    expected = voltage_ber(600, levels, crossing(*levels.T))
    assert expected < 1e-5 and row.predicted_ber == pytest.approx(expected, rel=0.02)
    assert abs(np.log(row.ber / expected)) < 2 * np.log(row.ber_high / row.ber)


@pytest.mark.long
def test_a_translated_model_with_an_attack_and_a_budget():
    Path("pair.lib").write_text(".subckt pair a b g\nL1 a b 1u Rser=500\n.ends\n")
    design = Design(cable_model="pair.lib", bandwidth="1k", generator_rms=1, samples=40, guard=0)
    expected = normal_cdf(np.sqrt(40) * 500 * 9e3 / (2 * 11.5e3 * np.sqrt(1e7)))
    (row,) = attack(design, attacks="wire-resistance", bits=2000).attacks
    assert near_count(row.success, expected, row.trials)
    done = budget(design.replace(eve_rate=1, eve_snr=80), bits=100)
    assert done.baseline.success == pytest.approx(expected, abs=0.005)
    assert [(e.name, round(e.success, 3)) for e in done.effects] == [("cable_model", 0.5)]


@pytest.mark.long
@pytest.mark.parametrize(("scheme", "rounds"), [("classic", 0), ("flip", 0), ("classic", 1)])
def test_the_predicted_secret_rate_is_what_an_attack_counts(scheme, rounds, monkeypatch):
    """Flags fall mostly on the mixed periods, and errors and Eve's knowledge both cost."""
    # The prediction leaves out what the flags tell her.
    monkeypatch.setattr(TrainedEve, "flags", property(lambda _: None, lambda *_: None))
    design = Design(
        cable="ideal", wire_resistance=500, temperature=1e12, bandwidth="1k", samples=15, guard=0
    ).replace(scheme=scheme, detector="jvcd", xor_rounds=rounds, eve_rate=1, ramp=2)
    predicted = budget(design, bits=100).baseline
    (key,) = attack(design, attacks="optimal", engine="linear", bits=100_000).keys
    # The prediction charges Flip's bursts as independent errors, and so is a lower bound.
    assert 0.5 * key.secret_rate < predicted.secret_rate < key.secret_rate_high
    assert scheme == "flip" or predicted.secret_rate > key.secret_rate_low


@pytest.mark.long
def test_a_larger_bank_with_a_probe_and_a_likelihood_detector():
    design = Design(resistors="1k,4k,16k", probe_resistance="50k", samples=30, detector="ml,jvcd")
    for row in run(design, engine="linear", bits=50_000).results:
        assert near_count(row.ber, row.predicted_ber, row.decisions, dispersion=2)


@pytest.mark.long
def test_flags_cost_flip_its_secret_bits_and_not_just_its_key_bits():
    """A mixed period survives only if both parties' independent narrow readings hold."""
    mixed = 60 / 31
    survives = stats.chi2.sf(26 * crossing(1, mixed) / mixed, 26) ** 2
    design = Design(cable="ideal", alpha=30, samples=26, guard=0, ramp=2, detector="jvcd")
    found = budget(design, bits=100).baseline.secret_rate * design.clock_period
    assert found == pytest.approx(survives / 2, rel=0.005)


def vmg_rms(alice, bob, wire):
    """For 1 V at Alice's L, by solving LH = HL for V², I² and VI at the middle of the wire."""
    a, b = np.add(alice, wire / 2), np.add(bob, wire / 2)

    def moments(variances, own, far):
        gains = np.array([[b[far], a[own]], [1, -1]]) / (a[own] + b[far])
        return (gains * [variances[own], variances[2 + far]] @ gains.T)[np.triu_indices(2)]

    def imbalance(logs):
        variances = np.exp([0, *logs])
        return (moments(variances, 0, 1) - moments(variances, 1, 0)) * [1, a[0] ** 2, a[0]]

    return np.exp(np.array([0, *optimize.fsolve(imbalance, [2, 0, 2], xtol=1e-12)]) / 2)


@pytest.mark.long
def test_a_detector_of_ones_own_on_a_vmg_link_behind_terminals():
    Path("t.lib").write_text(".subckt t a b g\n.param ohms=1\nR1 a b {ohms}\n.ends")
    alice, bob = np.array([1e3, 1e4]), np.array([3e3, 2e4])
    rms = vmg_rms(alice, bob, 0).reshape(2, 2)
    far = bob + 400
    levels = (rms[0, :, None] ** 2 * far**2 + rms[1] ** 2 * alice[:, None] ** 2) / (
        alice[:, None] + far
    ) ** 2
    cuts = crossing(*levels.T)

    def alices(own):
        squares = (own.voltage**2).mean(axis=1)
        return squares > cuts[own.resistor] if own.party == "alice" else 0 * own.resistor

    design = Design(
        cable="ideal", resistors=tuple(alice), bob_resistors=tuple(bob), vmg=True, generator_rms=1,
        terminal_model="t.lib", model_param="ohms=200", samples=20, scheme="classic",
    )  # fmt: skip
    row = run(design, detectors=[alices], engine="linear", bits=60_000).row("classic", "alices")
    # Bob always answers L, and so is wrong half the time.
    assert near_count(row.ber, (voltage_ber(20, levels, cuts) + 0.5) / 2, row.decisions)


@pytest.mark.long
def test_a_generator_of_half_the_gain_raises_its_own_margin_by_six_decibels():
    Path("g.lib").write_text(".subckt s i o g\nE1 o g i g 0.5\n.ends")
    design = Design(cable="cat5e", length=100, r_low=122, bandwidth=1800, samples=16, guard=0)
    design = design.replace(ramp=8, rolloff=0.2, generator_rms=100)
    whole, half = (
        attack(d, attacks="dc-offset", engine="linear", bits=20, max_leak=0.6).margin
        for d in (design, design.replace(generator_model="g.lib"))
    )
    assert half.floor - whole.floor == pytest.approx(20 * np.log10(2), abs=0.3)


@pytest.mark.long
def test_a_capture_of_a_vmg_bench_has_no_fault_until_a_generator_drifts():
    link = load_design(DATA / "bench" / "link.toml").replace(bob_resistors="840,8800", vmg=True)
    factors = 0.2 * vmg_rms([560, 11e3], [840, 8800], 68.8) / np.tile([0.2, 0.8864], 2)
    found = []
    for drift in (1, 1.15):
        generators = " ".join(map(str, factors * [1, 1, drift, 1]))
        make_capture(f"--periods 400 --resistors 1 1 1.5 .8 --generators {generators}")
        found.append(analyse("capture.npz", link, sequence="sequence.csv", attacks=()))
    assert found[0].fitted == {} and found[0].agrees_with_circuit
    assert found[1].fitted == {"bob_temperature_error": pytest.approx([1.15**2 - 1, 0], abs=0.06)}


@pytest.mark.long
def test_smooth_noise_from_a_stimulus_through_ohms_law_is_a_sound_bench():
    design = Design(cable="ideal", generator_rms=1, bandwidth=1e3, samples=24, guard=0, ramp=8)
    design = design.replace(ramp_shape="erf", rolloff=0.2)
    stated = write_stimulus(design, ".", bits=400, format="wav")
    rate, codes = wavfile.read("stimulus.wav")
    closed = (codes[:, 4:] > 0).reshape(-1, 2, 2)
    u, w = (codes[:, :4].reshape(-1, 2, 2) / 2**31 * stated.full_scale * closed).sum(axis=2).T
    a, b = (closed @ [1e3, 1e4]).T
    volts, amperes = (u * b + w * a) / (a + b), (u - w) / (a + b)
    probes = dict(zip(PROBES, (volts, amperes, volts, -amperes), strict=True))
    analysis = analyse(Capture(np.arange(len(u)) / rate, probes), design, sequence="sequence.csv")
    assert analysis.fitted == {} and analysis.agrees and not analysis.leaks_more
    assert all(near_count(row.success, 0.5, row.trials) for row in analysis.attacks)
