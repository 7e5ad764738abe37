"""Reads the raw files of ngspice and LTspice, binary or text, and writes a transient as one.

The reader is our own because the job is small and must be strict: one bulk read into an array, and
an error for a file that holds less than its header promises.
"""

import itertools
import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import SimulationError

Data = bytes | mmap.mmap
_LONGEST_HEADER, _TEXT_BLOCK = 2**22, 2**22
_END_OF_HEADER = re.compile(r"\n(Binary|Values):\r?\n")


@dataclass(frozen=True)
class Plot:
    """The header of one analysis's results in a raw file. Its values begin at byte `start`."""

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
    def row(self) -> np.dtype[Any]:
        """The dtype of one point. LTspice defaults to single precision for all but the time."""
        writer = self.fields.get("Command", "").lower()
        is_ltspice = self.encoding == "utf-16-le" or "ltspice" in writer
        first = rest = "<c16" if self.has("complex") else "<f8"
        if is_ltspice and not self.has("double") and not self.has("complex"):
            rest = "<f4"
        return np.dtype([(str(n), rest if n else first) for n in range(len(self.names))])

    def check_length(self, held: int) -> None:
        if held < self.points or not self.points:
            raise ValueError(f"its header promises {self.points:,} points, but it holds {held:,}")


def find_plots(data: Data, start: int = 0) -> Iterator[Plot]:
    """The headers of the plots in a raw file.

    Each analysis writes one plot or more, one after the other.
    """
    while plot := _header(data, start):
        yield plot
        if plot.is_binary:
            start = plot.start + plot.points * plot.row.itemsize
        elif (start := data.find("Title:".encode(plot.encoding), plot.start)) < 0:
            return


def _header(data: Data, start: int) -> Plot | None:
    is_wide = b"\0" in data[start : start + 8]
    encoding = "utf-16-le" if is_wide else "latin-1"
    for length in (2**14, _LONGEST_HEADER):
        part = data[start : start + length]
        # Pairs of bytes that are no character must not shift the positions after them.
        text = (part[: len(part) // 2 * 2] if is_wide else part).decode(encoding, "surrogatepass")
        if end := _END_OF_HEADER.search(text):
            break
    else:
        return None
    head, _, listing = text[: end.start()].partition("\nVariables:")
    # Versions differ in which lines the header has, so it is read by key.
    fields = {k.strip(): v.strip() for k, _, v in (x.partition(":") for x in head.split("\n"))}
    names = [line.split()[1] for line in listing.split("\n") if len(line.split()) > 1]
    names = [name.encode("utf-8", "replace").decode() for name in names]
    length = len(text[: end.end()].encode(encoding, "surrogatepass"))
    return Plot(fields, names, encoding, end[1] == "Binary", start + length)


def read_columns(data: Data, plot: Plot) -> list[NDArray[Any]]:
    """Each vector's values. Those of a binary file are views of `data`."""
    if not plot.is_binary:
        return list(_text_rows(data, plot).T[1:])
    plot.check_length((len(data) - plot.start) // plot.row.itemsize)
    kinds = [plot.row[n] for n in range(len(plot.names))]
    if not plot.has("fastaccess"):
        rows = np.frombuffer(data, plot.row, plot.points, plot.start)
        return [rows[str(n)] for n in range(len(kinds))]
    starts = itertools.accumulate((k.itemsize * plot.points for k in kinds), initial=plot.start)
    return [np.frombuffer(data, k, plot.points, at) for k, at in zip(kinds, starts, strict=False)]


def _text_rows(data: Data, plot: Plot) -> NDArray[Any]:
    """The values of a text-format plot: a row per point, with the point's index in column 0."""
    width, start = len(plot.names) + 1, plot.start
    blocks, left = [np.empty(0)], plot.points * width
    line_end = "\n".encode(plot.encoding)
    while left and start < len(data):
        end = data.find(line_end, start + _TEXT_BLOCK)
        end = len(data) if end < 0 else end
        try:
            blocks.append(np.array(data[start:end].decode(plot.encoding).split()[:left], float))
        except ValueError:
            raise ValueError("its values are damaged, or end early") from None
        start, left = end, left - len(blocks[-1])
    plot.check_length((plot.points * width - left) // width)
    return np.concatenate(blocks).reshape(-1, width)


@dataclass(frozen=True)
class Raw:
    """The values of one plot, as (point, vector). Column 0 is the time or frequency."""

    columns: dict[str, int]
    values: NDArray[Any]

    @property
    def scale(self) -> NDArray[np.float64]:
        return np.ascontiguousarray(self.values[:, 0].real)

    def select(self, names: list[str], rows: Any = slice(None)) -> NDArray[Any]:
        """The named vectors at the given rows, as (row, name)."""
        if missing := [name for name in names if name not in self.columns]:
            raise SimulationError(f"ngspice did not save {missing[0]}.")
        chosen: NDArray[Any] = self.values[rows][:, [self.columns[name] for name in names]]
        if not np.isfinite(chosen).all():
            raise SimulationError("ngspice gave values that are not finite.")
        return chosen


def _usual_name(name: str) -> str:
    name = name.lower()
    return f"i({name.removesuffix('#branch')})" if name.endswith("#branch") else name


def parse_plots(data: bytes) -> list[Raw]:
    """Parse the binary raw file that ngspice wrote for one of this tool's decks."""
    plots, end = [], -1
    try:
        for plot in find_plots(data):
            if plot.fields.get("No. Variables") != str(len(plot.names)):
                raise ValueError("its header is damaged")
            plot.check_length((len(data) - plot.start) // plot.row.itemsize)
            values = np.frombuffer(data, plot.row[0], plot.points * len(plot.names), plot.start)
            columns = {_usual_name(name): index for index, name in enumerate(plot.names)}
            plots.append(Raw(columns, values.reshape(plot.points, -1)))
            end = plot.start + values.nbytes
        if end != len(data):
            raise ValueError("it does not end where its header says")
    except ValueError as reason:
        raise SimulationError(
            f"ngspice wrote a truncated or damaged raw file: {reason}. Is the disk full?"
        ) from None
    return plots


def transient_file(title: str, time: Floats, voltages: dict[str, Floats]) -> bytes:
    """A binary raw file with a vector v(NAME) for each voltage."""
    names = [("time", "time"), *((f"v({name})", "voltage") for name in voltages)]
    header = [f"Title: {title}", "Date: -", "Plotname: Transient Analysis", "Flags: real"]
    header += [f"No. Variables: {len(names)}", f"No. Points: {len(time)}", "Variables:"]
    header += [f"\t{number}\t{name}\t{kind}" for number, (name, kind) in enumerate(names)]
    values = np.column_stack([time, *voltages.values()]).astype("<f8")
    return "\n".join([*header, "Binary:", ""]).encode() + values.tobytes()


def noise_totals(plots: list[Raw]) -> list[float]:
    """The rms at the output of each noise analysis."""
    name = "v(onoise_total)"
    return [float(plot.select([name])[0, 0]) for plot in plots if name in plot.columns]


def noise_spectra(plots: list[Raw]) -> list[tuple[Floats, Floats]]:
    """The frequencies of each noise analysis, and the density at its output in V²/Hz."""
    return [
        (plot.scale, plot.select([name])[:, 0].real ** 2)
        for plot in plots
        for name in plot.columns
        if "onoise_spectrum" in name
    ]
