"""Draws the three figures of "How KLJN works": the loop, its levels, and Flip's states."""

import math

import numpy as np
import schemdraw
from matplotlib.figure import Figure
from schemdraw import elements
from scipy import stats

from workspace import open_workspace

ALPHA, SAMPLES = 10, 100
BLUE, RED, GREEN = "#0057b8", "#c1440e", "#007a4d"


def draw_loop() -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    ax = figure.add_subplot()
    drawing = schemdraw.Drawing(canvas=ax, fontsize=11, show=False)
    for name, middle, connected in (("Alice", 0.0, -1), ("Bob", 13.0, 1)):
        for side, resistor in ((-1, "$R_L$"), (1, "$R_H$")):
            x = middle + 1.3 * side
            drawing.add(elements.SourceSin().endpoints((x, 0), (x, 2)))
            drawing.add(elements.Resistor().endpoints((x, 2), (x, 4.2)).label(resistor))
            drawing.add(elements.Dot(open=True).at((x, 4.2)))
        drawing.add(elements.Line().endpoints((middle, 5.4), (middle + 1.3 * connected, 4.2)))
        drawing.add(elements.Dot().at((middle, 5.4)))
        ax.text(middle, 6.1, name, ha="center", size=13, weight="bold")
        ax.text(middle, -0.7, "noise generators", ha="center")
    drawing.add(elements.Line().endpoints((0, 5.4), (13, 5.4)))
    drawing.add(elements.Line().endpoints((-1.3, 0), (14.3, 0)))
    for x, inwards in ((3.4, 1), (9.6, -1)):
        drawing.add(elements.MeterV().endpoints((x, 0), (x, 5.4)))
        ax.annotate("", (x + 1.5 * inwards, 5.8), (x, 5.8), arrowprops={"arrowstyle": "->"})
        ax.text(x + 0.75 * inwards, 6.1, "current", ha="center")
    ax.text(6.5, 2.7, "Eve can measure\nanywhere on the wire", ha="center", color=RED)
    ax.annotate("", (6.5, 5.3), (6.5, 3.7), arrowprops={"arrowstyle": "->", "color": RED})
    drawing.draw(show=False)
    ax.set(aspect="equal", xlim=(-2.8, 15.2), ylim=(-1.1, 6.9))
    ax.set_axis_off()
    return figure


def draw_levels() -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    ax, mixed = figure.add_subplot(), 2 * ALPHA / (1 + ALPHA)
    readings = np.geomspace(0.5, 20, 600)
    for name, level, colour in (("L/L", 1, BLUE), ("mixed", mixed, GREEN), ("H/H", ALPHA, RED)):
        density = readings * stats.chi2.pdf(readings, SAMPLES, scale=level / SAMPLES)
        ax.fill_between(readings, density, color=colour, alpha=0.35, lw=0)
        ax.text(level, 1.04 * density.max(), name, ha="center", color=colour, weight="bold")
    for name, held, low, high in (("beta", "L", 1, mixed), ("kappa", "H", mixed, ALPHA)):
        threshold = low * high * math.log(high / low) / (high - low)
        ax.axvline(threshold, color="k", ls="--", lw=1, ymax=0.83)
        ax.text(threshold, 3.5, f"{name} = {threshold:.2f},\nif you hold {held}", ha="center")
    ax.set(xscale="log", xlim=(0.5, 20), ylim=(0, 4.2), yticks=[], ylabel="probability density")
    ax.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
    ax.set_xlabel(f"mean square of {SAMPLES} voltage samples, over the L/L level (alpha = {ALPHA})")
    return figure


def draw_states() -> Figure:
    figure = Figure(figsize=(8, 2.6), layout="constrained")
    ax = figure.add_subplot(xlim=(0, 16), ylim=(0, 5.2))
    ax.set_axis_off()

    def arrow(start: tuple[float, float], end: tuple[float, float], bend: float) -> None:
        style = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "color": "k"}
        ax.annotate("", end, start, arrowprops=style)

    states = ((4.8, -1, "Normal", "L", "H", BLUE), (11.2, 1, "Flip", "H", "L", RED))
    for x, outwards, name, zero, one, colour in states:
        box = {"boxstyle": "round,pad=0.8", "fc": "w", "ec": colour, "lw": 2}
        text = f"{name}\nsend 0 with {zero}\nsend 1 with {one}"
        ax.text(x, 2.6, text, ha="center", va="center", size=11, bbox=box)
        arrow((x + 1.45 * outwards, 3.1), (x + 1.45 * outwards, 2.1), -1.8 * outwards)
        ax.text(x + 3.5 * outwards, 2.6, "any other\nbits", ha="center", va="center")
        arrow((x, 2.6 - 1.05 * outwards), (16 - x, 2.6 - 1.05 * outwards), -0.2)
        ax.text(8, 2.6 - 2.1 * outwards, "Alice sent 1 and Bob sent 0", ha="center", va="center")
    return figure


if __name__ == "__main__":
    out = open_workspace(__doc__).out
    for name, draw in (("loop", draw_loop), ("levels", draw_levels), ("states", draw_states)):
        draw().savefig(out / f"{name}.png", dpi=100)
        print(out / f"{name}.png")
