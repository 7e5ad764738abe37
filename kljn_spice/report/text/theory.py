"""Formats the error rates of ideal-wire theory as text."""

from collections.abc import Sequence

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.notation import setting
from kljn_spice.link.results.result import Prediction
from kljn_spice.report.description import describe_loop
from kljn_spice.report.text.layout import paragraph, table
from kljn_spice.values.formatting import exact, percent

_HEADINGS = ("scheme", "detector", "exact BER", "paper BER", "discarded")
_MISMATCH = ("exact P_mm", "paper P_mm")


def theory_text(
    design: Design, axes: Sequence[str], points: Sequence[tuple[Design, Sequence[Prediction]]]
) -> str:
    """A text table of the error rates that theory gives for an ideal wire.

    `points` pairs each design with its predictions, and `axes` names the parameters that vary
    between the designs. `design` supplies the common settings for the heading.
    """
    axes = [name for name in axes if name not in ("scheme", "detector")]
    rows = [
        [
            *(setting(name, getattr(point, name)) for name in axes),
            *(p.scheme, p.detector, exact(p.exact_ber), exact(p.paper_ber)),
            *(percent(p.exact_discarded), exact(p.exact_mismatch), exact(p.paper_mismatch)),
        ]
        for point, predictions in points
        for p in predictions
    ]
    start = f"Ideal wire, {design.thresholds} thresholds; {describe_loop(design)}"
    if axes:
        start += ", except as the table has it"
    parts = [paragraph(start), table([*axes, *_HEADINGS, *_MISMATCH], rows, may_split=False)]
    if any(p.exact_mismatch is not None for _, predictions in points for p in predictions):
        parts.append("P_mm is the fraction of periods in which the two Flip states differ.")
    return "\n\n".join(parts)
