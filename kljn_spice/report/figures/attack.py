"""The figure of an attack: a few edges as Eve sees them, and her scores for the two orders."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from kljn_spice.design.board import pair_name
from kljn_spice.design.design import Design
from kljn_spice.report.description import describe_engine, describe_eve
from kljn_spice.report.figures.run import RAMP_COLOUR
from kljn_spice.report.figures.saving import add_title
from kljn_spice.report.numbers import percent
from kljn_spice.results.result import AttackRow, Result
from kljn_spice.results.snapshot import EveSnapshot, Snapshot
from kljn_spice.signals.arrays import Floats

_EDGES = 3
_BARS = 48


def draw_attack(result: Result, snapshot: Snapshot) -> Figure:
    assert snapshot.eve is not None
    figure = Figure(figsize=(10, 8), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(1.7, 1))
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    # The edges at which Bob switches and Alice does not come first, as they show most.
    changes = np.diff(snapshot.resistors, axis=0) != 0
    edges = sorted(np.argsort(2 * changes[:, 0] - changes[:, 1], kind="stable")[:_EDGES].tolist())
    axes = top.subplots(2, max(len(edges), 1), sharex=True, squeeze=False)
    for (upper, lower), edge in zip(axes.T, edges, strict=False):
        _edge(upper, lower, result, snapshot, edge)
    axes[0, 0].set_ylabel("Alice's voltage V")
    axes[1, 0].set_ylabel("V + RI at Alice's end,\nover its rms")
    if edges:
        top.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    names = [name for name in ("transient", "optimal") if name in snapshot.eve.scores]
    rows = [row for row in result.attacks if row.name in names] or list(result.attacks[:2])
    for ax, row in zip(bottom.subplots(1, len(rows), squeeze=False)[0], rows, strict=True):
        _scores(ax, result.design, snapshot.eve, row)
    add_title(figure, result.design, describe_engine(result), f"Eve: {describe_eve(result)}")
    return figure


def _edge(upper: Axes, lower: Axes, result: Result, snapshot: Snapshot, edge: int) -> None:
    """With the right R, V + RI is Alice's generator, which is smooth unless she switches."""
    assert snapshot.eve is not None and result.eve is not None
    design, pairs = result.design, snapshot.resistors[edge : edge + 2]
    times = (np.arange(design.period_samples * design.eve_rate) + 0.5) / design.eve_rate
    times = np.array([times - design.period_samples, times])
    shown = abs(times) <= design.ramp + 3
    voltage, current = (probe[edge : edge + 2] for probe in snapshot.eve.probes.ends[0])

    def plot(ax: Axes, values: Floats, **style: Any) -> None:
        # Without real edges, the two sides are unrelated stretches, so they are not joined.
        gap = [] if result.eve and result.eve["edges"] else [np.nan]
        x, y = (np.concatenate([v[0][shown[0]], gap, v[1][shown[1]]]) for v in (times, values))
        ax.plot(x, y, marker=".", ms=4, lw=1, **style)

    plot(upper, voltage, color="0.2")
    held = pairs[0, 0]
    other = pairs[0, 1] if pairs[0, 1] != held else (held + 1) % len(design.bank)
    for index, label, colour in ((held, "the R that she held", "C0"), (other, "another R", "C3")):
        generator = voltage + design.bank[index] * current
        plot(lower, generator / generator.std(), color=colour, label=f"with {label}")
    for ax in (upper, lower):
        ax.axvline(0, color="0.4", lw=0.8)
        if design.ramp:
            ax.axvspan(-design.ramp, design.ramp, color=RAMP_COLOUR, lw=0)
    upper.set_title(" to ".join(pair_name(design, *pair) for pair in pairs), size=10)
    upper.yaxis.set_major_formatter(EngFormatter(unit="V"))
    lower.set_xlabel("samples after the edge")


def _scores(ax: Axes, design: Design, eve: EveSnapshot, row: AttackRow) -> None:
    """The tally's bins grow with the score, so the counts are shared out over even bars."""
    below = np.pad(np.cumsum(eve.scores[row.name], axis=1), ((0, 0), (1, 0)))
    total = below.sum(axis=0)
    ends = np.searchsorted(total, total[-1] * np.array([0.005, 0.995]))
    reach = abs(eve.score_edges[np.clip(ends - np.array([1, 0]), 0, len(total) - 1)]).max()
    bars = np.linspace(-reach, reach, _BARS + 1)
    labels = ("LH", "HL") if len(design.bank) == 2 else ("Alice lower", "Alice higher")
    for counts, label, colour in zip(below, labels, ("C1", "C2"), strict=True):
        heights = np.diff(np.interp(bars, eve.score_edges, counts))
        ax.stairs(heights, bars, color=colour, fill=True, alpha=0.5, label=f"truly {label}")
    ax.axvline(0, color="k", ls=":")
    success = percent(row.success, row.success_low, row.success_high)
    ax.set_title(f"{row.name}: right in {success}", size=10)
    ax.set(xlabel=f"Eve's log-odds for {labels[1]}", ylabel="mixed periods")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize=8)
