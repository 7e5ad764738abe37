"""Plots one quantity of a sweep on the caller's axes."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from kljn_spice.link.design.notation import axis_title, in_plain_words, setting
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.report.figures.curves import Curve, Style, draw_curves, key_entry
from kljn_spice.report.quantities import QUANTITIES, Mark, Quantity
from kljn_spice.sweeps.sweep import Sweep, between_points, curve_axes, numeric_axes
from kljn_spice.values.parameter import Count, Number

Key = tuple[str, str]
_MOST_CURVES_IN_A_FAMILY, _MOST_IN_A_LEGEND = 6, 20
_MARKERS, _WIDTHS = "osD^<>ph", (1.9, 0.8)
# All dark enough to read on white.
_COLOURS = ("#0057b8", "#c1440e", "#007a4d", "#8e2f8e", "#7a5c00", "#00778b", "#b0174f", "#4b3f9e")


def draw_sweep(sweep: Sweep, ax: Axes, quantity: Quantity, names: list[str]) -> list[Line2D]:
    """Plot a quantity against the swept parameter, for the curves in `names`.

    One name with a second parameter of many values is drawn as a heat map instead. Returns the
    legend's entries: the colours, the markers, and then the line styles.
    """
    if quantity.caption:
        caption = quantity.caption(sweep.completed)
        ax.text(0, 1.01, caption, transform=ax.transAxes, size=7, va="bottom")
    if len(names) == 1 and suits_heat_map(sweep):
        return _heat_map(sweep, ax, quantity, names[0])
    return _curves(sweep, ax, quantity, names)


def add_legend(owner: Axes | Figure, entries: Sequence[Line2D]) -> None:
    """One legend at the right, with each entry once."""
    distinct = list({entry.get_label(): entry for entry in entries}.values())
    if not distinct:
        return
    place: dict[str, Any] = {"loc": "outside right center"}
    if isinstance(owner, Axes):
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    # A long handle shows whole dashes.
    place |= {"fontsize": 9, "frameon": False, "handlelength": 3}
    for text in owner.legend(handles=distinct, **place).get_texts():
        text.set_parse_math(False)


def draw_panels(panels: dict[str, tuple[Sweep, list[str]]], quantity: Quantity) -> Figure:
    """A figure with one legend. Each panel has a title, a sweep, and the names of its curves."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(9 if columns == 1 else 12, 0.6 + 4 * rows), layout="constrained")
    entries = []
    for number, (title, (sweep, names)) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, number)
        entries += draw_sweep(sweep, ax, quantity, names)
        ax.set_title(title, fontsize=10, parse_math=False, pad=14 if quantity.caption else 6)
    add_legend(figure, entries)
    return figure


def x_axis(sweep: Sweep) -> list[str]:
    """A list of the one parameter to plot along x. Empty if only scheme and detector vary."""
    return (numeric_axes(sweep.vary) or curve_axes(sweep.vary, []))[:1]


def suits_heat_map(sweep: Sweep) -> bool:
    others = curve_axes(sweep.vary, x_axis(sweep))
    return len(others) == 1 and len(sweep.vary[others[0]]) > _MOST_CURVES_IN_A_FAMILY


def _curves(sweep: Sweep, ax: Axes, quantity: Quantity, names: list[str]) -> list[Line2D]:
    along = x_axis(sweep)
    others = curve_axes(sweep.vary, along)
    places = _place_x(sweep, ax, along)
    results, is_number = sweep.completed, bool(along) and not places
    if is_number and quantity.has_theory:
        results += between_points(sweep, along[0], logarithmic=ax.get_xscale() == "log")
    marked = [(r.design, m) for r in results for m in quantity.marks(r) if m.name in names]
    has_topics = len({mark.topic for _, mark in marked}) > 1
    # Keyed by (the label that sets the colour, the scheme that sets the marker).
    curves: dict[tuple[str, str], list[tuple[float, Mark]]] = {}
    for design, mark in marked:
        x: Any = getattr(design, along[0]) if along else None
        family = [f"{in_plain_words(n)} = {setting(n, getattr(design, n))}" for n in others]
        label = ", ".join([mark.topic, *family] if has_topics else family)
        key = (label, mark.scheme) if others else (mark.name, "")
        curves.setdefault(key, []).append((places.get(x, x), mark))
    styles, legend = _styles(list(curves), has_markers=any(r.bits for r in sweep.completed))
    whole = is_number and isinstance(PARAMETERS[along[0]].kind, Count)
    drawn = [Curve.of(styles[k], points, whole) for k, points in curves.items()]
    legend += draw_curves(ax, drawn, logarithmic=quantity.scale == "log")
    _scale_y(ax, [mark for _, mark in marked], quantity)
    if quantity is QUANTITIES["ber"] and sweep.target_ber:
        style: dict[str, Any] = {"color": "crimson", "lw": 1.5, "alpha": 0.5}
        ax.axhline(sweep.target_ber, **style)
        legend.append(key_entry("target", ls="-", **style))
    ax.grid(alpha=0.3)
    return legend


def _styles(keys: list[Key], *, has_markers: bool) -> tuple[dict[Key, Style], list[Line2D]]:
    """Each curve's style, and the legend's entries for them.

    Schemes that share a colour differ in their markers, and the first has the bolder lines.
    """
    labels, schemes = (list(dict.fromkeys(column)) for column in zip(*keys, strict=True))
    by_scheme, styles, legend = len(schemes) > 1, {}, []
    for label, scheme in keys:
        number = schemes.index(scheme) if by_scheme else labels.index(label)
        width = _WIDTHS[min(number, 1)] if by_scheme else 1.3
        colour = _colour(labels.index(label), len(labels))
        marker = _MARKERS[number % len(_MARKERS)] if has_markers else ""
        styles[label, scheme] = Style(colour, marker, width)
    for label, style in list({key[0]: s for key, s in styles.items()}.items())[:_MOST_IN_A_LEGEND]:
        look: dict[str, Any] = {"marker": style.marker}
        if by_scheme or not has_markers:
            look = {"ls": "-", "lw": 5}
        legend.append(key_entry(textwrap.fill(label[:120], 34), style.colour, **look))
    for scheme, style in {key[1]: s for key, s in styles.items() if by_scheme}.items():
        legend.append(key_entry(scheme, ls="-", marker=style.marker, lw=style.width))
    return styles, legend


def _colour(number: int, count: int) -> Any:
    if count <= len(_COLOURS):
        return _COLOURS[number]
    return colormaps["plasma"](0.7 * number / (count - 1))


def _place_x(sweep: Sweep, ax: Axes, along: list[str]) -> dict[Any, float]:
    """Set up the x axis. Returns each category's position, or {} for a numeric axis."""
    if not along:
        ax.set_xticks([0], ["this design"])
        return {None: 0}
    name, values = along[0], sweep.vary[along[0]]
    if name not in numeric_axes(sweep.vary) or None in values:
        _name_ticks(ax.xaxis, name, values)
        ax.set_xlim(-0.5, len(values) - 0.5)
        return {value: number for number, value in enumerate(values)}
    ax.set(xscale="log" if _is_logarithmic(values) else "linear", xlabel=axis_title(name))
    if ax.get_xscale() == "log" and max(values) <= 300 * min(values):
        is_wide = max(values) > 5 * min(values)
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_wide else "all"))
    elif ax.get_xscale() == "linear":
        is_whole = isinstance(PARAMETERS[name].kind, Count)
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=is_whole))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _tick(name, x)))
    ax.xaxis.set_minor_formatter(NullFormatter())
    return {}


def _tick(name: str, value: float) -> str:
    return setting(name, value) if isinstance(PARAMETERS[name].kind, Number) else f"{value:g}"


def _is_logarithmic(values: Sequence[float]) -> bool:
    """Whether values suit a log axis: they span a wide range, or are more evenly spaced on one."""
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
    seen = seen or [m.predicted for m in marks if m.predicted]
    if quantity.scale != "log" and max(seen, default=0) >= 1e4:
        ax.yaxis.set_major_formatter(EngFormatter())
    if quantity.scale == "log":
        # A single error has an interval that reaches down for many decades.
        lows = [max(m.low, m.value / 10) for m in marks if m.low and m.value]
        others = [y for m in marks for y in (m.high, m.exact, m.paper, m.predicted) if y]
        everything = seen + lows + others
        lowest = max(min(everything, default=1e-3), 1e-20 * min(seen, default=0))
        ax.set(yscale="log", ylim=(lowest / 3, min(3 * max(everything, default=1), 1)))
    elif seen and max(seen) > 100 * min(seen) and quantity.scale == "auto":
        ax.set_yscale("log")
    elif quantity.scale == "from_zero":
        # From zero, or a rate that never changes would be magnified into its own error bars.
        top = 1.05 * max(ax.get_ylim()[1], quantity.least_top)
        ax.set_ylim(-0.02 * top, top)


def _heat_map(sweep: Sweep, ax: Axes, quantity: Quantity, name: str) -> list[Line2D]:
    """Draw a quantity over two parameters. A cell with no errors shows any prediction instead."""
    across, up = *x_axis(sweep), *curve_axes(sweep.vary, x_axis(sweep))
    logarithmic = quantity.scale == "log"
    cells = np.full((len(sweep.vary[up]), len(sweep.vary[across])), np.nan)
    legend = []
    for result in sweep.completed:
        row, column = (sweep.vary[n].index(getattr(result.design, n)) for n in (up, across))
        for mark in (m for m in quantity.marks(result) if m.name == name):
            value = mark.value if result.bits else mark.predicted
            if logarithmic and not value and result.bits:
                value = mark.predicted if result.agrees_with_circuit is not False else None
                style: dict[str, Any] = {"marker": "o" if value else "x", "mfc": "w", "mec": "k"}
                ax.plot(column, row, ms=4, **style)
                label = "no errors: predicted" if value else "no errors and no prediction"
                legend.append(key_entry(label, **style))
            cells[row, column] = np.nan if value is None else value
    known = cells[np.isfinite(cells)] if np.isfinite(cells).any() else np.array([0.1, 1])
    norm = (LogNorm if logarithmic else Normalize)(
        known.min(), max(known.max(), 1.01 * known.min() or 1)
    )
    image = ax.imshow(cells, origin="lower", aspect="auto", norm=norm)
    ax.figure.colorbar(image, ax=ax, label=quantity.title)
    for axis, parameter in ((ax.xaxis, across), (ax.yaxis, up)):
        _name_ticks(axis, parameter, sweep.vary[parameter])
    return legend
