"""What the figure of a run shows."""

from dataclasses import dataclass

from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.waveforms import Probes, Waveforms


@dataclass(frozen=True)
class Histograms:
    """Of Alice's mean squares. Both are (quantity, her resistor, Bob's, bin)."""

    edges: Floats
    shares: Floats


@dataclass(frozen=True)
class Threshold:
    """One of Alice's, in the units of the histograms. A larger bank's have no names."""

    quantity: int
    value: float
    name: str | None


@dataclass(frozen=True)
class EveSnapshot:
    """Her probes over a run's first periods, each as (period, sample), and her scores in the run.

    `scores` holds, by attack, counts between the `score_edges` as (true order, bin).
    """

    probes: Probes[Floats]
    score_edges: Floats
    scores: dict[str, Floats]


@dataclass(frozen=True)
class Snapshot:
    """A run's first periods, with the Flip states if there are any, and the whole run's levels."""

    waveforms: Waveforms
    resistors: Ints
    states: Ints | None
    histograms: Histograms
    thresholds: tuple[Threshold, ...]
    eve: EveSnapshot | None
