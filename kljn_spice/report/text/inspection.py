"""Formats the inspection of a party model as text: each net's DC, rms and clipping level."""

from kljn_spice.link.results.inspection import Inspection, Net
from kljn_spice.report.text.layout import design_lines, labelled, paragraph, table
from kljn_spice.values.units import VOLT, format_quantity

# In volts. Less is the solver's rounding.
_LEAST = 1e-9


def inspection_text(inspection: Inspection) -> str:
    """The table of nets, what its columns mean, and whether the board can be run."""
    first = next(iter(inspection.nets.values()))
    headings = ["net", *(f"DC in {s}" for s in first.dc), *(f"rms {p}" for p in first.rms), "clips"]
    rows = [[name, *_cells(net)] for name, net in inspection.nets.items()]
    legend = {"DC": "with the line open, since no loop could be built"}
    if inspection.design:
        legend = design_lines(inspection.design) | {
            "DC": "in the loop, with both parties in that state",
            "rms": "of the generators' noise, by Alice's and Bob's resistors, if nothing clips",
            "clips": _clipping_legend(inspection.highest_peak),
        }
    verdict = "`run` can simulate this board."
    if inspection.warnings:
        verdict += " Read the warnings first."
    if inspection.refusal:
        verdict = f"`run` would refuse this board. {inspection.refusal}"
    return "\n\n".join([table(headings, rows), labelled(legend), paragraph(verdict)])


def _cells(net: Net) -> list[str]:
    volts = (*net.dc.values(), *net.rms.values())
    cells = [
        "-" if v is None else format_quantity(v if abs(v) > _LEAST else 0, VOLT, 3) for v in volts
    ]
    return [*cells, "-" if net.clips_at is None else f"{net.clips_at:.1f}"]


def _clipping_legend(highest: float) -> str:
    if not highest:
        return "not known for every net, because this board could not be driven so far"
    return (
        "the standard deviations at which the net's waveform flattens, by itself or after another "
        f"net; up to {highest:g} were tried"
    )
