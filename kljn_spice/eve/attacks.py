"""The named attacks on the settled circuit. Each is one statistic of what Eve sees.

`seen` is (signal, period, sample): Alice's voltage and current, Bob's voltage and current, and the
current that Eve injects. A statistic must be at most quadratic. Its sign and threshold need no
thought, because they are worked out from the public design.
"""

from collections.abc import Callable

import numpy as np

from kljn_spice.signals.arrays import Floats

Statistic = Callable[[Floats], Floats]


def wire_resistance(seen: Floats) -> Floats:
    """The end with the higher resistor has the larger mean-square voltage."""
    return _mean(seen[0] - seen[2], seen[0] + seen[2])


def power_flow(seen: Floats) -> Floats:
    """The two ends feed unequal power into the cable."""
    return _mean(seen[0], seen[1]) - _mean(seen[2], seen[3])


def capacitance(seen: Floats) -> Floats:
    """The end with the lower resistor supplies more of the cable's charging current."""
    return _mean(seen[1], _slope(seen[0])) - _mean(seen[3], _slope(seen[2]))


def dc_offset(seen: Floats) -> Floats:
    """The two resistors divide the offset."""
    return _mean(seen[0] + seen[2], np.ones_like(seen[0]))


def current_injection(seen: Floats) -> Floats:
    """More of her current flows towards the lower resistor."""
    return _mean(seen[4], seen[1] - seen[3])


STATISTICS: dict[str, Statistic] = {
    rule.__name__.replace("_", "-"): rule
    for rule in (wire_resistance, power_flow, capacitance, dc_offset, current_injection)
}
ACTIVE = "current-injection"
TRANSIENT, OPTIMAL = "transient", "optimal"
ATTACKS = (*STATISTICS, TRANSIENT, OPTIMAL)


def _mean(first: Floats, second: Floats) -> Floats:
    product: Floats = np.einsum("pn,pn->p", first, second) / first.shape[1]
    return product


def _slope(samples: Floats) -> Floats:
    """The derivative of the band-limited waveform, per sample."""
    lag = np.subtract.outer(np.arange(samples.shape[1]), np.arange(samples.shape[1]))
    slope: Floats = samples @ np.where(lag, (1 - 2 * (lag % 2)) / np.where(lag, lag, 1), 0).T
    return slope
