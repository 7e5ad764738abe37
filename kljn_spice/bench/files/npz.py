"""Reads a capture from a NumPy .npz archive."""

import math
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.bench.files.capture import (
    Capture,
    check_size,
    distinct_names,
    even_time,
    library_errors,
)
from kljn_spice.bench.files.columns import channel_name, named_column
from kljn_spice.bench.files.time_axis import find_time, in_seconds, names_time, seconds_per_unit

_RATES, _INTERVALS = ("rate", "sample_rate", "fs"), ("dt", "interval")
# A 2-D array with at most this many rows or columns holds one channel in each.
_MOST_CHANNELS = 8
_NAME_LISTS = ("names", "channels", "columns", "labels")
_TIME_UNIT = re.compile(r"(t|time|dt|x)_?units?", re.IGNORECASE)


def read_npz(path: Path, interval: float | None) -> Capture:
    """Reads a capture from a NumPy .npz archive.

    Each array with the same shape as the time array is a channel. Pickles are never loaded.
    """
    saved = _load(path)
    arrays = _one_for_each_channel(saved)
    unit = next(
        (str(a.flat[0]) for n, a in saved.items() if a.size and _TIME_UNIT.fullmatch(n)), ""
    )
    name = _time_name(arrays)
    if name:
        shape = arrays[name].shape
        time, notes = in_seconds(arrays.pop(name).ravel(), named_column(name, unit))
    else:
        shape = max((array.shape for array in arrays.values()), key=math.prod, default=(0,))
        time, notes = even_time(math.prod(shape), _own_interval(arrays, unit) or interval), ()
    kept = {n: a for n, a in arrays.items() if a.shape == shape and a.dtype.kind in "iuf"}
    columns = [named_column(own, "") for own in kept]
    values = [array.astype(float, copy=False).ravel() for array in kept.values()]
    for column, own in zip(columns, values, strict=True):
        own *= column.scale
    names = distinct_names([channel_name(own, c) for own, c in zip(kept, columns, strict=True)])
    return Capture(time, dict(zip(names, values, strict=True)), notes)


def _load(path: Path) -> dict[str, NDArray[Any]]:
    kind = "a numpy npz file (save a spreadsheet as CSV)"
    with library_errors(kind), zipfile.ZipFile(path) as archive:
        sizes = [entry.file_size for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if not sizes:
            raise ValueError("it holds no arrays")
        check_size(sum(sizes) // 8)
        with np.load(path, allow_pickle=False) as saved:
            return {name: np.asarray(saved[name]) for name in saved.files}


def _time_name(arrays: dict[str, NDArray[Any]]) -> str:
    """The name of the time array, which must match another array's length, or "" if none does."""
    lengths = [{array.size, *array.shape} for array in arrays.values()]
    shared = {n: a for n, a in arrays.items() if sum(a.size in own for own in lengths) > 1}
    place = find_time([named_column(name, "") for name in shared], list(shared.values()))
    return "" if place is None else list(shared)[place]


def _own_interval(arrays: dict[str, NDArray[Any]], unit: str) -> float | None:
    """The sample interval in seconds from a scalar such as `fs` or `dt` in the archive, or None."""
    single = {name.lower(): array for name, array in arrays.items() if array.size == 1}
    for value in (single[name] for name in _RATES if single.get(name)):
        return 1 / float(value)
    for value in (single[name] for name in _INTERVALS if single.get(name)):
        if value.dtype.kind == "m":
            return float(value / np.timedelta64(1, "s"))
        return float(value) * seconds_per_unit(unit)
    return None


def _one_for_each_channel(saved: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Splits multi-channel arrays into one array each. A (period, sample) array stays whole."""
    fields = {field: a[field] for a in saved.values() for field in a.dtype.names or ()}
    arrays = {n: a.squeeze() for n, a in (saved | fields).items() if a.dtype.kind in "iufmM"}
    lists = [
        a.tolist()
        for n, a in saved.items()
        if n.lower() in _NAME_LISTS and a.dtype.kind == "U" and a.ndim == 1
    ]
    time = arrays.get(_time_name(arrays))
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
            names = [names[0] if names_time(named_column(names[0], "")) else "time", *names[1:]]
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
