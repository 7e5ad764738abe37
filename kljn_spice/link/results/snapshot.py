"""What the figure of a run shows."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.waveforms import Waveforms


@dataclass(frozen=True)
class Histograms:
    """The histograms of Alice's mean squares. Both are (quantity, her resistor, Bob's, bin)."""

    edges: Floats
    shares: Floats


@dataclass(frozen=True)
class Threshold:
    """A threshold of Alice's, in the units of the histograms. A larger bank's have no names."""

    quantity: int
    value: float
    name: str | None


@dataclass(frozen=True)
class Snapshot:
    """A run's first periods, and the whole run's levels.

    `states` holds both parties' states by name, where a scheme has any. `overheard` is what a
    listener adds.
    """

    waveforms: Waveforms
    resistors: Ints
    states: tuple[tuple[str, str], ...] | None
    histograms: Histograms
    thresholds: tuple[Threshold, ...]
    overheard: Any
