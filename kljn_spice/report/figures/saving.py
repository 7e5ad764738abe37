"""Gives a figure its title, and writes it to files."""

import textwrap
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from kljn_spice.link.design.design import Design
from kljn_spice.report.description import describe_cable, describe_ends, describe_loop
from kljn_spice.values.formatting import printable
from kljn_spice.values.text_file import naming_file


def save_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Saves a figure as PNG and SVG. Gives the SVG's path."""
    png, svg = folder / f"{name}.png", folder / f"{name}.svg"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        with naming_file(png):
            figure.savefig(png, dpi=130)
        with naming_file(svg):
            figure.savefig(svg, metadata={"Date": None})
    return svg


def add_title(figure: Figure, design: Design, *more: str) -> None:
    parts = (describe_loop(design), describe_cable(design), describe_ends(design))
    title = ["; ".join(filter(None, parts)), *more]
    width = 13 * figure.get_figwidth()
    lines = [
        printable(design.label)[:120],
        *(textwrap.fill(line, int(width), break_on_hyphens=False) for line in title),
    ]
    figure.suptitle("\n".join(filter(None, lines)), fontsize=10, parse_math=False)
