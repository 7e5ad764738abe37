"""The five result figures of the paper, each as a sweep on ngspice over an ideal wire."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.figure import Figure

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.report.figures.sweep import draw_panels
from kljn_spice.report.quantities import QUANTITIES
from kljn_spice.sweeps.grid import parse_axes
from kljn_spice.sweeps.sweep import Sweep

IDEAL = Design(cable="ideal")
JVCD = IDEAL.replace(detector="jvcd")
FLAG_RULES = ("hold", "follow")
_BITS, _QUICK_BITS = 12_000, 1500


@dataclass(frozen=True)
class Experiment:
    """One figure: the sweep behind it, and the quantity that it shows."""

    name: str
    title: str
    design: Design
    vary: dict[str, Sequence[Any]]
    quantity: str = "ber"
    note: str = ""

    def settings(self, seed: int, *, quick: bool) -> Settings:
        """The run settings: importance sampling for a BER figure, and counting for discards."""
        is_ber = self.quantity == "ber"
        bits = _QUICK_BITS if quick else _BITS
        return Settings(bits=bits if is_ber else bits // 2, seed=seed, rare=is_ber)

    def plan(self, settings: Settings, *, quick: bool) -> Sweep:
        """The sweep for this figure. With `quick`, each axis has only its first two values."""
        vary = {name: values[: 2 if quick else None] for name, values in self.vary.items()}
        if self.quantity == "ber":
            # The rules share each simulation.
            vary["on_flag"] = FLAG_RULES
        return Sweep(self.design, parse_axes(vary), settings.to_dict())


EXPERIMENTS = (
    Experiment("samples", "BER against N, at alpha = 10", IDEAL, {"samples": range(10, 101, 10)}),
    Experiment(
        "samples-alpha",
        "BER with jvcd against N, for several alpha",
        JVCD,
        {"samples": range(20, 101, 20), "alpha": (5, 7, 9, 12)},
    ),
    Experiment(
        "alpha",
        "BER against alpha",
        IDEAL,
        {"alpha": (2, 4, 6, 8, 10, 14, 20), "samples": (100, 200)},
    ),
    Experiment(
        "snr",
        "BER with jvcd against SNR, at N = 100",
        JVCD.replace(thresholds="calibrated"),
        {"snr": range(0, 25, 4), "alpha": (5, 10, 15)},
        note="The thresholds are calibrated, so they allow for the measurement noise.",
    ),
    Experiment(
        "discards",
        "Discards with jvcd against SNR, at alpha = 10 and N = 100",
        JVCD,
        {"snr": range(0, 25, 2), "thresholds": ("nominal", "calibrated")},
        quantity="discarded",
        note="Both flag rules discard the same periods.",
    ),
)


def draw_experiment(experiment: Experiment, done: Sweep) -> Figure:
    """Draw one of the paper's figures from its finished sweep, with Flip and classic together.

    If the sweep varies `on_flag`, what a flag does to the flip states, each choice gets a panel.
    """
    quantity = QUANTITIES[experiment.quantity]
    names = quantity.curve_names(done.completed)
    panels = {"": (done, names)}
    if "on_flag" in done.vary:
        moves = {"hold": "leaves the states as they are", "follow": "lets the states move on"}
        panels = {f"{r}: a flag {moves[r]}": (_with_rule(done, r), names) for r in FLAG_RULES}
    if len(done.vary) > 2 and len(done.design.detector) > 1:
        panels = {
            f"{detector}; {title}": (own, [row_name(s, detector) for s in done.design.scheme])
            for detector in done.design.detector
            for title, (own, _) in panels.items()
        }
    figure = draw_panels(panels, quantity)
    for row in zip(figure.axes[::2], figure.axes[1::2], strict=False):
        lows, highs = zip(*(ax.get_ylim() for ax in row), strict=True)
        for ax in row:
            ax.set_ylim(min(lows), max(highs))
    method = "by importance sampling" if done.settings["rare"] else "by counting"
    figure.suptitle(
        f"{experiment.title}\nMarkers: ngspice transients, {method}, with 95% intervals", size=11
    )
    return figure


def _with_rule(done: Sweep, rule: str) -> Sweep:
    vary = {name: values for name, values in done.vary.items() if name != "on_flag"}
    points = tuple(point for point in done.points if point.design.on_flag == rule)
    return replace(done, vary=vary, points=points)
