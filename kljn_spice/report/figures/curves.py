"""Draws the curves of a sweep: markers for what was measured, and lines for what was computed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from kljn_spice.report.quantities import Mark
from kljn_spice.sweeps.sweep import SAME_AS_IDEAL
from kljn_spice.values.arrays import Floats

# Each kind of theory: its name in the key, its dash and gap in points, and its mark if it has no
# line. A dash of no length is a round dot.
_THEORIES = {
    "predicted": ("predicted for the circuit", (), "_"),
    "exact": ("ideal wire", (7.0, 2.5), "x"),
    "paper": ("paper's formula", (0.01, 4.0), "+"),
}
# In points: how much wider than a line its dots must be, to show as well.
_DOT_EXTRA = 0.7
_GREY = "0.25"
# In points: how far apart the markers of neighbouring curves stand.
_DODGE = 2.5
# With fewer computed values, the line through them would be a guess.
_FEWEST_FOR_A_LINE = 7


@dataclass(frozen=True)
class Style:
    colour: Any
    marker: str
    width: float


@dataclass(frozen=True)
class Curve:
    """The points of one curve, and how it is drawn.

    `columns` holds `x`, and each number of a `Mark`, with NaN where there is none. `is_complete`
    means that the x values are consecutive integers, so no point can lie between them.
    """

    style: Style
    columns: dict[str, Floats]
    is_complete: bool

    @classmethod
    def of(cls, style: Style, points: list[tuple[float, Mark]], whole: bool) -> Self:
        rows = [vars(mark) | {"x": x} for x, mark in sorted(points, key=lambda point: point[0])]
        names = ("x", "value", "low", "high", *_THEORIES)
        columns = {name: np.array([row[name] for row in rows], float) for name in names}
        is_complete = whole and len(rows) > 1 and bool((np.diff(columns["x"]) == 1).all())
        return cls(style, columns, is_complete)

    @property
    def is_measured(self) -> bool:
        return bool(np.isfinite(self.columns["value"]).any())


def draw_curves(ax: Axes, curves: Sequence[Curve], *, logarithmic: bool) -> list[Line2D]:
    """Draw the curves' measured points and theory, and return the styles' legend entries."""
    has_lines = any(np.isfinite(curve.columns["exact"]).any() for curve in curves)
    spacing = 0 if has_lines or logarithmic else _DODGE * min(4 / len(curves), 1)
    for number, curve in enumerate(curves):
        _measured(ax, curve, spacing * (number - (len(curves) - 1) / 2), logarithmic)
    key, is_measured = [], any(curve.is_measured for curve in curves)
    if logarithmic and any((curve.columns["value"] == 0).any() for curve in curves):
        key.append(key_entry("no errors: upper bound", marker="v", mfc="none"))
    for kind in _THEORIES:
        known = [curve for curve in curves if np.isfinite(curve.columns[kind]).any()]
        if kind == "predicted" and is_measured and all(map(_is_ideal, known)):
            continue
        key += _theory(ax, known, kind, logarithmic)
    return key


def key_entry(label: str, color: Any = _GREY, ls: Any = "", **style: Any) -> Line2D:
    style = {"lw": 1.2, "ms": 5} | style
    return Line2D([], [], label=label, color=color, ls=ls, **style)


def _theory(ax: Axes, curves: list[Curve], kind: str, logarithmic: bool) -> list[Line2D]:
    """Draw the curves' computed values of one `kind`: "predicted", "exact" or "paper".

    Coinciding curves of different colours are drawn once, in grey. Returns the legend's entries.
    """
    label, dashes, mark = _THEORIES[kind]
    alike: dict[str, list[Curve]] = {}
    for curve in curves:
        values = np.concatenate([curve.columns["x"], curve.columns[kind]])
        alike.setdefault(" ".join(f"{value:.6g}" for value in values), []).append(curve)
    style: dict[str, Any] = {}
    for first, *others in alike.values():
        x, y = first.columns["x"], first.columns[kind]
        known = np.isfinite(y) & ((y > 0) | (not logarithmic))
        # Where the prediction was skipped because it equals ideal theory, the line must not break.
        shown = known | np.isfinite(first.columns["value"])
        is_line = first.is_complete or known.sum() >= _FEWEST_FOR_A_LINE
        style = _line(dashes, 1.2) if is_line else {"ls": "", "marker": mark, "ms": 11}
        is_shared = any(other.style.colour != first.style.colour for other in others)
        own = _line(dashes, first.style.width) if is_line else {}
        own["color"] = _GREY if is_shared else first.style.colour
        ax.plot(x[shown], np.where(known, y, np.nan)[shown], label=label, **(style | own))
    return [key_entry(label, **style)] if style else []


def _line(dashes: tuple[float, ...], width: float) -> dict[str, Any]:
    """Matplotlib keywords for a line whose (dash, gap) lengths are in points, whatever its width.

    Matplotlib scales dashes by the width, which would make a thin line's dashes look like dots.
    """
    if not dashes:
        return {"ls": "-", "lw": width}
    is_dotted = dashes[0] < 1
    width = width + _DOT_EXTRA if is_dotted else width
    pattern = tuple(length / width for length in dashes)
    return {"ls": (0, pattern), "lw": width, "dash_capstyle": "round" if is_dotted else "butt"}


def _is_ideal(curve: Curve) -> bool:
    """Whether a curve's predicted values match ideal theory, so the two lines would overlap."""
    known = np.isfinite(curve.columns["predicted"])
    predicted, ideal = (curve.columns[kind][known] for kind in ("predicted", "exact"))
    return bool(np.allclose(predicted, ideal, SAME_AS_IDEAL, 0))


def _measured(ax: Axes, curve: Curve, shift: float, logarithmic: bool) -> None:
    x, value, low, high = (curve.columns[name] for name in ("x", "value", "low", "high"))
    bound = (value == 0) & logarithmic
    shown = np.isfinite(value) & ~bound
    style: dict[str, Any] = {"color": curve.style.colour, "marker": curve.style.marker, "ms": 5}
    reach = np.nan_to_num(np.maximum([value - low, high - value], 0))[:, shown]
    bars = ax.errorbar(
        x[shown], value[shown], reach, ls="", elinewidth=0.8, capsize=2, zorder=3, **style
    )
    if shift:
        moved = offset_copy(ax.transData, cast(Figure, ax.figure), shift, units="points")
        for artist in bars.get_children():
            artist.set_transform(moved)
    ax.plot(x[bound], high[bound], "v", color=curve.style.colour, mfc="none", ms=7)
