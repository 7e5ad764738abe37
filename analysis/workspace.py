"""What the study scripts share: their two flags, their store, and how a figure is saved."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kljn_spice import Design, Sweep, sweep

_QUICK_BITS = 300


@dataclass(frozen=True)
class Workspace:
    quick: bool
    out: Path

    def sweep(
        self, design: Design, vary: dict[str, list[Any]], *, bits: int, **options: Any
    ) -> Sweep:
        """In quick mode, only two points, and few periods."""
        if self.quick:
            first, bits = next(iter(vary)), _QUICK_BITS
            vary = {name: values[: 2 if name == first else 1] for name, values in vary.items()}
        done = sweep(design, vary, bits=bits, store=self.out / "studies.sqlite", **options)
        if len(done.completed) < len(done.points):
            raise SystemExit(next(point for point in done.points if point not in done.completed))
        return done

    def save(self, figure: Figure, name: str, title: str, made_by: Sweep) -> None:
        engine = made_by.completed[0].engine
        method = ", importance sampling" if engine["rare"] else ""
        figure.suptitle(
            f"{title}\n{engine['name']} engine{method}; bars are 95% intervals", size=10
        )
        figure.savefig(self.out / f"{name}.png", dpi=100)
        print(self.out / f"{name}.png")


def open_workspace(description: str | None) -> Workspace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="only show that the script works")
    parser.add_argument("--out", type=Path, default=Path("out"), help="for figures and the store")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return Workspace(arguments.quick, arguments.out)


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """One above the other."""
    figure = Figure(figsize=(8, 1.2 + 3 * count), layout="constrained")
    return figure, list(figure.subplots(count, squeeze=False)[:, 0])
