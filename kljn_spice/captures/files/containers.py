"""Captures in formats that a library reads: WAV, numpy's npz and LabVIEW's TDMS."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kljn_spice.captures.files.capture import Capture, check_size, distinct_names, even_time

_TIMES, _RATES, _INTERVALS = (
    ("time", "t", "times"),
    ("rate", "sample_rate", "fs"),
    ("dt", "interval"),
)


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
