"""The bar chart for the `budget` command: what each parasitic costs in performance."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from kljn_spice.designing.records import Budget, Effect
from kljn_spice.report.figures.saving import add_title
from kljn_spice.secrecy.judgement import HOLDS
from kljn_spice.secrecy.report.description import eve_in_words
from kljn_spice.values.formatting import exact, ratio, times

_COSTS = {
    "ber_cost": "of -ln(2 BER)",
    "leak_cost": "of the periods that Eve gets wrong",
    "secret_rate_cost": "of the secret rate",
}


def draw_budget(budget: Budget) -> Figure:
    return _draw_costs(budget) if budget.secrecy_assessed else _draw_factors(budget)


def _label(effect: Effect) -> str:
    if effect.error is None:
        return effect.name.replace("_", " ")
    return f"{effect.name} off by {100 * effect.error:+g}%"


def _draw_factors(budget: Budget) -> Figure:
    effects = (*budget.effects, *budget.parts)
    places = np.arange(len(effects))
    figure = Figure(figsize=(8.5, 2 + 0.35 * len(effects)), layout="constrained")
    on_ber, on_key = figure.subplots(1, 2, sharey=True)
    factors = np.array([effect.ber_factor or 1 for effect in effects])
    labels = ["not known" if e.ber_factor is None else ratio(e.ber_factor) for e in effects]
    on_ber.bar_label(on_ber.barh(places, factors - 1, 0.6, left=1), labels, padding=3)
    ends = np.log([min(factors, default=1), max(factors, default=1), 1, 2])
    margin = 0.25 * np.ptp(ends)
    on_ber.set(xscale="log", xlim=np.exp([ends.min() - margin, ends.max() + margin]))
    on_ber.xaxis.set(major_formatter=lambda x, _: times(x), minor_formatter=NullFormatter())
    on_ber.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(ends) < 5 else (1,)))
    on_ber.set_yticks(places, list(map(_label, effects)))
    on_ber.set(ylim=(max(len(effects), 1) - 0.5, -0.5), xlabel="BER with it / BER without it")
    own = budget.baseline.key_rate or 0
    kept = [own / e.key_rate if e.key_rate else 1 for e in budget.effects]
    kept += [(part.key_rate or 0) / own if own else 1 for part in budget.parts]
    losses = [round(100 - 100 * fraction, 1) + 0 for fraction in kept]
    on_key.bar_label(on_key.barh(places, losses, 0.6, color="0.4"), fmt="%.1f", padding=3)
    reach = 1.25 * max([10, *map(abs, losses)])
    least = -reach if min(losses, default=0) < 0 else 0
    on_key.set(xlabel="key rate that it takes (%)", xlim=(least, reach))
    for ax, origin in ((on_ber, 1), (on_key, 0)):
        ax.axvline(origin, color="k", lw=0.8)
        ax.grid(axis="x", alpha=0.3)
    ber = f"a BER of {exact(budget.baseline.ber, 2)}" if budget.baseline.ber else "no errors"
    add_title(figure, budget.design, f"{budget.scheme}/{budget.detector} has {ber} as designed")
    return figure


def _draw_costs(budget: Budget) -> Figure:
    kinds = dict(_COSTS)
    if budget.secrecy and budget.secrecy.state != HOLDS:
        # There is no secret rate to take a fraction of.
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
    ax.set(ylim=(max(count, 1) - 0.5, -0.5), xlabel="loss that the parasitic causes (%)")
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
