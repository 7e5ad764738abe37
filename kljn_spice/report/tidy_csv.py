"""One row for each point, scheme and detector, in SI units."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from kljn_spice.design.parameters import PARAMETERS
from kljn_spice.report.description import describe_eve
from kljn_spice.results.result import Failure, Result
from kljn_spice.results.sweep import Sweep


def write_csv(sweeps: Sequence[Sweep], path: Path) -> None:
    rows = [
        {"sweep": number, "point": position, **row}
        for number, sweep in enumerate(sweeps, 1)
        for position, point in enumerate(sweep.points, 1)
        for row in _rows(point)
    ]
    # The mark tells a spreadsheet that the file is UTF-8; pandas skips it.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)


def _rows(point: Result | Failure) -> Iterator[dict[str, Any]]:
    design = {
        name: _cell(name, value)
        for name, value in vars(point.design).items()
        if name not in ("scheme", "detector")
    }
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
        return value[0] if len(value) == 1 else " ".join(map(repr, value))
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
