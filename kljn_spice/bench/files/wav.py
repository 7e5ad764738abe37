"""The reader of WAV files. It finds where the samples are, and scipy decodes them."""

import io
import mmap
import re
import struct
from pathlib import Path

import numpy as np

from kljn_spice.bench.files.capture import Capture, check_size, even_time, library_errors
from kljn_spice.values.arrays import Floats

_ANY_NAME = re.compile(rb"\w[\w ]{3}")
# What recorders and editors write after the samples.
_TAG = re.compile(
    rb"LIST|[iI][dD]3 |ID3[\2-\4]|TAG|bext|iXML|axml|cue |smpl|inst|acid|cart|_PMX|PEAK|JUNK|fact"
)
_BLOCK_FRAMES, _LONGEST_TAGS, _MOST_CHUNKS = 2**18, 2**24, 1000


def read_wav(path: Path, interval: float | None) -> Capture:
    """Reads a WAV file. Full scale is 1, and the channels are named from 1 on."""
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    order = ">" if data[:4] == b"RIFX" else "<"
    with library_errors("a WAV file"):
        form, start, size = _format_and_samples(data, order)
        channels, rate, _, frame = struct.unpack_from(f"{order}HIIH", form, 2)
        if not 0 < channels <= frame:
            raise ValueError("its header gives no size for a sample. Save it as PCM or floats")
    end = _end_of_samples(data, order, start, size, frame)
    count = (end - start) // frame
    check_size(count * (channels + 1))
    values = np.empty((count, channels))
    with library_errors("a WAV file"):
        for first in range(0, count, _BLOCK_FRAMES):
            last = min(first + _BLOCK_FRAMES, count)
            values[first:last] = _decode(
                form, data[start + first * frame : start + last * frame], order
            )
    notes = []
    if end != start + size:
        notes.append(
            f"its header has the wrong size, so it was read to its end, {count:,} samples."
        )
    time = even_time(count, 1 / rate if rate else interval)
    return Capture(time, {str(n): column for n, column in enumerate(values.T, 1)}, tuple(notes))


def _format_and_samples(data: mmap.mmap, order: str) -> tuple[bytes, int, int]:
    """The WAV format chunk, and the byte offset and declared size of the sample data."""
    chunks: dict[bytes, tuple[int, int]] = {}
    place = 12
    while not {b"fmt ", b"data"} <= chunks.keys():
        if data[8:12] != b"WAVE" or place + 8 > len(data) or not _ANY_NAME.match(data, place):
            raise ValueError("it lacks a format or a data chunk. Export it again")
        (size,) = struct.unpack_from(f"{order}I", data, place + 4)
        chunks.setdefault(data[place : place + 4], (place + 8, size))
        place = _after_padding(data, place + 8 + size, size)
    start, size = chunks[b"data"]
    if b"ds64" in chunks and size == 2**32 - 1:
        (size,) = struct.unpack_from("<Q", data, chunks[b"ds64"][0] + 8)
    place, length = chunks[b"fmt "]
    return data[place : place + length], start, size


def _after_padding(data: mmap.mmap, end: int, size: int) -> int:
    """The offset of the next chunk. An odd-sized chunk should have a pad byte, but may lack it."""
    is_padded = data[end + 1 : end + 5] in (b"fmt ", b"data") or _TAG.match(data, end + 1)
    starts_here = data[end : end + 1].isalpha() or _TAG.match(data, end)
    return end + 1 if size % 2 and end < len(data) and (is_padded or not starts_here) else end


def _end_of_samples(data: mmap.mmap, order: str, start: int, size: int, frame: int) -> int:
    """The byte offset at which a WAV file's sample data really ends.

    The data begins at `start`. Its declared `size` may be wrong or 0 if recording was interrupted.
    """
    end = start + size
    if end < len(data):
        after = _after_padding(data, end, size)
        # A four-letter tag at exactly the declared end is trusted, even if it is truncated.
        is_tag = _TAG.match(data, after) and data[after : after + 3] != b"TAG"
        if is_tag or _only_tags_from(data, order, after):
            return end
    tags = _TAG.finditer(data, max(start, len(data) - _LONGEST_TAGS))
    end = next((t.start() for t in tags if _only_tags_from(data, order, t.start())), len(data))
    # Where a sample is one byte, padding would read as one at full scale.
    is_padding = end < len(data) and data[end - 1] == 0 and frame == 1
    return end - 1 if is_padding and end > start and (end - start) % 2 == 0 else end


def _only_tags_from(data: mmap.mmap, order: str, place: int) -> bool:
    """Whether the file holds only metadata chunks, ID3 tags and zeros from `place` to its end."""
    for _ in range(_MOST_CHUNKS):
        head, left = data[place : place + 10], len(data) - place
        if head[:3] == b"TAG" and left == 128:
            return True
        if re.fullmatch(rb"ID3[\2-\4]\0.[\0-\x7f]{4}", head, re.DOTALL):
            place += 10 + sum(byte << 7 * n for n, byte in enumerate(reversed(head[6:])))
        elif left >= 8 and _ANY_NAME.match(head):
            (size,) = struct.unpack_from(f"{order}I", head, 4)
            if head[:4] == b"data" and size <= left:
                raise ValueError("it holds several runs of samples. Save one at a time")
            place = _after_padding(data, place + 8 + size, size)
        else:
            return left >= 0 and not re.compile(rb"[^\0]").search(data, place)
    return False


def _decode(form: bytes, samples: bytes, order: str) -> Floats:
    """Decodes WAV frames to (sample, channel), by wrapping them in a minimal WAV file for scipy."""
    from scipy.io import wavfile

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack(f"{order}I", len(body)) + body + b"\0" * (len(body) % 2)

    body = b"WAVE" + chunk(b"fmt ", form) + chunk(b"data", samples)
    codes = wavfile.read(io.BytesIO(chunk(b"RIFX" if order == ">" else b"RIFF", body)))[1]
    values: Floats = codes.astype(float).reshape(len(codes), -1)
    if codes.dtype.kind in "iu":
        values /= 2.0 ** (8 * codes.dtype.itemsize - 1)
        values -= codes.dtype.kind == "u"
    return values
