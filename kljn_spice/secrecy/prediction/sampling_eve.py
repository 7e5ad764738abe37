"""What the best passive Eve learns from a mixed period, predicted from AC analyses.

For the two orders of the resistors her samples are Gaussian, with densities p₀ and p₁. Their
Chernoff function M(s) = ∫ p₀^(1-s) p₁^s is a product over the generalised eigenvalues of the two
covariances. With m(t) = Re M(1/2 + it), her error rate and her doubt in bits are exactly

    P = 1/(2π) ∫ m(t) / (1/4 + t²) dt   and   H = 1/(2 ln 2) ∫ m(t) / ((1/4 + t²) cosh πt) dt,

over t from 0 on. Independent evidence multiplies M. The ramps and the first samples of the window
are modelled exactly, and each further sample adds what the spectrum gives.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.arrays import Complexes, Floats
from kljn_spice.link.signals.noise_sources import power_spectrum
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.secrecy.doubt import Leak, binary_entropy
from kljn_spice.secrecy.eve.blocks import BlockDensity, is_quiet, settled_factor
from kljn_spice.secrecy.eve.instruments import eves_instrument
from kljn_spice.secrecy.eve.likelihood import Pair

# Of the window. A quiet Eve sees beside a sharp band edge, where the spectrum alone tells too
# little.
_EXACT_SAMPLES, _EXACT_FOR_QUIET = 12, 64
_BINS = 48
# t = sinh(u) / 2, so that dt / (1/4 + t²) = 2 du / cosh u.
_STEP = 0.04
_U = np.arange(_STEP / 2, 14, _STEP)
_T = np.sinh(_U) / 2
_NEGLIGIBLE = 1e-7
Orders = tuple[Pair, Pair]


@dataclass(frozen=True)
class Evidence:
    """ln M at each of our values of s, for the signals' powers and for their means."""

    powers: Complexes
    means: Complexes

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.powers + other.powers, self.means + other.means)


def separation(squared: float) -> Complexes:
    """ln M for a normal log-likelihood ratio of variance d²."""
    log_chernoff: Complexes = -(0.25 + _T**2) * squared / 2 + 0j
    return log_chernoff


def leak_of(log_chernoffs: Sequence[Complexes]) -> Leak:
    """The mean over cases that are equally likely, and that she can tell apart."""
    weights = np.exp(log_chernoffs).real.mean(axis=0) * 2 / np.cosh(_U) * _STEP
    doubt = weights @ (1 / np.cosh(np.minimum(np.pi * _T, 700))) / (2 * math.log(2))
    success = float(np.clip(1 - weights.sum() / (2 * np.pi), 0.5, 1))
    return Leak(success, float(np.clip(doubt, 0, binary_entropy(success))) + 0.0)


def mixed_orders(design: Design) -> list[Orders]:
    return [((a, b), (b, a)) for a, b in itertools.combinations(range(len(design.bank)), 2)]


def shortened(design: Design, samples: float | None, exact: int) -> tuple[Design, float]:
    """The period that is modelled exactly, and how many samples it lacks."""
    length = design.guard + (samples or design.samples)
    short = design.replace(guard=0, samples=int(min(length, exact)), break_time=0)
    return short, length - short.samples


def predicted_leak(design: Design, response: Response, samples: float | None = None) -> Leak:
    """The leak that the sampling Eve is predicted to get.

    She is taken to miss abrupt edges and injected charge. `samples` stands for N, and may be a
    fraction.
    """
    short, further = shortened(
        design, samples, _EXACT_FOR_QUIET if is_quiet(design) else _EXACT_SAMPLES
    )
    noise, block = eves_instrument(design).noise, range(short.period_samples * design.eve_rate)
    cases = []
    for orders in mixed_orders(design):
        factors = [settled_factor(short, response, o, block) / noise[:, None] for o in orders]
        shift = np.tile(steady_shift(response, orders) / noise, len(block))
        period = Contrast.of([factor.reshape(len(shift), -1) for factor in factors], shift)
        # Her noise is white at her own rate, so only a share of it falls in the band.
        in_band = noise / math.sqrt(design.eve_rate)
        folded = design.eve_rate == 1
        found = period.evidence() + settled_evidence(
            response, orders, in_band, further, folded=folded
        )
        cases.append(found.powers + found.means)
    return leak_of(cases)


def steady_shift(response: Response, orders: Orders) -> Floats:
    shift: Floats = (response.offset[orders[1]] - response.offset[orders[0]])[: len(PROBES)]
    return shift


@dataclass(frozen=True)
class Contrast:
    """What tells the two orders apart.

    Each order's factor F as (frequency, i, source), and the difference of their means.

    They are in units of her noise, so that a covariance is 1 + F Fᴴ.
    """

    first: NDArray[Any]
    second: NDArray[Any]
    shift: Floats

    @classmethod
    def of(cls, factors: Sequence[Floats], shift: Floats) -> Self:
        """The contrast in one long vector of samples.

        Outside these axes, both orders give white noise.
        """
        densities = [BlockDensity.of(factor) for factor in factors]
        first, second = (density.axes * np.sqrt(density.values) for density in densities)
        reduced = np.asarray(np.linalg.qr(np.column_stack([first, second, shift]), mode="r"))
        split = first.shape[1]
        return cls(reduced[None, :, :split], reduced[None, :, split:-1], reduced[:, -1])

    def evidence(self, gain: float = 1.0, count: float = 1.0) -> Evidence:
        """The evidence with signals `gain` times as large, and each frequency `count` times."""
        # QR keeps the digits that forming a covariance would lose beyond about 80 dB.
        first, second = (_root(gain * factor) for factor in (self.first, self.second))
        axes, roots, _ = np.linalg.svd(np.linalg.solve(first, second))
        whitened = np.linalg.solve(first, gain * self.shift[None, :, None])
        shifts = abs(axes.conj().swapaxes(1, 2) @ whitened)[..., 0] ** 2
        telling = abs(roots**2 - 1) + shifts > _NEGLIGIBLE
        mu, s = roots[telling] ** -2, 0.5 + 1j * _T[:, None]
        blend = 1 - s + s * mu
        powers = (s * np.log(mu) - np.log(blend)).sum(axis=1) * count / 2
        return Evidence(powers, -(s * (1 - s) * mu / blend) @ shifts[telling] / 2)


def _root(factor: NDArray[Any]) -> NDArray[Any]:
    """L, such that L Lᴴ = 1 + F Fᴴ."""
    size = factor.shape[1]
    unit = np.broadcast_to(np.eye(size), (len(factor), size, size))
    stacked = np.concatenate([factor, unit], axis=2).conj().swapaxes(1, 2)
    root: NDArray[Any] = np.asarray(np.linalg.qr(stacked, mode="r")).conj().swapaxes(1, 2)
    return root


def settled_evidence(
    response: Response, orders: Orders, noise: Floats, samples: float, *, folded: bool = False
) -> Evidence:
    """The evidence of so many settled samples. `noise` is her rms within the band, for each probe.

    With `folded`, she has only the parties' own samples.
    """
    reach = 2 if response.rolloff and not folded else 1
    band = (np.arange(_BINS * reach) + 0.5) / _BINS

    def factor(order: Pair, band: Floats) -> Complexes:
        gain = response.at(order, band) if reach == 1 else response.transfer(order, band)
        if reach > 1:
            gain[..., : response.generators] *= np.sqrt(power_spectrum(band, response.rolloff))[
                :, None, None
            ]
            gain[band > 1, :, response.generators :] = 0
        return gain[:, : len(PROBES)] / noise[:, None]

    shift = steady_shift(response, orders) / noise * math.sqrt(samples)
    at_dc = Contrast(factor(orders[0], np.zeros(1)), factor(orders[1], np.zeros(1)), shift)
    in_band = Contrast(factor(orders[0], band), factor(orders[1], band), 0 * shift)
    return at_dc.evidence(count=0) + in_band.evidence(count=samples / _BINS)
