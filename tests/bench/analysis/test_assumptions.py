"""What secrecy assumes of the generators, on benches that tests/faulty_bench.py makes.

The successes and the rates are those of an Eve who is told the true hardware.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, special

from kljn_spice import analyse, load_design, read_capture
from kljn_spice.bench.analysis import secrecy
from kljn_spice.secrecy.secret_rates import best_attack
from tests.faulty_bench import NAMES, PERIOD, POINTS, RATE, RMS, band_limited, fade, make_capture
from tests.support import DATA, MANY_SEEDS

LINK = load_design(DATA / "bench" / "link.toml")
# The bench's flags, the most secret bit/s or None for no rate, and what must be said.
FAULTS = [
    ("--skew 0.2e-3", 3.5, "Bob's ramp is about 2[012]0 µs late"),
    ("--skew 0.5e-3", 0.5, "Bob's ramp is about 5[123]0 µs late"),
    ("--skew -0.3e-3", 2.0, "Alice's ramp is about 3[012]0 µs late"),
    ("--hum 0.003", 4.3, r"hum of (2\.9|3|3\.1) mV at 50 Hz"),
    ("--uniform", None, "the generators are not Gaussian"),
    ("--run-on", None, "runs on from one period to the next"),
    ("--repeat 50", None, "repeats after 50 periods"),
]


def analysed(flags="", spoil=lambda noise, rng: noise, design=LINK, edit=None, attacks=()):
    make_capture(f"--periods 300 {flags}", spoil)
    capture = read_capture("capture.npz")
    if edit:
        edit(capture.channels, capture.time)
    return analyse(capture, design, sequence="sequence.csv", attacks=attacks)


@pytest.mark.long
@pytest.mark.parametrize(("flags", "most", "words"), FAULTS)
def test_a_fault_is_named_and_its_rate_is_no_more_than_is_true(flags, most, words):
    seeds, named = range(20 if MANY_SEEDS else 1), 0
    for seed in seeds:
        analysis = analysed(f"{flags} --periods 1000 --seed {seed}", attacks=["passive"])
        rate = analysis.keys[0].secret_rate
        assert rate is None or (most is not None and rate <= most)
        assert analysis.leaks_more and "fit the AC prediction" not in analysis.verdict
        named += bool(re.search(words, analysis.verdict)) and (rate is None) == (most is None)
    assert named >= 0.9 * len(seeds)
    if flags == "--skew 0.2e-3":
        assert best_attack(analysis).success == pytest.approx(0.87, abs=0.02)


@pytest.mark.long
def test_a_sound_bench_keeps_its_rate_however_long_the_capture():
    lengths = [6000, *([6000] * 19 + [1000] * 100) * MANY_SEEDS]
    lost = 0
    for seed, periods in enumerate(lengths):
        analysis = analysed(f"--periods {periods} --seed {seed}", attacks=["passive"])
        rate = analysis.keys[0].secret_rate
        lost += bool(analysis.fitted or analysis.diagnosis or rate != pytest.approx(6.9, abs=0.7))
    assert lost <= 0.03 * len(lengths)


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "fitted"),
    [
        ("--skew -0.1e-3", {"clock_skew": -2 / RATE}),
        ("--hum 0.002 --hum-frequency 60", {"hum": 2e-3, "hum_frequency": 60}),
        ("--skew 2.5e-3", {"clock_skew": 2.5e-3}),
        ("--skew 0.3e-3 --ac-coupling 20", {"clock_skew": 6 / RATE}),
        ("--hum 0.05", {"hum": 0.05}),
        ("--hum 0.003 --hum-frequency 900", {"hum": 3e-3, "hum_frequency": 900}),
        (
            "--skew 0.3e-3 --hum 0.003 --dc 0.002 0",
            {"clock_skew": 6 / RATE, "hum": 3e-3, "dc_offset": 2e-3},
        ),
    ],
)
def test_what_a_design_can_express_is_fitted_within_its_interval(flags, fitted):
    analysis = analysed(flags)
    assert analysis.fitted.keys() == fitted.keys()
    for name, true in fitted.items():
        low, high = analysis.measured.get(name, (true, true))
        # Twice the 95% interval's reach, which chance passes once in 10,000 tries.
        assert abs(analysis.fitted[name] - true) <= high - low < 0.35 * abs(true)


def fresh(rng, noise, uniform=False):
    return band_limited(rng, (*noise.shape[:3], 2 * PERIOD), uniform)[..., :PERIOD]


def smooth(noise, rng):
    band = np.fft.rfftfreq(2 * PERIOD, 1 / RATE) / 400
    spectrum = np.fft.rfft(rng.standard_normal((*noise.shape[:3], 2 * PERIOD)))
    values = np.fft.irfft(spectrum * np.sqrt(special.erfc((band - 1) / 0.2)))[..., :PERIOD]
    return values / values.std() * fade(5)


def at(place, change):
    def spoil(noise, rng):
        noise[place] = change(noise.copy(), rng)[place]
        return noise

    return spoil


def later(noise, rng):
    return np.roll(noise.reshape(2, 2, -1), 4, axis=-1).reshape(noise.shape)


SPOILT = {
    "Bob's H generator is not Gaussian": at((1, 1), lambda x, r: fresh(r, x, True) * fade(5)),
    "noise of the generators repeats after 3 periods": lambda x, r: x[:, :, np.arange(300) % 3],
    "Alice's and Bob's noises are related": lambda x, r: np.stack([x[0], np.roll(x[0], 3, 1)]),
    "spectrum of Bob's L and Bob's H generators": at(1, smooth),
    "a ramp of Alice's H generator is 2[012]0 µs off": at((0, 1), later),
    "power has .* times the variance": lambda x, r: x / x[..., 120:-120].std(-1, keepdims=True),
    "noise of the generators repeats, so": lambda x, r: x[:, :, r.integers(60, size=300)],
    "reaches above the band": lambda x, r: np.repeat(x[..., 3::6], 6, axis=-1),
    "fades are not alike: a ramp of Bob's": at(1, lambda x, r: fresh(r, x) * fade(4.5)),
    "ramps of the generators are not the design's": lambda x, r: fresh(r, x) * fade(2),
    "spectrum of Alice's L": at(
        0, lambda x, r: signal.filtfilt(*signal.butter(1, 400, fs=RATE), x)
    ),
}


@pytest.mark.parametrize("words", SPOILT)
@pytest.mark.long
def test_a_departure_that_no_design_has_is_named(words):
    analysis = analysed(spoil=SPOILT[words])
    assert re.search(words, analysis.verdict), analysis.verdict
    assert analysis.leaks_more and not analysis.agrees_with_circuit
    assert not any(name.startswith("wire") or name.endswith("error") for name in analysis.fitted)


@pytest.mark.long
def test_noise_that_runs_on_under_the_fade_is_named():
    assert "generators runs on" in analysed("--run-on").verdict


@pytest.mark.parametrize(("designed", "built"), [(0.2, 0), (0, 0.2)])
@pytest.mark.long
def test_another_rolloff_is_fitted_and_the_cable_is_not_blamed(designed, built):
    design = LINK.replace(rolloff=designed)
    analysis = analysed(spoil=smooth if built else lambda x, r: x, design=design)
    assert analysis.fitted == {"rolloff": pytest.approx(built, abs=0.02)}


@pytest.mark.long
@pytest.mark.parametrize(
    ("bits", "fitted"), [(9, {"dac_bits": 9, "dac_filter_order": 0}), (14, {})]
)
def test_a_dacs_floor_is_fitted_where_it_could_leak(bits, fitted):
    steps = (10 * RMS[1] / RMS / 2**bits)[:, None, None]
    assert analysed(spoil=lambda x, r: np.round(x / steps) * steps).fitted == fitted


@pytest.mark.parametrize(("probe", "size"), [("alice-voltage", 5e-3), ("bob-current", 3e-6)])
@pytest.mark.long
def test_hum_on_one_probe_is_the_instruments(probe, size):
    def hum(channels, time):
        channels[probe] += size * np.sqrt(2) * np.sin(2 * np.pi * 50 * time)

    analysis = analysed(edit=hum)
    assert analysis.fitted == {} and not analysis.leaks_more
    assert re.search(
        rf"In the recording, there is hum at 50 Hz, of \S+ .. on {probe}\.", analysis.verdict
    )


@pytest.mark.long
def test_no_exact_resistor_is_blamed_on_thin_evidence():
    verdicts = []
    for seed in range(12):
        flags = f"--periods 200 --resistors 1.19 1 1.19 1 --generators 1 .92 1 .92 --seed {seed}"
        analysis = analysed(flags)
        verdicts.append(analysis.verdict)
        errors = [analysis.fitted.get(f"{p}_resistor_error", [0, 0])[1] for p in ("alice", "bob")]
        assert analysis.fitted and max(map(abs, errors)) < 0.05, analysis.verdict
    assert any("too short to tell which" in verdict for verdict in verdicts)


@pytest.mark.long
def test_one_channel_for_both_ends_gets_no_secret_rate_and_one_end_shows_the_skew():
    make_capture("--periods 300 --skew 0.3e-3")
    one_end = dict(zip(NAMES[:2], NAMES[:2], strict=True))
    twice = one_end | {"bob-voltage": "alice-voltage", "bob-current": "alice-current/-1"}
    alone, same = (
        analyse("capture.npz", LINK, sequence="sequence.csv", probes=probes, attacks="learned")
        for probes in (one_end, twice)
    )
    assert alone.fitted == {"clock_skew": pytest.approx(6 / RATE, rel=0.1)} == same.fitted
    assert 0 < alone.keys[0].secret_rate < 2 and same.secrecy.reason == "same_ends"


@pytest.mark.long
def test_a_margin_is_called_a_prediction_and_goes_when_an_attack_contradicts_it(monkeypatch):
    def noisy(channels, time):
        rng = np.random.default_rng(0)
        channels["alice-voltage"] += 1e-3 * rng.standard_normal(len(time))

    sound = analysed(edit=noisy, attacks="learned")
    # The mean of the three ideal levels, over that part of the noise which lies in the band.
    level = 0.2**2 / 560 * np.mean([280, 560 * 11e3 / 11560, 5500])
    assert sound.capture["floor"] == pytest.approx(10 * np.log10(level * POINTS / 1e-6), abs=1)
    assert sound.capture["bandwidth"] == pytest.approx(RATE / 2)
    text = " ".join(str(sound).split())
    assert "is not a measurement" in text and "bandwidth of 9.6 kHz" in text

    # A fault that the inspection overlooks, as one of an unknown kind would be.
    def blind(found, attack, *rest, leakage=secrecy.capture_leakage):
        return leakage(replace(found, design=LINK, measured={}), attack, *rest)

    monkeypatch.setattr("kljn_spice.bench.analysis.scoring.capture_leakage", blind)
    leaky = analysed("--dc 0.02 0", attacks="optimal")
    assert best_attack(leaky).success > 0.9 and leaky.margin is None
    assert leaky.secrecy.reason == "contradicted" and leaky.keys[0].secret_rate is None


@pytest.mark.long
def test_the_dc_of_a_short_capture_lies_within_its_interval():
    found = [
        analysed(f"--periods 100 --dc 5e-3 0 --seed {n}").measured["dc_offset"] for n in range(16)
    ]
    # Three or more of 16 miss a 95% interval in 1 try of 23.
    assert sum(not low < 5e-3 < high for low, high in found) <= 2


@pytest.mark.long
def test_hum_in_the_loop_does_not_pass_a_generators_model():
    Path("g.lib").write_text(".subckt s i o g\nE1 o g i g 0.5\n.ends")
    design = LINK.replace(generator_model="g.lib", generator_rms=0.4)
    assert analysed("--hum 0.003", design=design).fitted == {"hum": pytest.approx(3e-3, rel=0.06)}
