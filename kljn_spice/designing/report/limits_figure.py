"""The figure for the `limits` command: the BER against each parasitic, in small panels."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from kljn_spice.designing.records import CurvePoint, Limit, Specification
from kljn_spice.link.design.notation import in_plain_words, setting
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.results.evidence import KEY_RATE, LEAK
from kljn_spice.report.figures.saving import add_title
from kljn_spice.values.parameter import Count, Several

_COLUMNS = 4
_CAUSES = {KEY_RATE: " (key rate)", LEAK: " (leak)"}
# A panel reaches this many times as far from the design's value as its limit does.
_REACH = 1.5


def drawn_limits(spec: Specification) -> list[Limit]:
    return [row for row in spec.limits if row.limit is not None and row.curve]


def draw_limits(spec: Specification) -> Figure:
    rows = drawn_limits(spec)
    columns = min(len(rows), _COLUMNS)
    lines = math.ceil(len(rows) / columns)
    figure = Figure(figsize=(max(2.7 * columns, 7), 1.6 + 2 * lines), layout="constrained")
    axes = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    for ax, row in zip(axes, rows, strict=False):
        _panel(ax, spec, row)
    for ax in axes[len(rows) :]:
        ax.remove()
    bers = [spec.target_ber, spec.baseline.ber, *(p.ber for row in rows for p in _shown(row))]
    lowest, highest = min(bers[:2]), max(bers[:2])
    ends = max(min(bers), lowest / 1e4, 1e-300) / 3, min(3 * max(bers), 1e3 * highest, 1)
    axes[0].set(yscale="log", ylim=ends)
    figure.supylabel("bit error rate", fontsize=10)
    key = {line.get_label(): line for ax in axes[: len(rows)] for line in ax.lines}
    figure.legend(key.values(), map(str, key), loc="outside lower center", ncols=5, fontsize=9)
    note = (
        "Each part varies alone. A limit is set by the BER, unless its panel names another target."
    )
    add_title(figure, spec.design, f"{spec.scheme}/{spec.detector}. {note}")
    return figure


def _panel(ax: Axes, spec: Specification, row: Limit) -> None:
    for is_measured, marker, label in ((False, ".", "predicted"), (True, "s", "simulated")):
        if points := [point for point in _shown(row) if point.measured == is_measured]:
            x, y = [p.value for p in points], [p.ber for p in points]
            ax.plot(x, y, marker, color="#0057b8", ms=5, label=label)
    ax.axhline(spec.target_ber, color="crimson", lw=1.2, alpha=0.6, label="target")
    if (own := _own_value(row)) is None:
        ax.axhline(
            spec.baseline.ber, color="k", ls=":", lw=1, label="design, which has no such part"
        )
    else:
        ax.plot(own, spec.baseline.ber, "o", color="k", mfc="none", ms=8, label="design")
    for limit in (value for value in (row.limit, row.opposite) if value is not None):
        ax.axvline(limit, color="0.3", ls="--", lw=1, label="limit")
    kind = PARAMETERS[row.name].kind
    ax.xaxis.set_major_locator(MaxNLocator(3, integer=isinstance(kind, Count)))
    ax.xaxis.set_major_formatter(lambda x, _: _tick(row.name, x))
    ax.yaxis.set_minor_formatter(NullFormatter())
    title = in_plain_words(row.name) + _CAUSES.get(row.set_by or "", "")
    ax.set_title(title, fontsize=9, parse_math=False)
    ax.tick_params(labelsize=8)
    ax.grid(alpha=0.3)


def _own_value(row: Limit) -> float | None:
    """The design's own value of the parameter in `row`, to mark on the x axis of its plot.

    If the design leaves it unset, this is 0 where more of the parameter is worse, and else None.
    """
    return 0.0 if row.value is None and PARAMETERS[row.name].worse > 0 else row.value


def _shown(row: Limit) -> list[CurvePoint]:
    """The points of a parameter's BER curve to plot, leaving out those far beyond its limits."""
    own = _own_value(row)
    limits = [value for value in (row.limit, row.opposite) if value is not None]
    if own is None:
        return [p for p in row.curve if abs(p.value - limits[0]) <= max(5 * abs(limits[0]), 20)]
    reach = _REACH * max(abs(limit - own) for limit in limits)
    return [point for point in row.curve if abs(point.value - own) <= reach]


def _tick(name: str, value: float) -> str:
    kind = PARAMETERS[name].kind
    if isinstance(kind, Several):
        return f"{100 * value:.3g}%"
    return f"{value:g}" if isinstance(kind, Count) else setting(name, value)
