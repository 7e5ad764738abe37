"""Containers for simulated waveforms, and the names and order of the probes and signals.

The four probes are each party's voltage, to ground, and current, flowing into the cable.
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
        """The (voltage, current) pairs of Alice and of Bob."""
        return End(self.alice_voltage, self.alice_current), End(self.bob_voltage, self.bob_current)


PROBES = Probes._fields
# Each probe's index in an array that has an axis of probes.
PROBE_INDEX = Probes(*range(len(PROBES)))
CURRENTS = [PROBE_INDEX.alice_current, PROBE_INDEX.bob_current]


def by_probe(array: Floats, axis: int = -1) -> Probes[Floats]:
    """Split an array along `axis` into named `Probes`, dropping any signals beyond those four."""
    return Probes(*np.moveaxis(array, axis, 0)[: len(PROBES)])


# Beside the probes, each party knows its connected generator, and Eve the current that she injects.
SIGNALS = (*PROBES, "alice_generator", "bob_generator", "injection")
INJECTION = SIGNALS.index("injection")
# The indices of each party's voltage, current and generator.
OWN_SIGNALS = tuple(
    [SIGNALS.index(f"{party}_{name}") for name in ("voltage", "current", "generator")]
    for party in PARTIES
)


@dataclass(frozen=True)
class EveView:
    """Waveforms at Eve's sample rate, in runs of consecutive periods.

    `signals` is (signal, run, period, sample), and `resistors` is (run, period, party). If
    `has_edges`, each run opens with an uncounted period, so that the clock edge before every
    counted period is included.
    """

    signals: Floats
    resistors: Ints
    has_edges: bool
    # As (run, period), if Eve knows them.
    hum_phases: Floats | None = None

    @property
    def counted(self) -> slice:
        return slice(int(self.has_edges), None)


@dataclass(frozen=True)
class Waveforms:
    """The simulated signals of some clock periods of a chunk, in V and A.

    `signals` is (signal, period, sample), with either the probes alone or all of `SIGNALS`.
    `window` selects the measured samples, and `periods` gives each period's index in its chunk.
    `steady_state` is the same noise filtered by the AC response, with the shape of `measured`.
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
    """The waveforms of some periods, both on the wire and as the instruments report them."""

    on_wire: Waveforms
    reported: Waveforms


@dataclass(frozen=True)
class Recording:
    """The resistors and waveforms of some clock periods, simulated or captured, for scoring.

    `resistors` is (period, party). `weights` are the importance-sampling weights, or None.
    The batches cover at least these periods, in any order, and can be iterated only once.
    """

    resistors: Ints
    weights: Floats | None
    batches: Iterator[Batch]


def on_line(signals: Floats) -> Floats:
    """The signals as Eve sees them, with one row for each of `SIGNALS`.

    If `signals` ends with four extra rows, from Eve's own probes, they replace the parties' probes.
    """
    if len(signals) == len(SIGNALS):
        return signals
    return np.concatenate([signals[len(SIGNALS) :], signals[len(PROBES) : len(SIGNALS)]])
