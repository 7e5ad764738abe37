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

from kljn_spice.values.arrays import Floats

_MOST_STEPS = 200
# A Chernoff bound with this logarithm is zero in double precision.
_UNDERFLOW = -740


@dataclass(frozen=True)
class Saddle:
    """A saddle point θ.

    `curvature` is the Hessian of the minimised function, and `log_scale` is ln E exp(θ·Q).
    """

    theta: Floats
    curvature: Floats
    log_scale: float


@dataclass(frozen=True)
class Cumulants:
    """ln E exp(θ·Q), and the first three cumulants of Q under that bias. Independent parts add."""

    log_scale: float
    mean: Floats
    covariance: Floats
    third: Floats

    def __add__(self, other: "Cumulants") -> "Cumulants":
        return Cumulants(**{name: v + getattr(other, name) for name, v in vars(self).items()})


@dataclass(frozen=True)
class QuadraticForms:
    """Statistics that are quadratic forms of white noise.

    `forms` is (statistic, bin, i, j), and bin k holds `counts[k]` real degrees of freedom.

    A signal with a mean adds 2 b·z + c to each statistic, with z one real draw of the first bin.
    `linear` is b, as (statistic, i), and `constant` is c.
    """

    forms: NDArray[Any]
    counts: Floats
    linear: Floats | None = None
    constant: Floats | float = 0.0

    def mixed(self, rows: Floats) -> "QuadraticForms":
        """New statistics, each a combination of these."""
        linear = None if self.linear is None else rows @ self.linear
        constant = rows @ np.broadcast_to(self.constant, len(self.forms))
        return QuadraticForms(np.tensordot(rows, self.forms, 1), self.counts, linear, constant)

    def log_scale(self, theta: Floats) -> float:
        """K(θ), which is infinite where the expectation does not exist."""
        matrices = np.eye(self.forms.shape[-1]) - 2 * np.tensordot(theta, self.forms, 1)
        try:
            roots = np.diagonal(np.linalg.cholesky(matrices), axis1=1, axis2=2).real
        except np.linalg.LinAlgError:
            return np.inf
        scale = np.sum(theta * self.constant) - self.counts @ np.log(roots).sum(axis=-1)
        if self.linear is not None:
            pull = theta @ self.linear
            scale += 2 * pull @ np.linalg.solve(matrices[0].real, pull)
        return float(scale)

    def cumulants(self, theta: Floats) -> Cumulants:
        """The cumulants of the statistics under the bias exp(θ·Q).

        Under the bias, z has the covariance T = (I - 2 θ·A)⁻¹ and the mean 2 T θ·b.
        """
        spread = np.linalg.inv(
            np.eye(self.forms.shape[-1]) - 2 * np.tensordot(theta, self.forms, 1)
        )
        biased = spread @ self.forms
        weighted = (self.counts[:, None, None] * biased.swapaxes(-1, -2)).reshape(len(biased), -1)
        mean = np.trace(biased, axis1=-2, axis2=-1).real @ self.counts + self.constant
        covariance = 2 * (weighted @ biased.reshape(len(biased), -1).T).real
        third = 8 * (weighted * (biased @ biased).reshape(len(biased), -1)).sum(axis=1).real
        if self.linear is not None:
            first, forms = spread[0].real, self.forms[:, 0].real
            centre = 2 * first @ (theta @ self.linear)
            slopes = forms @ centre + self.linear
            mean += (slopes + self.linear) @ centre
            covariance += 4 * slopes @ first @ slopes.T
            third += 24 * np.einsum("ai,aij,aj->a", slopes @ first, forms, slopes @ first)
        return Cumulants(self.log_scale(theta), mean, covariance, third)


def find_saddle(
    conditions: QuadraticForms, limits: Floats, tolerance: float = 1e-8
) -> Saddle | None:
    """Minimise ln E exp(θ·(Q - limits)) - Σ ln θ, or give None for an event that cannot happen."""

    def cost(theta: Floats) -> float:
        if not theta.min() > 0:
            return np.inf
        return float(conditions.log_scale(theta) - theta @ limits - np.log(theta).sum())

    theta = 0.01 / (abs(conditions.forms).sum(axis=-1).max(axis=(1, 2)) + 1e-30)
    for _ in range(_MOST_STEPS):
        biased = conditions.cumulants(theta)
        slope = biased.mean - limits - 1 / theta
        curvature = biased.covariance + np.diag(theta**-2.0)
        step = -np.linalg.lstsq(curvature * np.outer(theta, theta), slope * theta)[0] * theta
        if -slope @ step < tolerance:
            return Saddle(theta, curvature, biased.log_scale)
        log_probability = biased.log_scale - theta @ limits
        if log_probability < _UNDERFLOW:
            return None
        now = log_probability - np.log(theta).sum()
        while cost(theta + step) > now + 0.1 * slope @ step:
            step /= 2
            # The minimum lies on the edge of what is possible, which a bin of no weight allows.
            if -slope @ step < 1e-4 * tolerance:
                return Saddle(theta, curvature, biased.log_scale)
        theta = theta + step
    return None
