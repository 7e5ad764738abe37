"""The bar chart of a budget."""

import numpy as np
from matplotlib.figure import Figure

from kljn_spice.report.description import eve_in_words
from kljn_spice.report.figures.saving import add_title
from kljn_spice.results.designing import Budget

_COSTS = {
    "ber_cost": "of -ln BER",
    "leak_cost": "of the periods that Eve gets wrong",
    "secret_rate_cost": "of the secret rate",
}


def draw_budget(budget: Budget) -> Figure:
    count = len(budget.effects)
    figure = Figure(figsize=(8.5, 2.2 + 0.5 * count), layout="constrained")
    ax = figure.add_subplot()
    places = np.arange(count)
    for offset, (name, label) in zip((-0.27, 0, 0.27), _COSTS.items(), strict=True):
        shares = [100 * getattr(effect, name) for effect in budget.effects]
        bars = ax.barh(places + offset, shares, 0.26, label=label)
        ax.bar_label(
            bars, [f"{x:.1f}" if abs(x) >= 0.05 else "" for x in shares], padding=2, size=8
        )
    ax.set_yticks(places, [effect.name.replace("_", " ") for effect in budget.effects])
    ax.set(ylim=(max(count, 1) - 0.5, -0.5), xlabel="share that the parasitic takes (%)")
    ax.axvline(0, color="k", lw=0.8)
    ax.margins(x=0.08)
    ax.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    reading = f"{budget.scheme}/{budget.detector}; Eve: {eve_in_words(budget.eve)}"
    add_title(figure, budget.design, reading)
    return figure
