"""The data plotted in the figure of a run: waveforms, histograms, thresholds and protocol trace."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.link.signals.waveforms import Waveforms
from kljn_spice.values.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Histograms:
    """Histograms of Alice's levels: the bins' `edges`, and the `fractions` of periods in them.

    Both arrays are (voltage or current, Alice's resistor, Bob's, bin).
    """

    edges: Floats
    fractions: Floats


@dataclass(frozen=True)
class Threshold:
    """One of Alice's decision thresholds, in units of the lowest ideal level.

    `quantity` is 0 for voltage and 1 for current. `name`, such as "beta", is None if the bank has
    more than two resistors.
    """

    quantity: int
    value: float
    name: str | None


@dataclass(frozen=True)
class ProtocolTrace:
    """The bits, readings and flags of one scheme and detector over some periods, for plotting.

    `bits` and `readings` are (period, party), and a reading is of the far party's bit. `states`
    holds the names of both parties' states, or None if the scheme has no states.
    """

    name: str
    bits: Ints
    readings: Ints
    flagged: Bools
    states: tuple[tuple[str, str], ...] | None


@dataclass(frozen=True)
class Snapshot:
    """The data for a run's figure: a few periods from number `first` on, and level histograms.

    The histograms cover the whole run. `overheard` holds Eve's data, or None with no attack.
    """

    waveforms: Waveforms
    resistors: Ints
    first: int
    protocol: ProtocolTrace
    histograms: Histograms
    thresholds: tuple[Threshold, ...]
    overheard: Any
