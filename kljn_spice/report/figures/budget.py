"""The bar chart of a budget, and the curve of a margin."""

import math

import numpy as np
from matplotlib.figure import Figure

from kljn_spice.design.design import Design
from kljn_spice.report.description import describe_margin, eve_in_words
from kljn_spice.report.figures.saving import add_title
from kljn_spice.results.designing import Budget
from kljn_spice.results.margin import Margin
from kljn_spice.signals.instrument import Instrument, eve_snr
from kljn_spice.signals.waveforms import VOLTAGE

_COSTS = {
    "ber_cost": "of -ln BER",
    "leak_cost": "of the periods that Eve gets wrong",
    "secret_rate_cost": "of the secret rate",
}


# Typical noise densities of voltage probes.
_INSTRUMENTS = {
    "8-bit oscilloscope, 1 µV/√Hz": 1e-6,
    "audio interface, 30 nV/√Hz": 3e-8,
    "low-noise amplifier, 1 nV/√Hz": 1e-9,
}


_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}


def draw_budget(budget: Budget) -> Figure:
    # An abrupt link has no secret rate to take a share of.
    kinds = {n: text for n, text in _COSTS.items() if budget.design.ramp or "secret" not in n}
    costs = [max(abs(getattr(effect, name)) for name in kinds) for effect in budget.effects]
    shown = [effect for effect, cost in zip(budget.effects, costs, strict=True) if cost >= 5e-4]
    count = len(shown)
    figure = Figure(figsize=(8.5, 2.2 + 0.5 * count), layout="constrained")
    ax = figure.add_subplot()
    places = np.arange(count)
    offsets = 0.27 * (np.arange(len(kinds)) - (len(kinds) - 1) / 2)
    for offset, (name, label) in zip(offsets, kinds.items(), strict=True):
        shares = [100 * getattr(effect, name) for effect in shown]
        bars = ax.barh(places + offset, shares, 0.26, label=label)
        ax.bar_label(
            bars, [f"{x:.1f}" if abs(x) >= 0.05 else "" for x in shares], padding=2, size=8
        )
    ax.set_yticks(places, [effect.name.replace("_", " ") for effect in shown])
    ax.set(ylim=(max(count, 1) - 0.5, -0.5), xlabel="share that the parasitic takes (%)")
    ax.margins(x=0.08)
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


def draw_margin(design: Design, margin: Margin) -> Figure:
    figure = Figure(figsize=(8.5, 5), layout="constrained")
    ax = figure.add_subplot()
    floors = [point.floor for point in margin.curve]
    ax.plot(floors, [100 * point.success for point in margin.curve], "o-", ms=4, label="Eve")
    ax.axhline(100 * margin.max_leak, color="crimson", lw=1, ls="-.", label="allowed leak")
    if margin.floor is not None and margin.floor < floors[0]:
        below = [margin.max_leak, margin.curve[0].success]
        ax.plot([margin.floor, floors[0]], 100 * np.array(below), ":", color="C0")
    if margin.floor is not None:
        ax.plot(margin.floor, 100 * margin.max_leak, "D", color="crimson", label="margin")
    at_zero = Instrument.with_snr(design, 0).noise[VOLTAGE] / math.sqrt(design.bandwidth)
    marks = {name: 20 * math.log10(at_zero / noise) for name, noise in _INSTRUMENTS.items()}
    marks["the sampling Eve's noise"] = eve_snr(design) + 10 * math.log10(design.eve_rate)
    for name, floor in marks.items():
        if floors[0] <= floor <= floors[-1]:
            ax.axvline(floor, color="0.5", lw=0.8, ls=":")
            ax.text(
                floor - 0.5, 101, name, rotation=90, ha="right", va="top", size=8, bbox=_BACKING
            )
    ax.set(xlabel="Eve's noise floor (dB below the signal; better to the right)", ylim=(48, 102))
    ax.set(
        ylabel="her success on mixed periods (%)",
        xlim=(min(floors[0], margin.floor or floors[0]) - 2, floors[-1] + 2),
    )
    ax.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    add_title(figure, design, describe_margin(margin))
    return figure
