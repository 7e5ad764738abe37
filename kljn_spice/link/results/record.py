"""The base classes of all public results, which print as a summary and convert to JSON."""

import io
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kljn_spice.values.display import draw, load_displays, outline, summary
from kljn_spice.values.plain_data import json_text, to_plain
from kljn_spice.values.text_file import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


class Record:
    """Base class of the results of public functions. Printing one gives its command's summary."""

    def __str__(self) -> str:
        load_displays(self)
        return summary(self)

    def __repr__(self) -> str:
        load_displays(self)
        return f"<{type(self).__name__}: {outline(self)}>"

    def to_dict(self) -> dict[str, Any]:
        """The record in JSON types, as `--json` prints it."""
        return {"format": FORMAT, **to_plain(self)}


class Plottable(Record):
    """Base class of the results that can draw a figure with `plot`."""

    def plot(self, **options: Any) -> "Figure":
        """A matplotlib figure, which a notebook shows. A sweep takes `plot_sweep`'s options."""
        load_displays(self)
        figure: Figure = draw(self, **options)
        # Without pyplot, a notebook would not know how to show it.
        vars(figure)["_repr_png_"] = partial(_as_png, figure)
        return figure


def _as_png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def save_json(record: Record, path: Path) -> None:
    write_text(path, json_text(record.to_dict()))
