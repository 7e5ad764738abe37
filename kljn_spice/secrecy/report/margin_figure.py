"""The figure of a margin: a wide-band Eve's success against her noise floor."""

import math

import numpy as np
from matplotlib.figure import Figure

from kljn_spice.link.design.design import Design
from kljn_spice.link.results.leaks import Margin
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.waveforms import VOLTAGE
from kljn_spice.report.figures.saving import add_title
from kljn_spice.secrecy.eve.instruments import sampling_floor
from kljn_spice.secrecy.report.description import INSTRUMENTS, describe_margin
from kljn_spice.values.units import VOLTAGE_NOISE, format_quantity

_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}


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
    marks = {
        f"{name}, {format_quantity(noise, VOLTAGE_NOISE)}": 20 * math.log10(at_zero / noise)
        for name, noise in INSTRUMENTS.items()
    }
    marks["the sampling Eve's noise"] = sampling_floor(design)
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
