"""The four probes, and what an engine produces.

Voltage is to ground, and current flows into the cable.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.values.arrays import Floats, Ints

T = TypeVar("T")
VOLTAGE, CURRENT = 0, 1


class End(NamedTuple, Generic[T]):
    """The probes at one party's end. `VOLTAGE` and `CURRENT` index it."""

    voltage: T
    current: T


class Probes(NamedTuple, Generic[T]):
    """One value or one array for each probe. `Probes(*array)` names an array's first axis.

    >>> probes = Probes(alice_voltage=1.0, alice_current=0.2, bob_voltage=0.8, bob_current=-0.2)
    >>> probes.ends[1].voltage
    0.8
    """

    alice_voltage: T
    alice_current: T
    bob_voltage: T
    bob_current: T

    @property
    def ends(self) -> tuple[End[T], End[T]]:
        """Alice's, then Bob's."""
        return End(self.alice_voltage, self.alice_current), End(self.bob_voltage, self.bob_current)


PROBES = Probes._fields
# Each probe's place in an array that has an axis of probes.
PROBE_INDEX = Probes(*range(len(PROBES)))
CURRENTS = [PROBE_INDEX.alice_current, PROBE_INDEX.bob_current]


def by_probe(array: Floats, axis: int = -1) -> Probes[Floats]:
    """Names one axis of an array. Any signals beyond the four probes are left out."""
    return Probes(*np.moveaxis(array, axis, 0)[: len(PROBES)])


# Beside the probes, each party knows its connected generator, and Eve the current that she injects.
SIGNALS = (*PROBES, "alice_generator", "bob_generator", "injection")
INJECTION = SIGNALS.index("injection")
# The places of each party's voltage, current and generator.
OWN_SIGNALS = tuple(
    [SIGNALS.index(f"{party}_{name}") for name in ("voltage", "current", "generator")]
    for party in PARTIES
)


@dataclass(frozen=True)
class EveView:
    """Some periods at Eve's rate, in runs that each follow the circuit through its edges.

    `signals` is (signal, run, period, sample), and `resistors` is (run, period, party). Where
    `has_edges`, each run opens with an uncounted period, so that every counted one has its edge.
    """

    signals: Floats
    resistors: Ints
    has_edges: bool
    # As (run, period), where she knows them.
    hum_phases: Floats | None = None

    @property
    def counted(self) -> slice:
        return slice(int(self.has_edges), None)


@dataclass(frozen=True)
class Waveforms:
    """Some clock periods of a chunk, in V and A.

    `signals` is (signal, period, sample), with either the probes alone or all of `SIGNALS`.
    `window` is the measured part of its samples, and `periods` places each period in its chunk.
    `steady_state` is what the AC response makes of the same noise, shaped as `measured`.
    """

    periods: Ints
    signals: Floats
    window: slice
    eve_view: EveView | None = None
    steady_state: Floats | None = None

    @property
    def measured(self) -> Floats:
        return self.signals[:, :, self.window]

    @property
    def probes(self) -> Probes[Floats]:
        """The measured windows, each as (period, sample)."""
        return by_probe(self.measured, axis=0)


@dataclass(frozen=True)
class Batch:
    """Some periods as they are on the wire, and as the parties' instruments report them."""

    on_wire: Waveforms
    reported: Waveforms


@dataclass(frozen=True)
class Recording:
    """All that scoring needs of some clock periods, wherever they came from.

    `resistors` is (period, party). `weights` are those of importance sampling, or None without it.
    The batches cover at least these periods, in any order, and can be read once.
    """

    resistors: Ints
    weights: Floats | None
    batches: Iterator[Batch]


def on_line(signals: Floats) -> Floats:
    """The `SIGNALS` as Eve has them, from an array in which her own four probes may follow."""
    if len(signals) == len(SIGNALS):
        return signals
    return np.concatenate([signals[len(SIGNALS) :], signals[len(PROBES) : len(SIGNALS)]])
