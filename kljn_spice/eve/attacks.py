"""The named attacks on the settled circuit. Each is one statistic of what Eve sees.

A statistic is given the probes and the current that Eve injects, each as (period, sample), and
must be at most quadratic in them. Its sign and threshold need no thought, because they are worked
out from the public design.
"""

from collections.abc import Callable

import numpy as np

from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.probes import Probes

Statistic = Callable[[Probes[Floats], Floats], Floats]


def wire_resistance(probes: Probes[Floats], injection: Floats) -> Floats:
    """The end with the higher resistor has the larger mean-square voltage."""
    alice, bob = probes.ends
    return _mean(alice.voltage - bob.voltage, alice.voltage + bob.voltage)


def power_flow(probes: Probes[Floats], injection: Floats) -> Floats:
    """The two ends feed unequal power into the cable."""
    alice, bob = probes.ends
    return _mean(alice.voltage, alice.current) - _mean(bob.voltage, bob.current)


def capacitance(probes: Probes[Floats], injection: Floats) -> Floats:
    """The end with the lower resistor supplies more of the cable's charging current."""
    alice, bob = probes.ends
    return _mean(alice.current, _slope(alice.voltage)) - _mean(bob.current, _slope(bob.voltage))


def dc_offset(probes: Probes[Floats], injection: Floats) -> Floats:
    """The two resistors divide the offset."""
    return _mean(probes.alice_voltage + probes.bob_voltage, np.ones_like(probes.alice_voltage))


def current_injection(probes: Probes[Floats], injection: Floats) -> Floats:
    """More of her current flows towards the lower resistor."""
    return _mean(injection, probes.alice_current - probes.bob_current)


STATISTICS: dict[str, Statistic] = {
    rule.__name__.replace("_", "-"): rule
    for rule in (wire_resistance, power_flow, capacitance, dc_offset, current_injection)
}
ACTIVE = "current-injection"
TRANSIENT, OPTIMAL = "transient", "optimal"
# These two are likelihood ratios: of the samples round each edge, and of all that she sees.
ATTACKS = (*STATISTICS, TRANSIENT, OPTIMAL)


def _mean(first: Floats, second: Floats) -> Floats:
    product: Floats = np.einsum("pn,pn->p", first, second) / first.shape[1]
    return product


def _slope(samples: Floats) -> Floats:
    """The derivative of the band-limited waveform, per sample."""
    lag = np.subtract.outer(np.arange(samples.shape[1]), np.arange(samples.shape[1]))
    slope: Floats = samples @ np.where(lag, (1 - 2 * (lag % 2)) / np.where(lag, lag, 1), 0).T
    return slope
