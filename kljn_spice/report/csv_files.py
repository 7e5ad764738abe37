"""Results as flat rows, and as CSV files in SI units."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from kljn_spice.link.design.parameters import MODEL_VALUE, PARAMETERS
from kljn_spice.link.results.result import Failure, Result
from kljn_spice.report.supplement import Supplement
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values.text_file import naming_file


def sweep_rows(sweep: Sweep, supplement: Supplement) -> list[dict[str, Any]]:
    """A flat dict for each point, scheme and detector."""
    return [
        {"point": position, **row}
        for position, point in enumerate(sweep.points, 1)
        for row in _point_rows(point, supplement)
    ]


def write_csv(sweeps: Sequence[Sweep], path: Path, supplement: Supplement) -> None:
    rows = [
        {"sweep": number, **row}
        for number, sweep in enumerate(sweeps, 1)
        for row in sweep_rows(sweep, supplement)
    ]
    # The byte-order mark tells a spreadsheet that the file is UTF-8; pandas skips it.
    with naming_file(path), path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)


def _point_rows(point: Result | Failure, supplement: Supplement) -> Iterator[dict[str, Any]]:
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
    run["prediction_holds"] = point.prediction_holds
    run |= {name: point.engine.get(name) for name in ("version", "ngspice_version")}
    run |= {f"{probe}_{pair}": v for pair, by in point.levels.items() for probe, v in by.items()}
    for row in point.results:
        yield {**vars(row), **design, **run, **supplement.values(point, row), "error": None}


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else " ".join(map(str, value))
    return (
        value if value is None or isinstance(value, int | float) else PARAMETERS[name].show(value)
    )


def _inert(value: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def write_columns(columns: Mapping[str, NDArray[Any]], path: Path) -> None:
    """Write equal-length arrays as CSV columns. Formulas are not escaped: pass no user text."""
    with naming_file(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
