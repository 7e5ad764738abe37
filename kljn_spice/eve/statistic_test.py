"""Turns a named attack's statistic into log-odds between two hypotheses, such as L/H and H/L.

A statistic s that is about normal, with means m₁ and m₂ and a variance v, gives

    ln(L₂ / L₁) = (m₂ - m₁) (s - (m₁ + m₂) / 2) / v.

It is given `visible`, which is (signal, period, sample): the four probes, then Eve's own current.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.eve.attacks import Statistic
from kljn_spice.eve.hypotheses import Gaussian, block_length
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.probes import Probes

_DRAWS = 200
# In standard deviations. A statistic that should show nothing still gets a sign, in case it does.
_LEAST_SEPARATION = 1e-6


@dataclass(frozen=True)
class StatisticTest:
    statistic: Statistic
    slope: float
    midpoint: float

    @classmethod
    def between(cls, statistic: Statistic, first: Gaussian, second: Gaussian) -> Self:
        (low, high), variances = np.transpose([_moments(statistic, c) for c in (first, second)])
        deviation = math.sqrt(variances.mean()) or 1.0
        separation = max(abs(high - low) / deviation, _LEAST_SEPARATION)
        return cls(statistic, math.copysign(separation, high - low) / deviation, (low + high) / 2)

    def __call__(self, visible: Floats) -> Floats:
        """A long window is taken as independent blocks, whose log-odds add."""
        signals, periods, samples = visible.shape
        length = block_length(samples)
        blocks = visible[:, :, : samples // length * length].reshape(signals, -1, length)
        odds = self.slope * (_evaluate(self.statistic, blocks) - self.midpoint)
        total: Floats = odds.reshape(periods, samples // length).sum(axis=1)
        return total


def _evaluate(statistic: Statistic, visible: Floats) -> Floats:
    *probes, injection = visible
    return statistic(Probes(*probes), injection)


def _moments(statistic: Statistic, case: Gaussian) -> tuple[float, float]:
    """The mean is exact for a quadratic: its value at the centre, plus its curvature on each axis.

    The variance is from a few draws.
    """
    mean, steps = case.mean[:, None], case.axes
    centre = _evaluate(statistic, mean)[0]
    bend = _evaluate(statistic, mean + steps) + _evaluate(statistic, mean - steps) - 2 * centre
    draws = np.random.default_rng(0).standard_normal((_DRAWS, steps.shape[1])) @ steps
    return float(centre + bend.sum() / 2), float(_evaluate(statistic, mean + draws).var())
