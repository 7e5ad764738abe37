"""The figure of a capture: its first periods, the histograms and the spectra."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from kljn_spice.bench.records import Analysis, CaptureView
from kljn_spice.bench.report.text import describe_capture
from kljn_spice.report.figures.saving import add_title
from kljn_spice.values.arrays import Floats

_UNITS = {"voltage": "V", "current": "A"}


def draw_capture(analysis: Analysis, view: CaptureView) -> Figure:
    """Plots the traces, level histograms and spectra of a capture's first scored party."""
    probes = [probe for probe in view.traces if probe.startswith(analysis.capture["parties"][0])]
    count = len(probes)
    figure = Figure(figsize=(10, 6.5 + 1.6 * count), layout="constrained")
    grid = figure.add_gridspec(count + 2, count, height_ratios=[*[1] * count, 1.6, 1.6])
    # HH has the colour that a run's figure gives it.
    colours = {
        name: "C3" if name == "HH" else f"C{n}" for n, name in enumerate(analysis.capture["shares"])
    }
    for number, probe in enumerate(probes):
        trace = figure.add_subplot(grid[number, :])
        _trace(trace, analysis, view, probe, colours)
        if number == 0:
            _mark_periods(trace, analysis, view)
        _histogram(figure.add_subplot(grid[count, number]), analysis, view, probe, colours)
        _spectrum(figure.add_subplot(grid[count + 1, number]), view, probe, colours)
    add_title(figure, analysis.design, describe_capture(analysis))
    return figure


def _shown(analysis: Analysis, view: CaptureView) -> Floats:
    edges = analysis.periods["time"]
    return np.asarray(edges[edges < view.times[-1] - analysis.design.clock_period / 2])


def _trace(
    ax: Axes, analysis: Analysis, view: CaptureView, probe: str, colours: dict[str, str]
) -> None:
    design = analysis.design
    (party, quantity) = probe.split("_")
    for edge, level in zip(_shown(analysis, view), analysis.periods["level"], strict=False):
        within = (view.times >= edge) & (view.times <= edge + design.clock_period)
        ax.plot(view.times[within], view.traces[probe][within], lw=0.7, color=colours[level])
        ax.axvline(edge, color="0.3", lw=0.7)
        opens, closes = (
            edge + n * design.sample_time for n in (design.window.start, design.window.stop)
        )
        for span in ((edge, opens), (closes, edge + design.clock_period)):
            ax.axvspan(*span, color="0.88", lw=0)
    ax.set(xlim=view.times[[0, -1]], ylabel=f"{party.capitalize()}'s {quantity}")
    ax.xaxis.set_major_formatter(EngFormatter(unit="s"))
    ax.yaxis.set_major_formatter(EngFormatter(unit=_UNITS[quantity]))


def _mark_periods(ax: Axes, analysis: Analysis, view: CaptureView) -> None:
    columns, half = analysis.periods, analysis.design.clock_period / 2
    for n, edge in enumerate(_shown(analysis, view)):
        text = (
            columns["alice"][n] + columns["bob"][n] if "alice" in columns else columns["level"][n]
        )
        ax.text(edge + half, 1.03, text, transform=ax.get_xaxis_transform(), ha="center", size=9)
    ax.set_title("The first periods; grey is not measured", size=9, pad=18)


def _histogram(
    ax: Axes, analysis: Analysis, view: CaptureView, probe: str, colours: dict[str, str]
) -> None:
    squares, quantity = analysis.periods[probe], probe.split("_")[1]
    bins = np.geomspace(squares[squares > 0].min(), squares.max(), 70)
    for level, colour in colours.items():
        counts = np.histogram(squares[analysis.periods["level"] == level], bins)[0]
        ax.stairs(counts, bins, color=colour, label=level)
    for number, threshold in enumerate(view.thresholds[probe]):
        ax.axvline(threshold, color="k", ls=":", lw=1, label=None if number else "thresholds")
    ax.set(xscale="log", xlabel=f"mean-square {quantity} ({_UNITS[quantity]}²)", ylabel="periods")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.1g}"))
    ax.set_ylim(top=1.25 * ax.get_ylim()[1])
    ax.legend(fontsize=8, ncols=4, loc="upper center", framealpha=1)


def _spectrum(ax: Axes, view: CaptureView, probe: str, colours: dict[str, str]) -> None:
    quantity, lowest = probe.split("_")[1], np.inf
    for level, (measured, predicted) in view.spectra[probe].items():
        ax.plot(view.frequencies, np.sqrt(measured), ".", ms=4, color=colours[level], label=level)
        ax.plot(view.frequencies, np.sqrt(predicted), color="k", lw=0.8)
        lowest = min(lowest, np.nanmin(np.sqrt(predicted), initial=np.inf))
    ax.plot([], [], color="k", lw=0.8, label="predicted")
    ax.set(xlabel="frequency", ylabel=f"{quantity} ({_UNITS[quantity]}/√Hz)")
    if math.isfinite(lowest):
        ax.set_yscale("log")
        ax.set_ylim(bottom=lowest / 30)
    ax.xaxis.set_major_formatter(EngFormatter(unit="Hz"))
    ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize=8, loc="lower left")
