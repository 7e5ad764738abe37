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
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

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
    settled_factor,
    significant_columns,
)
from kljn_spice.secrecy.eve.instruments import eves_instrument
from kljn_spice.secrecy.eve.likelihood import Pair
from kljn_spice.values.arrays import Complexes, Floats

# Of the window. A quiet Eve sees beside a sharp band edge, where the spectrum alone tells too
# little.
_EXACT_SAMPLES, _EXACT_FOR_QUIET = 12, 64
_BINS = 48
# t = sinh(u) / 2, so that dt / (1/4 + t²) = 2 du / cosh u.
_STEP = 0.04
_U = np.arange(_STEP / 2, 14, _STEP)
_T = np.sinh(_U) / 2
_NEGLIGIBLE = 1e-7
# She knows the hum's phase, which is even over the periods.
_HUM_PHASES = 2 * np.pi * (np.arange(12) + 0.25) / 12
Orders = tuple[Pair, Pair]
# Gives each order's gains as (frequency, row, channel) anew, at these frequencies.
Shaping = Callable[[Floats, list[Complexes]], list[Complexes]]


@dataclass(frozen=True)
class Evidence:
    """ln M at each of our values of s, for the signals' powers and for their means.

    `means` has a row for each phase of the hum, or else just one.
    """

    powers: Complexes
    means: Complexes

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.powers + other.powers, self.means + other.means)

    def extended(self, shorter: "Evidence", times: float) -> "Evidence":
        """With so many times more of what it has beyond the evidence of a shorter period."""
        powers = self.powers + times * (self.powers - shorter.powers)
        return Evidence(powers, self.means + times * (self.means - shorter.means).mean(axis=0))


def separation(squared: float) -> Complexes:
    """ln M for a normal log-likelihood ratio of variance d²."""
    log_chernoff: Complexes = -(0.25 + _T**2) * squared / 2 + 0j
    return log_chernoff


def leak_of(log_chernoffs: Sequence[Complexes]) -> Leak:
    """The mean over cases that are equally likely, and that she can tell apart."""
    weights = np.exp(np.vstack(log_chernoffs)).real.mean(axis=0) * 2 / np.cosh(_U) * _STEP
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
            # Her noise is white at her own rate, so only a share of it falls in the band.
            noise = eves_instrument(design).noise / math.sqrt(design.eve_rate)
            found += settled_evidence(
                design, response, orders, noise, further, folded=design.eve_rate == 1
            )
        cases.append(found.powers + found.means)
    return leak_of(cases).with_loss(clipping_probability(design))


def _exact_evidence(design: Design, response: Response, orders: Orders, lacking: float) -> Evidence:
    noise, block = eves_instrument(design).noise, range(design.period_samples * design.eve_rate)
    factors = [settled_factor(design, response, o, block) / noise[:, None] for o in orders]
    times = (np.array(block) + 0.5) / design.eve_rate
    shifts = mean_shifts(design, response, orders, times, lacking) / noise[:, None]
    shifts = shifts.reshape(-1, shifts.shape[-1])
    return Contrast.of([factor.reshape(len(shifts), -1) for factor in factors], shifts).evidence()


def mean_shifts(
    design: Design, response: Response, orders: Orders, times: Floats, lacking: float
) -> Floats:
    """What the second order adds to the first's DC and hum, as (time, probe, phase of the hum).

    Within the window, the hum smoothly gains the phase of the samples that the period is `lacking`.
    So it meets the two silences as it does in the whole period.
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
class Contrast:
    """What tells the two orders apart.

    Each order's factor F as (frequency, i, source), and the differences of their means as (i,
    case).

    They are in units of her noise, so that a covariance is 1 + F Fᴴ.
    """

    first: NDArray[Any]
    second: NDArray[Any]
    shift: NDArray[Any]

    @classmethod
    def of(cls, factors: Sequence[Floats], shift: Floats) -> Self:
        """The contrast in one long vector of samples.

        Outside these axes, both orders give white noise.
        """
        # One QR leaves only as many rows as there are columns, which makes the rest quick.
        kept = [significant_columns(factor) for factor in factors]
        rotated = np.asarray(np.linalg.qr(np.column_stack([*kept, shift]), mode="r"))
        *kept, shift = np.split(rotated, np.cumsum([each.shape[1] for each in kept]), axis=1)
        densities = [BlockDensity.of(factor) for factor in kept]
        first, second = (density.axes * np.sqrt(density.values) for density in densities)
        reduced = np.asarray(np.linalg.qr(np.column_stack([first, second, shift]), mode="r"))
        split, end = first.shape[1], -shift.shape[1]
        return cls(reduced[None, :, :split], reduced[None, :, split:end], reduced[:, end:])

    def evidence(self, gain: float = 1.0, count: float = 1.0) -> Evidence:
        """The evidence with signals `gain` times as large, and each frequency `count` times."""
        # QR keeps the digits that forming a covariance would lose beyond about 80 dB.
        first, second = (_root(gain * factor) for factor in (self.first, self.second))
        axes, roots, _ = np.linalg.svd(np.linalg.solve(first, second))
        whitened = np.linalg.solve(first, gain * self.shift[None])
        shifts = abs(axes.conj().swapaxes(1, 2) @ whitened) ** 2
        telling = abs(roots**2 - 1) + shifts.max(axis=-1) > _NEGLIGIBLE
        mu, s = roots[telling] ** -2, 0.5 + 1j * _T[:, None]
        blend = 1 - s + s * mu
        powers = (s * np.log(mu) - np.log(blend)).sum(axis=1) * count / 2
        return Evidence(powers, -shifts[telling].T @ (s * (1 - s) * mu / blend).T / 2)


def _root(factor: NDArray[Any]) -> NDArray[Any]:
    """L, such that L Lᴴ = 1 + F Fᴴ."""
    size = factor.shape[1]
    unit = np.broadcast_to(np.eye(size), (len(factor), size, size))
    stacked = np.concatenate([factor, unit], axis=2).conj().swapaxes(1, 2)
    root: NDArray[Any] = np.asarray(np.linalg.qr(stacked, mode="r")).conj().swapaxes(1, 2)
    return root


def settled_evidence(
    design: Design,
    response: Response,
    orders: Orders,
    noise: Floats,
    samples: float,
    *,
    folded: bool = False,
    shaping: Shaping = lambda band, gains: gains,
) -> Evidence:
    """The evidence of so many settled samples. `noise` is her rms within the band, for each probe.

    With `folded`, she has only the parties' own samples.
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
        return Contrast(gains[0], gains[1], rows[:, None])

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
