"""Reads ngspice's binary raw files.

The reader is our own because the job is small and must be strict: one bulk read into an array,
and an error for a file that holds fewer or more bytes than its header promises.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.errors import SimulationError


@dataclass(frozen=True)
class Raw:
    """One row for each time or frequency point. Column 0 is that scale."""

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


def parse_plots(data: bytes) -> list[Raw]:
    """Each analysis writes one plot or more, one after the other."""
    plots: list[Raw] = []
    start = 0
    while start < len(data) or not plots:
        plot, start = _parse_plot(data, start)
        plots.append(plot)
    return plots


def _parse_plot(data: bytes, start: int) -> tuple[Raw, int]:
    """The plot that begins at `start`, and where it ends."""
    marker = re.compile(rb"\nBinary:\r?\n").search(data, start)
    if marker is None:
        raise SimulationError("ngspice wrote a truncated raw file: it ends before any data.")
    head, _, listing = data[start : marker.start()].decode("latin-1").partition("\nVariables:")
    # Versions differ in which lines the header has, so it is read by key.
    header = dict(line.partition(":")[::2] for line in head.split("\n"))
    counts = [header.get(key, "").strip() for key in ("No. Variables", "No. Points")]
    names = [line.split()[1] for line in listing.split("\n") if len(line.split()) > 1]
    if not all(re.fullmatch(r"[0-9]{1,12}", n) for n in counts) or int(counts[0]) != len(names):
        raise SimulationError("ngspice wrote a raw file with a damaged header.")
    kind = np.dtype(np.complex128 if "complex" in header.get("Flags", "") else np.float64)
    promised, held = int(counts[1]) * len(names) * kind.itemsize, len(data) - marker.end()
    end = marker.end() + promised
    if promised == 0 or not (held == promised or data.startswith(b"Title:", end)):
        raise SimulationError(
            f"ngspice wrote a truncated or damaged raw file: {held:,} bytes of data, where the "
            f"header promises {promised:,}. Is the disk full?"
        )
    values = np.frombuffer(data, kind, promised // kind.itemsize, marker.end())
    columns = {_usual_name(name): index for index, name in enumerate(names)}
    return Raw(columns, values.reshape(-1, len(names))), end


def _usual_name(name: str) -> str:
    name = name.lower()
    return f"i({name.removesuffix('#branch')})" if name.endswith("#branch") else name
