"""Tells a capture's format from its content, and reads those that are no text tables."""

import math
import mmap
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kljn_spice.captures.files.capture import (
    Capture,
    check_size,
    checked_time,
    distinct_names,
    even_time,
)
from kljn_spice.captures.files.header import number
from kljn_spice.captures.files.table import read_table
from kljn_spice.errors import InputError
from kljn_spice.ngspice.raw import find_plots, read_columns
from kljn_spice.parsing.parameter import Number, Parameter
from kljn_spice.parsing.units import HERTZ

RATE = Parameter("rate", None, Number(HERTZ, 1e-4, 1e13))
_TIMES, _RATES, _INTERVALS = (
    ("time", "t", "times"),
    ("rate", "sample_rate", "fs"),
    ("dt", "interval"),
)


# Damaged numbers become NaN or infinite, and are refused by name where they matter.
@np.errstate(all="ignore")
def read_capture(path: str | os.PathLike[str], *, rate: float | str | None = None) -> Capture:
    """Read an instrument's or a simulator's file, whatever its format.

    The result has `time` in seconds, and `channels`, a dict of arrays in SI units. `rate`, in
    samples per second, serves a file that has no time base of its own. Raises `InputError` with the
    cause for a file that cannot be read rightly.
    """
    path = Path(path)
    hertz = RATE.parse(rate)
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
        with path.open("rb") as file:
            start = file.read(64)
        capture = _reader(start)(path, 1 / hertz if hertz else None)
        if not capture.channels or len(capture.time) < 2:
            raise ValueError("it holds no samples")
        return checked_time(capture)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"{path} is neither text nor in a binary format that is known.") from None
    except ValueError as reason:
        raise InputError(f"{path}: {reason}.") from None


def _reader(start: bytes) -> Callable[[Path, float | None], Capture]:
    if start[:4] in (b"RIFF", b"RIFX", b"RF64"):
        return read_wav
    if start.startswith(b"PK\x03\x04"):
        return read_npz
    if start.startswith(b"TDSm"):
        return read_tdms
    if start.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf").startswith(b"Title:"):
        return read_spice_raw
    return read_table


def checked_capture(capture: Capture) -> Capture:
    """For one that a caller made from arrays."""
    try:
        time = np.ravel(np.asarray(capture.time, float))
        channels = {str(n): np.ravel(np.asarray(v, float)) for n, v in capture.channels.items()}
        if len(time) < 2 or any(len(values) != len(time) for values in channels.values()):
            raise ValueError("its time and each of its channels must have the same length")
        return checked_time(Capture(time, channels, capture.notes))
    except (ValueError, TypeError) as reason:
        raise InputError(f"The capture cannot be used: {reason}.") from None


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """These libraries fail in many ways on a file that is not what it says."""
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
        rate, codes = wavfile.read(path)
    values = codes.astype(float) if codes.ndim > 1 else codes[:, None].astype(float)
    if codes.dtype.kind in "iu":
        values /= 2.0 ** (8 * codes.dtype.itemsize - 1)
        values -= codes.dtype.kind == "u"
    time = even_time(len(values), 1 / rate if rate else interval)
    return Capture(time, {str(n): column for n, column in enumerate(values.T, 1)})


def read_npz(path: Path, interval: float | None) -> Capture:
    """Each array that has the shape of the time is a channel. Pickled objects are never loaded."""
    with _damaged("a numpy npz file (save a spreadsheet as CSV)"), zipfile.ZipFile(path) as archive:
        sizes = [entry.file_size for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if not sizes:
            raise ValueError("it holds no arrays")
        check_size(sum(sizes) // 8)
        with np.load(path, allow_pickle=False) as saved:
            arrays = {name: np.asarray(saved[name]) for name in saved.files}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "iuf"}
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


def read_tdms(path: Path, interval: float | None) -> Capture:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise ValueError(
            'a TDMS file needs npTDMS. In the checkout, run: pip install ".[tdms]"'
        ) from None

    check_size(path.stat().st_size // 4)
    with _damaged("a TDMS file"):
        found = [channel for group in TdmsFile.read(path).groups() for channel in group.channels()]
        found = [channel for channel in found if len(channel) and channel.dtype.kind in "iuf"]
        values = [np.asarray(channel[:], float) for channel in found]
        bases = {(len(c), float(c.properties.get("wf_increment", 0))) for c in found}
        start = float(found[0].properties.get("wf_start_offset", 0)) if found else 0.0
    channels = dict(zip(distinct_names([channel.name for channel in found]), values, strict=True))
    times = [channels.pop(name) for name in list(channels) if name.lower() in _TIMES]
    if len({length if times else (length, step) for length, step in bases}) > 1:
        raise ValueError("its channels differ in length or rate. Save them in separate files")
    length, step = max(bases, default=(0, 1.0))
    return Capture(times[0] if times else even_time(length, step or interval, start), channels)


def read_spice_raw(path: Path, interval: float | None) -> Capture:
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    plots = list(find_plots(data))
    if not plots:
        # It only starts like a raw file.
        return read_table(path, interval)
    transients = [
        p for p in plots if "".join(p.names[:1]).lower() == "time" and not p.has("complex")
    ]
    if not transients:
        raise ValueError("it holds no transient analysis, and so no time base. Simulate with .tran")
    plot = transients[0]
    if plot.has("stepped"):
        raise ValueError("it holds several runs of a .step, end to end. Simulate one at a time")
    check_size(plot.points * len(plot.names))
    time, *values = (np.array(column, float) for column in read_columns(data, plot))
    # LTspice marks some points by the sign of their time.
    time = abs(time) + (number(plot.fields.get("Offset", "")) or 0.0)
    return Capture(time, dict(zip(distinct_names(plot.names[1:]), values, strict=True)))
