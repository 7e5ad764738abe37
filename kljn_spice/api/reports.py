"""Plots and HTML report of a sweep, including the results of any attacks."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes

from kljn_spice.report.figures.sweep import add_legend, draw_sweep
from kljn_spice.report.page import write_page
from kljn_spice.report.quantities import QUANTITIES
from kljn_spice.secrecy.report.supplement import LeakSupplement
from kljn_spice.sweeps.finished_sweeps import load_sweeps
from kljn_spice.sweeps.progress import Progress, step_callback
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import suggest


def plot_sweep(
    sweep: Sweep, ax: Axes, *, quantity: str = "ber", curves: Sequence[str] | None = None
) -> None:
    """Plot a sweep against its first numeric parameter, as curves or as a heat map.

    Parameters
    ----------
    sweep : Sweep
        From `sweep` or `load_sweeps`.
    ax : matplotlib.axes.Axes
        Where to draw.
    quantity : str, default "ber"
        One of ber, discarded, key_rate, voltage_levels, current_levels, eve_success, secret_bits
        and secret_rate.
    curves : names, optional
        Such as "flip/jvcd", "HH" or "optimal". By default, all that the quantity has.

    Returns
    -------
    None
        The plot and its legend are drawn on `ax`.

    Raises
    ------
    InputError
        If the sweep has no such quantity or curve.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = Figure().add_subplot()
    >>> plot_sweep(sweep(Design(), {"alpha": [5, 10]}, engine="ac"), ax, curves=["flip/jvcd"])
    >>> ax.get_yscale()
    'log'
    """
    quantities = QUANTITIES | LeakSupplement().quantities()
    if quantity not in quantities:
        raise InputError(f"There is no quantity {quantity}. {suggest(quantity, quantities)}.")
    held = quantities[quantity].curve_names(sweep.completed)
    names = [curves] if isinstance(curves, str) else list(curves or held)
    if not names or set(names) - set(held):
        raise InputError(f"The sweep's {quantity} curves are: {', '.join(held) or 'none'}.")
    add_legend(ax, draw_sweep(sweep, ax, quantities[quantity], names))


def write_report(
    source: Sweep | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    progress: Progress = None,
) -> Path:
    """Write a sweep's report: `report.html`, `results.csv` and the plots. It needs no ngspice.

    Parameters
    ----------
    source : Sweep or path
        One sweep, or a store with all its sweeps.
    folder : path
        Where the files go. It is made if it does not exist.
    progress : bool or function, optional
        True prints progress to stderr. A function is called with the amount done.

    Returns
    -------
    Path
        The path of `report.html`.

    Raises
    ------
    InputError
        If the store cannot be opened, or holds no results.
    OSError
        If a file cannot be written.

    Examples
    --------
    >>> write_report(sweep(Design(), {"alpha": [5, 10]}, engine="ac"), "report").name
    'report.html'
    """
    sweeps = [source] if isinstance(source, Sweep) else load_sweeps(source)
    if not sweeps:
        raise InputError(f"{source} holds no results yet.")
    return write_page(sweeps, Path(folder), LeakSupplement(), step_callback(progress))
