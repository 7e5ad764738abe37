"""The saddle-point method for the tails of quadratic forms of Gaussian noise.

For white noise z and forms Q_j = Σ zᴴ A_j z, the cumulant-generating function is

    K(θ) = ln E exp(θ·Q) = -½ Σ ln det(I - 2 θ·A).

The saddle point minimises K(θ) - θ·limits - Σ ln θ_j, here by Newton's method. Noise biased by
exp(θ·Q) then lies just inside the region where every Q_j exceeds its limit. Exact theory integrates
through that point, and importance sampling draws from it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.signals.arrays import Floats

_MOST_STEPS = 200
# A Chernoff bound with this logarithm is zero in double precision.
_UNDERFLOW = -740


@dataclass(frozen=True)
class Saddle:
    """`curvature` is the Hessian of the minimised function, and `log_scale` is ln E exp(θ·Q)."""

    theta: Floats
    curvature: Floats
    log_scale: float


def find_saddle(forms: NDArray[Any], counts: Floats, limits: Floats) -> Saddle | None:
    """Minimise ln E exp(θ·(Q - limits)) - Σ ln θ, or give None for an event that cannot happen.

    `forms` is (condition, bin, i, j), and bin k holds `counts[k]` real degrees of freedom.
    """

    def log_scale(theta: Floats) -> float:
        shrink = 1 - 2 * np.linalg.eigvalsh(np.tensordot(theta, forms, 1))
        feasible = theta.min() > 0 and shrink.min() > 0
        return float(-counts @ np.log(shrink).sum(axis=-1) / 2) if feasible else np.inf

    def cost(theta: Floats) -> float:
        scale = log_scale(theta)
        return scale if np.isinf(scale) else float(scale - theta @ limits - np.log(theta).sum())

    theta = 0.01 / (abs(forms).sum(axis=-1).max(axis=(1, 2)) + 1e-30)
    for _ in range(_MOST_STEPS):
        biased = np.linalg.inv(np.eye(forms.shape[-1]) - 2 * np.tensordot(theta, forms, 1)) @ forms
        slope = np.einsum("k,akii->a", counts, biased).real - limits - 1 / theta
        curvature = 2 * np.einsum("k,akij,bkji->ab", counts, biased, biased).real
        curvature += np.diag(theta**-2.0)
        step = -np.linalg.lstsq(curvature * np.outer(theta, theta), slope * theta)[0] * theta
        if -slope @ step < 1e-8:
            return Saddle(theta, curvature, log_scale(theta))
        now = cost(theta)
        if now + np.log(theta).sum() < _UNDERFLOW:
            return None
        while cost(theta + step) > now + 0.1 * slope @ step and -slope @ step > 1e-12:
            step /= 2
        theta = theta + step
    return None
