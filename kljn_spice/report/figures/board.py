"""Plots of a user's party model: its frequency response, and the waveforms on its nets."""

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.results.inspection import Inspection
from kljn_spice.link.results.samples import NetWaveforms
from kljn_spice.report.figures.saving import add_title

# A gain that is this far under the panel's largest is off the plot.
_RANGE = 1e4


def draw_inspection(inspection: Inspection) -> Figure:
    panels = [("impedance at line", "Ω", inspection.impedance)]
    panels.append(("drive gain to the open line", "V/V", inspection.drive_gains))
    for output, unit in (("voltage", "V/V"), ("current", "V/A")):
        if own := {n: g for n, g in inspection.sense_gains.items() if n.split()[0] == output}:
            panels.append((f"sense gain of the net {output}", unit, own))
    figure = Figure(figsize=(8.5, 1.2 + 1.9 * len(panels)), layout="constrained")
    hertz = inspection.frequencies
    for ax, (title, unit, curves) in zip(
        figure.subplots(len(panels), sharex=True), panels, strict=True
    ):
        ax.axvspan(hertz[0], inspection.bandwidth, color="0.92", lw=0, label="the band")
        for values, state, style in zip(curves.values(), "LH", ("-", "--"), strict=True):
            ax.plot(hertz, values, style, label=f"in state {state}")
        top = max(map(max, curves.values())) or 1.0
        bottom = max(min(map(min, curves.values())), top / _RANGE)
        ax.set(xscale="log", yscale="log", xlim=(hertz[0], hertz[-1]), ylim=(bottom / 3, 3 * top))
        ax.set_title(title, size=9, loc="left")
        ax.yaxis.set(major_formatter=EngFormatter(unit=unit), minor_formatter="")
        ax.grid(alpha=0.3)
    ax.xaxis.set_major_formatter(EngFormatter(unit="Hz"))
    ax.set_xlabel("frequency")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    if inspection.design:
        add_title(figure, inspection.design)
    return figure


def draw_nets(design: Design, saved: NetWaveforms) -> Figure:
    figure = Figure(figsize=(10, 1.4 + 1.3 * len(saved.nets)), layout="constrained")
    axes = figure.subplots(len(saved.nets), sharex=True, squeeze=False)[:, 0]
    for ax, (name, volts) in zip(axes, saved.nets.items(), strict=True):
        ax.plot(saved.time, volts, lw=0.6)
        for number in range(1, len(saved.resistors)):
            ax.axvline(number * design.clock_period, color="0.4", lw=0.6)
        ax.set_ylabel(name, parse_math=False)
        ax.yaxis.set_major_formatter(EngFormatter(unit="V"))
    for number, (alice, bob) in enumerate(saved.resistors.tolist()):
        middle, above = (number + 0.5) * design.clock_period, axes[0].get_xaxis_transform()
        axes[0].text(middle, 1.03, pair_name(design, alice, bob), transform=above, ha="center")
    ax.set(xlim=(0, len(saved.resistors) * design.clock_period))
    ax.set_xlabel("time (above each period: Alice's resistor and Bob's)")
    ax.xaxis.set_major_formatter(EngFormatter(unit="s"))
    add_title(figure, design)
    return figure
