"""Readers of the formats that are no text tables: WAV, npz, TDMS and SPICE's raw files."""

import io
import math
import mmap
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.bench.files.capture import Capture, check_size, distinct_names, even_time
from kljn_spice.bench.files.columns import named_column
from kljn_spice.bench.files.layout import number
from kljn_spice.bench.files.table import read_table
from kljn_spice.spice.raw import find_plots, read_columns

_TIMES, _RATES, _INTERVALS = (
    ("time", "t", "times"),
    ("rate", "sample_rate", "fs"),
    ("dt", "interval"),
)

# In bytes: what a simulator may have printed before a raw file's title.
LONGEST_LOG = 2**16
# An array with up to so many rows or columns holds a channel in each.
_MOST_CHANNELS = 8
_NAME_LISTS = ("names", "channels", "columns", "labels")


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """Turns whatever a library raises on a damaged file into an `InputError`.

    These libraries fail in many ways on a file that is not what it says.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise ValueError(f"it cannot be read as {kind}: {str(error)[:200].rstrip('.')}") from None


def read_wav(path: Path, interval: float | None) -> Capture:
    """Full scale is 1, and the channels are named from 1 on."""
    from scipy.io import wavfile

    check_size(path.stat().st_size // 4)
    with _damaged("a WAV file"):
        mended = _with_true_sizes(path)
        rate, codes = wavfile.read(mended or path)
    values = codes.astype(float) if codes.ndim > 1 else codes[:, None].astype(float)
    if codes.dtype.kind in "iu":
        values /= 2.0 ** (8 * codes.dtype.itemsize - 1)
        values -= codes.dtype.kind == "u"
    time = even_time(len(values), 1 / rate if rate else interval)
    notes = ("its header has the wrong size, so it was read to its end.",) if mended else ()
    return Capture(time, {str(n): column for n, column in enumerate(values.T, 1)}, notes)


def _with_true_sizes(path: Path) -> io.BytesIO | None:
    """A recorder that was cut off leaves the sizes in the header too small, or at 0."""
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    order = ">" if data[:4] == b"RIFX" else "<"
    chunks: dict[bytes, tuple[int, int]] = {}
    place = 12
    while re.fullmatch(rb"[\w ]{4}", data[place : place + 4]) and place + 8 <= len(data):
        (size,) = struct.unpack_from(f"{order}I", data, place + 4)
        chunks.setdefault(data[place : place + 4], (place + 8, size))
        place += 8 + size + size % 2
    if data[:4] == b"RF64" or not {b"fmt ", b"data"} <= chunks.keys():
        return None
    start, size = chunks[b"data"]
    # Tags of other kinds may follow the last chunk.
    is_whole = abs(place - len(data)) <= 1 or data[place : place + 3] in (b"ID3", b"TAG")
    if is_whole and struct.unpack_from(f"{order}I", data, 4)[0] + 8 >= start + size:
        return None
    (frame,) = struct.unpack_from(f"{order}H", data, chunks[b"fmt "][0] + 12)
    size = size if is_whole else (len(data) - start) // frame * frame
    sizes = [struct.pack(f"{order}I", n) for n in (start + size - 8, size)]
    return io.BytesIO(
        data[:4] + sizes[0] + data[8 : start - 4] + sizes[1] + data[start : start + size]
    )


def read_npz(path: Path, interval: float | None) -> Capture:
    """Reads numpy's archive of arrays.

    Each array that has the shape of the time is a channel. Pickled objects are never loaded.
    """
    with _damaged("a numpy npz file (save a spreadsheet as CSV)"), zipfile.ZipFile(path) as archive:
        sizes = [entry.file_size for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if not sizes:
            raise ValueError("it holds no arrays")
        check_size(sum(sizes) // 8)
        with np.load(path, allow_pickle=False) as saved:
            arrays = {name: np.asarray(saved[name]) for name in saved.files}
    arrays = _one_for_each_channel(arrays)
    single = {name.lower(): array.item() for name, array in arrays.items() if array.size == 1}
    times = [arrays.pop(name) for name in list(arrays) if name.lower() in _TIMES]
    shape = max((array.shape for array in times or arrays.values()), key=math.prod, default=(0,))
    channels = {
        n: a.astype(float, copy=False).ravel() for n, a in arrays.items() if a.shape == shape
    }
    if times:
        return Capture(
            times[0].astype(float, copy=False).ravel(), channels if times[0].shape == shape else {}
        )
    given = [
        *(1 / single[n] for n in _RATES if single.get(n)),
        *(single.get(n) for n in _INTERVALS),
    ]
    return Capture(even_time(math.prod(shape), next(filter(None, given), interval)), channels)


def _one_for_each_channel(saved: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Splits an array that has a column for each. Others may hold a row for each period."""
    fields = {field: a[field] for a in saved.values() for field in a.dtype.names or ()}
    arrays = {n: a.squeeze() for n, a in (saved | fields).items() if a.dtype.kind in "iuf"}
    lists = [
        a.tolist()
        for n, a in saved.items()
        if n.lower() in _NAME_LISTS and a.dtype.kind == "U" and a.ndim == 1
    ]
    time = next((array for name, array in arrays.items() if name.lower() in _TIMES), None)
    shapes = [array.shape for array in arrays.values()]
    channels = {}
    for name, array in arrays.items():
        rows = _channel_rows(array, time, shapes.count(array.shape) > 1)
        if rows is None:
            channels[name] = array
            continue
        names = next(
            (own for own in lists if len(own) == len(rows)),
            [f"{name}[{n}]" for n in range(len(rows))],
        )
        if time is None and (np.diff(rows[0]) > 0).all():
            names = ["time", *names[1:]]
        channels |= dict(zip(distinct_names(names), rows, strict=True))
    return channels


def _channel_rows(
    array: NDArray[Any], time: NDArray[Any] | None, has_twin: bool
) -> NDArray[Any] | None:
    if array.ndim != 2:
        return None
    if time is not None:
        return next((rows for rows in (array.T, array) if rows.shape[1:] == time.shape), None)
    if array.shape[1] <= _MOST_CHANNELS < len(array):
        return array.T
    if has_twin:
        return None
    if len(array) <= _MOST_CHANNELS:
        return array
    raise ValueError(
        f"an array has the shape {array.shape}, which may be channels or periods. Save an array "
        "for each channel, or one of the times"
    )


def read_tdms(path: Path, interval: float | None) -> Capture:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise ValueError(
            'a TDMS file needs npTDMS. In the checkout, run: pip install ".[tdms]"'
        ) from None

    def scale(channel: Any, key: str) -> float:
        return named_column("", str(channel.properties.get(key, ""))).scale

    def seconds(channel: Any, key: str) -> float:
        return float(channel.properties.get(key, 0)) * scale(channel, "wf_xunit_string")

    check_size(path.stat().st_size // 4)
    with _damaged("a TDMS file"):
        found = [channel for group in TdmsFile.read(path).groups() for channel in group.channels()]
        found = [channel for channel in found if len(channel) and channel.dtype.kind in "iuf"]
        values = [np.asarray(c[:], float) * scale(c, "unit_string") for c in found]
        bases = {(len(c), seconds(c, "wf_increment")) for c in found}
        start = seconds(found[0], "wf_start_offset") if found else 0.0
    channels = dict(zip(distinct_names([channel.name for channel in found]), values, strict=True))
    times = [channels.pop(name) for name in list(channels) if name.lower() in _TIMES]
    if len({length if times else (length, step) for length, step in bases}) > 1:
        raise ValueError("its channels differ in length or rate. Save them in separate files")
    length, step = max(bases, default=(0, 1.0))
    return Capture(times[0] if times else even_time(length, step or interval, start), channels)


def raw_file_start(head: bytes) -> int | None:
    """Where the title of a raw file is, after any lines of a log."""
    if head.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf").startswith(b"Title:"):
        return 0
    for encoding in ("ascii", "utf-16-le"):
        title = head.find("\nTitle:".encode(encoding))
        if title >= 0 and "\nPlotname:".encode(encoding) in head[title:]:
            return title + len("\n".encode(encoding))
    return None


def read_spice_raw(path: Path, interval: float | None) -> Capture:
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    plots = list(find_plots(data, raw_file_start(data[:LONGEST_LOG]) or 0))
    if not plots:
        # It only starts like a raw file.
        return read_table(path, interval)
    transients = [
        p for p in plots if "".join(p.names[:1]).lower() == "time" and not p.has("complex")
    ]
    if not transients:
        raise ValueError("it holds no transient analysis, and so no time base. Simulate with .tran")
    if len(transients) > 1:
        raise ValueError(f"it holds {len(transients)} transient analyses. Save one in each file")
    plot = transients[0]
    if plot.has("stepped"):
        raise ValueError("it holds several runs of a .step, end to end. Simulate one at a time")
    check_size(plot.points * len(plot.names))
    time, *values = (np.array(column, float) for column in read_columns(data, plot))
    # LTspice marks some points by the sign of their time.
    time = abs(time) + (number(plot.fields.get("Offset", "")) or 0.0)
    return Capture(time, dict(zip(distinct_names(plot.names[1:]), values, strict=True)))
