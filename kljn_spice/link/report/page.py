"""A store's report: one self-contained HTML page, with its plots and its CSV as files."""

import base64
import math
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.report.csv_files import write_csv
from kljn_spice.link.report.description import describe_engine, reproduction
from kljn_spice.link.report.figures.saving import save_figure
from kljn_spice.link.report.figures.schematic import draw_schematic
from kljn_spice.link.report.figures.sweep import draw_sweep, x_axis
from kljn_spice.link.report.numbers import setting, settings_of
from kljn_spice.link.report.quantities import QUANTITIES, Quantity
from kljn_spice.link.report.supplement import Supplement
from kljn_spice.link.report.text.sweep import crossing_sentence, sweep_table
from kljn_spice.link.results.result import Result
from kljn_spice.link.results.sweep import Sweep, curve_axes

_ALWAYS_SHOWN = {"alpha", "r_low", "temperature", "bandwidth", "samples", "guard", "cable"}
_ALWAYS_SHOWN |= {"length", "switch", "scheme", "detector", "on_flag", "thresholds"}


def write_page(sweeps: Sequence[Sweep], path: Path, supplement: Supplement) -> Path:
    """Write `report.html`, `results.csv` and the plots into a folder. Gives the page's path."""
    path.mkdir(parents=True, exist_ok=True)
    write_csv(sweeps, path / "results.csv", supplement)
    sections = [_section(sweep, path, f"sweep{n}", supplement) for n, sweep in enumerate(sweeps, 1)]
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(template).render(sections=sections)
    (path / "report.html").write_text(page, encoding="utf-8")
    return path / "report.html"


def _section(sweep: Sweep, folder: Path, prefix: str, supplement: Supplement) -> dict[str, Any]:
    def embed(figure: Figure, name: str) -> str:
        return base64.b64encode(
            save_figure(figure, folder, f"{prefix}-{name}").read_bytes()
        ).decode()

    quantities = QUANTITIES | supplement.quantities()
    drawn = {name: q for name, q in quantities.items() if q.curve_names(sweep.completed)}
    first = sweep.points[0].design
    return {
        "title": sweep.design.label
        or ("Sweep of " + ", ".join(sweep.vary) if sweep.vary else "Run"),
        "engines": dict.fromkeys(map(describe_engine, sweep.completed)),
        "versions": dict.fromkeys(result.engine["version"] for result in sweep.completed),
        "findings": _findings(sweep, supplement),
        "plots": [(q.title, embed(_figure(sweep, q), name)) for name, q in drawn.items()],
        "schematic": embed(draw_schematic(first), "schematic"),
        "first": settings_of(first, sweep.vary),
        "design": _design_rows(sweep),
        "table": sweep_table(sweep, supplement),
        "remarks": _remarks(sweep),
        "warned": sum(not isinstance(p, Result) or bool(p.warnings) for p in sweep.points),
        "command": reproduction(sweep),
    }


def _findings(sweep: Sweep, supplement: Supplement) -> list[str]:
    """The conclusions. A leak comes first, as a low BER is worth nothing without a secret."""
    results, found = sweep.completed, [*supplement.conclusions(sweep), *supplement.caveats(sweep)]
    found += [crossing_sentence(crossing, sweep) for crossing in sweep.crossings()]
    if len(results) == 1:
        return [*found, results[0].verdict]
    if results:
        agreeing = sum(result.agrees is True for result in results)
        found.append(
            f"{agreeing} of the {len(results)} points could not be told from ideal theory."
        )
    if compared := [r.agrees_with_circuit for r in results if r.agrees_with_circuit is not None]:
        found.append(f"{sum(compared)} of {len(compared)} match the settled prediction.")
    return found


def _figure(sweep: Sweep, quantity: Quantity) -> Figure:
    """The figure of one quantity.

    With a second parameter, each scheme and detector gets a panel for its family of curves.
    """
    names = quantity.curve_names(sweep.completed)
    panels = [[name] for name in names] if curve_axes(sweep.vary, x_axis(sweep)) else [names]
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(8.5 if columns == 1 else 12, 3.8 * rows), layout="constrained")
    for number, shown in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, number)
        draw_sweep(sweep, ax, quantity, shown)
        ax.set_title(shown[0] if len(shown) == 1 else "", fontsize=10)
    return figure


def _design_rows(sweep: Sweep) -> list[tuple[str, str]]:
    rows = []
    for name in dict.fromkeys([*PARAMETERS, *sweep.vary]):
        parameter = PARAMETERS[name]
        values = sweep.vary.get(name, [getattr(sweep.design, name)])
        if name in sweep.vary or name in _ALWAYS_SHOWN or values != [parameter.default]:
            rows.append((name, "; ".join(setting(name, value) for value in values)))
    return rows


def _remarks(sweep: Sweep) -> list[tuple[str, list[str]]]:
    remarks = []
    for point in sweep.points:
        if isinstance(point, Result):
            notes = list(dict.fromkeys([point.verdict, *point.diagnosis.values(), *point.warnings]))
        else:
            notes = [point.error]
        remarks.append((settings_of(point.design, sweep.vary), notes))
    return remarks
