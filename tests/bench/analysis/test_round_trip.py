"""A stimulus, played through a deck written by hand, and read back."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from kljn_spice import Design, InputError, analyse, read_capture, run, waveforms, write_stimulus
from kljn_spice.spice.process import find_ngspice
from tests.numpy_bench import NAMES, decisions, decisions_of
from tests.support import K

PROBES = dict(zip(NAMES, ("v(alice)", "i(valice)", "v(bob)", "i(vbob)"), strict=True))


def play(design, cable, periods):
    """Plain ngspice, with its own step control."""
    cards = ["A KLJN loop", ".model switch sw (vt=2.5 ron=1m roff=1e12)", cable]
    for party in ("alice", "bob"):
        cards.append(f"V{party} {party} {party}_line 0")
        for letter, ohms in zip("lh", design.bank, strict=True):
            name = f"{party}_{letter}"
            for node in (name, f"{name}_on"):
                cards.append(f"A{node} %v([{node}]) {node}")
                cards.append(
                    f'.model {node} filesource (file="{node}.pwl" amploffset=[0] amplscale=[1])'
                )
            cards += [
                f"R{name} {name} {name}_r {ohms}",
                f"S{name} {name}_r {party} {name}_on 0 switch",
            ]
    step = design.sample_time / 16
    cards += [f".save {' '.join(PROBES.values())}", ".options method=gear"]
    cards += [f".tran {step} {periods * design.clock_period} 0 {step}", ".end"]
    Path("deck.cir").write_text("\n".join(cards))
    subprocess.run(
        [find_ngspice(), "-b", "-r", "out.raw", "deck.cir"], check=True, capture_output=True
    )


def pi_section(ohms, henries, farads):
    ends = f"C1 alice_line 0 {farads / 2}\nC2 bob_line 0 {farads / 2}"
    return f"{ends}\nR1 alice_line m {ohms}\nL1 m bob_line {henries}"


LINKS = {
    "default": (Design(temperature=1e12), pi_section(0.0049, 25.3e-9, 10.1e-12)),
    "ramped": (
        Design(
            cable="cat5e", length=100, bandwidth="2k", generator_rms=1, samples=30, guard=0, ramp=4
        ),
        pi_section(18.8, 52.5e-6, 5.2e-9),
    ),
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("link", "periods"),
    [("ramped", 400), ("default", 500)],
)
def test_a_stimulus_through_plain_ngspice_gives_the_decisions_of_the_run(link, periods):
    design, cable = LINKS[link]
    write_stimulus(design, ".", bits=periods, seed=3, format="pwl")
    play(design, cable, periods)
    analysis = analyse("out.raw", design, sequence="sequence.csv", probes=PROBES, attacks=())

    chunks = list(waveforms(design, bits=periods, seed=3))
    squares = {
        n: np.concatenate([(getattr(c, n)[:, c.window] ** 2).mean(axis=1) for c in chunks])
        for n in NAMES
    }
    resistors = np.concatenate([np.c_[c.alice_resistor, c.bob_resistor] for c in chunks])
    per_ohm = 2 * K * design.temperature * design.bandwidth
    theirs = decisions(squares, resistors, (per_ohm * 1e3, per_ohm / 1e4))
    assert analysis.bits == periods
    assert (decisions_of(analysis) == theirs).all(axis=0).mean() >= 0.995
    for pair, levels in run(design, bits=periods, seed=3).levels.items():
        for probe, level in levels.items():
            assert analysis.levels[pair][probe] / level == pytest.approx(1, rel=0.01)
    assert abs(analysis.capture["clock_error"]) < 1e-5


@pytest.mark.long
@pytest.mark.parametrize("engine", ["ngspice", "linear"])
def test_waveforms_are_the_very_samples_that_a_run_scores(engine):
    design = Design(samples=20, snr=20, adc_bits=8)
    chunks = list(waveforms(design, bits=1100, seed=5, engine=engine))
    result = run(design, bits=1100, seed=5, engine=engine)
    squares = np.concatenate([(c.bob_current[:, c.window] ** 2).mean(axis=1) for c in chunks])
    mixed = np.concatenate([c.alice_resistor < c.bob_resistor for c in chunks])
    assert squares[mixed].mean() / result.levels["LH"]["bob_current"] == pytest.approx(1, rel=1e-5)
    times = np.concatenate([c.time[:, c.window] for c in chunks])
    assert times[:, 0] == pytest.approx((np.arange(1100) * 24 + 4.5) * 0.5e-6)


@pytest.mark.long
@pytest.mark.parametrize("rate", [3, 4])
def test_a_higher_rate_fills_in_between_the_same_samples(rate):
    design = Design(length="30cm", samples=20, snr=20)
    (slow,), (fast,) = (waveforms(design, bits=30, rate=r) for r in (1, rate))
    shared = np.isin(np.round(fast.time[0] * 1e9), np.round(slow.time[0] * 1e9))
    assert shared.sum() == 24 and fast.time.shape == (30, 24 * rate)
    error = (fast.alice_voltage[:, shared] - slow.alice_voltage)[:, slow.window]
    assert error.std() < 0.01 * slow.alice_voltage.std()
    with pytest.raises(InputError, match="needs the edges"):
        waveforms(design, engine="linear", rate=rate)


@pytest.mark.long
def test_the_three_formats_hold_the_same_signals_at_the_stated_scale(cli):
    flags = "--generator-rms 1V --bandwidth 1k --samples 20 --ramp 2 --break-time 0.1ms --bits 60"
    for kind in ("csv", "pwl", "wav"):
        outcome = cli(f"stimulus {flags} --format {kind} --out {kind}")
        assert "for testing only" in " ".join(outcome.out.split()) and "crest factor" in outcome.out
    stated = json.loads(Path("wav/stimulus.json").read_text())
    rate, codes = wavfile.read("wav/stimulus.wav")
    table, corners = read_capture("csv/bob_h.csv"), np.loadtxt("pwl/bob_h_on.pwl")
    volts = table.channels["Voltage"]
    assert rate == 48_000 and table.time[1] == pytest.approx(1 / 48_000)
    assert codes[:, 3] / 2**31 * stated["full_scale"] == pytest.approx(volts, abs=1e-4)
    assert np.loadtxt("pwl/bob_h.pwl")[:, 1] == pytest.approx(volts)
    assert abs(volts).max() / np.sqrt(np.mean(volts**2)) == pytest.approx(
        stated["signals"]["bob_h"]["crest_factor"]
    )
    by_period = volts[:-1].reshape(60, -1)
    assert by_period[:, 48:-48].std() == pytest.approx(np.sqrt(10), rel=0.06)
    assert abs(by_period[:, 0]).max() < 1e-3
    rows = Path("wav/sequence.csv").read_text().split()
    high = np.array([row[2] == "H" for row in rows[1:]])
    closed = codes[:-1, 7].reshape(60, -1) > 0
    assert rows[0] == "alice,bob" and (closed[:, 5:] == high[:, None]).all()
    assert (closed[1:, 4] == high[1:] & high[:-1]).all()
    assert (np.interp(table.time[100:-1:672], *corners.T) == 5 * high).all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rate 1MHz", "below twice the bandwidth"),
        ("--bits 1e9", "limit"),
        ("--format mp3", "no such choice"),
    ],
)
def test_a_stimulus_that_cannot_be_made_is_refused(cli, flags, cause):
    outcome = cli(f"stimulus --out drive {flags}")
    assert outcome.code == 2 and cause in outcome.err
