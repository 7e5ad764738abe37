"""Look-alikes of the files that instruments and simulators save, all of the same two signals."""

import contextlib
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter
from scipy.io import wavfile

from kljn_spice import InputError, read_capture
from kljn_spice.bench.files import capture, table
from kljn_spice.spice.process import find_ngspice
from tests.support import SAVED_AS

STEP, COUNT = 1e-6 / 3, 300
TIME = np.arange(COUNT) * STEP - 2e-5
A, B = np.random.default_rng(0).standard_normal((2, COUNT)).round(4) / 5


def rows(pattern, time=TIME, a=A, b=B):
    return "".join(
        pattern.format(n=n + 22, t=t, ms=t * 1e3, a=x, b=y, mb=y * 1e3) + "\n"
        for n, (t, x, y) in enumerate(zip(time, a, b, strict=True))
    )


def beside(settings, pattern):
    lines = rows(pattern).splitlines()
    return "".join(
        f"{left}{line}\n" for left, line in zip([*settings, *[",,,"] * COUNT], lines, strict=False)
    )


PLAIN = "{t:.9e},{a:.5f},{b:.5f}"
LAYOUTS = {
    "index and increment": (
        f"X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,{-2e-5 - 22 * STEP:e},{STEP:e},\n"
        + rows("{n},{a:e},{b:e},"),
        ["CH1", "CH2"],
    ),
    "settings as pairs": (
        f"CH1(V),CH2(V),t0 = -2e-05s, tInc = {STEP:e},\n" + rows("{a},{b},,"),
        ["CH1", "CH2"],
    ),
    "source above units": (
        "Record Length,Analog:300\nVertical Units,CH1:V,CH2:V\nSource,CH1,CH2\nSecond,Value,Value\n"
        + rows(PLAIN),
        ["CH1", "CH2"],
    ),
    "peak detect between": (
        "Model,X\nGain,1,1,1,1\nOffset,0,0,0,0\n\nTIME,CH1,CH1 Peak Detect,CH2,CH2 Peak Detect\n"
        + rows("{t:.9e},{a},7,{b},7"),
        ["CH1", "CH2"],
    ),
    "settings beside": (
        beside(
            [
                "Record Length,3.0e+02,,",
                f"Sample Interval,{STEP:e},,",
                "Trigger Point,60,Samples,",
                ",,,",
                "Source,CH1,,",
            ],
            "{t:.9e},{a},",
        ),
        ["CH1"],
    ),
    "numeric names": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.8E},{a:+.4E},{b:+.4E}"),
        ["1", "2"],
    ),
    "numeric header rows": ("Time,A,B\n0,1,2\n300,1,0.5\n" + rows(PLAIN), ["A", "B"]),
    "segments": (
        "SCOPE,1234,Waveform\nSegments,1,SegmentSize,300\n#1,01-May-2026 10:00:00,0\nTime,Ampl\n"
        + rows("{t:.9e},{a}"),
        ["Ampl"],
    ),
    "units after in": ("in s,C1 in V,C2 in mV\n" + rows("{t:.9e},{a},{mb}"), ["C1", "C2"]),
    "decimal commas": (
        "Zeit;Kanal A;Kanal B\n(ms);(V);(mV)\n\n"
        + rows("{ms:.10f};{a:.5f};{mb:.2f}").replace(".", ","),
        ["Kanal A", "Kanal B"],
    ),
    "quoted decimal commas": (
        '"Temps (ms)","Tension, entrée [V]","Voie B"\n'
        + rows('"{ms:.10f}","{a:.5f}","{b:.5f}"').replace(".", ","),
        ["Tension, entrée", "Voie B"],
    ),
    "a rounded rate": (
        "#Sample rate: 2.9e+06Hz\n#Samples: 300\n\nTime (s),Channel 1 (V),Channel 2 (V)\n"
        + rows(PLAIN),
        ["Channel 1", "Channel 2"],
    ),
    "rate alone": (
        "Sample Rate: 3.000 MSa/s\nInterval: 0.33 us\nStart: -20us\nA\tB\n" + rows("{a}\t{b}"),
        ["A", "B"],
    ),
    "microseconds that are seconds": ("Time(µs),CH1(V),CH2(V)\n" + rows(PLAIN), ["CH1", "CH2"]),
    "comment names": (
        "% Scope\n% Time (s), In A (Input 1) (V), In B (V)\n" + rows("{t:.9e}, {a}, {b}"),
        ["In A (Input 1)", "In B"],
    ),
    "labview": (
        "LabVIEW "
        f"Measurement\t\nChannels\t2\t\t\nSamples\t300\t300\t\nY_Unit_Label\tVolts\tmV\t\nX0\t-2E-5\t-2E-5\t\nDelta_X\t{STEP:E}\t{STEP:E}\t\n"
        "***End_of_Header***\t\t\t\nX_Value\tOne\tTwo\tComment\n" + rows("\t{a}\t{mb}"),
        ["One", "Two"],
    ),
    "time before each": (
        rows(" {t: .8e} {a: .8e} {t: .8e} {b: .8e} "),
        ["(column 1)", "(column 3)"],
    ),
    "spice export": ("time\tV(a)\tI(V)\n" + rows("{t:.9e}\t{a}\t{b}"), ["V(a)", "I(V)"]),
    "units after a space or an underscore": (
        "TIME ms,ch_a,ch2_mV\n" + rows("{ms:.10f},{a},{mb}"),
        ["ch_a", "ch2_mV"],
    ),
    "units between spaces": ("TIME ms  A  B (mV)\n" + rows("{ms:.10f} {a} {mb}"), ["A", "B"]),
    "a rate with commas": (
        "Sample Rate: 3,000,000 Hz\nStart: -20us\nA,B\n" + rows("{a},{b}"),
        ["A", "B"],
    ),
    "a rate with one comma": ('Rate,"3,000 kHz"\nStart,-20us\nA,B\n' + rows("{a},{b}"), ["A", "B"]),
    "a rate with a point": (
        "Abtastrate;3.000 kHz\nStart;-20us\nA;B\n" + rows("{a};{b}").replace(".", ","),
        ["A", "B"],
    ),
    "trace names": (
        f'"TraceName","CH1","CH2"\n"VUnit","V","mV"\n"HResolution",{STEP:e},{STEP:e}\n'
        '"HOffset",-2e-5,-2e-5\n"HUnit","s","s"\n"Date","2026/05/01","2026/05/01"\n'
        '"Time","10:11:12.5","10:11:12.5"\n' + rows(",{a},{mb}"),
        ["CH1", "CH2"],
    ),
    "trace names and a time column": (
        "TraceName,CH1,CH2\nTime,10:11:12,10:11:12\n" + rows(PLAIN),
        ["CH1", "CH2"],
    ),
    "dashes for units": ("Time,A,B\nms,-,mV\n" + rows("{ms:.10f},{a},{mb}"), ["A", "B"]),
    "a footer": ("t|x1|x2\n" + rows("{t:.9e}|{a}|{b}") + "\nEnd of data\n1.0|", ["x1", "x2"]),
}


def check(found, names, start=TIME[0]):
    assert list(found.channels) == names
    assert found.time == pytest.approx(TIME - TIME[0] + start, abs=STEP / 100)
    for values, true in zip(found.channels.values(), (A, B), strict=False):
        assert values == pytest.approx(true, abs=2e-5)


@pytest.mark.long
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_signals_in_every_encoding(layout):
    text, names = LAYOUTS[layout]
    for encode in SAVED_AS.values():
        Path("capture.dat").write_bytes(encode(text))
        check(read_capture("capture.dat"), names)


def test_a_file_of_many_blocks_is_read_whole_and_its_bad_line_is_found(monkeypatch):
    monkeypatch.setattr(table, "_HEAD_BYTES", 8000)
    monkeypatch.setattr(table, "_BLOCK_CHARACTERS", 500)
    text, names = LAYOUTS["decimal commas"]
    Path("c.csv").write_text(text)
    check(read_capture("c.csv"), names)
    lines = text.split("\n")
    Path("c.csv").write_text("\n".join([*lines[:250], "0,06;;1,0", *lines[250:]]))
    with pytest.raises(InputError, match=r"line 251, `0,06;;1,0`.*gap"):
        read_capture("c.csv")


@pytest.mark.parametrize("pattern", ["{t:.6f},{a},{b}", "{t:.7f},{a},{b}", "{t:.1e},{a},{b}"])
def test_rounded_times_are_made_even_again(pattern):
    Path("c.csv").write_text("时间,A,B\n" + rows(pattern))
    assert np.diff(read_capture("c.csv").time) == pytest.approx(STEP, rel=0.002)


LOW, HIGH = np.minimum(A, B), np.maximum(A, B)
ENVELOPE = np.c_[LOW, HIGH].ravel()
REFUSED = {
    "minimum and a maximum": rows("{t:.9e},{a}", np.repeat(TIME, 2), ENVELOPE, ENVELOPE),
    "not in peak detect": rows("{t:.9e},{a}", np.arange(600) * STEP, ENVELOPE, ENVELOPE),
    "no time base": rows("{a},{b}"),
    "neither a time column nor": "n,A\n" + rows("{n},{a}"),
    "goes back after sample 300": "time,A,B\n" + rows(PLAIN) * 2,
    "no table of numbers": "Dear Bob,\nplease find the capture attached.\n",
    "units in its cells, as in `.* mV`": "t,A,B\n" + rows("{t:.9e},{a},{mb:.1f} mV"),
    "units in its cells, as in `.*ms`": "t;A\n" + rows("{ms:.6f}ms;{a}V"),
    "not plain numbers": "t,A\n"
    + rows("{t:.9e},({a})", TIME[:20], A[:20], A[:20])
    + rows("{t:.9e},{a}", TIME[20:], A[20:], A[20:]),
    "run along its rows": ("0.5," * 5000 + "\n") * 3,
    "binary format": "\x01\x02" * 50 + "\0",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_would_mislead_is_refused_by_its_cause(cause):
    Path("c.csv").write_text(REFUSED[cause])
    with pytest.raises(InputError, match=cause):
        read_capture("c.csv")


def test_a_given_rate_serves_a_file_without_one_and_the_size_is_limited(monkeypatch):
    Path("c.csv").write_text(rows("{a},{b}"))
    check(read_capture("c.csv", rate="3MHz"), ["(column 0)", "(column 1)"], start=0)
    monkeypatch.setattr(capture, "MAX_VALUES", 500)
    with pytest.raises(InputError, match="over 500 values"):
        read_capture("c.csv", rate=1)


def ltspice(flags):
    head = (
        f"Title: x\nPlotname: Transient Analysis\nFlags: real forward {flags}\nNo. Variables: 3\n"
        f"No. Points: {COUNT}\nOffset: 1.0e-03\nCommand: LTspice\nVariables:\n\t0\ttime\ttime\n"
        "\t1\tV(a)\tvoltage\n\t2\tI(R1)\tdevice_current\nBinary:\n"
    )
    times = (TIME - TIME[0]) * np.resize([1, -1, 1], COUNT)
    data = b"".join(
        struct.pack("<ddd" if flags == "double" else "<dff", *row)
        for row in zip(times, A, B, strict=True)
    )
    if flags == "fastaccess":
        data = times.tobytes() + np.array([A, B], "<f4").tobytes()
    return head.encode("utf-16-le") + data


@pytest.mark.parametrize("flags", ["", "fastaccess", "double"])
def test_ltspice_raw_files(flags):
    Path("c").write_bytes(ltspice(flags))
    check(read_capture("c"), ["V(a)", "I(R1)"], start=1e-3)
    for data, cause in (
        (ltspice(flags)[:-9], "promises 300 points"),
        (ltspice("stepped"), r"\.step"),
    ):
        Path("c").write_bytes(data)
        with pytest.raises(InputError, match=cause):
            read_capture("c")


def test_all_that_ngspice_itself_writes():
    deck = "t\nV1 a 0 sin(0 1 1k)\nR1 a 0 2\n.op\n.tran 5u 1m\n"
    Path("a.cir").write_text(f"{deck}.end\n")
    Path("b.cir").write_text(
        f"{deck}.control\nrun\nsetplot tran1\nwrdata plain v(a) i(v1)\nprint v(a) i(v1) > printed\n"
        "set filetype=ascii\nwrite text v(a) i(v1)\nquit\n.endc\n.end\n"
    )
    for arguments in (["-r", "binary", "a.cir"], ["b.cir"]):
        subprocess.run([find_ngspice(), "-b", *arguments], check=True, capture_output=True)
    for file in ("binary", "plain", "printed", "text"):
        found = read_capture(file)
        volts, amperes = found.channels.values()
        assert len(volts) > 200 and found.time[-1] == pytest.approx(1e-3)
        assert [volts, -2 * amperes] == pytest.approx(
            np.array([np.sin(2e3 * np.pi * found.time)] * 2), abs=2e-5
        )


def test_wav_npz_and_tdms():
    wavfile.write("wav", 3_000_000, (np.c_[A, B] * 2**15).round().astype(np.int16))
    check(read_capture("wav"), ["1", "2"], start=0)
    np.savez("timed.npz", A=A, time=TIME, label="x", B=B, gain=2)
    np.savez_compressed("rated.npz", A=A.reshape(3, -1), B=B.reshape(3, -1), sample_rate=3e6)
    check(read_capture("timed.npz"), ["A", "B"])
    check(read_capture("rated.npz"), ["A", "B"], start=0)
    with TdmsWriter("c.tdms") as writer:
        properties = {"wf_increment": STEP, "wf_start_offset": TIME[0]}
        writer.write_segment(
            [ChannelObject("g", n, v, properties) for n, v in (("a  1", A), ("b", B))]
        )
    check(read_capture("c.tdms"), ["a  1", "b"])
    np.savez("pickled.npz", time=TIME, A=np.array([print], object))
    with pytest.raises(InputError, match="cannot be read as a numpy"):
        read_capture("pickled.npz")


@pytest.mark.parametrize(
    "row", ["#.0e,0.12345,123.45", ",0.12345,123.45", "-0.0203,0.1#", "-0.0203"]
)
def test_a_damaged_first_row_is_named_and_hides_no_unit(row):
    Path("c.csv").write_text(f"Time (ms),A,B (mV)\n{row}\n" + rows("{ms:.10f},{a:.5f},{mb:.2f}"))
    found = read_capture("c.csv")
    check(found, ["A", "B"])
    assert "damaged" in found.notes[0]


def test_a_damaged_first_row_does_not_shift_a_file_without_times():
    Path("c.csv").write_text("Rate: 3MHz\nA,B\n0.1,?\n" + rows("{a},{b}"))
    check(read_capture("c.csv"), ["A", "B"], start=STEP)


@pytest.mark.parametrize(
    "arrays",
    [
        {"data": np.c_[A, B], "rate": 3e6},
        {"data": np.array([A, B]), "rate": 3e6},
        {"data": np.c_[A, B], "time": TIME - TIME[0]},
        {"data": np.array([A, B]), "time": (TIME - TIME[0])[:, None]},
    ],
)
def test_an_npz_array_may_have_a_column_for_each_channel(arrays):
    np.savez("c.npz", **arrays)
    check(read_capture("c.npz"), ["data[0]", "data[1]"], start=0)
    np.savez("c.npz", data=np.c_[TIME, A, B], names=["t", "A", "B"])
    check(read_capture("c.npz"), ["A", "B"])
    np.savez("c.npz", data=A.reshape(15, 20), rate=3e6)
    with pytest.raises(InputError, match="may be channels or periods"):
        read_capture("c.npz")


def test_tdms_units_are_applied():
    properties = {"wf_increment": STEP, "wf_start_offset": TIME[0]}
    with TdmsWriter("c.tdms") as writer:
        channels = (("a", A, "Volts"), ("b", 1e3 * B, "mV"))
        writer.write_segment(
            [ChannelObject("g", n, v, properties | {"unit_string": u}) for n, v, u in channels]
        )
    check(read_capture("c.tdms"), ["a", "b"])


@pytest.mark.parametrize("places", [[4], [40], [4, 40]])
@pytest.mark.parametrize("size", [0, 400, 2**32 - 1])
def test_a_wav_file_is_read_to_its_end_whatever_its_header_says(places, size):
    wavfile.write("wav", 3_000_000, (np.c_[A, B] * 2**15).round().astype(np.int16))
    data = bytearray(Path("wav").read_bytes())
    Path("tagged").write_bytes(data + b"LIST\4\0\0\0INFO")
    for place in places:
        struct.pack_into("<I", data, place, size)
    Path("wav").write_bytes(data)
    for file in ("wav", "tagged"):
        check(read_capture(file), ["1", "2"], start=0)


@pytest.mark.parametrize("kind", ["binary", "ascii"])
def test_a_raw_file_may_follow_a_log_but_not_hold_two_transients(kind):
    Path("a.cir").write_text(
        f"t\nV1 a 0 sin(0 1 1k)\nR1 a 0 2\n.control\nset filetype={kind}\ntran 5u 1m\n"
        "write one v(a)\nquit\n.endc\n.end\n"
    )
    log = subprocess.run([find_ngspice(), "-b", "a.cir"], check=True, capture_output=True).stdout
    Path("logged").write_bytes(log + Path("one").read_bytes())
    found = read_capture("logged")
    assert found.channels["v(a)"] == pytest.approx(np.sin(2e3 * np.pi * found.time), abs=2e-5)
    Path("two").write_bytes(Path("one").read_bytes() * 2)
    with pytest.raises(InputError, match="2 transient analyses"):
        read_capture("two")


SEEDS = [text.encode()[:900] for text, _ in LAYOUTS.values()] + [
    ltspice(""),
    b"RIFF$\0\0\0WAVEfmt ",
    b"TDSm",
    b"PK\3\4",
]
PIECES = st.sampled_from(
    [b",", b";", b"\n", b'"', b"e999", b"nan", b"inf", b"-", b"0", b"\0", b"time"]
) | st.binary(max_size=4)


@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40), PIECES), max_size=5),
)
def test_a_damaged_file_gives_a_sound_capture_or_an_input_error(data, edits):
    for place, length, piece in edits:
        data = data[:place] + piece + data[place + length :]
    Path("fuzzed").write_bytes(data)
    with contextlib.suppress(InputError):
        found = read_capture("fuzzed")
        assert np.isfinite(found.time).all() and (np.diff(found.time) >= 0).all()
        assert {len(values) for values in found.channels.values()} == {len(found.time)}
