"""The transient attack: match the first samples after an edge against trained templates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.eve.decision_rules import FLOOR
from kljn_spice.signals.arrays import Floats, Ints

EARLY_SAMPLES = 4
_EARLIER = ((0, 0), (0, 1), (1, 0), (1, 1))
_MIXED = ((0, 1), (1, 0))


@dataclass(frozen=True)
class Templates:
    """A Gaussian for each (mixed pair, pair before the edge), fitted to her own simulation."""

    means: Floats
    whiteners: Floats

    @classmethod
    def fit(cls, early: Floats, before: Ints, after: Ints) -> Self:
        """`early` is (period, feature). In her own simulation she knows the true resistors."""
        means, whiteners = [], []
        for pair in _MIXED:
            for earlier in _EARLIER:
                rows = early[(after == pair).all(axis=1) & (before == earlier).all(axis=1)]
                covariance = np.cov(rows.T) + FLOOR * np.eye(early.shape[1])
                means.append(rows.mean(axis=0))
                whiteners.append(np.linalg.inv(np.linalg.cholesky(covariance)))
        return cls(np.array(means), np.array(whiteners))

    def score(self, early: Floats, belief: Floats) -> Floats:
        """The log-odds of HL against LH. `belief` is her log-prior for the earlier pair."""
        white = (early - self.means[:, None]) @ self.whiteners.swapaxes(1, 2)
        fit = np.linalg.slogdet(self.whiteners)[1][:, None] - (white**2).sum(axis=-1) / 2
        joint = fit.reshape(len(_MIXED), len(_EARLIER), -1) + belief.reshape(len(early), -1).T
        low_high, high_low = np.logaddexp.reduce(joint, axis=1)
        odds: Floats = high_low - low_high
        return odds


def early_samples(probes: Floats) -> Floats:
    """From (probe, period, sample) to (period, feature)."""
    return np.concatenate(probes[:, :, :EARLY_SAMPLES], axis=1)
