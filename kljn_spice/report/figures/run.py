"""The figures of one run: its first periods and levels, and what Eve sees and scores."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from kljn_spice.design.board import pair_name
from kljn_spice.design.design import Design
from kljn_spice.report.description import describe_engine, describe_eve
from kljn_spice.report.figures.saving import add_title
from kljn_spice.report.numbers import percent
from kljn_spice.results.result import AttackRow, Result, best_attack
from kljn_spice.results.snapshot import EveSnapshot, Snapshot
from kljn_spice.signals.arrays import Floats

RAMP_COLOUR = "#fdf0c4"
_QUANTITIES = (("voltage", "V", "LL"), ("current", "A", "HH"))
_STATES = ("normal", "flipped")
_EDGES = 3
_BARS = 48


def draw_run(result: Result, snapshot: Snapshot) -> Figure:
    design = result.design
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    axes = figure.subplot_mosaic("VV;II;vi", height_ratios=(1, 1, 1.5))
    axes["V"].sharex(axes["I"])
    axes["V"].tick_params(labelbottom=False)
    for quantity, (trace, histogram) in enumerate((("V", "v"), ("I", "i"))):
        _waveform(axes[trace], design, snapshot, quantity)
        _histogram(axes[histogram], design, snapshot, quantity)
    _mark_periods(axes["V"], design, snapshot)
    marks = "resistors" if snapshot.states is None else "resistors, and their Flip states"
    axes["V"].set_title(f"Above each period: Alice's and Bob's {marks}", size=9, pad=32)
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
        for ramp_start in (start, closes) if design.ramp else ():
            ax.axvspan(ramp_start, ramp_start + design.ramp * tick, color=RAMP_COLOUR, lw=0)
    name, unit, _ = _QUANTITIES[quantity]
    ax.set(xlim=(0, len(samples) * design.period_samples * tick), ylabel=f"Alice's {name}")
    ax.yaxis.set_major_formatter(EngFormatter(unit=unit))


def _shows_guard(design: Design, snapshot: Snapshot) -> bool:
    """The linear engine may have made the measured windows alone."""
    return bool(snapshot.waveforms.window.start > design.ramp)


def _mark_periods(ax: Axes, design: Design, snapshot: Snapshot) -> None:
    for number, (a, b) in enumerate(snapshot.resistors):
        text = pair_name(design, a, b)
        if snapshot.states is not None:
            text += "\n" + " / ".join(_STATES[state] for state in snapshot.states[number])
        x = (number + 0.5) / len(snapshot.resistors)
        ax.text(x, 1.03, text, transform=ax.transAxes, ha="center", va="bottom", fontsize=9)


def _histogram(ax: Axes, design: Design, snapshot: Snapshot, quantity: int) -> None:
    size, shown = len(design.bank), []
    for a, b in np.ndindex(size, size):
        edges = snapshot.histograms.edges[quantity, a, b]
        shares = snapshot.histograms.shares[quantity, a, b]
        density = shares / np.diff(np.log10(edges))
        label = pair_name(design, a, b) if size == 2 or a <= b else None
        style = "--" if a > b else "-"
        ax.stairs(density, edges, color=_colour(design, a, b), ls=style, label=label)
        filled = np.flatnonzero(shares > 1e-5 * shares.max())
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
        ylabel="share of periods per decade",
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
    best = best_attack(result)
    names = ("transient", "optimal", best.name if best else "")
    # A success that is withheld must not show through its scores.
    rows = [row for row in result.attacks if row.name in names and row.success is not None]
    for number, row in enumerate(rows, 1):
        _scores(bottom.add_subplot(1, len(rows), number), result.design, snapshot.eve, row)
    eve, caveat = f"Eve: {describe_eve(result)}", result.diagnosis.get("model", "")
    add_title(figure, result.design, describe_engine(result), eve, caveat)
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
    ax.set(xlabel=f"Eve's log-odds for {labels[1]}", ylabel="mixed periods\n(shared between bars)")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize=8)
