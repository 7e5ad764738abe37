"""The bar chart of a budget."""

import numpy as np
from matplotlib.figure import Figure

from kljn_spice.designing.records import Budget
from kljn_spice.report.figures.saving import add_title
from kljn_spice.secrecy.judgement import HOLDS
from kljn_spice.secrecy.report.description import eve_in_words

_COSTS = {
    "ber_cost": "of -ln BER",
    "leak_cost": "of the periods that Eve gets wrong",
    "secret_rate_cost": "of the secret rate",
}


def draw_budget(budget: Budget) -> Figure:
    kinds = dict(_COSTS)
    if budget.secrecy and budget.secrecy.state != HOLDS:
        # There is no secret rate to take a share of.
        del kinds["secret_rate_cost"]
    costs = [max(abs(getattr(effect, name) or 0) for name in kinds) for effect in budget.effects]
    shown = [
        effect
        for effect, cost in zip(budget.effects, costs, strict=True)
        if cost >= 5e-4 or abs(effect.margin_cost or 0) >= 0.05
    ]
    count = len(shown)
    figure = Figure(figsize=(8.5, 2.2 + 0.5 * count), layout="constrained")
    has_margin = any(effect.margin_cost is not None for effect in shown)
    ax = figure.add_subplot(1, 1 + has_margin, 1)
    places = np.arange(count)
    if has_margin:
        beside = figure.add_subplot(1, 2, 2, sharey=ax)
        decibels = [round(effect.margin_cost or 0, 1) + 0 for effect in shown]
        beside.bar_label(beside.barh(places, decibels, 0.5, color="0.4"), fmt="%.1f", padding=2)
        beside.set(xlabel="margin that it takes (dB)")
        beside.tick_params(labelleft=False)
        beside.margins(x=0.15)
        beside.grid(axis="x", alpha=0.3)
    offsets = 0.27 * (np.arange(len(kinds)) - (len(kinds) - 1) / 2)
    for offset, (name, label) in zip(offsets, kinds.items(), strict=True):
        shares = [100 * (getattr(effect, name) or 0) for effect in shown]
        bars = ax.barh(places + offset, shares, 0.26, label=label)
        ax.bar_label(
            bars, [f"{x:.1f}" if abs(x) >= 0.05 else "" for x in shares], padding=2, size=8
        )
    ax.set_yticks(places, [effect.name.replace("_", " ") for effect in shown])
    ax.set(ylim=(max(count, 1) - 0.5, -0.5), xlabel="share that the parasitic takes (%)")
    ax.margins(x=0.14)
    ax.grid(axis="x", alpha=0.3)
    if shown:
        ax.axvline(0, color="k", lw=0.8)
        figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    else:
        ax.set_axis_off()
        ax.text(
            0.5, 0.5, "No single parasitic has a cost to show.", transform=ax.transAxes, ha="center"
        )
    reading = f"{budget.scheme}/{budget.detector}; Eve: {eve_in_words(budget.eve)}"
    free = ", ".join(e.name.replace("_", " ") for e in budget.effects if e not in shown)
    add_title(figure, budget.design, reading, f"Next to no cost: {free}" if free else "")
    return figure
