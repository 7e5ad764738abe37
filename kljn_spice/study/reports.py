"""The report of a sweep, or of everything in a store."""

import os
from pathlib import Path

from kljn_spice.errors import InputError
from kljn_spice.report.page import write_page
from kljn_spice.results.sweep import Sweep
from kljn_spice.study.sweeps import load_sweeps


def write_report(source: Sweep | str | os.PathLike[str], folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, `results.csv` and the plots of a sweep or a store. Needs no ngspice."""
    sweeps = [source] if isinstance(source, Sweep) else load_sweeps(source)
    if not sweeps:
        raise InputError(f"{source} holds no results yet.")
    return write_page(sweeps, Path(folder))
