"""What all the HTML pages share: one frame and style, and figures inside the page."""

import base64
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from kljn_spice.report.figures.saving import save_figure
from kljn_spice.values.text_file import write_text


def write_html(template: Traversable, path: Path, **values: Any) -> Path:
    """Fills a template, which extends `frame.html`. Every value is escaped."""
    frame = (files(__package__) / "frame.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        loader=jinja2.DictLoader({"frame.html": frame}),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.from_string(template.read_text(encoding="utf-8")).render(**values)
    write_text(path, page)
    return path


def embedded(figure: Figure, folder: Path, name: str) -> str:
    """Save a figure in `folder`, and return its SVG in base64 for embedding in a page."""
    return base64.b64encode(save_figure(figure, folder, name).read_bytes()).decode()
