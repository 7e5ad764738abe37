"""Skew, DACs and hum in the waveforms and the BER, against plain sums in time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from kljn_spice import Design, InputError, exchange, run, waveforms, write_stimulus
from kljn_spice.link.signals.playback import play, quantised
from tests.support import DATA, near_count

LINK = Design(cable="ideal", bandwidth=1e3, generator_rms=1, samples=20, guard=0, ramp=4)
ENGINES = pytest.mark.parametrize("engine", ["ngspice", "linear"])


def joined(design, name, **options):
    return np.concatenate([getattr(part, name) for part in waveforms(design, **options)])


@pytest.mark.parametrize(("rate", "order"), [(8e3, 0), (8e3, 2), (9.5e3, 4)])
def test_dac_is_a_staircase_through_a_butterworth_filter(rate, order):
    design = LINK.replace(dac_rate=rate, dac_bits=6, dac_range=2, dac_filter_order=order)
    points, period, each = 304, design.period_samples, rate / 2e3
    times = 0.5 + np.arange(period * points) / points

    def tone(t):
        return 2.5 * np.cos(2 * np.pi * 3 * t / period + 1)

    played = play(design, np.tile(tone(times), (4, 1)), points)[1]
    # Two turns, so that the filter has settled in the second.
    twice, delay = np.concatenate([times, times + period]), 0
    if order:
        b, a = signal.butter(order, 3 * np.pi, analog=True)
        delay = a[-2] / a[-1]
    codes = np.clip(np.round(tone(np.round(twice * each + 1e-9) / each + delay) * 16), -32, 31) / 16
    true = signal.lsim((b, a), codes, twice - 0.5)[1] if order else codes
    # The steps themselves are smoothed.
    steady_state = abs((times * each + 0.5) % 1 - 0.5) < (1 if order else 0.1)
    assert played[steady_state] == pytest.approx(true[len(times) :][steady_state], abs=0.02)


@given(st.integers(2, 16), st.lists(st.floats(-30, 30), min_size=1, max_size=20))
def test_codes_are_whole_within_range_and_nearest(bits, values):
    dac = LINK.replace(dac_bits=bits).board.dac
    codes = quantised(dac, np.tile(values, (4, 1)))[1] / dac.steps[1]
    assert codes == pytest.approx(codes.round(), abs=1e-6)
    wanted = np.clip(
        np.array(values) / 5 * 2 ** (bits - 1), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    )
    assert abs(codes - wanted).max() <= 0.5 + 1e-6


@ENGINES
def test_low_resistors_generator_is_rounded_at_the_high_ones_step(engine):
    design = LINK.replace(dac_bits=7, dac_rate=8e3, dac_filter_order=0)
    (part, *_) = waveforms(design, bits=40, engine=engine)
    ohms = np.array([1e3, 1e4])[part.alice_resistor, None]
    codes = (part.alice_voltage + ohms * part.alice_current) / (10 * 10**0.5 / 128)
    # Values that were not rounded would lie 0.29 from the codes.
    assert (codes - codes.round()).std() < 0.029 and codes.std() > 3


@ENGINES
def test_dac_clips_and_nothing_is_predicted(engine):
    design = LINK.replace(dac_range=1, dac_rate=8e3, dac_filter_order=0)
    assert joined(design, "bob_generator", bits=40, engine=engine).max() < 1.02 * 10**0.5
    assert run(design, bits=40, engine=engine).results[0].predicted_ber is None


@pytest.mark.long
@pytest.mark.parametrize(("engine", "bits"), [("ngspice", 2500), ("linear", 20_000)])
def test_hum_is_one_sine_through_all_chunks(engine, bits):
    design = LINK.replace(generator_rms=1e-6, hum=1, hum_frequency=47.3, samples=6)
    parts = list(waveforms(design, bits=bits, engine=engine))
    assert len(parts) > 1
    for part in parts:
        ohms = np.array([1e3, 1e4])
        loop = (ohms[part.alice_resistor] + ohms[part.bob_resistor])[:, None]
        true = 2**0.5 * np.cos(2 * np.pi * 47.3 * part.time + np.pi / 4)
        assert part.alice_current * loop == pytest.approx(true, abs=1e-3)


def misreadings(design, periods=100_000):
    """Each party's chance of a wrong voltage reading, from Ohm's law at each of its samples."""
    rng, bank = np.random.default_rng(1), np.array([1.0, 10.0])
    period, skew = design.period_samples, round(design.clock_skew / design.sample_time)
    held = bank[rng.integers(2, size=(2, periods + 2))]
    since = np.arange(period) + 0.5
    fade = np.sin(
        np.pi / 2 * np.clip(np.minimum(since, period - since) / (design.ramp or 1e-9), 0, 1)
    )
    volts = (rng.standard_normal((*held.shape, period)) * held[..., None] ** 0.5 * fade**2).reshape(
        2, -1
    )
    ohms = held.repeat(period, axis=1)
    volts[1], ohms[1] = np.roll(volts[1], skew), np.roll(ohms[1], skew)
    cycles = design.hum_frequency * design.sample_time * np.arange(volts.shape[1])
    volts[0] += 2**0.5 * design.hum * np.sin(2 * np.pi * cycles)
    line = (volts[0] * ohms[1] + volts[1] * ohms[0]) / ohms.sum(axis=0)
    wrong = []
    for side, own in enumerate((line, np.roll(line, -skew))):
        squares = (own.reshape(-1, period)[:, design.window] ** 2).mean(axis=1)
        low, high = (held[side] * far / (held[side] + far) for far in bank)
        is_high = squares > low * high * np.log(high / low) / (high - low)
        wrong.append((is_high != (held[1 - side] == 10))[1:-1].mean())
    return np.mean(wrong)


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"clock_skew": "2ms"},
        ({"clock_skew": "-3.5ms"}),
        ({"clock_skew": "2.5ms", "ramp": 0, "guard": 2}),
        ({"clock_skew": "-4ms", "wire_capacitance": "1n"}),
        ({"hum": 0.7, "hum_frequency": 13.1}),
    ],
    ids=str,
)
def test_ber_agrees_with_ohms_law_sample_by_sample(changes):
    design = LINK.replace(samples=40, scheme="classic", detector="voltage").replace(**changes)
    true = misreadings(design)
    for engine, bits in (("linear", 20_000), ("ngspice", 3000)):
        result = run(design, bits=bits, engine=engine)
        row = result.results[0]
        print(changes, engine, true, row.predicted_ber, row.ber, row.exact_ber)
        assert near_count(row.ber, true, bits) and result.agrees_with_circuit
    assert row.predicted_ber == pytest.approx(true, rel=0.04)
    assert row.exact_ber != pytest.approx(true, rel=0.08)


@pytest.mark.long
def test_boards_act_on_a_party_model_as_on_the_built_in_one():
    boards = {"clock_skew": "-2ms", "dac_bits": 8, "hum": 0.3, "ramp": 4, "samples": 40}
    link = {"cable": "ideal", "bandwidth": 1e3, "generator_rms": 1, "detector": "voltage", **boards}
    own = run(Design(party_model=DATA / "parties" / "kicad_emulated.cir", **link), bits=1500)
    usual = run(Design(r_low=500, **link), bits=1, engine="linear")
    assert own.agrees_with_circuit
    assert own.results[0].predicted_ber == pytest.approx(usual.results[0].predicted_ber, rel=0.01)


@pytest.mark.long
def test_stimulus_holds_the_codes_the_skew_and_the_hum():
    def written(skew, name):
        return np.loadtxt(f"{skew}/{name}.csv", delimiter=",", skiprows=1)[:, 1]

    for skew in ("1ms", "2ms"):
        design = LINK.replace(dac_bits=10, hum="1mV", clock_skew=skew, rolloff=0.2)
        write_stimulus(design, skew, bits=12)
    late, later = written("1ms", "bob_l"), written("2ms", "bob_l")
    assert later[48:] == pytest.approx(late[:-48], abs=1e-6)
    codes = late / (10 * 10**0.5 / 1024)
    assert codes == pytest.approx(codes.round(), abs=1e-3) and stats.iqr(codes) > 20
    changes = np.flatnonzero(np.diff(written("1ms", "bob_l_on"))) + 1
    assert set(changes % (28 * 24)) == {48}
    assert written("1ms", "hum").std() == pytest.approx(1e-3, rel=0.03)


def test_closed_loop_runs_with_real_boards():
    design = LINK.replace(samples=100, clock_skew="0.7ms", dac_bits=12, hum="1mV")
    assert not exchange(design, bits=24).differences


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"clock_skew": 1}, "half the measured window, 5 ms"),
        ({"dac_rate": "3kHz"}, "must be 4 kHz to"),
        ({"dac_filter": 100}, "most of the band"),
        ({"hum": 1, "hum_frequency": "1MHz"}, "limit is 64 kHz"),
    ],
)
def test_timing_that_does_not_suit_the_band_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        run(LINK.replace(**changes), bits=1)


@pytest.mark.long
def test_rate_that_is_adjusted_and_a_source_that_restarts_are_said(tmp_path):
    (tmp_path / "t.lib").write_text(".subckt t a b g\nV1 a b sin(0 1m 50)\n.ends")
    design = LINK.replace(dac_rate=4.1e3, terminal_model="t.lib")
    said = " ".join(run(design, bits=1, engine="linear").warnings)
    assert "DACs run at 4.071 kHz" in said and "starts again in each" in said
