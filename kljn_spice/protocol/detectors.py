"""The detectors. Each is one function; its theory and its importance sampling follow from it.

A *threshold* detector is given the party's own resistor and the far one as read from the voltage
and from the current. It returns the far resistor, or `FLAG`.

A *likelihood* detector is given what the party expects. It returns, for each own resistor, the
combinations of (voltage, current, own generator) to test, and their expected covariance for each
far resistor. The likeliest far resistor wins.
"""

from collections.abc import Callable

import numpy as np

from kljn_spice.protocol.expectation import Expectation
from kljn_spice.signals.arrays import Floats, Ints

FLAG = -1


def voltage(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    return by_voltage


def current(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    return by_current


def selective(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    """Whichever separates the levels better: current when holding L, voltage when holding H."""
    return np.where(own == 0, by_current, by_voltage)


def jvcd(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    """Both, with a flag when they disagree."""
    return np.where(by_voltage == by_current, by_voltage, FLAG)


def ml(expected: Expectation) -> tuple[Floats, Floats]:
    """Both mean squares together, taken as independent."""
    tested = np.broadcast_to(np.eye(2, 3), (len(expected.bank), 2, 3))
    return tested, expected.products[..., :2, :2] * np.eye(2)


def intelligent(expected: Expectation) -> tuple[Floats, Floats]:
    """The loop current, given the party's own generator.

    Knowing that generator U, the voltage gives the current a second time, as (U - V) / R. The two
    are averaged by their precision, which is how this detector gains under measurement noise.
    """
    tested = np.array([[np.array([-r, 1, r]) / (1 + r**2), [0, 0, 1]] for r in expected.bank])
    return tested, np.einsum("oai,ofij,obj->ofab", tested, expected.products, tested)


THRESHOLD_DETECTORS: dict[str, Callable[[Ints, Ints, Ints], Ints]] = {
    rule.__name__: rule for rule in (voltage, jvcd, current, selective)
}
LIKELIHOOD_DETECTORS: dict[str, Callable[[Expectation], tuple[Floats, Floats]]] = {
    rule.__name__: rule for rule in (ml, intelligent)
}
DETECTORS = (*THRESHOLD_DETECTORS, *LIKELIHOOD_DETECTORS)
TWO_RESISTORS_ONLY = ("selective",)
