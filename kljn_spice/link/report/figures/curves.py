"""Draws the curves of a sweep so that none hides another."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from kljn_spice.link.report.quantities import Mark
from kljn_spice.link.signals.arrays import Floats

_THEORIES = (
    ("predicted", "predicted", "-."),
    ("exact", "ideal wire", "-"),
    ("paper", "paper's formula", ":"),
)
_SHARED_COLOUR = "0.25"
# In points: how far apart the markers of neighbouring curves stand.
_DODGE = 2.0


@dataclass(frozen=True)
class Curve:
    """The points of one curve, and how it is drawn.

    `columns` holds `x`, and each field of a `Mark`, with NaN where there is none.
    """

    label: str
    colour: Any
    marker: str
    columns: dict[str, Floats]

    @classmethod
    def of(cls, label: str, colour: Any, marker: str, points: list[tuple[float, Mark]]) -> Self:
        rows = [vars(mark) | {"x": x} for x, mark in sorted(points, key=lambda point: point[0])]
        columns = {n: np.array([row[n] for row in rows], float) for n in rows[0] if n != "name"}
        return cls(label, colour, marker, columns)


def draw_curves(ax: Axes, curves: Sequence[Curve], *, logarithmic: bool) -> list[Any]:
    """Curves that coincide are drawn once, under all their names."""
    groups = _alike(curves, "value", "high")
    handles = []
    for number, group in enumerate(groups):
        spacing = 0 if logarithmic else _DODGE * min(4 / len(groups), 1)
        shift = spacing * (number - (len(groups) - 1) / 2)
        handles.append(_measured(ax, group[0], _label(group), shift, logarithmic))
    for column, title, style in _THEORIES:
        known = [curve for curve in curves if np.isfinite(curve.columns[column]).any()]
        if column == "predicted":
            known = [curve for curve in known if not _is_ideal(curve)]
        for group in _alike(known, column):
            x, y = (group[0].columns[name] for name in ("x", column))
            is_shared = len(group) == len(curves) > 1
            handles += ax.plot(
                x,
                np.where((y == 0) & logarithmic, np.nan, y),
                ls=style,
                lw=1.2,
                color=_SHARED_COLOUR if is_shared else group[0].colour,
                marker="_" if len(x) == 1 else "",
                ms=30,
                label=title if is_shared or len(curves) == 1 else f"{title}: {_label(group)}",
            )
    if logarithmic and any((curve.columns["value"] == 0).any() for curve in curves):
        label = "no errors: upper bound"
        handles.append(
            Line2D([], [], color=_SHARED_COLOUR, ls="", marker="v", mfc="none", label=label)
        )
    return handles


def _is_ideal(curve: Curve) -> bool:
    """Whether the predicted line would only cover the ideal one."""
    return bool(np.allclose(curve.columns["predicted"], curve.columns["exact"], 0.05, 0))


def _alike(curves: Sequence[Curve], *columns: str) -> list[list[Curve]]:
    groups: dict[str, list[Curve]] = {}
    for curve in curves:
        values = np.concatenate([curve.columns[name] for name in ("x", *columns)])
        groups.setdefault(" ".join(f"{value:.6g}" for value in values), []).append(curve)
    return list(groups.values())


def _label(group: list[Curve]) -> str:
    return textwrap.fill(textwrap.shorten(" and ".join(curve.label for curve in group), 120), 34)


def _measured(ax: Axes, curve: Curve, label: str, shift: float, logarithmic: bool) -> Line2D:
    x, value, low, high = (curve.columns[name] for name in ("x", "value", "low", "high"))
    bound = (value == 0) & logarithmic
    shown = np.where(bound, np.nan, value)
    style: dict[str, Any] = {"color": curve.colour, "marker": curve.marker, "ms": 4.5}
    reach = np.nan_to_num(np.maximum([value - low, high - value], 0))
    bars = ax.errorbar(x, shown, reach, ls="", elinewidth=0.8, capsize=2, zorder=3, **style)
    if shift:
        moved = offset_copy(ax.transData, cast("Figure", ax.figure), shift, units="points")
        for artist in bars.get_children():
            artist.set_transform(moved)
    if logarithmic and x.min() > 0 and ax.get_xscale() == "linear":
        # A crossing is interpolated along a power law, so the line follows that too.
        between = np.union1d(x, np.linspace(x[0], x[-1], 200))
        ax.plot(
            between,
            np.exp(np.interp(np.log(between), np.log(x), np.log(shown))),
            "--",
            lw=0.8,
            color=curve.colour,
        )
    else:
        ax.plot(x, shown, "--", lw=0.8, color=curve.colour)
    ax.plot(x[bound], high[bound], "v", color=curve.colour, mfc="none", ms=7)
    return Line2D([], [], ls="--", lw=0.8, label=label, **style)
