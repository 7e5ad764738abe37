"""The reader of LTspice's and ngspice's raw files."""

import mmap
from pathlib import Path

import numpy as np

from kljn_spice.bench.files.capture import Capture, check_size, distinct_names
from kljn_spice.bench.files.layout import number
from kljn_spice.bench.files.table import read_table
from kljn_spice.spice.raw import find_plots, read_columns

# In bytes: what a simulator may have printed before a raw file's title.
LONGEST_LOG = 2**16


def raw_file_start(head: bytes) -> int | None:
    """The byte offset of a SPICE raw file's `Title:` line, after any log text, or None."""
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
        # The file starts like a raw file but holds no plots.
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
