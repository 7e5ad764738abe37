"""All the formulas of the Flip-KLJN paper (Tasci, Yildirim and Basar, arXiv:2504.08367).

They are for the voltage detector on an ideal wire. In units of the LL level, the three levels are
1, m = 2α / (1 + α) and α. The paper takes a mean square of N samples as Gaussian, with a standard
deviation of √(2/N) of its level. With the thresholds β and κ, a party then misreads with

    p = ¼ [Q((β - 1) s) + Q((1 - β/m) s) + Q((κ/m - 1) s) + Q((1 - κ/α) s)],  s = √(N/2).

That is the BER of classic KLJN. In Flip-KLJN a misreading also leaves the two states unequal, in a
fraction P_mm = 2p of the periods, and the BER is 3p - 2p².
"""

import math

import numpy as np
from scipy import special


def misreading_probability(*, alpha: float, samples: int, beta: float, kappa: float) -> float:
    """The probability p that a party misreads the other's resistor.

    `beta` and `kappa` are the lower and upper voltage thresholds, as multiples of the L/L level.

    >>> f"{misreading_probability(alpha=10, samples=100, beta=1.3285, kappa=3.7883):.2e}"
    '9.63e-03'
    """
    mixed = _mixed_level(alpha)
    margins = (beta - 1, kappa / mixed - 1, 1 - beta / mixed, 1 - kappa / alpha)
    return sum(math.erfc(margin * math.sqrt(samples) / 2) / 2 for margin in margins) / 4


def paper_ber(scheme: str, misreading: float) -> float | None:
    """The paper's BER from the `misreading` probability, or None for a scheme it does not cover."""
    if scheme == "flip":
        return 3 * misreading - 2 * misreading**2
    return misreading if scheme in ("classic", "keyed") else None


def paper_mismatch(scheme: str, misreading: float) -> float | None:
    """The paper's probability P_mm that the parties' states differ. None except for Flip-KLJN."""
    return 2 * misreading if scheme == "flip" else None


def gaussian_optimum(alpha: float, samples: int) -> dict[str, float]:
    """The thresholds β and κ that minimise the paper's Gaussian misreading probability."""
    # Imported here, because it is slow to import and seldom needed.
    from scipy import optimize

    mixed = _mixed_level(alpha)

    def best(low: float, high: float) -> float:
        def log_probability(cut: float) -> float:
            margins = np.array([cut / low - 1, 1 - cut / high]) * math.sqrt(samples / 2)
            return float(special.logsumexp(special.log_ndtr(-margins)))

        return float(optimize.minimize_scalar(log_probability, bounds=(low, high)).x)

    return {"beta": best(1, mixed), "kappa": best(mixed, alpha)}


def _mixed_level(alpha: float) -> float:
    return 2 * alpha / (1 + alpha)
