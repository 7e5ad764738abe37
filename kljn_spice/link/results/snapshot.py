"""What the figure of a run shows."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.link.signals.waveforms import Waveforms
from kljn_spice.values.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Histograms:
    """The histograms of Alice's mean squares. Both are (quantity, her resistor, Bob's, bin)."""

    edges: Floats
    fractions: Floats


@dataclass(frozen=True)
class Threshold:
    """A threshold of Alice's, in the units of the histograms. A larger bank's have no names."""

    quantity: int
    value: float
    name: str | None


@dataclass(frozen=True)
class ProtocolTrace:
    """What one scheme and detector made of some periods. The arrays are (period, party).

    `readings` are of the far party's bit. `states` holds both parties' by name, if they have any.
    """

    name: str
    bits: Ints
    readings: Ints
    flagged: Bools
    states: tuple[tuple[str, str], ...] | None


@dataclass(frozen=True)
class Snapshot:
    """A stretch of a run, from its period number `first` on, and the whole run's levels.

    `overheard` is what an eavesdropper adds.
    """

    waveforms: Waveforms
    resistors: Ints
    first: int
    protocol: ProtocolTrace
    histograms: Histograms
    thresholds: tuple[Threshold, ...]
    overheard: Any
