"""The raw files of ngspice and LTspice, binary or text."""

import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from kljn_spice.captures.files.capture import Capture, check_size, distinct_names
from kljn_spice.captures.files.layout import number
from kljn_spice.captures.files.table import read_table
from kljn_spice.signals.arrays import Floats

_LONGEST_HEADER = 2**22
_END = r"\n(Binary|Values):\r?\n"


@dataclass(frozen=True)
class _Plot:
    """One analysis. Its data begin at byte `start`."""

    fields: dict[str, str]
    names: list[str]
    encoding: str
    is_binary: bool
    start: int

    @property
    def points(self) -> int:
        text = self.fields.get("No. Points", "")
        if not re.fullmatch(r"[0-9]{1,15}", text) or not self.names:
            raise ValueError("its header is damaged")
        return int(text)

    def has(self, flag: str) -> bool:
        return flag in self.fields.get("Flags", "").lower().split()

    @property
    def is_ltspice(self) -> bool:
        return self.encoding == "utf-16-le" or "ltspice" in self.fields.get("Command", "").lower()

    @property
    def kinds(self) -> list[str]:
        """LTspice saves all but the time in single precision, unless told otherwise."""
        if self.has("complex"):
            return ["<c16"] * len(self.names)
        rest = "<f4" if self.is_ltspice and not self.has("double") else "<f8"
        return ["<f8", *[rest] * (len(self.names) - 1)]


def read_spice_raw(path: Path, interval: float | None) -> Capture:
    with path.open("rb") as file:
        plot = _find_transient(file, path)
        if plot is None:
            return read_table(path, interval)
        if plot.has("stepped"):
            raise ValueError("it holds several runs of a .step, end to end. Simulate one at a time")
        check_size(plot.points * len(plot.names))
        file.seek(plot.start)
        time, *values = _binary(file, plot, path) if plot.is_binary else _text(file, plot)
    # LTspice marks some points by the sign of their time.
    time = abs(time) + (number(plot.fields.get("Offset", "")) or 0.0)
    return Capture(time, dict(zip(distinct_names(plot.names[1:]), values, strict=True)))


def _find_transient(file: BinaryIO, path: Path) -> _Plot | None:
    """ngspice writes one plot after another. None for a file that only starts like a raw file."""
    start = 0
    while plot := _read_header(file, start):
        if plot.names[:1] == ["time"] and not plot.has("complex"):
            return plot
        if plot.is_binary:
            start = plot.start + plot.points * sum(np.dtype(kind).itemsize for kind in plot.kinds)
        else:
            file.seek(plot.start)
            start = plot.start + max(file.read(2**26).find(b"Title:"), 0) or path.stat().st_size
        start = min(max(start, plot.start + 1), path.stat().st_size)
    if start:
        raise ValueError("it holds no transient analysis, and so no time base. Simulate with .tran")
    return None


def _read_header(file: BinaryIO, start: int) -> _Plot | None:
    file.seek(start)
    data = file.read(_LONGEST_HEADER)
    encoding = "utf-16-le" if b"\0" in data[:8] else "latin-1"
    # Pairs of bytes that are no character must not shift the positions after them.
    text = data[: len(data) // 2 * 2 if b"\0" in data[:8] else None].decode(
        encoding, "surrogatepass"
    )
    if not (end := re.search(_END, text)):
        return None
    head, _, listing = text[: end.start()].partition("\nVariables:")
    fields = {
        k.strip(): v.strip() for k, _, v in (line.partition(":") for line in head.split("\n"))
    }
    names = [line.split()[1] for line in listing.split("\n") if len(line.split()) > 1]
    names = [name.encode("utf-8", "replace").decode() for name in names]
    length = len(text[: end.end()].encode(encoding, "surrogatepass"))
    return _Plot(
        fields,
        [n.lower() if n.lower() == "time" else n for n in names],
        encoding,
        end[1] == "Binary",
        start + length,
    )


def _binary(file: BinaryIO, plot: _Plot, path: Path) -> list[Floats]:
    row = np.dtype([(str(n), kind) for n, kind in enumerate(plot.kinds)])
    _check_length(plot, (path.stat().st_size - plot.start) // row.itemsize)
    if plot.has("fastaccess"):
        return [np.fromfile(file, kind, plot.points).astype(float) for kind in plot.kinds]
    rows = np.fromfile(file, row, plot.points)
    return [rows[str(n)].astype(float, copy=False) for n in range(len(plot.names))]


def _text(file: BinaryIO, plot: _Plot) -> list[Floats]:
    """Each point is its number, and then its values."""
    width, blocks = len(plot.names) + 1, [np.empty(0)]
    text, left = io.TextIOWrapper(file, plot.encoding, errors="replace"), plot.points * width
    while left and (block := text.read(2**21) + text.readline(2**21)):
        try:
            blocks.append(np.array(block.split()[:left], float))
        except ValueError:
            raise ValueError("its values are damaged, or end early") from None
        left -= len(blocks[-1])
    _check_length(plot, plot.points - math.ceil(left / width))
    return list(np.concatenate(blocks).reshape(-1, width).T[1:])


def _check_length(plot: _Plot, held: int) -> None:
    if held < plot.points or not plot.points:
        raise ValueError(
            f"its header promises {plot.points:,} points, but it holds {held:,}. Let the "
            f"simulation finish"
        )
