"""What the best passive Eve learns from a mixed period, predicted from AC analyses.

For the two orders of the resistors Eve's samples are Gaussian, with densities p₀ and p₁. Their
Chernoff function M(s) = ∫ p₀^(1-s) p₁^s is a product over the generalised eigenvalues of the two
covariances. With m(t) = Re M(1/2 + it), her error rate and equivocation in bits are exactly

    P = 1/(2π) ∫ m(t) / (1/4 + t²) dt   and   H = 1/(2 ln 2) ∫ m(t) / ((1/4 + t²) cosh πt) dt,

over t from 0 on. Independent evidence multiplies M. The ramps and the first samples of the window
are modelled exactly, and each further sample adds what the spectrum gives.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import lapack

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.noise_sources import power_spectrum
from kljn_spice.link.signals.playback import hum_waveform
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.skew import non_overlapping_samples
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.secrecy.doubt import Leak, binary_entropy, clipping_probability
from kljn_spice.secrecy.eve.blocks import (
    BlockDensity,
    is_quiet,
    significant_columns,
    steady_state_factor,
)
from kljn_spice.secrecy.eve.instruments import eves_instrument
from kljn_spice.secrecy.eve.likelihood import Pair
from kljn_spice.values.arrays import Complexes, Floats

# Samples of the window that are modelled exactly. A low-noise Eve needs more, because she sees
# beside a sharp band edge, where the spectrum alone tells too little.
_EXACT_SAMPLES, _EXACT_FOR_QUIET = 12, 64
_BINS = 48
_QR_BLOCK = 64
# t = sinh(u) / 2, so that dt / (1/4 + t²) = 2 du / cosh u.
_STEP = 0.04
_U = np.arange(_STEP / 2, 14, _STEP)
_T = np.sinh(_U) / 2
_NEGLIGIBLE = 1e-7
# Eve knows the hum's phase, which is uniformly distributed over the periods.
_HUM_PHASES = 2 * np.pi * (np.arange(12) + 0.25) / 12
Orders = tuple[Pair, Pair]
# Maps frequencies and each order's gains, as (frequency, row, channel), to modified gains.
Shaping = Callable[[Floats, list[Complexes]], list[Complexes]]


@dataclass(frozen=True)
class Evidence:
    """How well Eve's samples tell LH from HL, as the log Chernoff function on a fixed grid of s.

    That is ln ∫ p₀^(1-s) p₁^s, for the samples' densities p₀ and p₁ under the two orders. `powers`
    is the term due to their covariances, and `means` the term due to their means. `means` has a row
    for each phase of the mains hum, or else just one row.
    """

    powers: Complexes
    means: Complexes

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.powers + other.powers, self.means + other.means)

    def extended(self, shorter: "Evidence", times: float) -> "Evidence":
        """Extrapolate linearly to a longer period: self + `times` * (self - `shorter`).

        `shorter` is the same log Chernoff function, computed for a period with fewer samples.
        """
        powers = self.powers + times * (self.powers - shorter.powers)
        return Evidence(powers, self.means + times * (self.means - shorter.means).mean(axis=0))


def separation(squared: float) -> Complexes:
    """The log Chernoff function for a normal log-likelihood ratio of variance d² = `squared`."""
    log_chernoff: Complexes = -(0.25 + _T**2) * squared / 2 + 0j
    return log_chernoff


def leak_of(log_chernoffs: Sequence[Complexes]) -> Leak:
    """Eve's success and equivocation, from log Chernoff functions between LH and HL.

    Each row of each array is one case, such as one phase of the hum. The cases are equally likely
    and she knows which one applies, so the result is the mean over them.
    """
    weights = np.exp(np.vstack(log_chernoffs)).real.mean(axis=0) * 2 / np.cosh(_U) * _STEP
    doubt = weights @ (1 / np.cosh(np.minimum(np.pi * _T, 700))) / (2 * math.log(2))
    success = float(np.clip(1 - weights.sum() / (2 * np.pi), 0.5, 1))
    return Leak(success, float(np.clip(doubt, 0, binary_entropy(success))) + 0.0)


def mixed_orders(design: Design) -> list[Orders]:
    return [((a, b), (b, a)) for a, b in itertools.combinations(range(len(design.bank)), 2)]


def shortened(design: Design, samples: float | None, exact: int) -> tuple[Design, float]:
    """Shorten a design's period so that it is cheap to model exactly.

    Returns a design with no guard and at most `exact` samples between its ramps, and the number of
    samples removed. `samples`, if given, overrides N.
    """
    length = design.guard + (samples or design.samples)
    short = design.replace(guard=0, samples=int(min(length, exact)), break_time=0)
    return short, length - short.samples


def predicted_leak(design: Design, response: Response, samples: float | None = None) -> Leak:
    """The sampling Eve's predicted success and equivocation on a mixed period.

    She is taken to miss abrupt edges and injected charge. `samples` overrides N, and need not be an
    integer.
    """
    exact = _EXACT_FOR_QUIET if is_quiet(design) else _EXACT_SAMPLES * (1 + design.has_dac)
    short, further = shortened(design, samples, exact + 2 * non_overlapping_samples(design))
    cases = []
    for orders in mixed_orders(design):
        found = _exact_evidence(short, response, orders, further)
        if design.has_dac and further:
            # Her samples fold a DAC's images and rounding in a way that no spectrum alone shows.
            fewer = short.replace(samples=short.samples - exact // 2)
            shorter = _exact_evidence(fewer, response, orders, further + exact // 2)
            found = found.extended(shorter, further / (exact // 2))
        elif not design.has_dac:
            # Her noise is white at her own rate, so only a fraction of it falls in the band.
            noise = eves_instrument(design).noise / math.sqrt(design.eve_rate)
            found += steady_state_evidence(
                design, response, orders, noise, further, folded=design.eve_rate == 1
            )
        cases.append(found.powers + found.means)
    return leak_of(cases).with_loss(clipping_probability(design))


def _exact_evidence(design: Design, response: Response, orders: Orders, lacking: float) -> Evidence:
    noise, block = eves_instrument(design).noise, range(design.period_samples * design.eve_rate)
    factors = [steady_state_factor(design, response, o, block) / noise[:, None] for o in orders]
    times = (np.array(block) + 0.5) / design.eve_rate
    shifts = mean_shifts(design, response, orders, times, lacking) / noise[:, None]
    shifts = shifts.reshape(-1, shifts.shape[-1])
    return Contrast.of([factor.reshape(len(shifts), -1) for factor in factors], shifts).evidence()


def mean_shifts(
    design: Design, response: Response, orders: Orders, times: Floats, lacking: float
) -> Floats:
    """Eve's mean signal (DC and hum) in HL less that in LH, as (time, probe, phase of the hum).

    `times` is in samples. `design` has a period shortened by `lacking` samples, so the hum's phase
    is advanced smoothly within the window, to be the same at both edges as in the full period.
    """
    steady = np.tile(steady_shift(response, orders)[:, None], (len(times), 1, 1))
    if response.hum is None:
        return steady
    cycle = 1 / (design.hum_frequency * design.sample_time)
    gained = special.ndtr((times - design.period_samples / 2) / (design.samples / 6))
    times = times + math.remainder(lacking, cycle) * gained
    hum = hum_waveform(design, hum_shift(response, orders), _HUM_PHASES, times)
    return steady + hum.transpose(2, 0, 1)


def hum_shift(response: Response, orders: Orders) -> Complexes:
    if response.hum is None:
        return np.zeros(len(PROBES), complex)
    return np.asarray(response.hum[orders[1]] - response.hum[orders[0]])[: len(PROBES)]


def steady_shift(response: Response, orders: Orders) -> Floats:
    shift: Floats = (response.offset[orders[1]] - response.offset[orders[0]])[: len(PROBES)]
    return shift


@dataclass(frozen=True)
class Factor:
    """A factor F of the covariance I + F Fᴴ at each frequency, by its singular value decomposition.

    `axes` is the left singular vectors, as (frequency, row, vector), and `sizes` the singular
    values. Forming the covariance itself would lose the digits that matter beyond about 80 dB.
    """

    axes: NDArray[Any]
    sizes: Floats

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> Self:
        return cls(*np.linalg.svd(matrix, full_matrices=False)[:2])

    def apply(self, power: float, gain: float, vectors: NDArray[Any]) -> NDArray[Any]:
        """The product (1 + gain² F Fᴴ)^power @ `vectors`, where F is this covariance factor."""
        stretch = (1 + (gain * self.sizes[..., None]) ** 2) ** power - 1
        along = self.axes.conj().swapaxes(1, 2) @ vectors
        return np.asarray(vectors + self.axes @ (stretch * along))


@dataclass(frozen=True)
class Contrast:
    """The Gaussian models of Eve's samples under LH and under HL, in units of her probes' noise.

    `first` and `second` are the factors F of the two covariances, I + F Fᴴ. `shift` is the
    difference of the means, with a column for each phase of the mains hum, or else just one.
    """

    first: Factor
    second: Factor
    shift: NDArray[Any]

    @classmethod
    def of(cls, factors: Sequence[Floats], shift: Floats) -> Self:
        """Build the Gaussian models of one long vector of Eve's samples, under LH and under HL.

        `factors` holds each order's F, for the covariance I + F Fᵀ, and `shift` is the difference
        of the means. Only the subspace that they span is kept: outside it, both give white noise.
        """
        *kept, shift = _in_fewest_rows(*map(significant_columns, factors), shift)
        densities = [BlockDensity.of(factor) for factor in kept]
        *axes, shift = _in_fewest_rows(*(density.axes for density in densities), shift)
        first, second = (
            Factor(own[None], np.sqrt(density.values)[None])
            for own, density in zip(axes, densities, strict=True)
        )
        return cls(first, second, shift)

    def evidence(self, gain: float = 1.0, count: float = 1.0) -> Evidence:
        """The log Chernoff function between the Gaussian models of Eve's samples under LH and HL.

        `gain` multiplies the signals' amplitude relative to her noise. `count` is the number of
        independent samples that each frequency represents, and scales only the covariances' term.
        """
        ratio = self.first.apply(-0.5, gain, self.second.apply(0.5, gain, np.eye(len(self.shift))))
        if self.shift.any():
            axes, roots, _ = np.linalg.svd(ratio)
            whitened = self.first.apply(-0.5, gain, gain * self.shift)
            shifts = abs(axes.conj().swapaxes(1, 2) @ whitened) ** 2
        else:
            roots = np.linalg.svd(ratio, compute_uv=False)
            shifts = np.zeros((*roots.shape, self.shift.shape[1]))
        telling = abs(roots**2 - 1) + shifts.max(axis=-1) > _NEGLIGIBLE
        # With s = 1/2 + it, 1 - s + sμ = middle (1 + i slope). Real logarithms are far quicker.
        mu, shifts = roots[telling] ** -2, shifts[telling].T
        middle, slope = (1 + mu) / 2, np.outer(2 * (mu - 1) / (mu + 1), _T)
        size = 1 + slope**2
        powers = (0.5 + 1j * _T) * np.log(mu).sum() - np.log(middle).sum()
        powers -= np.log(size).sum(axis=0) / 2 + 1j * np.arctan(slope).sum(axis=0)
        weights = shifts * mu / middle
        means = (0.25 + _T**2) * (weights @ (1 / size) - 1j * (weights @ (slope / size)))
        return Evidence(powers * count / 2, -means / 2)


def _in_fewest_rows(*matrices: Floats) -> list[Floats]:
    """The matrices, rotated together (QR) to have no more rows than their total of columns."""
    whole = np.vstack([matrix.T for matrix in matrices]).T
    rows, columns = whole.shape
    if rows > columns:
        # On a tall matrix, this QR takes a fraction of the time of numpy's.
        whole = np.triu(
            lapack.dgeqrt(min(columns, _QR_BLOCK), whole, overwrite_a=True)[0][:columns]
        )
    return np.split(whole, np.cumsum([matrix.shape[1] for matrix in matrices[:-1]]), axis=1)


def steady_state_evidence(
    design: Design,
    response: Response,
    orders: Orders,
    noise: Floats,
    samples: float,
    *,
    folded: bool = False,
    shaping: Shaping = lambda band, gains: gains,
) -> Evidence:
    """How well `samples` steady-state samples tell LH from HL, as a log Chernoff function.

    `noise` is the in-band rms noise of each of Eve's probes. With `folded`, she samples at only the
    parties' rate, so higher frequencies alias. `shaping` may modify the circuit's AC gains.
    """
    reach = 2 if response.rolloff and not folded else 1

    def contrast(band: Floats, shift: NDArray[Any]) -> Contrast:
        gain_of = response.transfer if reach > 1 else response.at
        gains = shaping(band, [gain_of(o, band)[:, : len(PROBES)] / noise[:, None] for o in orders])
        for gain in gains:
            shares = np.sqrt(power_spectrum(band, response.rolloff if reach > 1 else 0))
            gain[..., : response.generators] *= shares[:, None, None]
            gain[band > 1, :, response.generators :] = 0
        rows = np.pad(shift / noise, (0, gains[0].shape[1] - len(PROBES)))
        return Contrast(Factor.of(gains[0]), Factor.of(gains[1]), rows[:, None])

    band = (np.arange(_BINS * reach) + 0.5) / _BINS
    found = contrast(band, np.zeros(len(PROBES))).evidence(count=samples / _BINS)
    steady = steady_shift(response, orders) * math.sqrt(samples)
    found += contrast(np.zeros(1), steady).evidence(count=0)
    if response.hum is not None:
        at = np.array([design.hum_frequency / design.bandwidth])
        at = abs((at + 1) % 2 - 1) if folded else at
        found += contrast(at, hum_shift(response, orders) * math.sqrt(samples / 2)).evidence(
            count=0
        )
    return found
