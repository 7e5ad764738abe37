"""BERs worked out from the paper's rules, with no code of the package.

Levels are in units of the lowest ideal one. A table of chances is indexed by the two parties'
readings of the far resistor.
"""

import itertools

import numpy as np
from scipy import linalg, optimize, stats

PAIRS = list(itertools.product((0, 1), repeat=2))


def best_thresholds(alpha):
    mixed = 2 * alpha / (1 + alpha)
    return [a * b * np.log(b / a) / (b - a) for a, b in ((1, mixed), (mixed, alpha))]


def above_or_below(level, cuts, samples, noise=0.0, cdf=None):
    """The chances that each party's mean square is under (0) or over (1) its own cut."""
    if not noise:
        law = stats.chi2(samples, scale=level / samples)
        below = (lambda x: cdf(x / level)) if cdf else law.cdf
        above = (lambda x: 1 - cdf(x / level)) if cdf else law.sf
        between = abs(below(cuts[0]) - below(cuts[1]))
        if min(cuts) > level:
            between = abs(above(cuts[0]) - above(cuts[1]))
        split = [between * (cuts[1] < cuts[0]), between * (cuts[0] < cuts[1])]
        return np.array([[below(min(cuts)), split[0]], [split[1], above(max(cuts))]])
    energy = level * np.geomspace(0.02, 8, 1500)
    weights = stats.chi2.pdf(energy, samples, scale=level / samples) * np.gradient(energy)
    given = stats.ncx2(samples, energy * samples / noise, scale=noise / samples)
    alice, bob = (np.array([given.cdf(cut), given.sf(cut)]) for cut in cuts)
    return (alice * weights) @ bob.T


def jvcd_probabilities(alpha=10, samples=100, thresholds=None, snr=None, gain=1, cdf=None):
    """For each pair of resistors, the chances of the readings that raise no flag."""
    levels = gain * np.array([1, 2 * alpha / (1 + alpha), alpha])
    noise = 0.0 if snr is None else levels.mean() * 10 ** (-snr / 10)
    cuts = thresholds or best_thresholds(alpha)
    tables = {}
    for a, b in PAIRS:
        voltage = above_or_below(levels[a + b], (cuts[a], cuts[b]), samples, noise, cdf)
        current = above_or_below(levels[2 - a - b], (cuts[1 - a], cuts[1 - b]), samples, noise, cdf)
        tables[a, b] = voltage * current[::-1, ::-1]
    return tables


def voltage_probabilities(alpha=10, samples=100):
    levels, cuts = (1, 2 * alpha / (1 + alpha), alpha), best_thresholds(alpha)
    return {(a, b): above_or_below(levels[a + b], (cuts[a], cuts[b]), samples) for a, b in PAIRS}


def flip_rates(tables):
    """Flip's BER and its share of unequal states, where a flag holds the states."""
    moves, errors = np.zeros((4, 4)), np.zeros(4)
    for (start, (sa, sb)), (a, b), (ra, rb) in itertools.product(enumerate(PAIRS), PAIRS, PAIRS):
        probability = tables[a, b][ra, rb] / 4
        sent, read = (a ^ sa, b ^ sb), (ra ^ sa, rb ^ sb)
        errors[start] += probability * ((read[0] != sent[1]) + (read[1] != sent[0]))
        after = (sa ^ ((sent[0], read[0]) == (1, 0)), sb ^ ((read[1], sent[1]) == (1, 0)))
        moves[start, PAIRS.index(after)] += probability
    # Grassmann, Taksar and Heyman's elimination, which never subtracts.
    for last in (3, 2, 1):
        moves[:last, last] /= moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
    shares = np.ones(4)
    for state in (1, 2, 3):
        shares[state] = shares[:state] @ moves[:state, state]
    shares /= shares.sum()
    read = sum(table.sum() for table in tables.values()) / 4
    return shares @ errors / (2 * read), shares[1] + shares[2]


def window_powers(spectrum, samples):
    """The weights of the chi-squares in a mean square, from a spectrum over the band's
    midpoints.
    """
    band = (np.arange(len(spectrum)) + 0.5) / len(spectrum)
    lags = np.cos(np.pi * np.outer(np.arange(samples), band)) @ spectrum / len(band)
    return linalg.eigvalsh(linalg.toeplitz(lags)) / samples


def tail(powers, limit):
    """The chance of passing a limit, away from the mean, by Lugannani and Rice's formula."""
    t = optimize.brentq(
        lambda t: (powers / (1 - 2 * t * powers)).sum() - limit, -1e7, 0.4999 / powers.max()
    )
    w = np.sqrt(2 * t * limit + np.log1p(-2 * t * powers).sum())
    u = abs(t) * np.sqrt(2 * ((powers / (1 - 2 * t * powers)) ** 2).sum())
    return stats.norm.sf(w) + stats.norm.pdf(w) * (1 / u - 1 / w)


def cat5e_current_ber(alpha, metres, bandwidth, samples, warp=lambda band: band):
    """The classic BER of the current detector, from the telegrapher's equations, at R_L = 1 kΩ."""
    omega = 2 * np.pi * bandwidth * warp((np.arange(4000) + 0.5) / 4000)
    series, shunt = (0.188 + 525e-9j * omega) * metres, 52e-12j * omega * metres
    angle, impedance = np.sqrt(series * shunt), np.sqrt(series / shunt)
    a, b, c = np.cosh(angle), impedance * np.sinh(angle), np.sinh(angle) / impedance
    bank, cuts, wrong = (1e3, 1e3 * alpha), best_thresholds(alpha), 0
    for own, far in PAIRS:
        near, other = bank[own], bank[far]
        loop = a * (near + other) + b + c * near * other
        spectrum = (near * abs(c * other + a) ** 2 + other) / abs(loop) ** 2 * 2 * bank[1]
        wrong += tail(window_powers(spectrum, samples), cuts[1 - own]) / 4
    return wrong


def coupled_selective_ber(bandwidth, samples, farads=None, henries=None, alpha=10):
    """The classic BER of the selective detector with calibrated thresholds, at R_L = 1 kΩ.

    Each party has a series capacitor, or an inductor to ground. The lags are integrated on a grid
    that crowds towards 0 Hz, and the window's covariance is then exact.
    """
    edges = np.union1d(np.geomspace(1e-9, 0.02, 2000), np.linspace(0, 1, 4001))
    band = (edges[1:] + edges[:-1]) / 2
    s, bank = 2j * np.pi * bandwidth * band, (1e3, 1e3 * alpha)
    cosines = np.cos(np.pi * np.outer(np.arange(samples), band)) * np.diff(edges)

    def powers(own, far):
        near, other = bank[own], bank[far]
        beyond, passed = other + (2 / (s * farads) if farads else 0), 1
        if henries:
            passed = s * henries / 2 / (other + s * henries / 2)
            beyond = other * passed
        from_far = other * abs(passed) ** 2
        spectrum = near * abs(beyond) ** 2 + from_far * near**2 if own else near + from_far
        lags = cosines @ (spectrum / abs(near + beyond) ** 2)
        return linalg.eigvalsh(linalg.toeplitz(lags)) / samples

    wrong = 0
    for own in (0, 1):
        cases = [powers(own, far) for far in (0, 1)]
        low, high = sorted(case.sum() for case in cases)
        cut = low * high * np.log(high / low) / (high - low)
        wrong += sum(tail(case / cut, 1) for case in cases) / 4
    return wrong
