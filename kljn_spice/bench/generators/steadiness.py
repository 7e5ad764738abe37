"""Measures how much the skew between the parties' clocks varies, through drift or jitter.

Clocks that are apart by +s in some periods and by -s in others have no mean skew, yet leak as much
as a steady s if Eve tracks them. The delay of each ramp in each period is therefore estimated. One
estimate is mostly noise, but the noise of two ramps is independent, so the covariance of their
skews is the variance of the true skew. An error of the capture's clock cancels in a skew.
"""

import math

import numpy as np
from scipy import special

from kljn_spice.bench.generators.departures import CERTAIN
from kljn_spice.bench.generators.fading import Fading, Ramp, read_ramps
from kljn_spice.bench.generators.recovery import Generators, evenly
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.values.arrays import Floats

_MOST_EDGES, _FEWEST_EDGES = 2000, 30
# Trial delays, as fractions of `Ramp.reach`. They are densest near 0, for a low-noise capture.
_TRIED = np.sinh(np.linspace(-4, 4, 41)) / math.sinh(4)
# Standard deviations of the delay's priors, in the same unit. The first finds a faint wander, by
# giving little weight to a ramp whose delay is uncertain. The last measures a large one accurately.
_EXPECTED = np.array([0.05, 0.15, 0.5])
_LEAST_GAIN = 0.05


def measure_wander(generators: Generators, fading: Fading) -> float | None:
    """The rms of the clock skew about its mean, in samples, or None if it is not significant."""
    count = len(generators.resistors)
    if count < _FEWEST_EDGES + 3:
        return None
    before = evenly(np.arange(1, count - 2), _MOST_EDGES)
    places = np.zeros((len(PARTIES), 2, count, len(_EXPECTED)))
    for party, resistor, rows in generators.each():
        rows = rows[np.isin(rows, [before, before + 1])]
        if len(rows) < 2:
            continue
        mean_place = float(fading.places[party, resistor].mean())
        ramps = read_ramps(generators, party, resistor, rows, mean_place, fading.clear)
        for side, ramp in enumerate(ramps):
            own = ramp.way * _own_places(ramp)
            places[party, side, rows] = own - own.mean(axis=0)
    rising, falling = places[1] - places[0]
    # A clock may slip once for each period, or anew at each edge.
    products = np.hstack([falling[before] * rising[before], falling[before] * rising[before + 1]])
    variances = products.mean(axis=0)
    is_certain = variances > CERTAIN * products.std(axis=0, ddof=1) / math.sqrt(len(products))
    return math.sqrt(variances[is_certain].max()) if is_certain.any() else None


def _own_places(ramp: Ramp) -> Floats:
    """Estimates how far a ramp is from its usual delay in each period, in samples.

    The result is indexed by (period, prior), for Gaussian priors of three widths. Each estimate is
    the posterior mean, scaled up to undo the prior's pull towards 0.
    """
    tried, expected = ramp.reach * _TRIED, ramp.reach * _EXPECTED
    values, costs = ramp.values - ramp.values.mean(axis=0), []
    for stray in tried:
        covariance = ramp.noise.at(ramp.rough + stray, has_baseline=True)
        squares = np.einsum("ki,ki->k", values @ np.linalg.inv(covariance), values)
        costs.append(squares + np.linalg.slogdet(covariance)[1])
    priors = np.log(np.gradient(tried)) - (tried / expected[:, None]) ** 2 / 2
    weights = special.softmax(priors - np.transpose(costs)[:, None] / 2, axis=-1)
    means = weights @ tried
    left = (weights @ tried**2 - means**2).mean(axis=0) / expected**2
    return np.asarray(means / np.maximum(1 - left, _LEAST_GAIN))
