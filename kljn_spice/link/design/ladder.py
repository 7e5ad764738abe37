"""Chooses the number of pi sections in the ladder that approximates a uniform line.

Line and ladder both have the chain matrix [[cosh θ, Z sinh θ], [sinh θ / Z, cosh θ]]. For a total
series impedance z and shunt admittance y, the line has θ = √(zy) and Z = √(z/y). A ladder of n
sections has θ = 2n asinh(√(zy) / 2n), and a Z that is smaller by √(1 + zy / 4n²).
"""

import bisect
import itertools
import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.presets import Wire
from kljn_spice.spice.ladder import sections_by_phase

_LEVEL_TOLERANCE, _WAVEFORM_TOLERANCE = 1e-3, 5e-3
# Frequencies over the bandwidth: linear spacing for resonances, and log for a low RC corner.
_BAND = np.union1d(np.linspace(0, 1, 513)[1:], np.geomspace(1e-6, 1, 121))


@lru_cache(maxsize=256)
def sections_by_error(wire: Wire, bandwidth: float, ends: tuple[float, ...], load: float) -> int:
    """The fewest pi sections whose ladder matches the uniform line within tolerance.

    Every pair of terminating resistances from `ends` is tried, each in parallel with `load` farads.
    """
    most = sections_by_phase(wire, bandwidth)
    if most == 1:
        return 1
    omega, weights = 2 * np.pi * bandwidth * _BAND, np.gradient(_BAND)[:, None]
    series, shunt = wire.resistance + 1j * omega * wire.inductance, 1j * omega * wire.capacitance
    angle, impedance = np.sqrt(series * shunt), np.sqrt(series / shunt)
    line = _probe_gains(angle, impedance, ends, 1j * omega * load)

    def power(gains: NDArray[Any]) -> NDArray[np.float64]:
        return np.asarray((weights * abs(gains) ** 2).sum(axis=(-2, -1)))

    def is_enough(count: int) -> bool:
        half = angle / (2 * count)
        ladder = _probe_gains(
            2 * count * np.arcsinh(half), impedance / np.sqrt(1 + half**2), ends, 1j * omega * load
        )
        level_error = abs(power(ladder) / power(line) - 1).max()
        waveform_error = math.sqrt((power(ladder - line) / power(line)).max())
        return bool(level_error < _LEVEL_TOLERANCE and waveform_error < _WAVEFORM_TOLERANCE)

    return 1 + bisect.bisect_left(range(1, most), True, key=is_enough)


def _probe_gains(
    angle: NDArray[Any], impedance: NDArray[Any], ends: tuple[float, ...], load: NDArray[Any]
) -> NDArray[Any]:
    """Gains from both generators to the voltage and current at one end of a line or ladder.

    The result is (resistor pair, V or I, frequency, generator). By frequency, `angle` is the
    propagation constant times the length, `impedance` the characteristic impedance, and `load` the
    admittance at each end. `ends` holds the resistances that either end can have.
    """
    own, across = 1 / (impedance * np.tanh(angle)), -1 / (impedance * np.sinh(angle))
    gains = []
    for near, far in itertools.product(ends, ends):
        near_total, far_total = own + load + 1 / near, own + load + 1 / far
        # Each generator as a Norton source, whose noise current goes as 1/√R.
        sources = np.array([near, far]) ** -0.5 / (near_total * far_total - across**2)[:, None]
        here = np.stack([far_total, -across], axis=-1) * sources
        there = np.stack([-across, near_total], axis=-1) * sources
        gains.append([here, own[:, None] * here + across[:, None] * there])
    return np.array(gains)
