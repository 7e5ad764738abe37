"""Plots one quantity of a sweep on the caller's axes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from kljn_spice.link.report.figures.curves import Curve, draw_curves
from kljn_spice.link.report.numbers import axis_title, setting, settings_of
from kljn_spice.link.report.quantities import QUANTITIES, Mark, Quantity
from kljn_spice.link.results.sweep import Sweep, curve_axes, numeric_axes

_MOST_CURVES_IN_A_FAMILY = 6
_MARKERS = "osD^<>ph"
# All dark enough to read on white.
_COLOURS = ("#0057b8", "#c1440e", "#007a4d", "#8e2f8e", "#7a5c00", "#00778b", "#b0174f", "#4b3f9e")


def draw_sweep(sweep: Sweep, ax: Axes, quantity: Quantity, names: list[str]) -> None:
    """Draws these curves of a quantity, or a heat map of one that has a wide second axis."""
    if len(names) == 1 and suits_heat_map(sweep):
        _heat_map(sweep, ax, quantity, names[0])
    else:
        _curves(sweep, ax, quantity, names)
    if quantity.caption:
        caption = quantity.caption(sweep.completed)
        ax.text(0, 1.01, caption, transform=ax.transAxes, size=7, va="bottom")


def x_axis(sweep: Sweep) -> list[str]:
    """The parameter along the horizontal axis, if anything but scheme and detector varies."""
    return (numeric_axes(sweep.vary) or curve_axes(sweep.vary, []))[:1]


def suits_heat_map(sweep: Sweep) -> bool:
    others = curve_axes(sweep.vary, x_axis(sweep))
    return len(others) == 1 and len(sweep.vary[others[0]]) > _MOST_CURVES_IN_A_FAMILY


def _curves(sweep: Sweep, ax: Axes, quantity: Quantity, names: list[str]) -> None:
    along = x_axis(sweep)
    others = curve_axes(sweep.vary, along)
    places = _place_x(sweep, ax, along)
    curves: dict[tuple[str, str], list[tuple[float, Mark]]] = {}
    for result in sweep.completed:
        x = places[getattr(result.design, along[0]) if along else None]
        for mark in (m for m in quantity.marks(result) if m.name in names):
            curves.setdefault((mark.name, settings_of(result.design, others)), []).append((x, mark))
    families = list(dict.fromkeys(f for _, f in curves))
    logarithmic = quantity.scale == "log"
    lines: list[Curve] = []
    for (name, family), points in curves.items():
        colour = (
            _colour(families.index(family), len(families))
            if others
            else _colour(names.index(name), len(names))
        )
        label = ", ".join(filter(None, [name if len(names) > 1 or not others else "", family]))
        marker = _MARKERS[(len(lines) if len(names) == 1 else names.index(name)) % len(_MARKERS)]
        lines.append(Curve.of(label, colour, marker, points))
    handles = draw_curves(ax, lines, logarithmic=logarithmic)
    marks = [mark for points in curves.values() for _, mark in points]
    _scale_y(ax, marks, quantity)
    if quantity is QUANTITIES["ber"] and sweep.target_ber:
        handles.append(
            ax.axhline(sweep.target_ber, color="crimson", lw=1.5, alpha=0.6, label="target")
        )
    legend = ax.legend(
        handles=handles[-24:], loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    ax.grid(alpha=0.3)


def _colour(number: int, count: int) -> Any:
    if count <= len(_COLOURS):
        return _COLOURS[number]
    return colormaps["plasma"](0.7 * number / (count - 1))


def _place_x(sweep: Sweep, ax: Axes, along: list[str]) -> dict[Any, float]:
    """Sets up the horizontal axis, and gives the position of each value on it."""
    if not along:
        ax.set_xticks([0], ["this design"])
        return {None: 0}
    values = sweep.vary[along[0]]
    if along[0] in numeric_axes(sweep.vary) and None not in values:
        ax.set(xscale="log" if _is_logarithmic(values) else "linear", xlabel=axis_title(along[0]))
        if ax.get_xscale() == "log" and max(values) < 100 * min(values):
            ax.xaxis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if max(values) > 5 * min(values) else "all")
            )
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
        return {value: value for value in values}
    _name_ticks(ax.xaxis, along[0], values)
    ax.set_xlim(-0.5, len(values) - 0.5)
    return {value: number for number, value in enumerate(values)}


def _is_logarithmic(values: Sequence[float]) -> bool:
    """Whether they span a wide range, or are spaced more evenly in their logarithm."""
    if min(values) <= 0:
        return False
    steps = [np.diff(np.sort(scaled)) for scaled in (np.log(values), np.array(values))]
    in_logarithm, as_they_are = (each.std() / each.mean() for each in steps)
    return bool(max(values) >= 20 * min(values) or in_logarithm < as_they_are / 2)


def _name_ticks(axis: Any, name: str, values: Sequence[Any]) -> None:
    places = range(0, len(values), 1 + len(values) // 11)
    labels = [setting(name, values[place])[:20] for place in places]
    slant = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" else {}
    axis.set_ticks(places, labels, parse_math=False, **slant)
    axis.set_label_text(axis_title(name))


def _scale_y(ax: Axes, marks: list[Mark], quantity: Quantity) -> None:
    ax.set_ylabel(textwrap.fill(quantity.title, 28))
    seen = [y for m in marks if (y := m.value or m.high)]
    if quantity.scale == "log":
        everything = seen + [
            y for m in marks for y in (m.low, m.high, m.exact, m.paper, m.predicted) if y
        ]
        lowest = max(min(everything, default=1e-3), 1e-8 * min(seen, default=0))
        ax.set(yscale="log", ylim=(lowest / 3, min(3 * max(everything, default=1), 1)))
    elif seen and max(seen) > 100 * min(seen) and quantity.scale == "auto":
        ax.set_yscale("log")
    elif quantity.scale == "from_zero":
        # From zero, or a rate that never changes would be magnified into its own error bars.
        top = 1.05 * max(ax.get_ylim()[1], quantity.least_top)
        ax.set_ylim(-0.02 * top, top)


def _heat_map(sweep: Sweep, ax: Axes, quantity: Quantity, name: str) -> None:
    across, up = *x_axis(sweep), *curve_axes(sweep.vary, x_axis(sweep))
    logarithmic = quantity.scale == "log"
    cells = np.full((len(sweep.vary[up]), len(sweep.vary[across])), np.nan)
    for result in sweep.completed:
        row, column = (sweep.vary[n].index(getattr(result.design, n)) for n in (up, across))
        for mark in (m for m in quantity.marks(result) if m.name == name):
            cells[row, column] = np.nan if mark.value is None else mark.value
            if logarithmic and mark.value == 0:
                cells[row, column] = mark.high
                ax.plot(column, row, "v", color="w", mec="k", ms=5)
    known = cells[np.isfinite(cells)] if np.isfinite(cells).any() else np.array([0.1, 1])
    norm = (LogNorm if logarithmic else Normalize)(
        known.min(), max(known.max(), 1.01 * known.min() or 1)
    )
    image = ax.imshow(cells, origin="lower", aspect="auto", norm=norm)
    bounded = " (▽: upper bound)" if ax.lines else ""
    ax.figure.colorbar(image, ax=ax, label=quantity.title + bounded)
    for axis, parameter in ((ax.xaxis, across), (ax.yaxis, up)):
        _name_ticks(axis, parameter, sweep.vary[parameter])
