"""Times as loggers write them: large, rounded, in other units, or as dates."""

from datetime import datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from kljn_spice import InputError, read_capture
from kljn_spice.bench.files import table
from tests.support import DATA

COUNT, UNIX = 400, 1_700_000_000
A = np.random.default_rng(1).standard_normal(COUNT).round(4) / 10
ROWS = np.arange(COUNT)


def read_csv(heading, times, row="{},{:.5f}", **options):
    lines = [heading, *(row.format(t, a) for t, a in zip(times, A, strict=False))]
    Path("c.csv").write_text("\n".join(lines) + "\n")
    return read_capture("c.csv", **options)


def read_npz(name, times):
    np.savez("c.npz", **{name: times, "a": A[: len(times)]})
    return read_capture("c.npz")


def read_tdms(name, times, **properties):
    with TdmsWriter("c.tdms") as writer:
        time = ChannelObject("g", name, times, properties)
        writer.write_segment([time, ChannelObject("g", "a", A[: len(times)])])
    return read_capture("c.tdms")


READERS = {
    "csv": lambda name, times: read_csv(f"{name},a", times),
    "npz": read_npz,
    "tdms": read_tdms,
}


def check(found, step, rows=ROWS):
    assert list(found.channels) == ["a"]
    assert found.channels["a"] == pytest.approx(A[: len(rows)])
    assert found.time - found.time[0] == pytest.approx(rows * step, abs=step / 20)


@pytest.mark.parametrize(
    ("file", "steps"),
    [("gap_unix_time", {100: 358, 4100: 1}), ("time_min", {100: 399}), ("iso_time", {100: 399})],
)
def test_saved_logger_files_have_steps_of_100_microseconds(file, steps):
    found = read_capture(DATA / "files" / f"{file}.csv")
    microseconds = np.diff(found.time * 1e6).round()
    assert dict(zip(*np.unique(microseconds, return_counts=True), strict=True)) == steps


@pytest.mark.parametrize("kind", READERS)
@given(
    start=st.sampled_from([0, 1000, 86_000, UNIX]),
    step=st.sampled_from([1e-5, 1e-4, 2e-4, 1e-3, 1 / 48000, 0.1]),
    gaps=st.lists(st.tuples(st.integers(1, 299), st.sampled_from([1, 2, 40, 5000])), max_size=3),
)
def test_gaps_are_kept_however_large_the_times(kind, start, step, gaps):
    rows = np.arange(300)
    for place, length in gaps:
        rows[place:] += length
    check(READERS[kind]("time", (start + rows * step).round(6)), step, rows)


@pytest.mark.parametrize("rows", [ROWS, np.delete(ROWS, 200)])
def test_unix_times_keep_their_nanoseconds(rows):
    nanoseconds = UNIX * 10**9 + 10 * rows
    check(read_csv("time,a", [Decimal(int(n)) / 10**9 for n in nanoseconds]), 1e-8, rows)
    check(read_npz("when", nanoseconds.astype("datetime64[ns]")), 1e-8, rows)
    for read in READERS.values():
        check(read("time_ns", nanoseconds), 1e-8, rows)
    check(read_tdms("Stamp", (UNIX * 10**6 + 100 * rows).astype("datetime64[us]")), 1e-4, rows)


@pytest.mark.parametrize("start", [0, UNIX])
@pytest.mark.parametrize("rate", [300, 700, 960, 1024, 4000])
def test_times_rounded_to_milliseconds_are_made_even_but_keep_a_gap(start, rate):
    found = read_csv("time,a", start + ROWS / rate, "{:.3f},{}")
    assert np.diff(found.time) == pytest.approx(1 / rate, rel=2e-3)
    assert rate < 960 or "too few digits" in found.notes[0]
    found = read_csv("time,a", start + (ROWS + 12 * (ROWS > 99)) / rate, "{:.3f},{}")
    assert np.diff(found.time).max() == pytest.approx(13 / rate, abs=1e-3)


@pytest.mark.parametrize("start", [1, 10, 60])
def test_single_precision_times_are_made_even(start):
    times = (start + ROWS * 1.1e-6).astype(np.float32)
    for found in (read_npz("time", times), read_csv("time,a", times, "{:.9e},{}")):
        assert np.diff(found.time) == pytest.approx(1.1e-6, rel=2e-3)


UNITS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "sec": 1, "min": 60, "h": 3600, "Hours": 3600}
UNITS |= {"minutes": 60, "d": 86400, "days": 86400, "millis": 1e-3}


@pytest.mark.long
@pytest.mark.parametrize("unit", UNITS)
def test_a_time_unit_counts_wherever_it_stands(unit):
    times = ROWS * 1e-4 / UNITS[unit]
    for name in ("Time ({})", "t [{}]", "time_{}", "Elapsed {}", "Zeit/{}", "time in {}"):
        for read in READERS.values():
            check(read(name.format(unit), times), 1e-4)
    for heading in ("Time,a\n{},V", "Time,a\n({}),(V)", "Horizontal Units,{}\nTIME,a"):
        check(read_csv(heading.format(unit), times), 1e-4)
    check(read_tdms("Time", times, unit_string=unit), 1e-4)
    for setting in ("Interval: {} {}", "Interval,{},{}", "Interval ({1}),{0}"):
        check(read_csv(setting.format(times[1], unit) + "\nn,a", ROWS), 1e-4)


def test_whole_minutes_are_no_counter_and_a_minimum_is_no_time():
    check(read_csv("Minutes,a", ROWS), 60)
    found = read_csv("t,V_min", ROWS / 10)
    assert found.channels["V_min"] == pytest.approx(A)


@pytest.mark.parametrize("unit", ["ticks", "m", "100 ns", "1/48000 s"])
def test_an_unknown_time_unit_is_refused(unit):
    for read in (
        *(
            lambda own=own: own(f"Time ({unit.replace('/', ' per ')})", ROWS * 2.5)
            for own in READERS.values()
        ),
        lambda: read_csv(f"Time,a\n{unit},mV", ROWS * 2.5),
        lambda: read_tdms("Time", ROWS * 2.5, unit_string=unit),
    ):
        with pytest.raises(InputError, match="no known unit"):
            read()


@pytest.mark.parametrize("kind", READERS)
def test_a_time_that_may_not_be_in_seconds_is_not_read_in_silence(kind):
    assert "no known unit" in READERS[kind]("time_ticks", ROWS * 2.5).notes[0]
    with pytest.raises(InputError, match="too large for seconds"):
        READERS[kind]("timestamp", UNIX * 1000 + 2 * ROWS)


FORMS = {
    "Timestamp,a": "{:%Y-%m-%dT%H:%M:%S.%f},{}",
    "when,a": "{:%Y-%m-%d %H:%M:%S.%f}Z,{}",
    "Zoned,a": "{:%Y-%m-%dT%H:%M:%S.%f}-05:30,{}",
    "Time (UTC),a": "{:%Y/%m/%d %H:%M:%S.%f} +0100,{}",
    '"Time","a"': '"{:%Y-%m-%d %H:%M:%S,%f}","{}"',
    "logged,a": "{:%Y-%m-%d %H:%M:%S,%f},{}",
    "Zeit;a": "{:%d.%m.%Y %H:%M:%S,%f};{}",
    "Datum;Uhrzeit;a": "{0:%d.%m.%Y};{0:%H:%M:%S,%f};{1}",
    '"Date","Time","a"': '"{0:%m/%d/%Y}","{0:%I:%M:%S.%f %p}","{1}"',
    "Date Time a": "{:%Y-%m-%d %H:%M:%S.%f} {}",
    "Stamp a": "{:%Y-%m-%d %H:%M:%S.%f} {}",
    "Time\ta": "{:%d-%b-%Y %H:%M:%S:%f}\t{}",
    "Started,12:00:00\nTime,a\nhh:mm:ss,V": "{:%H:%M:%S.%f},{}",
    "Time (mm:ss),a": "{:%M:%S.%f},{}",
    "a,Time": "{1},{0:%H:%M:%S.%f}",
}


@pytest.mark.parametrize("heading", FORMS)
@pytest.mark.parametrize("rows", [ROWS, np.delete(ROWS, 300)])
def test_stamps_run_on_through_midnight_and_keep_a_gap(heading, rows, monkeypatch):
    monkeypatch.setattr(table, "_HEAD_BYTES", 8000)
    monkeypatch.setattr(table, "_BLOCK_CHARACTERS", 500)
    first = datetime(2025, 2, 1, 23, 59, 59, 980_000)
    stamps = [first + timedelta(microseconds=100 * int(n)) for n in rows]
    found = read_csv(heading, stamps, FORMS[heading])
    check(found, 1e-4, rows)
    assert not found.notes


@given(
    first=st.datetimes(datetime(1990, 1, 1), datetime(2090, 1, 1)),
    microseconds=st.sampled_from([1, 250, 125_000, 10**6, 3600 * 10**6]),
    zones=st.lists(st.integers(-48, 56), min_size=2, max_size=2),
    joint=st.sampled_from("T "),
    separator=st.sampled_from(",;\t| "),
)
def test_iso_stamps_give_the_time_that_passed_when_the_zone_changes(
    first, microseconds, zones, joint, separator
):
    before, after = (timezone(timedelta(minutes=15 * n)) for n in zones)
    moments = (first.replace(tzinfo=before) + timedelta(0, 0, microseconds * n) for n in range(40))
    stamps = [m.astimezone(after if n > 20 else before) for n, m in enumerate(moments)]
    texts = [stamp.isoformat(joint) for stamp in stamps]
    found = read_csv(f"time{separator}a", texts, f"{{}}{separator}{{}}")
    check(found, microseconds * 1e-6, ROWS[:40])


def test_a_stamp_in_the_title_is_no_row_and_a_damaged_first_row_is_noted():
    stamps = np.datetime64("2025-06-30T10:00", "us") + 100 * ROWS
    found = read_csv("1999-01-01T00:00:00,\nTime,a\n2025-06-30T09:59:59.9999,n/a", stamps)
    check(found, 1e-4)
    assert "damaged" in found.notes[0]


def test_stamps_keep_their_nanoseconds():
    check(read_csv("t,a", np.datetime64("2025-06-30T23:59:59.999999", "ns") + 5 * ROWS), 5e-9)


def test_coarse_stamps_give_way_to_a_rate_or_a_finer_time_that_they_bear_out():
    stamps = [f"10:00:{n // 100:02}" for n in ROWS]
    check(read_csv("Time,a", stamps, rate=100), 0.01)
    check(read_csv("Time,t,a", [f"{s},{n / 100}" for n, s in enumerate(stamps)]), 0.01)
    with pytest.raises(InputError, match=r"too few digits.*--rate"):
        read_csv("Time,a", stamps)
    with pytest.raises(InputError, match="do not fit its rate"):
        read_csv("Time,a", stamps, rate=1000)


def test_whole_numbers_after_a_stamp_are_no_fraction_of_it():
    found = read_csv("Time,code,a", [f"10:{n // 60:02}:{n % 60:02},{500 + n % 7}" for n in ROWS])
    assert found.time == pytest.approx(ROWS)
    assert found.channels["code"] == pytest.approx(500 + ROWS % 7)


def test_channels_of_a_table_with_their_own_starts_are_refused():
    with pytest.raises(InputError, match="times of their own"):
        read_csv("Time,b,Time,a", [f"{n / 10},{A[-n]},{n / 10 + 0.5}" for n in ROWS])
    with pytest.raises(InputError, match="differ in `X0`"):
        read_csv("X0\t0\t0.5\nDelta_X\t0.1\t0.1\nX_Value\tb\ta", A[::-1], "\t{}\t{}")


@given(
    st.sampled_from(list(FORMS)), st.integers(0, 900), st.text('0123456789:-+., "\nTZe', max_size=6)
)
def test_damaged_stamps_give_a_sound_capture_or_an_input_error(heading, place, piece):
    stamps = (datetime(2025, 1, 1) + timedelta(0, n / 8) for n in range(30))
    text = "\n".join([heading, *(FORMS[heading].format(*r) for r in zip(stamps, A, strict=False))])
    Path("c.csv").write_text(text[:place] + piece + text[place + 2 :])
    try:
        found = read_capture("c.csv")
    except InputError:
        return
    assert np.isfinite(found.time).all() and (np.diff(found.time) >= 0).all()
