"""TDMS files whose channels have their own starts, rates, lengths and units."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from kljn_spice import InputError, read_capture
from tests.support import DATA

SIGNAL = np.random.default_rng(3).standard_normal(400)
NOON, TIME = np.datetime64("2025-01-01T12:00", "us"), np.arange(400) * 1e-4
EVEN = {"wf_increment": 1e-4}


def read(*channels, **options):
    with TdmsWriter("c.tdms") as writer:
        writer.write_segment([ChannelObject(f"g{n}", *own) for n, own in enumerate(channels)])
    return read_capture("c.tdms", **options)


@pytest.mark.parametrize(
    ("file", "names", "count", "note"),
    [
        ("start_time", "ab", 250, "differ in start"),
        ("name_mv", "a", 400, ""),
        ("time_with_unit", ["a [V]"], 400, ""),
        ("cut_short", "ab", 362, "cut short"),
        ("with_summary", "ab", 400, "gain"),
    ],
)
def test_saved_files(file, names, count, note, capfd):
    found = read_capture(DATA / "files" / f"tdms_{file}.tdms")
    assert list(found.channels) == list(names) and len(found.time) == count
    assert np.diff(found.time) == pytest.approx(1e-4)
    assert np.sqrt(np.mean(found.channels[names[0]] ** 2)) == pytest.approx(0.091, abs=0.003)
    assert note in " ".join(found.notes) and bool(note) == bool(found.notes)
    assert not capfd.readouterr().err


CHANNELS = st.tuples(
    st.integers(0, 50),
    st.integers(0, 50),
    st.integers(300, 400),
    st.sampled_from([("s", 1), ("ms", 1e-3), ("min", 60)]),
    st.sampled_from([("", "V", 1), ("", "mV", 1e3), (" (µA)", "", 1e6), ("_mV", "mV", 1e3)]),
)


@given(st.lists(CHANNELS, min_size=1, max_size=3))
def test_channels_that_recorded_one_signal_agree_on_the_stretch_that_they_share(recorders):
    channels = []
    for n, (late, offset, end, (x_unit, seconds), (suffix, unit, gain)) in enumerate(recorders):
        properties = {
            "wf_start_time": NOON + 100 * late,
            "wf_start_offset": offset * 1e-4 / seconds,
            "wf_increment": 1e-4 / seconds,
            "wf_xunit_string": x_unit,
            "unit_string": unit,
        }
        channels.append((f"c{n}{suffix}", gain * SIGNAL[late + offset : end], properties))
    found = read(*channels)
    shared = SIGNAL[max(own[0] + own[1] for own in recorders) : min(own[2] for own in recorders)]
    assert np.diff(found.time) == pytest.approx(1e-4)
    assert np.allclose(list(found.channels.values()), [shared] * len(recorders))


@pytest.mark.parametrize(
    "summary",
    [("gain", [2.0], EVEN), ("rms", SIGNAL[:8], {}), ("Time", [3.0], {}), ("id", ["x"] * 400, {})],
)
def test_a_summary_is_left_out(summary):
    for signal in ([("a", SIGNAL, EVEN)], [("Time", TIME, {}), ("a", SIGNAL, {})]):
        found = read(summary, *signal)
        assert list(found.channels) == ["a"] and found.time == pytest.approx(TIME)


REFUSED = {
    "differ in rate": [("b", SIGNAL[::2], {"wf_increment": 2e-4})],
    "0.5 of a step apart": [("b", SIGNAL, EVEN | {"wf_start_offset": 5e-5})],
    "not recorded at the same time": [("b", SIGNAL, EVEN | {"wf_start_offset": 1.0})],
    "`ticks`, which is no known unit": [("b", SIGNAL, EVEN | {"wf_xunit_string": "ticks"})],
    "another unit in its properties": [("b (mV)", SIGNAL, EVEN | {"unit_string": "V"})],
    "several channels of times": [("Time", TIME, {}), ("Time", TIME + 0.005, {})],
    "differ in length": [("Time", TIME[::2], {})],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_channels_that_cannot_share_a_time_are_refused(cause):
    with pytest.raises(InputError, match=cause):
        read(("a", SIGNAL, EVEN), *REFUSED[cause])


@given(st.integers(4, 7000), st.booleans())
def test_a_file_cut_anywhere_gives_true_samples_or_an_input_error(size, has_time):
    with TdmsWriter("c.tdms") as writer:
        for time, part in zip(np.split(TIME, 4), np.split(SIGNAL, 4), strict=True):
            own = {"Time": time, "b": part} if has_time else {"a": part, "b": part}
            properties = {} if has_time else EVEN
            writer.write_segment([ChannelObject("g", n, v, properties) for n, v in own.items()])
    Path("c.tdms").write_bytes(Path("c.tdms").read_bytes()[:size])
    try:
        found = read_capture("c.tdms")
    except InputError:
        assert size < 2000
        return
    assert found.time == pytest.approx(TIME[: len(found.time)])
    assert all(np.array_equal(v, SIGNAL[: len(v)]) for v in found.channels.values())
