"""Gives a figure its title, and writes it to files."""

import textwrap
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from kljn_spice.link.design.design import Design
from kljn_spice.report.description import describe_cable, describe_ends, describe_loop
from kljn_spice.values.formatting import printable


def save_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Saves a figure as PNG and SVG. Gives the SVG's path."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(folder / f"{name}.png", dpi=130)
        figure.savefig(folder / f"{name}.svg", metadata={"Date": None})
    return folder / f"{name}.svg"


def add_title(figure: Figure, design: Design, *more: str) -> None:
    parts = (describe_loop(design), describe_cable(design), describe_ends(design))
    title = ["; ".join(filter(None, parts)), *more]
    width = 13 * figure.get_figwidth()
    lines = [
        printable(design.label)[:120],
        *(textwrap.fill(line, int(width), break_on_hyphens=False) for line in title),
    ]
    figure.suptitle("\n".join(filter(None, lines)), fontsize=10, parse_math=False)
