"""What the named attacks expect in the measured window, from the public design alone.

For each pair of resistors her samples are Gaussian. By the Wiener-Khinchin theorem, their
covariance at a lag k is the inverse Fourier transform of H Hᴴ, with H the AC response.
"""

import math
from dataclasses import dataclass

import numpy as np

from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.probes import PROBES
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import INJECTION

# The four probes, and the current that she injects herself.
VISIBLE = [*range(len(PROBES)), INJECTION]
# A longer window is taken as independent blocks, which loses only what lies across their joints.
_LONGEST_BLOCK = 200


@dataclass(frozen=True)
class Gaussian:
    """One block of what she sees: `mean` is (signal, sample).

    `axes` is (signal, axis, sample): the principal axes, each as long as its standard deviation.
    """

    mean: Floats
    axes: Floats


def block_length(samples: int) -> int:
    return samples // math.ceil(samples / _LONGEST_BLOCK)


def hypothesis(
    response: Response, pair: tuple[int, int], units: Floats, noise: Floats, samples: int
) -> Gaussian:
    """Her view of the settled circuit, in `units`, through probes with rms `noise`."""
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
