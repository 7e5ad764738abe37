"""Estimates how far the residual, the transient minus the AC steady state, changes the BER.

An error occurs when a period's decision statistics Q, such as its levels, pass their thresholds.
The error's saddle point θ is its sensitivity: adding ΔQ to the statistics multiplies its
probability by exp(θ·ΔQ). The transient and the steady state are given the same noise, so each
period has its own ΔQ, with no sampling error. The mean of exp(θ·ΔQ) over periods that are close to
the error is the ratio of the transient's BER to the predicted one.

An ordinary period is far from any error, so only a deviation from the mean towards an error counts.
With y = θ·(Q - E Q), its factor is exp(max(y, 0) - max(y in steady state, 0)). Otherwise a clipped
peak would count as an error's cause in a period that it leaves harmless.

A few hundred periods can understate the mean factor a millionfold. If a residual is itself noise,
such as one sample taken with the wrong resistor connected, then in some fraction f of the periods
θ·ΔQ is s z², for a scale s and a normal z. The errors come from a z too large for a short run to
meet. To allow for them, s and f are fitted to the first two moments of θ·ΔQ, and the fitted tail is
added.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from kljn_spice.link.statistics.tally import ResidualSums
from kljn_spice.values.arrays import Bools, Floats, Ints

# A prediction holds to within this factor, or for a BER under 2e-10, to this fraction of its ln.
_TOLERATED_FACTOR, _OF_EXPONENT = 1.25, 0.01
# Keeps the sums of the factors within double precision.
LARGEST_EXPONENT = 680.0
# A few ordinary periods say little, so this many with no residual are added as a prior.
_PRIOR_PERIODS = 4
_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class ErrorEvents:
    """The error events of a design's detectors, each with its probability and its sensitivity.

    An event's *exponent* is a linear function of a period's second moments: a disturbance that
    raises it by x makes the event exp(x) times as likely. `forms` holds its coefficients as (event,
    party, signal, signal), and `means` its expected value. `pairs` holds each event's resistors,
    and `by_detector` the indices of each detector's events.
    """

    pairs: Ints
    forms: Floats
    means: Floats
    log_probabilities: Floats
    by_detector: dict[str, Ints]

    def exponents(self, moments: Floats) -> Floats:
        """How far a period's measured second moments lean towards each error event, as a logarithm.

        A disturbance that adds x to the result makes the event exp(x) times as likely. `moments` is
        (..., party, signal, signal), and the result is (..., event).
        """
        return np.tensordot(moments, self.forms, ((-3, -2, -1), (1, 2, 3)))

    def are_possible(self, resistors: Ints) -> Bools:
        """Whether each period has the resistor pair of each event, as (period, event)."""
        return np.asarray((resistors[:, None] == self.pairs).all(axis=-1))

    def factors(self, exponents: Floats) -> Floats:
        """The factor exp(exponent) by which each error event becomes more likely.

        It is capped so that the event's probability does not exceed 1.
        """
        return np.exp(np.minimum(exponents, np.minimum(-self.log_probabilities, LARGEST_EXPONENT)))

    def log_total(self, detector: str) -> float:
        return float(special.logsumexp(self.log_probabilities[self.by_detector[detector]]))

    def fractions(self, detector: str) -> Floats:
        """The fraction of a detector's errors that each of its events makes."""
        own = self.log_probabilities[self.by_detector[detector]]
        return np.asarray(np.exp(own - self.log_total(detector)))

    def tolerance(self, detector: str) -> float:
        """The largest |ln(transient's BER / predicted BER)| for which the prediction holds."""
        return max(math.log(_TOLERATED_FACTOR), -_OF_EXPONENT * self.log_total(detector))


def tally_residuals(
    events: ErrorEvents, resistors: Ints, paired: Floats, weights: Floats | None = None
) -> ResidualSums:
    """Sum how much the transient's departure from steady state changes each error's probability.

    `paired` holds the transient's second moments and the steady state's, as (2, period, ...).
    `weights` are the importance-sampling weights, if any.
    """
    transient, steady = np.maximum(events.exponents(paired) - events.means, 0)
    counted = events.are_possible(resistors) * (1.0 if weights is None else weights[:, None])
    rises = np.clip(transient - steady, 0, LARGEST_EXPONENT)
    terms = (1, events.factors(transient - steady), rises, rises**2)
    return ResidualSums(*((counted * term).sum(axis=0) for term in terms))


@dataclass(frozen=True)
class TrialFindings:
    """The results of a short trial transient that checks the AC prediction.

    `ordinary` sums the residual's effect on errors in the periods of unbiased noise. `near_errors`
    holds, for each period biased to be close to an error, the factor by which the residual changes
    the error's probability. `by_peaks` is the fraction that large signal peaks may add to the BER.
    The last two are by detector.
    """

    ordinary: ResidualSums
    near_errors: Mapping[str, Floats]
    by_peaks: Mapping[str, float]


def ber_bounds(
    events: ErrorEvents, detector: str, own: ResidualSums | None, trial: TrialFindings | None
) -> tuple[float, float]:
    """Lower and upper bounds on the ratio of a detector's transient BER to its predicted BER."""
    found, added = [1.0], 0.0
    if trial:
        own = own + trial.ordinary if own else trial.ordinary
        factors, added = trial.near_errors[detector], trial.by_peaks.get(detector, 0.0)
        mean = max(float(factors.mean()), 1e-300)
        reach = _STANDARD_ERRORS * float(np.std(factors / mean, ddof=1)) / math.sqrt(len(factors))
        found += [mean * math.exp(-reach), mean * math.exp(reach)]
    if own:
        means = (own.factors + _PRIOR_PERIODS) / (own.weights + _PRIOR_PERIODS)
        members = events.by_detector[detector]
        found.append(float(events.fractions(detector) @ means[members]))
        tails = _log_tails(events, own)[members] - events.log_total(detector)
        added += float(np.exp(np.minimum(tails, LARGEST_EXPONENT)).sum())
    return min(found), max(found) + added


def _log_tails(events: ErrorEvents, sums: ResidualSums) -> Floats:
    """For each error event, ln of the probability that the residual alone causes the error.

    It is extrapolated from the mean and mean square of the residual's effect, held in `sums`.
    """
    rises, squares = np.maximum(sums.rises, 1e-100), np.maximum(sums.squares, 1e-200)
    scale = squares / (3 * rises)
    fraction = np.minimum(rises / scale / (sums.weights + _PRIOR_PERIODS), 1)
    # The signal's noise in the affected samples adds to the residual's effect, at most doubling it.
    return np.asarray(np.log(fraction) + (events.log_probabilities - 1) / (4 * scale))
