"""The figure of one run: a few periods' bits and waveforms, and histograms of all the levels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.results.result import Result
from kljn_spice.link.results.snapshot import Snapshot
from kljn_spice.report.description import describe_engine
from kljn_spice.report.figures.saving import add_title
from kljn_spice.values.arrays import Bools

RAMP_COLOUR, _WRONG_COLOUR = "#fdf0c4", "#f6c6c0"
_QUANTITIES = (("voltage", "V", "LL"), ("current", "A", "HH"))


def draw_run(result: Result, snapshot: Snapshot) -> Figure:
    design = result.design
    figure = Figure(figsize=(10, 9.5), layout="constrained")
    axes = figure.subplot_mosaic("PP;VV;II;vi", height_ratios=(1.25, 1, 1, 1.5))
    axes["V"].sharex(axes["I"])
    axes["V"].tick_params(labelbottom=False)
    for quantity, (trace, histogram) in enumerate((("V", "v"), ("I", "i"))):
        _waveform(axes[trace], design, snapshot, quantity)
        _histogram(axes[histogram], design, snapshot, quantity)
    _protocol(axes["P"], design, snapshot)
    axes["I"].xaxis.set_major_formatter(EngFormatter(unit="s"))
    shaded = ["grey: the guard"] if _shows_guard(design, snapshot) else []
    if design.ramp:
        shaded.append("yellow: the ramps")
    axes["I"].set_xlabel(f"time ({'; '.join(shaded)})" if shaded else "time")
    add_title(figure, design, describe_engine(result))
    return figure


def _waveform(ax: Axes, design: Design, snapshot: Snapshot, quantity: int) -> None:
    samples, tick = snapshot.waveforms.signals[quantity], design.sample_time
    starts = np.arange(len(samples)) * design.period_samples * tick
    after_edge = (np.arange(design.period_samples)[-samples.shape[1] :] + 0.5) * tick
    for start, values, (a, b) in zip(starts, samples, snapshot.resistors, strict=True):
        ax.plot(start + after_edge, values, lw=0.8, color=_colour(design, a, b))
        ax.axvline(start, color="0.4", lw=0.6)
        opens, closes = (start + n * tick for n in (design.window.start, design.window.stop))
        if _shows_guard(design, snapshot):
            ax.axvspan(opens - design.guard * tick, opens, color="0.88", lw=0)
        if design.ramp:
            for ramp_start in (start, closes):
                ax.axvspan(ramp_start, ramp_start + design.ramp * tick, color=RAMP_COLOUR, lw=0)
    name, unit, _ = _QUANTITIES[quantity]
    ax.set(xlim=(0, len(samples) * design.period_samples * tick), ylabel=f"Alice's {name}")
    ax.yaxis.set_major_formatter(EngFormatter(unit=unit))


def _shows_guard(design: Design, snapshot: Snapshot) -> bool:
    """Whether the saved waveforms include the guard samples, which the linear engine may omit."""
    return bool(snapshot.waveforms.window.start > design.ramp)


def _protocol(ax: Axes, design: Design, snapshot: Snapshot) -> None:
    """Draw a table of each period's resistors, bits, readings and states, with errors in red."""
    trace, count = snapshot.protocol, len(snapshot.resistors)
    sound = np.zeros(count, bool)
    wrong = (trace.readings != trace.bits[:, ::-1]) & ~trace.flagged[:, None]
    readings = np.where(trace.flagged[:, None], "-", trace.readings.astype(str))
    rows: dict[str, tuple[Any, Bools]] = {
        "resistors": ([pair_name(design, a, b) for a, b in snapshot.resistors], sound),
        "Alice sends": (trace.bits[:, 0], sound),
        "Bob reads": (readings[:, 1], wrong[:, 1]),
        "Bob sends": (trace.bits[:, 1], sound),
        "Alice reads": (readings[:, 0], wrong[:, 0]),
        "flag": (np.where(trace.flagged, "raised", "no"), sound),
    }
    title = f"{trace.name}, from period {snapshot.first + 1:,} on"
    if trace.states:
        states = np.array(trace.states)
        differ = states[:, 0] != states[:, 1]
        rows |= {"Alice's state": (states[:, 0], differ), "Bob's state": (states[:, 1], differ)}
    if wrong.any():
        title += ". Red: a wrong reading" + (", or Flip states that differ" if trace.states else "")
    for row, (cells, is_wrong) in enumerate(rows.values()):
        for column, cell in enumerate(cells):
            colour = _WRONG_COLOUR if is_wrong[column] else "w"
            ax.bar(column + 0.5, 1, 1, row - 0.5, color=colour, edgecolor="0.8", lw=0.6)
            ax.text(column + 0.5, row, str(cell), ha="center", va="center", fontsize=9)
    ax.set(xlim=(0, count), ylim=(len(rows) - 0.5, -0.5), xticks=[])
    ax.set_yticks(range(len(rows)), list(rows), fontsize=9)
    ax.tick_params(length=0)
    ax.set_title(title, size=9, parse_math=False)


def _histogram(ax: Axes, design: Design, snapshot: Snapshot, quantity: int) -> None:
    size, shown = len(design.bank), []
    for a, b in np.ndindex(size, size):
        edges = snapshot.histograms.edges[quantity, a, b]
        fractions = snapshot.histograms.fractions[quantity, a, b]
        density = fractions / np.diff(np.log10(edges))
        label = pair_name(design, a, b) if size == 2 or a <= b else None
        style = "--" if a > b else "-"
        ax.stairs(density, edges, color=_colour(design, a, b), ls=style, label=label)
        filled = np.flatnonzero(fractions > 1e-5 * fractions.max())
        shown += [edges[filled[0]], edges[filled[-1] + 1]] if len(filled) else []
    for threshold in (t for t in snapshot.thresholds if t.quantity == quantity):
        x = threshold.value
        ax.axvline(x, color="k", ls=":", lw=1.5 if threshold.name else 0.5)
        if threshold.name:
            symbol = rf"$\{threshold.name}$"
            ax.text(x, 1.01, symbol, transform=ax.get_xaxis_transform(), ha="center")
        shown.append(x)
    name, _, lowest = _QUANTITIES[quantity]
    unit = f"ideal {lowest} level" if size == 2 else "lowest ideal level"
    ax.set(
        xscale="log",
        xlim=(min(shown) / 1.1, max(shown) * 1.1),
        ylabel="fraction of periods per decade",
    )
    ax.set(xlabel=f"Alice's mean-square {name} / {unit}", ylim=(0, ax.get_ylim()[1] * 1.25))
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if max(shown) < 300 * min(shown) else (1,))
    )
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.legend(loc="upper center", ncols=5, fontsize=8, framealpha=1)


def _colour(design: Design, a: int, b: int) -> str:
    size = len(design.bank)
    return f"C{a * size + b if size == 2 else max(a, b) * (max(a, b) + 1) // 2 + min(a, b)}"
