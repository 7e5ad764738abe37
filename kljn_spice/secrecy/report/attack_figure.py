"""The figure of an attack: what Eve sees at some edges, and how she scores the periods."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.results.leaks import AttackRow
from kljn_spice.link.results.result import Result
from kljn_spice.link.results.snapshot import Snapshot
from kljn_spice.report.description import describe_engine
from kljn_spice.report.figures.run import RAMP_COLOUR
from kljn_spice.report.figures.saving import add_title
from kljn_spice.secrecy.eavesdropper import EveSnapshot
from kljn_spice.secrecy.judgement import OBSTACLE
from kljn_spice.secrecy.report.description import describe_eve
from kljn_spice.secrecy.secret_rates import best_attack
from kljn_spice.values.arrays import Floats
from kljn_spice.values.formatting import percent

_EDGES = 3
_BARS = 48


def draw_attack(result: Result, snapshot: Snapshot) -> Figure:
    assert snapshot.overheard is not None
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
    best = best_attack(result)
    names = ("transient", "optimal", best.name if best else "")
    # A success that is withheld must not show through its scores.
    rows = [row for row in result.attacks if row.name in names and row.success is not None]
    for number, row in enumerate(rows, 1):
        _scores(bottom.add_subplot(1, len(rows), number), result.design, snapshot.overheard, row)
    eve, caveat = f"Eve: {describe_eve(result)}", result.diagnosis.get(OBSTACLE, "")
    add_title(figure, result.design, describe_engine(result), eve, caveat)
    return figure


def _edge(upper: Axes, lower: Axes, result: Result, snapshot: Snapshot, edge: int) -> None:
    """Draw Alice's voltage V on `upper`, and V + RI on `lower`, across clock edge number `edge`.

    I is her current, and R is either the resistor that she held or another. With the right R,
    V + RI is her generator's voltage, which is smooth unless she switches.
    """
    assert snapshot.overheard is not None and result.eve is not None
    design, pairs = result.design, snapshot.resistors[edge : edge + 2]
    times = (np.arange(design.period_samples * design.eve_rate) + 0.5) / design.eve_rate
    times = np.array([times - design.period_samples, times])
    shown = abs(times) <= design.ramp + 3
    voltage, current = (probe[edge : edge + 2] for probe in snapshot.overheard.probes.ends[0])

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
    """Draws the histogram of one attack's log-odds.

    The tally's bins widen with the log-odds, so the counts are interpolated onto equal-width bars.
    """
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
    ax.set(xlabel=f"Eve's log-odds for {labels[1]}", ylabel="mixed periods\n(shared between bars)")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize=8)
