"""The saddle-point method for the tails of quadratic forms of Gaussian noise.

For white noise z and forms Q_j = Σ zᴴ A_j z, the cumulant-generating function is

    K(θ) = ln E exp(θ·Q) = -½ Σ ln det(I - 2 θ·A).

The saddle point minimises K(θ) - θ·limits - Σ ln θ_j, here by Newton's method. Noise biased by
exp(θ·Q) then lies just inside the region where every Q_j exceeds its limit. Exact theory integrates
through that point, and importance sampling draws from it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kljn_spice.values.arrays import Floats

_MOST_STEPS = 200
# A Chernoff bound with this logarithm is zero in double precision.
_UNDERFLOW = -740


@dataclass(frozen=True)
class Saddle:
    """The saddle point `theta` (θ) for the event that statistics Q all exceed their limits.

    Reweighting Q's density by exp(θ·Q) makes the event typical. `log_scale` is K = ln E exp(θ·Q),
    and `curvature` is the Hessian of K - θ·limits - Σ ln θ, which the saddle point minimises.
    """

    theta: Floats
    curvature: Floats
    log_scale: float

    @property
    def log_width(self) -> float:
        """ln(Chernoff bound / saddle-point estimate), for the probability of the tail event."""
        scaled = 2 * np.pi * self.curvature * np.outer(self.theta, self.theta)
        return float(np.linalg.slogdet(scaled)[1] / 2)


class Statistics(Protocol):
    """The interface of a random vector Q whose cumulant-generating function is known."""

    def log_scale(self, theta: Floats) -> float:
        """The cumulant-generating function ln E exp(`theta`·Q) of this random vector Q, or inf."""

    def moments(self, theta: Floats) -> tuple[Floats, ...]:
        """(mean, covariance, ...) of this random vector Q, once reweighted by exp(`theta`·Q)."""

    def slight_tilt(self) -> Floats:
        """A starting point for the saddle-point search: a small positive argument `theta`.

        The cumulant-generating function must be finite there.
        """


@dataclass(frozen=True)
class Cumulants:
    """The first three cumulants of a random vector Q whose density is reweighted by exp(θ·Q).

    `log_scale` is ln E exp(θ·Q), for the chosen vector θ. The cumulants of independent parts add.
    """

    log_scale: float
    mean: Floats
    covariance: Floats
    third: Floats

    def __add__(self, other: "Cumulants") -> "Cumulants":
        return Cumulants(**{name: v + getattr(other, name) for name, v in vars(self).items()})


@dataclass(frozen=True)
class QuadraticForms:
    """Random variables ("statistics") that are each a sum of zᴴAz over vectors z of white noise.

    `forms` holds the matrices A as (statistic, bin, i, j). A bin is a group of terms that share one
    matrix, such as a frequency band, and bin k has `counts[k]` real degrees of freedom.

    A signal with a mean adds 2 b·z + c to each statistic, with z one real draw of the first bin.
    `linear` is b, as (statistic, i), and `constant` is c.
    """

    forms: NDArray[Any]
    counts: Floats
    linear: Floats | None = None
    constant: Floats | float = 0.0

    def mixed(self, rows: Floats) -> "QuadraticForms":
        """Linear combinations of these statistics, one for each row of coefficients."""
        linear = None if self.linear is None else rows @ self.linear
        constant = rows @ np.broadcast_to(self.constant, len(self.forms))
        return QuadraticForms(np.tensordot(rows, self.forms, 1), self.counts, linear, constant)

    def slight_tilt(self) -> Floats:
        return np.asarray(0.01 / (abs(self.forms).sum(axis=-1).max(axis=(1, 2)) + 1e-30))

    def _precision(self, theta: Floats) -> NDArray[Any]:
        """The noise's inverse covariance once reweighted by exp(`theta`·Q), for these forms Q.

        It is I - 2 `theta`·A, for the forms' matrices A, as (frequency bin, i, j).
        """
        tilt = (2 * theta) @ self.forms.reshape(len(theta), -1)
        return np.asarray(np.eye(self.forms.shape[-1]) - tilt.reshape(self.forms.shape[1:]))

    def log_scale(self, theta: Floats) -> float:
        matrices = self._precision(theta)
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
        """The first three cumulants of these forms Q, once reweighted by exp(`theta`·Q)."""
        mean, covariance, third = self.moments(theta, with_third=True)
        return Cumulants(self.log_scale(theta), mean, covariance, third)

    def moments(self, theta: Floats, *, with_third: bool = False) -> tuple[Floats, Floats, Floats]:
        """(mean, covariance, third cumulants) of these forms Q, once reweighted by exp(θ·Q).

        The third cumulants are 0 unless `with_third`. For Q = zᵀAz + 2 b·z + c and θ = `theta`, the
        reweighted noise z has the covariance T = (I - 2 θ·A)⁻¹ and the mean 2 T θ·b.
        """
        spread, count = np.linalg.inv(self._precision(theta)), len(self.forms)
        bins, size, _ = spread.shape
        # One product for each bin is far quicker than one for each bin and statistic.
        biased = (self._stacked @ spread).reshape(bins, count, size, size).swapaxes(0, 1)
        weighted = (self.counts[:, None, None] * biased.swapaxes(-1, -2)).reshape(count, -1)
        mean = np.einsum("akii->ak", biased).real @ self.counts + self.constant
        covariance = 2 * (weighted @ biased.reshape(count, -1).T).real
        third = np.zeros(count)
        if with_third:
            third = 8 * (weighted * (biased @ biased).reshape(count, -1)).sum(axis=1).real
        if self.linear is not None:
            first, forms = spread[0].real, self.forms[:, 0].real
            centre = 2 * first @ (theta @ self.linear)
            slopes = forms @ centre + self.linear
            mean += (slopes + self.linear) @ centre
            covariance += 4 * slopes @ first @ slopes.T
            if with_third:
                third += 24 * np.einsum("ai,aij,aj->a", slopes @ first, forms, slopes @ first)
        return mean, covariance, third

    @cached_property
    def _stacked(self) -> NDArray[Any]:
        """All the forms' matrices, stacked vertically into one tall matrix per frequency bin."""
        return self.forms.swapaxes(0, 1).reshape(self.forms.shape[1], -1, self.forms.shape[-1])


def find_saddle(conditions: Statistics, limits: Floats, tolerance: float = 1e-8) -> Saddle | None:
    """Find the saddle point of the event that the random vector Q, `conditions`, exceeds `limits`.

    It is the θ > 0 that minimises ln E exp(θ·(Q - limits)) - Σ ln θ, by Newton's method. Returns
    None if the event is impossible or too rare for a float, or if the search does not converge.
    """

    def cost(theta: Floats, log_scale: float) -> float:
        return float(log_scale - theta @ limits - np.log(theta).sum())

    theta = conditions.slight_tilt()
    log_scale = conditions.log_scale(theta)
    for _ in range(_MOST_STEPS):
        mean, covariance = conditions.moments(theta)[:2]
        slope = mean - limits - 1 / theta
        curvature = covariance + np.diag(theta**-2.0)
        step = -np.linalg.lstsq(curvature * np.outer(theta, theta), slope * theta)[0] * theta
        if -slope @ step < tolerance:
            return Saddle(theta, curvature, log_scale)
        if log_scale - theta @ limits < _UNDERFLOW:
            return None
        now = cost(theta, log_scale)
        while True:
            if (trial := theta + step).min() > 0:
                trial_scale = conditions.log_scale(trial)
                if not cost(trial, trial_scale) > now + 0.1 * slope @ step:
                    break
            step /= 2
            # The minimum is on the boundary of K's domain, which a bin of zero weight allows.
            if -slope @ step < 1e-4 * tolerance:
                return Saddle(theta, curvature, log_scale)
        theta, log_scale = trial, trial_scale
    return None
