"""Writes the report of stored sweeps: a self-contained HTML page, plus plot and CSV files."""

from collections.abc import Callable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from kljn_spice.link.design.notation import setting, settings_of
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.results.evidence import prediction_stands
from kljn_spice.link.results.result import Result
from kljn_spice.report.conclusions import conclusions, sweep_caveats
from kljn_spice.report.csv_files import write_csv
from kljn_spice.report.description import describe_engine, reproduction
from kljn_spice.report.figures.schematic import draw_schematic
from kljn_spice.report.figures.sweep import draw_panels, suits_heat_map, x_axis
from kljn_spice.report.html import embedded, write_html
from kljn_spice.report.quantities import QUANTITIES, Quantity
from kljn_spice.report.supplement import Supplement
from kljn_spice.report.text.sweep import crossing_sentences, supplement_table, sweep_table
from kljn_spice.sweeps.sweep import Sweep, curve_axes

_ALWAYS_SHOWN = {"alpha", "r_low", "temperature", "bandwidth", "samples", "guard", "cable"}
_ALWAYS_SHOWN |= {"length", "switch", "scheme", "detector", "on_flag", "thresholds"}


def write_page(
    sweeps: Sequence[Sweep], path: Path, supplement: Supplement, on_step: Callable[[str], None]
) -> Path:
    """Writes `report.html`, `results.csv` and the plots into a folder, and gives the page's path.

    `on_step` is told of each sweep before it is drawn.
    """
    path.mkdir(parents=True, exist_ok=True)
    write_csv(sweeps, path / "results.csv", supplement)
    sections = []
    for number, sweep in enumerate(sweeps, 1):
        on_step(f"Drawing sweep {number} of {len(sweeps)}, with {len(sweep.points):,} point(s)")
        sections.append(_section(sweep, path, f"sweep{number}", supplement))
    return write_html(files(__package__) / "page.html", path / "report.html", sections=sections)


def _section(sweep: Sweep, folder: Path, prefix: str, supplement: Supplement) -> dict[str, Any]:
    def embed(figure: Figure, name: str) -> str:
        return embedded(figure, folder, f"{prefix}-{name}")

    quantities = QUANTITIES | supplement.quantities()
    plots = [
        (quantity.title, embed(draw_panels(panels, quantity), name))
        for name, quantity in quantities.items()
        if (panels := _panels(sweep, quantity))
    ]
    first = sweep.points[0].design
    return {
        "title": sweep.design.label
        or ("Sweep of " + ", ".join(sweep.vary) if sweep.vary else "Run"),
        "engines": dict.fromkeys(map(describe_engine, sweep.completed)),
        "versions": dict.fromkeys(result.engine["version"] for result in sweep.completed),
        "findings": _findings(sweep, supplement),
        "plots": plots,
        "schematic": embed(draw_schematic(first), "schematic"),
        "first": settings_of(first, sweep.vary),
        "design": _design_rows(sweep),
        "tables": filter(None, [sweep_table(sweep), supplement_table(sweep, supplement)]),
        "remarks": _remarks(sweep),
        "warned": sum(not isinstance(p, Result) or bool(p.warnings) for p in sweep.points),
        "command": reproduction(sweep),
    }


def _findings(sweep: Sweep, supplement: Supplement) -> list[str]:
    """A sweep's conclusions as sentences, leaks first: a low BER is useless without secrecy."""
    results, found = sweep.completed, [*supplement.conclusions(sweep), *supplement.caveats(sweep)]
    found += conclusions(sweep)
    found += crossing_sentences(sweep)
    if len(results) == 1:
        return [*found, results[0].verdict]
    if results and all(map(prediction_stands, results)):
        found.append(
            f"ngspice's transient follows the prediction at all {len(results)} points, so the BERs "
            "above are the predicted ones, which have no sampling error."
        )
    return [*found, *sweep_caveats(sweep)]


def _panels(sweep: Sweep, quantity: Quantity) -> dict[str, tuple[Sweep, list[str]]]:
    """The plot panels that have data for a quantity, as {title: (sweep, curve names)}.

    With a second parameter, each detector has a panel, in which the schemes are side by side.
    """
    has_families = bool(curve_axes(sweep.vary, x_axis(sweep)))
    panels: dict[str, dict[str, None]] = {}
    shown = set()
    for result, mark in ((r, mark) for r in sweep.completed for mark in quantity.marks(r)):
        title = mark.name if suits_heat_map(sweep) else mark.topic if has_families else ""
        panels.setdefault(title, {})[mark.name] = None
        value = mark.value if result.bits else mark.predicted
        if value or (quantity.scale == "log" and value == 0):
            shown.add(title)
    return {title: (sweep, list(names)) for title, names in panels.items() if title in shown}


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
