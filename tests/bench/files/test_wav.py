"""WAV files with their chunks as recorders and editors leave them."""

import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kljn_spice import InputError, read_capture
from kljn_spice.bench.files import wav
from tests.support import DATA

# Multiples of 1/128, which every format holds exactly.
VALUES = np.random.default_rng(2).integers(-100, 100, 300) / 128
TAGS = {b"LIST": b"INFOICMT\5\0\0\0bench", b"id3 ": b"ID3\3\0\0\0\0\0\1x", b"bext": b"far end!"}
ENDINGS = [b"", b"TAG" + b"x" * 125, b"ID3\4\0\0\0\0\0\5TIT2x"]


def encoded(values, kind, width, order):
    if kind == "float":
        return values.astype(f"{order}f{width}").tobytes()
    codes = (int(v * 2 ** (8 * width - 1)) + 128 * (width == 1) for v in values)
    ends = "big" if order == ">" else "little"
    return b"".join(code.to_bytes(width, ends, signed=width > 1) for code in codes)


def test_a_tag_after_a_missing_pad_byte_is_not_read_as_samples():
    found = read_capture(DATA / "files" / "wav_no_pad_byte.wav")
    assert len(found.time) == 399 and not found.notes
    assert np.sqrt(np.mean(found.channels["1"] ** 2)) == pytest.approx(0.091, abs=1e-3)


@pytest.mark.long
@settings(max_examples=400)
@given(
    form=st.sampled_from([*(("pcm", n) for n in (1, 2, 3, 4)), ("float", 4), ("float", 8)]),
    order=st.sampled_from("<>"),
    channels=st.integers(1, 3),
    count=st.integers(40, 43),
    pad=st.sampled_from([b"", b"\0"]),
    before=st.lists(st.sampled_from(list(TAGS)), max_size=2),
    after=st.lists(st.sampled_from(list(TAGS)), max_size=2),
    ending=st.sampled_from(ENDINGS),
    size=st.sampled_from([None, None, 0, 24, 2**32 - 1]),
)
def test_only_samples_are_read(form, order, channels, count, pad, before, after, ending, size):
    def chunk(name, body, size=None):
        stated = len(body) if size is None else size
        return name + struct.pack(f"{order}I", stated) + body + pad * (len(body) % 2)

    (kind, width), values = form, VALUES[: count * channels]
    frame = width * channels
    fields = (1 if kind == "pcm" else 3, channels, 8000, 8000 * frame, frame, 8 * width)
    samples = encoded(values, kind, width, order)
    if size is not None and frame == 1 and not (after or ending):
        # Nothing could tell such a file's last pad byte from a sample.
        pad = b""
    chunks = [
        chunk(b"fmt ", struct.pack(f"{order}HHIIHH", *fields)),
        *(chunk(name, TAGS[name]) for name in before),
        chunk(b"data", samples, size),
        *(chunk(name, TAGS[name]) for name in after),
    ]
    riff = b"RIFX" if order == ">" else b"RIFF"
    Path("c").write_bytes(chunk(riff, b"WAVE" + b"".join(chunks), size) + ending)
    found = read_capture("c")
    assert np.array_equal(np.array(list(found.channels.values())).T.ravel(), values)
    assert bool(found.notes) == (size is not None)


FORMAT = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 8000, 48000, 6, 24)
SAMPLES = encoded(VALUES, "pcm", 3, "<")
DATA_CHUNK = b"data" + struct.pack("<I", len(SAMPLES)) + SAMPLES


def test_rf64_is_read_in_blocks(monkeypatch):
    monkeypatch.setattr(wav, "_BLOCK_FRAMES", 7)
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, len(SAMPLES), 150, 0)
    head = b"RF64\xff\xff\xff\xffWAVE" + sizes + FORMAT + b"data\xff\xff\xff\xff"
    Path("c").write_bytes(head + SAMPLES + b"LIST\4\0\0\0INFO")
    assert np.array_equal(read_capture("c").channels["2"], VALUES[1::2])


@pytest.mark.parametrize(
    ("rest", "count"), [(DATA_CHUNK[:-4], 149), (DATA_CHUNK + b"LIST@\0", 150)]
)
def test_a_file_that_is_cut_short_gives_its_whole_frames(rest, count):
    Path("c").write_bytes(b"RIFF\0\0\0\0WAVE" + FORMAT + rest)
    assert np.array_equal(read_capture("c").channels["1"], VALUES[::2][:count])


@pytest.mark.parametrize(("rest", "cause"), [(b"", "lacks"), (DATA_CHUNK * 2, "several runs")])
def test_a_file_without_one_run_of_samples_is_refused(rest, cause):
    Path("c").write_bytes(b"RIFF\0\0\0\0WAVE" + FORMAT + rest)
    with pytest.raises(InputError, match=cause):
        read_capture("c")
