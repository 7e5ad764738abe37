"""A store's report: one self-contained HTML page, the plots as files, and a CSV in SI units."""

import base64
import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kljn_spice.design.parameters import MODEL_VALUE, PARAMETERS
from kljn_spice.report.description import describe_engine, describe_eve, describe_eves, reproduction
from kljn_spice.report.figures.curves import QUANTITIES, curve_names
from kljn_spice.report.figures.saving import save_figure
from kljn_spice.report.figures.schematic import draw_schematic
from kljn_spice.report.figures.sweep import plot_sweep, x_axis
from kljn_spice.report.numbers import setting, settings_of
from kljn_spice.report.text.sweep import crossing_sentence, secrecy_caveats, sweep_table
from kljn_spice.results.result import Failure, Result, best_attack
from kljn_spice.results.sweep import Sweep, curve_axes

_ALWAYS_SHOWN = {"alpha", "r_low", "temperature", "bandwidth", "samples", "guard", "cable"}
_ALWAYS_SHOWN |= {"length", "switch", "scheme", "detector", "on_flag", "thresholds"}


def write_page(sweeps: Sequence[Sweep], path: Path) -> Path:
    """Write `report.html`, `results.csv` and the plots into a folder. Gives the page's path."""
    path.mkdir(parents=True, exist_ok=True)
    write_csv(sweeps, path / "results.csv")
    sections = [_section(sweep, path, f"sweep{n}") for n, sweep in enumerate(sweeps, 1)]
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(template).render(sections=sections)
    (path / "report.html").write_text(page, encoding="utf-8")
    return path / "report.html"


def _section(sweep: Sweep, folder: Path, prefix: str) -> dict[str, Any]:
    def embed(figure: Figure, name: str) -> str:
        return base64.b64encode(
            save_figure(figure, folder, f"{prefix}-{name}").read_bytes()
        ).decode()

    drawn = [quantity for quantity in QUANTITIES if curve_names(sweep.completed, quantity)]
    first = sweep.points[0].design
    return {
        "title": sweep.design.label
        or ("Sweep of " + ", ".join(sweep.vary) if sweep.vary else "Run"),
        "engines": dict.fromkeys(map(describe_engine, sweep.completed)),
        "eves": describe_eves(sweep.completed),
        "versions": dict.fromkeys(result.engine["version"] for result in sweep.completed),
        "findings": _findings(sweep),
        "plots": [(QUANTITIES[q].title, embed(_figure(sweep, q), q)) for q in drawn],
        "schematic": embed(draw_schematic(first), "schematic"),
        "first": settings_of(first, sweep.vary),
        "design": _design_rows(sweep),
        "table": sweep_table(sweep),
        "remarks": _remarks(sweep),
        "warned": sum(not isinstance(p, Result) or bool(p.warnings) for p in sweep.points),
        "command": reproduction(sweep),
    }


def _findings(sweep: Sweep) -> list[str]:
    """What leaks comes first, because a low BER is worth nothing without a secret."""
    results, found = sweep.completed, []
    if successes := [best.success or 0 for r in results if (best := best_attack(r))]:
        ends = dict.fromkeys(f"{success:.1%}" for success in (min(successes), max(successes)))
        found.append(
            f"Eve's best attack guesses {' to '.join(ends)} of the mixed periods, where 50% is no "
            "leak."
        )
    found += secrecy_caveats(sweep)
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


def _figure(sweep: Sweep, quantity: str) -> Figure:
    """With a second parameter, each scheme and detector gets a panel for its family of curves."""
    names = curve_names(sweep.completed, quantity)
    panels = [[name] for name in names] if curve_axes(sweep.vary, x_axis(sweep)) else [names]
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(8.5 if columns == 1 else 12, 3.8 * rows), layout="constrained")
    for number, shown in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, number)
        plot_sweep(sweep, ax, quantity=quantity, curves=shown)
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


def write_csv(sweeps: Sequence[Sweep], path: Path) -> None:
    rows = [
        {"sweep": number, "point": position, **row}
        for number, sweep in enumerate(sweeps, 1)
        for position, point in enumerate(sweep.points, 1)
        for row in point_rows(point)
    ]
    # The mark tells a spreadsheet that the file is UTF-8; pandas skips it.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)


def point_rows(point: Result | Failure) -> Iterator[dict[str, Any]]:
    design = {
        name: _cell(name, value)
        for name, value in vars(point.design).items()
        if name not in ("scheme", "detector")
    }
    design |= {MODEL_VALUE + name: value for name, value in point.design.model_values.items()}
    if isinstance(point, Failure):
        yield {**design, "error": point.error}
        return
    run = {"engine": point.engine["name"], "rare": point.engine["rare"], "seed": point.seed}
    run |= {"bits": point.bits, "stopped": point.stopped, "warnings": " ".join(point.warnings)}
    run |= {f"{probe}_{pair}": v for pair, by in point.levels.items() for probe, v in by.items()}
    if point.attacks:
        run["eve"] = describe_eve(point)
    for attack in point.attacks:
        prefix = f"eve_{attack.name.replace('-', '_')}"
        run |= {
            f"{prefix}_{k}": v
            for k, v in vars(attack).items()
            if k.startswith(("success", "doubt"))
        }
    for row in point.results:
        key = next((vars(key) for key in point.keys if key.scheme == row.scheme), {})
        rates = {name: value for name, value in key.items() if "secret" in name or "period" in name}
        if key and key["detector"] != row.detector:
            rates |= {name: None for name in rates if name.startswith(("net_", "secret_rate"))}
        yield {**vars(row), **design, **run, **rates, "error": None}


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else " ".join(map(str, value))
    return (
        value if value is None or isinstance(value, int | float) else PARAMETERS[name].show(value)
    )


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def write_columns(columns: Mapping[str, NDArray[Any]], path: Path) -> None:
    """For arrays of equal length, whose names and text are our own."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
