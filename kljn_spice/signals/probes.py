"""The four probes, by name. Voltage is to ground, and current flows into the cable."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kljn_spice.signals.arrays import Floats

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
