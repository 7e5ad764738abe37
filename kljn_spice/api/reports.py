"""The plots and the report of a sweep, with what its attacks add."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes

from kljn_spice.report.figures.sweep import add_legend, draw_sweep
from kljn_spice.report.page import write_page
from kljn_spice.report.quantities import QUANTITIES
from kljn_spice.secrecy.report.supplement import LeakSupplement
from kljn_spice.sweeps.finished_sweeps import load_sweeps
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import suggest


def plot_sweep(
    sweep: Sweep, ax: Axes, *, quantity: str = "ber", curves: Sequence[str] | None = None
) -> None:
    """Plot against the first numeric axis, as curves or, for a wide second axis, a heat map.

    `quantity` is ber, discarded, key_rate, voltage_levels, current_levels, eve_success,
    secret_bits or secret_rate. `curves` picks among names such as "flip/jvcd", "HH" or "optimal".
    """
    quantities = QUANTITIES | LeakSupplement().quantities()
    if quantity not in quantities:
        raise InputError(f"There is no quantity {quantity}. {suggest(quantity, quantities)}.")
    held = quantities[quantity].curve_names(sweep.completed)
    names = [curves] if isinstance(curves, str) else list(curves or held)
    if not names or set(names) - set(held):
        raise InputError(f"The sweep's {quantity} curves are: {', '.join(held) or 'none'}.")
    add_legend(ax, draw_sweep(sweep, ax, quantities[quantity], names))


def write_report(source: Sweep | str | os.PathLike[str], folder: str | os.PathLike[str]) -> Path:
    """Write `report.html`, `results.csv` and the plots of a sweep or a store. Needs no ngspice."""
    sweeps = [source] if isinstance(source, Sweep) else load_sweeps(source)
    if not sweeps:
        raise InputError(f"{source} holds no results yet.")
    return write_page(sweeps, Path(folder), LeakSupplement())
