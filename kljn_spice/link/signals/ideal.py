"""Gains and second moments of the ideal KLJN loop: nominal resistors, no parasitics."""

from functools import lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.signals.waveforms import by_probe
from kljn_spice.values.arrays import Floats, read_only


@lru_cache(maxsize=64)
def ideal_gain(design: Design) -> Floats:
    """The ideal loop's gain to each of `SIGNALS`, from Alice's and Bob's noise scaled to rms 1.

    It is (Alice's resistor, Bob's, signal, party), in V or A.
    """
    alice, bob = np.meshgrid(*design.banks, indexing="ij")
    from_alice, from_bob = np.meshgrid(*design.board.nominal_rms, indexing="ij")
    none = 0 * alice
    voltage = np.array([from_alice * bob, from_bob * alice]) / (alice + bob)
    current = np.array([from_alice, -from_bob]) / (alice + bob)
    own = [[from_alice, none], [none, from_bob], [none, none]]
    return read_only(np.array([voltage, current, voltage, -current, *own]).transpose(2, 3, 0, 1))


def ideal_moments(design: Design) -> Floats:
    """The mean product of signals i and j on an ideal wire, as (Alice's resistor, Bob's, i, j)."""
    gain = ideal_gain(design)
    return gain @ gain.swapaxes(-1, -2)


def signal_units(design: Design) -> Floats:
    """Each signal's normalising unit in V or A: the rms of its lowest ideal level.

    Thresholds are given in the squares of these units.
    """
    levels = by_probe(levels_of(ideal_moments(design)))
    volt, ampere = np.sqrt(levels.alice_voltage[0, 0]), np.sqrt(levels.alice_current[-1, -1])
    return np.array([volt, ampere, volt, ampere, volt, volt, ampere])
