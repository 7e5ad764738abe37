"""Eve's tests between two Gaussian hypotheses, such as L/H and H/L. Positive means the second.

The likelihood-ratio test is the best there is (Neyman-Pearson). For samples y, and hypotheses with
means m and covariances C, its score is

    2 ln(L₂ / L₁) = (y - m₁)ᵀ C₁⁻¹ (y - m₁) + ln det C₁ - (y - m₂)ᵀ C₂⁻¹ (y - m₂) - ln det C₂.

A named attack instead compares its statistic with the midpoint of its two expected values. A test
is given `visible`, which is (signal, period, sample): the four probes, then Eve's own current.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.eve.attacks import Statistic
from kljn_spice.eve.hypotheses import Gaussian
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.probes import PROBES, Probes

# Four probes on two generators have a singular covariance. This much white noise, relative to
# each probe's level, makes it invertible; what it hides is common to both hypotheses.
FLOOR = 1e-4

Test = Callable[[Floats], Floats]


@dataclass(frozen=True)
class MidpointTest:
    """A statistic against the midpoint of its two expected values."""

    statistic: Statistic
    sign: float
    midpoint: float

    @classmethod
    def between(cls, statistic: Statistic, first: Gaussian, second: Gaussian) -> Self:
        low, high = _expected(statistic, first), _expected(statistic, second)
        return cls(statistic, 1.0 if high >= low else -1.0, (low + high) / 2)

    def __call__(self, visible: Floats) -> Floats:
        return self.sign * (_evaluate(self.statistic, visible) - self.midpoint)


@dataclass(frozen=True)
class LikelihoodTest:
    """Twice the log-likelihood ratio of the probes' samples: yᵀAy + b·y + c."""

    quadratic: Floats
    linear: Floats
    constant: float

    @classmethod
    def between(cls, first: Gaussian, second: Gaussian) -> Self:
        size = len(PROBES) * first.mean.shape[1]
        floor = np.diag(FLOOR * np.diag(first.covariance + second.covariance)[:size] / 2)
        terms = []
        for case in (first, second):
            covariance, mean = case.covariance[:size, :size] + floor, case.mean.ravel()[:size]
            precision = np.linalg.inv(covariance)
            constant = mean @ precision @ mean + np.linalg.slogdet(covariance)[1]
            terms.append((precision, -2 * precision @ mean, constant))
        return cls(*(a - b for a, b in zip(*terms, strict=True)))

    def __call__(self, visible: Floats) -> Floats:
        flat = np.concatenate(visible[: len(PROBES)], axis=1)
        score: Floats = np.einsum("pi,pi->p", flat @ self.quadratic + self.linear, flat)
        return score + self.constant


def _evaluate(statistic: Statistic, visible: Floats) -> Floats:
    *probes, injection = visible
    return statistic(Probes(*probes), injection)


def _expected(statistic: Statistic, case: Gaussian) -> float:
    """Exact for a quadratic: its value at the mean, plus its curvature along each axis."""
    variances, axes = np.linalg.eigh(case.covariance)
    steps = (axes * np.sqrt(np.maximum(variances, 0))).reshape(*case.mean.shape, -1).swapaxes(1, 2)
    mean = case.mean[:, None]
    centre = _evaluate(statistic, mean)[0]
    bend = _evaluate(statistic, mean + steps) + _evaluate(statistic, mean - steps) - 2 * centre
    return float(centre + bend.sum() / 2)
