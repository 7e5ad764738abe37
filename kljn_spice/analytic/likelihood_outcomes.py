"""Exact outcome probabilities of the likelihood detectors on an ideal wire, for two resistors.

A wrong reading is a quadratic form of Gaussian samples passing a limit. Its probability, and that
of both parties being wrong at once, come from inverting the moment-generating function along a
line through the saddle point, which keeps the relative error small far into the tail.
"""

import numpy as np

from kljn_spice.protocol.decisions import negative_log_likelihood, outcome_shape
from kljn_spice.protocol.expectation import Expectation
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.saddle_point import QuadraticForms, find_saddle
from kljn_spice.signals.waveforms import OWN_SIGNALS

# Half-width and points of the grid in asinh(distance from the saddle), by number of conditions.
_GRIDS = {1: (12.0, 8001), 2: (12.0, 241)}
_TOLERANCE = 2e-3


def likelihood_outcomes(
    detector: str, gain: Floats, samples: int, expected: tuple[Expectation, Expectation]
) -> Floats | None:
    """`gain` is (Alice's resistor, Bob's, signal, source), for white sources of rms 1.

    None where the integrals do not converge, which happens only with very few samples.
    """
    table = np.zeros(outcome_shape(2))
    # The ideal loop is symmetric, so HL mirrors LH.
    for a, b in ((0, 0), (0, 1), (1, 1)):
        forms, limits = np.empty((2, gain.shape[-1], gain.shape[-1])), np.empty(2)
        for side, (own, far) in enumerate(((a, b), (b, a))):
            form, constant = negative_log_likelihood(detector, expected[side])
            own_gain = gain[a, b, OWN_SIGNALS[side]]
            forms[side] = own_gain.T @ (form[own, far] - form[own, 1 - far]) @ own_gain
            limits[side] = samples * (constant[own, 1 - far] - constant[own, far])
        found = [_exceedance(forms[which], limits[which], samples) for which in ([0], [1], [0, 1])]
        (alice, bob, both), doubts = np.array(found).T
        if not doubts.max() <= _TOLERANCE * max(alice, bob):
            return None
        both = min(max(both, 0), alice, bob)
        wrong = np.array([[1 - alice - bob + both, bob - both], [alice - both, both]]) / 4
        table[a, b, ..., 0] = wrong[np.ix_([b, 1 - b], [a, 1 - a])]
        table[b, a, ..., 0] = table[a, b, ..., 0].T
    return table


def _exceedance(forms: Floats, limits: Floats, samples: int) -> tuple[float, float]:
    """The chance that every Σ zᵀAz passes its limit, and how much half the grid changes it."""
    saddle = find_saddle(QuadraticForms(forms[:, None], np.array([float(samples)])), limits)
    if saddle is None:
        return 0.0, 0.0
    reach, points = _GRIDS[len(forms)]
    axis = np.linspace(-reach, reach, points)
    grid = np.stack(np.meshgrid(*[axis] * len(forms), indexing="ij"), axis=-1)
    bends, directions = np.linalg.eigh(saddle.curvature)
    away = np.sinh(grid) / np.sqrt(bends) @ directions.T
    volume = np.prod(np.cosh(grid) * (axis[1] - axis[0]) / np.sqrt(bends) / (2 * np.pi), axis=-1)

    shrink, basis = np.linalg.eigh(
        np.eye(forms.shape[-1]) - 2 * np.tensordot(saddle.theta, forms, 1)
    )
    whitened = (basis / np.sqrt(shrink)).T @ forms @ (basis / np.sqrt(shrink))
    spectrum = np.linalg.eigvalsh(np.tensordot(away, whitened, 1))
    exponent = -samples / 2 * np.log(1 - 2j * spectrum).sum(axis=-1) - 1j * away @ limits
    terms = (np.exp(exponent) / np.prod(saddle.theta + 1j * away, axis=-1)).real * volume
    terms *= np.exp(saddle.log_scale - saddle.theta @ limits)
    coarse = terms[(slice(None, None, 2),) * len(forms)].sum() * 2 ** len(forms)
    return float(terms.sum()), float(abs(terms.sum() - coarse))
