"""The exact probability of each outcome of a period on an ideal wire.

For the threshold detectors, both parties see the same true energy (sum of squared samples) of the
voltage, and likewise of the current. Given the true energy, each party's noisy measurement of it is
an independent non-central chi-square. Where power flows, voltage and current have a correlation ρ,
and the two energies follow Kibble's bivariate gamma law: given a negative binomial k of shape N/2
and probability ρ², they are independent chi-squares of N + 2k degrees, each scaled by 1 - ρ².

For the likelihood detectors, with two resistors: a wrong reading is a quadratic form of Gaussian
samples passing a limit. Its probability, and that of both parties being wrong at once, come from
inverting the moment-generating function along a line through the saddle point, which keeps the
relative error small far into the tail.
"""

import numpy as np
from scipy import special

from kljn_spice.link.protocol.detectors import combine, negative_log_likelihood, outcome_shape
from kljn_spice.link.protocol.readings import Expectation
from kljn_spice.link.signals.waveforms import CURRENT, OWN_SIGNALS, VOLTAGE
from kljn_spice.link.theory.saddle_point import QuadraticForms, find_saddle
from kljn_spice.values.arrays import Floats

# Beyond this non-centrality a reading is Gaussian to well within the accuracy that we print.
_NEARLY_NORMAL = 1e6
# Limits on ρ²: below the first it is rounding error, and above the second the series is too long.
_LEAST_SHARED, _MOST_SHARED = 1e-14, 0.98
_UNDERFLOW = -650
# Half-width and points of the grid in asinh(distance from the saddle), by number of conditions.
_GRIDS = {1: (12.0, 8001), 2: (12.0, 241)}
_TOLERANCE = 2e-3


def reading_probabilities(
    moments: Floats, noise: Floats, samples: int, expected: tuple[Expectation, Expectation]
) -> Floats | None:
    """The joint probability of both parties' voltage and current readings, on an ideal wire.

    The axes are (Alice's resistor, Bob's, Alice's reading by voltage, Bob's, Alice's by current,
    Bob's). `moments` holds the second moments of voltage and current by pair, and `noise` the
    variances of their instrument noise. Returns None if voltage and current are so strongly
    correlated that the series for their joint distribution is too long to sum.
    """
    size = len(moments)
    joint = np.empty((size,) * 6)
    for a, b in np.ndindex(size, size):
        levels = np.diag(moments[a, b])
        shared = float(moments[a, b, VOLTAGE, CURRENT] ** 2 / levels.prod())
        if shared > _MOST_SHARED:
            return None
        freedoms, weights = _kibble_mixture(shared, samples)
        probabilities = np.empty((2, len(weights), size, size))
        for quantity, level in enumerate(levels.tolist()):
            cuts = (expected[0].thresholds[quantity, a], expected[1].thresholds[quantity, b])
            scale = level * (1 - shared) / samples
            if variance := float(noise[quantity]):
                cells = _noisy_cells(level, scale, freedoms, variance, samples, cuts)
            else:
                cells = _clean_cells(scale, freedoms, cuts)
            far = expected[0].far_by_cell[quantity, a], expected[1].far_by_cell[quantity, b]
            probabilities[quantity][:, *np.ix_(*far)] = cells
        joint[a, b] = np.einsum("m,mij,mkl->ijkl", weights, *probabilities)
    return joint


def _kibble_mixture(shared: float, samples: int) -> tuple[Floats, Floats]:
    """Kibble's series for the joint distribution of the voltage's and the current's level.

    Term k is two independent chi-squares of N + 2k degrees of freedom. Returns (degrees of freedom,
    weights), by term. `shared` is the squared correlation of voltage and current.
    """
    if shared < _LEAST_SHARED:
        return np.array([float(samples)]), np.ones(1)
    shape, mean = samples / 2, samples / 2 * shared / (1 - shared)
    k = np.arange(2 * mean + 40 * np.sqrt(mean / (1 - shared)) + _UNDERFLOW / np.log(shared))
    logs = special.gammaln(k + shape) - special.gammaln(k + 1) - special.gammaln(shape)
    logs += k * np.log(shared) + shape * np.log1p(-shared)
    return samples + 2 * k[logs > _UNDERFLOW], np.exp(logs[logs > _UNDERFLOW])


def threshold_outcomes(detector: str, joint: Floats, parties: tuple[int, ...]) -> Floats:
    """The probability of each outcome of a period, for a threshold detector.

    `joint` holds the probabilities of the readings, with the axes of `reading_probabilities`.
    """
    size = len(joint)
    cases = np.indices(joint.shape).reshape(joint.ndim, -1).T
    decisions = combine(detector, cases[:, :2], cases[:, 2:4], cases[:, 4:], parties)
    table = np.bincount(
        decisions.outcomes(size), joint.ravel() / size**2, int(np.prod(outcome_shape(size)))
    )
    return table.astype(float).reshape(outcome_shape(size))


def _clean_cells(scale: float, freedoms: Floats, cuts: tuple[Floats, Floats]) -> Floats:
    """The probability that a noiseless level lies in each of Alice's and Bob's decision intervals.

    The level is `scale` times a chi-square, and `cuts` holds each party's thresholds. The axes are
    (entry of `freedoms`, Alice's interval, Bob's interval).
    """
    alice, bob = (np.concatenate([[0], c / scale, [np.inf]]) for c in cuts)
    samples = freedoms[:, None, None]
    low, high = np.maximum.outer(alice[:-1], bob[:-1]), np.minimum.outer(alice[1:], bob[1:])
    high = np.maximum(low, high)
    above = special.chdtrc(samples, low) - special.chdtrc(samples, high)
    below = special.chdtr(samples, high) - special.chdtr(samples, low)
    cells: Floats = np.where(low > samples, above, below)
    return cells


def _noisy_cells(
    level: float,
    scale: float,
    freedoms: Floats,
    noise: float,
    samples: int,
    cuts: tuple[Floats, Floats],
) -> Floats:
    energy, widths = _energy_grid(level, noise, samples, np.concatenate(cuts))
    scaled, shapes = energy / (2 * scale), freedoms[:, None] / 2
    weights = widths * np.exp(shapes * np.log(scaled) - scaled - special.gammaln(shapes))
    alice, bob = (
        _cells_given(energy * samples / noise, c * samples / noise, samples) for c in cuts
    )
    cells: Floats = np.tensordot(weights, alice[:, :, None] * bob[:, None], 1)
    return cells


def _energy_grid(level: float, noise: float, samples: int, cuts: Floats) -> tuple[Floats, Floats]:
    """Quadrature (nodes, weights) for integrating over a window's mean square x before any noise.

    The nodes are values of x, denser near the thresholds `cuts`. The weights are for d(ln x).
    """
    lowest = max(level * 2 * special.gammaincinv(samples / 2, 1e-290) / samples, level * 1e-24)
    highest = level * 2 * special.gammainccinv(samples / 2, 1e-290) / samples
    widths = np.sqrt((4 * cuts * noise + 2 * noise**2) / samples)[:, None]
    reach = np.concatenate([np.arange(0, 40.0, 2), 40 * 2.0 ** np.arange(12)])
    near = (cuts[:, None] - noise + widths * np.concatenate([reach, -reach])).ravel()
    spread = [np.geomspace(lowest, highest, 60), np.linspace(lowest**0.5, highest**0.5, 60) ** 2]
    edges = np.log(np.unique(np.clip(np.concatenate([*spread, near]), lowest, highest)))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    energy = np.exp(edges[:-1, None] + half * (nodes + 1)).ravel()
    return energy, (half * weights).ravel()


def _cells_given(centrality: Floats, cuts: Floats, samples: int) -> Floats:
    """The probability that a noncentral chi-square lies in each interval that the `cuts` bound.

    The axes are (noncentrality, interval). Each is computed from the smaller tail, for precision.
    """
    from scipy.stats import ncx2

    mean = samples + centrality[:, None]
    distance = (cuts - mean) / np.sqrt(2 * samples + 4 * centrality[:, None])
    tail = special.ndtr(-abs(distance))
    shift, cut = np.broadcast_arrays(centrality[:, None], cuts)
    # Below the mean the tail is thinner than a normal one, so there it can be cut off as zero.
    lower = (shift < _NEARLY_NORMAL) & (distance <= 0) & (distance > -38)
    upper = (shift < _NEARLY_NORMAL) & (distance > 0)
    tail[lower] = special.chndtr(cut[lower], samples, shift[lower])
    tail[upper] = ncx2.sf(cut[upper], samples, shift[upper])
    below = np.pad(np.where(distance > 0, 1 - tail, tail), ((0, 0), (1, 1)), constant_values=(0, 1))
    above = np.pad(np.where(distance > 0, tail, 1 - tail), ((0, 0), (1, 1)), constant_values=(1, 0))
    return np.maximum(np.where(below[:, :-1] < 0.5, np.diff(below), -np.diff(above)), 0)


def likelihood_outcomes(
    detector: str,
    gain: Floats,
    samples: int,
    expected: tuple[Expectation, Expectation],
    *,
    symmetric: bool,
) -> Floats | None:
    """The probability of each outcome of a period, for a likelihood detector.

    `gain` is (Alice's resistor, Bob's, signal, source), for white sources of rms 1.

    None where the integrals do not converge, which happens only with very few samples.
    """
    table = np.zeros(outcome_shape(2))
    for a, b in np.ndindex(2, 2):
        if a > b and symmetric:
            table[a, b, ..., 0] = table[b, a, ..., 0].T
            continue
        forms, limits = np.empty((2, gain.shape[-1], gain.shape[-1])), np.empty(2)
        for side, (own, far) in enumerate(((a, b), (b, a))):
            form, constant = negative_log_likelihood(detector, expected[side])
            own_gain = gain[a, b, OWN_SIGNALS[side]]
            forms[side] = own_gain.T @ (form[own, far] - form[own, 1 - far]) @ own_gain
            limits[side] = samples * (constant[own, 1 - far] - constant[own, far])
        found = [_exceedance(forms[which], limits[which], samples) for which in ([0], [1], [0, 1])]
        (alice, bob, both), grid_errors = np.array(found).T
        if not grid_errors.max() <= _TOLERANCE * max(alice, bob):
            return None
        both = min(max(both, 0), alice, bob)
        wrong = np.array([[1 - alice - bob + both, bob - both], [alice - both, both]]) / 4
        table[a, b, ..., 0] = wrong[np.ix_([b, 1 - b], [a, 1 - a])]
    return table


def _exceedance(forms: Floats, limits: Floats, samples: int) -> tuple[float, float]:
    """The probability that each quadratic form exceeds its limit at once, and its numerical error.

    A form is zᵀAz summed over `samples` vectors z of white noise, for a matrix A in `forms`. The
    error is estimated as the change when the integration step is doubled.
    """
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
    # Opposite points give conjugate values, so only the first half and the centre are computed.
    away = away.reshape(-1, len(forms))[: volume.size // 2 + 1]
    spectrum = np.linalg.eigvalsh(np.tensordot(away, whitened, 1))
    exponent = -samples / 2 * np.log(1 - 2j * spectrum).sum(axis=-1) - 1j * away @ limits
    half = (np.exp(exponent) / np.prod(saddle.theta + 1j * away, axis=-1)).real
    terms = np.concatenate([half, half[-2::-1]]).reshape(volume.shape) * volume
    terms *= np.exp(saddle.log_scale - saddle.theta @ limits)
    coarse = terms[(slice(None, None, 2),) * len(forms)].sum() * 2 ** len(forms)
    return float(terms.sum()), float(abs(terms.sum() - coarse))
