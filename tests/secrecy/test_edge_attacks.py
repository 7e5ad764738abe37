"""Eve at her own rate, through the edges and the ramps."""

import re
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import Design, InputError, attack, load_design, sweep
from kljn_spice.link.simulate import transient
from kljn_spice.secrecy.eve import training as eve_training
from tests.support import CIRCUITS, reference


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"cable": "ideal"},
        {"cable": "ideal", "eve_rate": 2},
        {},
        {"cable": "cat5e", "length": "10m", "bandwidth": "1kHz", "switch": "tmux6111"},
        {"cable": "ideal", "resistors": "1k,3k,10k", "eve_rate": 3, "samples": 20},
    ],
    ids=str,
)
def test_abrupt_switching_gives_the_key_away(changes):
    result = attack(Design(**changes), attacks="transient,optimal", bits=400)
    assert all(row.success >= 0.97 for row in result.attacks)
    assert all(key.secret_bits_per_period < 0.05 for key in result.keys)
    assert all(key.net_secret_bits_per_period < 0.05 for key in result.keys)
    assert "Try --ramp 4" in result.diagnosis["edges"]


def leak_design(row):
    names = row.keys() - {"success", "doubt_per_mixed_period"}
    return Design(cable="ideal", wire_temperature=0, **{name: row[name] for name in names})


@pytest.mark.parametrize("row", reference("leaks"), ids=lambda row: "-".join(row.values()))
@pytest.mark.long
def test_optimal_is_the_exact_best_eve(row):
    design = leak_design(row).replace(scheme="classic", detector="voltage")
    (found,) = attack(design, attacks="optimal", engine="linear", bits=20_000).attacks
    assert found.success == pytest.approx(float(row["success"]), abs=0.02)
    assert found.doubt == pytest.approx(float(row["doubt_per_mixed_period"]), abs=0.02)


@pytest.mark.parametrize("index", [7, 8], ids=["200 m", "short ramp"])
@pytest.mark.long
def test_ngspice_shows_the_same_leak_through_the_ramps(index):
    row = reference("leaks")[index]
    (found,) = attack(leak_design(row), attacks="optimal", bits=2500).attacks
    assert abs(found.success - float(row["success"])) < found.success_high - found.success_low
    assert (
        abs(found.doubt - float(row["doubt_per_mixed_period"])) < found.doubt_high - found.doubt_low
    )


def success_by_dividing_the_envelope_out(monkeypatch, noise_waveform):
    """An Eve of the test's own, on the very waveforms that a run gives the package's Eve."""
    design, views = Design(cable="ideal", samples=12, guard=0, ramp=4, eve_snr=120), []
    monkeypatch.setattr(transient, "noise_waveform", noise_waveform)
    train = eve_training._training_views
    monkeypatch.setattr(
        eve_training, "_training_views", lambda *a: views.extend(train(*a)) or views
    )
    attack(design, attacks="dc-offset", bits=1)
    signals, resistors = (
        np.concatenate([getattr(v.eve_view, n) for v in views], axis=a)
        for n, a in (("signals", 1), ("resistors", 0))
    )
    before, after = resistors[:, :-1], resistors[:, 1:]
    # After LL or HH she knows both resistors. Whoever kept theirs has a smooth V + RI.
    chosen = (before[..., 0] == before[..., 1]) & (after[..., 0] != after[..., 1])
    held = np.array([1e3, 1e4])[before[chosen][:, :1]]
    # Her two samples on each side of the edge.
    around = np.concatenate([signals[:4, :, :-1, -2:], signals[:4, :, 1:, :2]], axis=-1)[:, chosen]
    around = around / np.sin(np.pi * np.array([-3, -1, 1, 3]) / 64) ** 2
    # What no parabola through the four can follow.
    roughness = abs((around[::2] + held * around[1::2]) @ [-1, 3, -3, 1])
    return np.mean(roughness.argmax(axis=0) == (before != after)[chosen].argmax(axis=1)), len(held)


@pytest.mark.long
def test_a_ramp_without_fresh_noise_is_caught(monkeypatch):
    def running_on(design, drawn, points):
        own = drawn[..., : design.period_samples].reshape(*drawn.shape[:2], -1)
        waveform = np.fft.irfft(np.fft.rfft(own), own.shape[-1] * points) * points
        times = (np.arange(waveform.shape[-1]) / points + 0.5) % design.period_samples
        nearer = np.minimum(times, design.period_samples - times)
        return waveform * np.sin(np.pi / 8 * np.minimum(nearer, 4)) ** 2

    fresh, trials = success_by_dividing_the_envelope_out(monkeypatch, transient.noise_waveform)
    assert abs(fresh - 0.5) < 4 * 0.5 / np.sqrt(trials)
    monkeypatch.undo()
    assert success_by_dividing_the_envelope_out(monkeypatch, running_on)[0] > 0.9


@pytest.mark.long
def test_the_example_link_holds_eve_under_55_percent():
    design = load_design(CIRCUITS / "secret-100m.toml")
    steady_state = attack(design, attacks="optimal", engine="linear", bits=8000)
    assert steady_state.attacks[0].success_high < 0.55
    assert "charge that the switches inject" in steady_state.warnings[0]
    # Her doubt is far better known than her success. At 55% it would be 0.989.
    assert attack(design, attacks="optimal", bits=1500).attacks[0].doubt > 0.989


@pytest.mark.long
def test_every_leak_figure_names_its_eve(cli):
    outcome = cli("attack --cable ideal --ramp 4 --eve-rate 2 --eve-snr 30 --bits 200 --out out")
    assert "2 times the parties' rate, SNR 30 dB; edges included" in outcome.out
    with_interval = r"a net secret rate of \S+ k?bit/s \(\S+ k?bit/s to \S+ k?bit/s\)"
    assert re.search(with_interval, " ".join(outcome.out.split()))
    assert {"attack.png", "run.png"} <= {path.name for path in Path("out").iterdir()}
    flags = "--cable ideal --vary ramp=0,2 --attack optimal --engine linear --bits 200 --out out"
    for text in (cli(f"sweep {flags}").out, Path("out/report.html").read_text()):
        assert "SNR 40 dB; steady state only" in text
        assert "SNR 40 dB; edges included" in text
        assert "Abrupt switching gives the key away" in " ".join(text.split())


@pytest.mark.long
@pytest.mark.parametrize("flags", ["--eve-rate 1", "--attack capacitance", "--engine linear"])
def test_an_eve_who_misses_the_edges_gives_no_false_comfort(cli, flags):
    text = " ".join(cli(f"attack --cable ideal --bits 200 {flags}").out.split())
    assert "abrupt switching gives the key away" in text.lower()


@pytest.mark.parametrize(
    ("flags", "limit"),
    [
        ("--eve-rate 0", "1 to 64"),
        ("--eve-rate 2.5", "whole number"),
        ("--ramp -1", "0 to 1000"),
        ("--ramp 1e6", "0 to 1000"),
        ("--eve-rate 64 --samples 100000", "1,000,000"),
    ],
)
def test_a_rate_or_ramp_out_of_range_is_refused_before_any_work(cli, monkeypatch, flags, limit):
    monkeypatch.setenv("KLJN_NGSPICE", "absent")
    outcome = cli(f"attack {flags}")
    assert (outcome.code, limit in outcome.err) == (2, True)


def test_her_rate_is_no_axis_without_an_attack():
    with pytest.raises(InputError, match="without an --attack"):
        sweep(Design(), {"eve_rate": [1, 2]})
