"""Corrects Eve's confidence where her likelihoods are only approximate (Platt scaling).

From log-odds s for the true order she takes the probability ε + (1 - 2ε) / (1 + exp(-a s)). The
slope a and the floor ε are fitted on periods of her own simulation, never on those that are scored.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from kljn_spice.signals.arrays import Floats

_SLOPES, _FLOORS = np.geomspace(0.01, 100, 41), (0.0, 1e-3, 0.01, 0.03, 0.1, 0.2)
# In nats. A fit must gain this much, or it would only be following the luck of the training run.
_LEAST_GAIN = 4.0
# No model is so good that a confident mistake should cost her more than 20 bits.
_LEAST_CHANCE = 1e-6


@dataclass(frozen=True)
class Calibration:
    slope: float = 1.0
    floor: float = _FLOORS[0]

    @classmethod
    def fit(cls, odds: Floats) -> Self:
        """`odds` are for the true order, one for each mixed period."""
        if not odds.any():
            return cls()
        slopes = np.concatenate([_SLOPES, -_SLOPES]) / np.median(abs(odds[odds != 0]))
        fits = [cls(slope, floor) for slope in (1.0, *slopes.tolist()) for floor in _FLOORS]
        losses = np.array([-np.log(fit.chance(odds)).sum() for fit in fits])
        return fits[int(losses.argmin())] if losses.min() < losses[0] - _LEAST_GAIN else fits[0]

    def chance(self, odds: Floats) -> Floats:
        chance: Floats = self.floor + (1 - 2 * self.floor) * special.expit(self.slope * odds)
        return np.maximum(chance, _LEAST_CHANCE)
