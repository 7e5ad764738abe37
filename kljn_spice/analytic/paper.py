"""The paper's Gaussian approximation, for the voltage detector."""

import math


def paper_ber(scheme: str, *, alpha: float, samples: int, beta: float, kappa: float) -> float:
    """P for a scheme with no state, and 3P - 2P² for Flip.

    >>> f"{paper_ber('flip', alpha=10, samples=100, beta=1.3285, kappa=3.7883):.2e}"
    '2.87e-02'
    """
    mixed = 2 * alpha / (1 + alpha)
    margins = (beta - 1, kappa / mixed - 1, 1 - beta / mixed, 1 - kappa / alpha)
    error = sum(math.erfc(margin * math.sqrt(samples) / 2) / 2 for margin in margins) / 4
    return 3 * error - 2 * error**2 if scheme == "flip" else error
