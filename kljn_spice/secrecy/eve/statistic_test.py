"""Turns a named attack's statistic into log-odds between two hypotheses, such as L/H and H/L.

For each pair of resistors Eve's samples are Gaussian. By the Wiener-Khinchin theorem, their
covariance at a lag k is the inverse Fourier transform of H Hᴴ, with H the AC response.

A statistic s that is about normal, with means m₁ and m₂ and a variance v, gives

    ln(L₂ / L₁) = (m₂ - m₁) (s - (m₁ + m₂) / 2) / v.

The input `visible` is (signal, period, sample): the four probes, then Eve's injected current.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import INJECTION, PROBES, Probes
from kljn_spice.secrecy.eve.attacks import Statistic
from kljn_spice.values.arrays import Floats

# The four probes, and the current that Eve injects.
VISIBLE = [*range(len(PROBES)), INJECTION]
# A longer window is taken as independent blocks, which loses only what lies across their joints.
_LONGEST_BLOCK = 200
_DRAWS = 200
# In standard deviations. A statistic that should show nothing still gets a sign, in case it does.
_LEAST_SEPARATION = 1e-6


@dataclass(frozen=True)
class Gaussian:
    """The Gaussian distribution of one block of Eve's samples. `mean` is (signal, sample).

    `axes` is (signal, axis, sample): the principal axes, each as long as its standard deviation.
    """

    mean: Floats
    axes: Floats


def block_length(samples: int) -> int:
    return samples // math.ceil(samples / _LONGEST_BLOCK)


def hypothesis(
    response: Response, pair: tuple[int, int], units: Floats, noise: Floats, samples: int
) -> Gaussian:
    """The Gaussian distribution of a block of Eve's steady-state samples, for one resistor pair.

    Each signal is divided by its entry in `units`. `noise` is the rms noise of each of her probes,
    in V or A, and `samples` is the block's length.
    """
    length = 2 ** max(13, math.ceil(math.log2(64 * response.delay + 1)))
    gain = response.on_bins(pair, length)[:, VISIBLE] / units[VISIBLE, None]
    by_lag = np.fft.irfft(gain @ gain.conj().swapaxes(1, 2), axis=0)
    by_lag[0, : len(PROBES), : len(PROBES)] += np.diag((noise / units[: len(PROBES)]) ** 2)
    lags = np.subtract.outer(np.arange(samples), np.arange(samples))
    covariance = by_lag[lags].transpose(2, 0, 3, 1).reshape(len(VISIBLE) * samples, -1)
    mean = np.outer((response.offset[pair] / units)[VISIBLE], np.ones(samples))
    variances, axes = np.linalg.eigh(covariance)
    axes = (axes * np.sqrt(np.maximum(variances, 0))).reshape(*mean.shape, -1).swapaxes(1, 2)
    return Gaussian(mean, axes)


@dataclass(frozen=True)
class StatisticTest:
    statistic: Statistic
    slope: float
    midpoint: float

    @classmethod
    def between(cls, statistic: Statistic, first: Gaussian, second: Gaussian) -> Self:
        (low, high), variances = np.transpose([_moments(statistic, c) for c in (first, second)])
        deviation = math.sqrt(variances.mean()) or 1.0
        separation = max(abs(high - low) / deviation, _LEAST_SEPARATION)
        return cls(statistic, math.copysign(separation, high - low) / deviation, (low + high) / 2)

    def __call__(self, visible: Floats) -> Floats:
        """Each period's log-odds for the second hypothesis (such as HL) against the first (LH).

        `visible` is Eve's samples as (signal, period, sample). A long window is split into blocks,
        whose log-odds add.
        """
        signals, periods, samples = visible.shape
        length = block_length(samples)
        blocks = visible[:, :, : samples // length * length].reshape(signals, -1, length)
        odds = self.slope * (_evaluate(self.statistic, blocks) - self.midpoint)
        total: Floats = odds.reshape(periods, samples // length).sum(axis=1)
        return total


def _evaluate(statistic: Statistic, visible: Floats) -> Floats:
    *probes, injection = visible
    return statistic(Probes(*probes), injection)


def _moments(statistic: Statistic, case: Gaussian) -> tuple[float, float]:
    """The mean and the variance of a statistic of samples from the Gaussian `case`.

    The mean is exact for a quadratic: its value at the centre, plus its curvature on each axis. The
    variance is estimated from random draws.
    """
    mean, steps = case.mean[:, None], case.axes
    centre = _evaluate(statistic, mean)[0]
    bend = _evaluate(statistic, mean + steps) + _evaluate(statistic, mean - steps) - 2 * centre
    draws = np.random.default_rng(0).standard_normal((_DRAWS, steps.shape[1])) @ steps
    return float(centre + bend.sum() / 2), float(_evaluate(statistic, mean + draws).var())
