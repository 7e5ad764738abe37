"""The bias in a simulated BER that is caused by the solver's finite time step.

The trapezoidal rule warps every frequency to a slightly higher one, which shifts the levels. Errors
lie far out in a level's tail, so a relative shift ε changes a probability p by a fraction of up to
ε (√(N L) + L), with L = -ln p. The actual bias comes from the ratio of the BERs predicted for the
warped response and for the true one.
"""

import math
from functools import lru_cache

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.signals.response import Response
from kljn_spice.link.theory.ac_prediction import predicted_rates, rates_if_linear

# One error can involve the deviations of two levels.
_LEVELS = 2


def largest_bias(ber: float, samples: int, level_error: float) -> float:
    """A bound on |ln| of the factor by which a relative `level_error` changes a BER.

    >>> round(largest_bias(1e-10, 100, 0.001), 2)
    0.14
    """
    depth = -math.log(max(min(ber, 1 - ber), 1e-300))
    return _LEVELS * level_error * (math.sqrt(samples * depth) + depth)


@lru_cache(maxsize=32)
def step_biases(
    design: Design, response: Response, oversample: int, prewarp: float
) -> dict[tuple[str, str], float]:
    """The fraction by which the solver's BER exceeds the circuit's, by scheme and detector."""
    true = rates_if_linear(design, response, BOTH)
    if not true or not design.board.has_memory:
        return dict.fromkeys(true, 0.0)
    as_solved = response.under_trapezoidal_rule(oversample, prewarp)
    solved = predicted_rates(design, as_solved, calibration=response)
    pairs = {row: (solved[row].ber, true[row].ber) for row in true}
    return {row: biased / right - 1 for row, (biased, right) in pairs.items() if biased and right}
