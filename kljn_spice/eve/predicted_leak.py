"""What the best passive Eve learns from a mixed period, predicted from the AC response.

For the two orders of the resistors her samples are Gaussian, with densities p₀ and p₁. Their
Chernoff function M(s) = ∫ p₀^(1-s) p₁^s is a product over the generalised eigenvalues of the two
covariances. With m(t) = Re M(1/2 + it), her error rate and her doubt in bits are exactly

    P = 1/(2π) ∫ m(t) / (1/4 + t²) dt   and   H = 1/(2 ln 2) ∫ m(t) / ((1/4 + t²) cosh πt) dt,

over t from 0 on. The ramps and the first samples of the window are modelled exactly, and each
further sample adds what the spectrum gives. Abrupt edges and injected charge are not in the AC
response.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.design.design import Design
from kljn_spice.eve.blocks import BlockDensity, modelled_noise, settled_factor
from kljn_spice.eve.likelihood import Pair
from kljn_spice.signals.arrays import Complexes, Floats
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import PROBES

_EXACT_SAMPLES = 12
_BAND = (np.arange(48) + 0.5) / 48
# t = sinh(u) / 2, so that dt / (1/4 + t²) = 2 du / cosh u.
_STEP = 0.04
_U = np.arange(_STEP / 2, 14, _STEP)
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Leak:
    """Her chance to tell the order of a mixed period, and the bits that it hides from her."""

    success: float
    doubt: float


@dataclass(frozen=True)
class _Contrast:
    """Independent coordinates where p₀ is N(0, 1) and p₁ is N(d, 1/μ), each `counts` times over."""

    precisions: Floats
    squared_shifts: Floats
    counts: Floats

    def log_chernoff(self, s: Complexes) -> Complexes:
        mu, s = self.precisions, s[:, None]
        blend = 1 - s + s * mu
        shift = s * (1 - s) * mu / blend @ self.squared_shifts
        value: Complexes = ((s * np.log(mu) - np.log(blend)) @ self.counts - shift) / 2
        return value


def predicted_leak(design: Design, response: Response, samples: float | None = None) -> Leak:
    """The mean over the pairs of resistors. `samples` stands for N, and may be a fraction."""
    length = design.guard + (samples or design.samples)
    short = design.replace(guard=0, samples=int(min(length, _EXACT_SAMPLES)), break_time=0)
    noise = modelled_noise(design)
    t = np.sinh(_U) / 2
    leaks = []
    for low, high in itertools.combinations(range(len(design.bank)), 2):
        orders = ((low, high), (high, low))
        steady = np.diff([response.offset[o][: len(PROBES)] / noise for o in orders], axis=0)[0]
        parts = [
            _exact_part(short, response, orders, noise, steady),
            *_further_samples(design, response, orders, noise, steady, length - short.samples),
        ]
        weights = np.exp(sum(p.log_chernoff(0.5 + 1j * t) for p in parts)).real * 2 / np.cosh(_U)
        doubt = weights @ (1 / np.cosh(np.minimum(np.pi * t, 700))) / (2 * math.log(2))
        leaks.append((1 - weights.sum() * _STEP / (2 * np.pi), doubt * _STEP))
    success, doubt = np.clip(np.mean(leaks, axis=0), [0.5, 0], 1).tolist()
    return Leak(success, doubt)


def _exact_part(
    design: Design, response: Response, orders: Sequence[Pair], noise: Floats, steady: Floats
) -> _Contrast:
    block = range(design.period_samples * design.eve_rate)
    shift = np.tile(steady, len(block))
    factors = [
        (settled_factor(design, response, order, block) / noise[:, None]).reshape(len(shift), -1)
        for order in orders
    ]
    # Outside this subspace, both orders give the same white noise.
    spans = [BlockDensity.of(factor).projection for factor in factors]
    basis = np.linalg.qr(np.column_stack([*spans, shift]))[0].T
    first, second = (_covariance((basis @ factor)[None]) for factor in factors)
    return _contrast(first, second, basis @ shift, 1.0)


def _further_samples(
    design: Design,
    response: Response,
    orders: Sequence[Pair],
    noise: Floats,
    steady: Floats,
    count: float,
) -> list[_Contrast]:
    def covariances(band: Floats) -> list[Complexes]:
        # Her noise is white at her own rate, so only a share of it falls in the band.
        in_band = noise[:, None] / math.sqrt(design.eve_rate)
        return [_covariance(response.at(o, band)[:, : len(PROBES)] / in_band) for o in orders]

    shift = steady * math.sqrt(design.eve_rate * count)
    at_dc, in_band = covariances(np.zeros(1)), covariances(_BAND)
    return [
        _contrast(at_dc[0], at_dc[1], shift, 0.0),
        _contrast(in_band[0], in_band[1], 0 * shift, count / len(_BAND)),
    ]


def _covariance(factors: NDArray[Any]) -> NDArray[Any]:
    """With her own noise, from (frequency, i, source)."""
    covariance: NDArray[Any] = np.eye(factors.shape[1]) + factors @ factors.conj().swapaxes(1, 2)
    return covariance


def _contrast(first: NDArray[Any], second: NDArray[Any], shift: Floats, count: float) -> _Contrast:
    """From the two covariances, as (frequency, i, j), and the difference of the means."""
    whitening = np.linalg.inv(np.linalg.cholesky(first))
    variances, axes = np.linalg.eigh(whitening @ second @ whitening.conj().swapaxes(1, 2))
    shifts = abs(axes.conj().swapaxes(1, 2) @ whitening @ shift) ** 2
    telling = abs(variances - 1) + shifts > _NEGLIGIBLE
    precisions = 1 / np.maximum(variances[telling], 1e-30)
    return _Contrast(precisions, shifts[telling], np.full(len(precisions), count))
