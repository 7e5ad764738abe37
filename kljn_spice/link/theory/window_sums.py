"""The exact cumulants of quadratic forms that are summed over a short window of samples.

Each form is diagonalised, so that its sum is Q = Σ d y², with eigenvalues d. Each *component* y is
one sample's projection on an eigenvector, and a linear function m + R z of white noise z.
Reweighting the density by exp(θ·Q), for a vector θ with an entry per form, leaves the components
Gaussian. With W the diagonal matrix of θ d, they then have the covariance and the mean

    C = R (I - 2 Rᵀ W R)⁻¹ Rᵀ,    m + 2 C W m.

A form's cumulants need only its own blocks of C, which is far less work than whole matrices.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from kljn_spice.link.theory.saddle_point import Cumulants
from kljn_spice.values.arrays import Floats

# Eigenvalues below this fraction of a form's largest are dropped.
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class WindowSums:
    """Quadratic forms summed over a window, each as a weighted sum Σ d y² of Gaussian variables y.

    y = `mean` + `root` @ z, for white noise z. `weights` holds the factors d, as (form, variable).
    """

    root: Floats
    mean: Floats
    weights: Floats

    @classmethod
    def of(cls, forms: Floats, root: Floats, mean: Floats) -> Self:
        """Build the sum of xᵀAx over a window's samples x, for each matrix A in `forms`.

        The signals are x = `mean` + `root` @ z for white noise z. `root` is (sample, signal, z).
        """
        values, vectors = np.linalg.eigh(forms)
        is_used = abs(values) > _NEGLIGIBLE * abs(values).max(axis=1, keepdims=True)
        directions, samples = vectors.swapaxes(1, 2)[is_used], len(root)
        weights = (np.arange(len(forms))[:, None] == np.nonzero(is_used)[0]) * values[is_used]
        return cls(
            (directions @ root).swapaxes(0, 1).reshape(-1, root.shape[-1]),
            np.repeat(directions @ mean, samples),
            np.repeat(weights, samples, axis=1),
        )

    def cumulants(self, theta: Floats) -> Cumulants | None:
        """The first three cumulants of the quadratic forms Q, once reweighted by exp(`theta`·Q).

        None if the expectation of that weight is infinite.
        """
        root, weights, tilt = self.root, self.weights, theta @ self.weights
        # Most events involve only some of the forms.
        tilted = root[tilt != 0]
        precision = np.eye(root.shape[1]) - 2 * (tilted.T * tilt[tilt != 0]) @ tilted
        try:
            factor = np.linalg.cholesky(precision)
        except np.linalg.LinAlgError:
            return None
        biased = linalg.solve_triangular(factor, root.T, lower=True, check_finite=False)
        covariance = biased.T @ biased
        mean = self.mean + 2 * covariance @ (tilt * self.mean)
        slopes = weights * mean
        third = []
        for row in weights:
            own = np.flatnonzero(row)
            block = covariance.take(own, 0).take(own, 1) * row[own]
            by_mean = row[own] @ (block @ mean[own]) ** 2
            third.append(8 * (block @ block * block.T).sum() + 24 * by_mean)
        return Cumulants(
            float(tilt * self.mean @ mean - np.log(np.diag(factor)).sum()),
            weights @ (np.diag(covariance) + mean**2),
            2 * weights @ covariance**2 @ weights.T + 4 * slopes @ covariance @ slopes.T,
            np.array(third),
        )
