"""Features used together, each against a calculation that shares no code with the package."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice import Design, attack, budget, run
from kljn_spice.eve.eavesdropper import Eavesdropper
from tests.support import K, near_count, normal_cdf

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


@pytest.mark.parametrize(("scheme", "rounds"), [("classic", 0), ("flip", 0), ("classic", 1)])
def test_the_predicted_secret_rate_is_what_an_attack_counts(scheme, rounds, monkeypatch):
    """Flags fall mostly on the mixed periods, and errors and Eve's knowledge both cost."""
    # The prediction leaves out what the flags tell her.
    monkeypatch.setattr(Eavesdropper, "flags", property(lambda _: None, lambda *_: None))
    design = Design(
        cable="ideal", wire_resistance=500, temperature=1e12, bandwidth="1k", samples=15, guard=0
    ).replace(scheme=scheme, detector="jvcd", xor_rounds=rounds, eve_rate=1, ramp=2)
    predicted = budget(design, bits=100).baseline
    (key,) = attack(design, attacks="optimal", engine="linear", bits=100_000).keys
    # The prediction charges Flip's bursts as independent errors, and so is a lower bound.
    assert 0.5 * key.secret_rate < predicted.secret_rate < key.secret_rate_high
    assert scheme == "flip" or predicted.secret_rate > key.secret_rate_low


def test_a_larger_bank_with_a_probe_and_a_likelihood_detector():
    design = Design(resistors="1k,4k,16k", probe_resistance="50k", samples=30, detector="ml,jvcd")
    for row in run(design, engine="linear", bits=50_000).results:
        assert near_count(row.ber, row.predicted_ber, row.decisions, dispersion=2)


def test_flags_cost_flip_its_secret_bits_and_not_just_its_key_bits():
    """A mixed period survives only if both parties' independent narrow readings hold."""
    mixed = 60 / 31
    survives = stats.chi2.sf(26 * crossing(1, mixed) / mixed, 26) ** 2
    design = Design(cable="ideal", alpha=30, samples=26, guard=0, ramp=2, detector="jvcd")
    found = budget(design, bits=100).baseline.secret_rate * design.clock_period
    assert found == pytest.approx(survives / 2, rel=0.005)
