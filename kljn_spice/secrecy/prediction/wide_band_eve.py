"""Predicts the leak to the wide-band Eve, who sees all up to her bandwidth through white noise.

At a *floor* of D dB, a probe's noise has the one-sided density S = P / (B 10^(D/10)), where P is
the mean of the probe's ideal levels and B the noise bandwidth. She is told the resistors of the
neighbouring periods. Four sources of leakage are taken as independent. For a period of T seconds,
and with d² the variance of her log-likelihood ratio between LH and HL:

- `generators` and `offset`: the exact likelihood ratio of a ramped period's noise and of its mean;
- `thermal`: d² = T ∫ Σ (λ - 1)² / λ df, for the eigenvalues λ of the two orders' spectral ratio;
- `charge`: d² = 4 ∫ Σ |X|² / S df at each edge, for the difference X of the two orders' pulses.

A skew delays one party's generators. A DAC's spectral images are further observations of the
generators' noise. Hum is a mean, evaluated at several phases. A DAC's rounding adds to the thermal
noise, wherever in time and frequency the generators do not mask it.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.noise_sources import (
    draws_per_sample,
    envelope,
    fade,
    generator_noise,
    odd_fft_length,
    power_spectrum,
)
from kljn_spice.link.signals.playback import channel_gains, is_plain
from kljn_spice.link.signals.response import SMOOTH, Response, bin_counts
from kljn_spice.link.signals.sampling import sample_times
from kljn_spice.link.signals.skew import non_overlapping_samples
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.secrecy.doubt import Leak, clipping_probability
from kljn_spice.secrecy.prediction.sampling_eve import (
    Contrast,
    Orders,
    hum_shift,
    leak_of,
    mean_shifts,
    mixed_orders,
    separation,
    shortened,
    steady_shift,
    steady_state_evidence,
)
from kljn_spice.secrecy.prediction.wide_band import WideBand
from kljn_spice.values.arrays import Complexes, Floats, read_only

HIGHEST_FLOOR = 140.0
_LOUDEST = 10 ** (HIGHEST_FLOOR / 20)
# Window samples modelled exactly. Beside a sharp band edge, the spectrum alone tells too little.
_EXACT_SAMPLES, _EXACT_FOR_SHARP_EDGE = 16, 48
# Points per sample that hold the whole waveform: a sine ramp's spectrum falls far more slowly.
_POINTS = {"sine": 12, "erf": 6}
# A source below this fraction of the largest singular value is under every floor.
_UNSEEN = 1e-9
# In samples: the silence after a period, at least and at most, and for each time constant.
_LEAST_SILENCE, _MOST_SILENCE, _PER_DELAY = 32, 300, 25
# The noise repeats after the silence, so a sharp band edge needs a longer one to be resolved.
_SILENCE_FOR_SHARP_EDGE = 160
_IMAGES = [n for n in range(-8, 9) if n]
# In units of the bandwidth. No noise masks a hum above this, so a higher one shows just as well.
_HIGHEST_HUM = 3.0


@dataclass(frozen=True)
class _Case:
    """What tells LH from HL for one choice of two resistors, in units of Eve's noise at 0 dB.

    `period` models the generators' noise, and is scaled for the highest floor instead. `thermal`
    and `rounding` are each order's spectral matrix. `charges` is the variance of her log-likelihood
    ratio due to injected charge, for each choice of resistors in the periods before and after.
    """

    orders: Orders
    period: Contrast
    thermal: tuple[Complexes, Complexes]
    charges: list[float]
    rounding: tuple[Complexes, Complexes] | None


def noise_densities(design: Design, floor: float) -> Floats:
    """The noise densities of Eve's four probes at a floor in dB, in V/√Hz and A/√Hz."""
    return Instrument.with_snr(design, floor).noise / math.sqrt(design.bandwidth)


class WideBandEve:
    """Predicts what the wide-band Eve learns from a ramped design, at any floor.

    `samples` overrides N, and need not be an integer. With `sees_images`, she also sees the
    spectral images that the DACs make about multiples of their sample rate.
    """

    def __init__(
        self,
        design: Design,
        response: Response,
        wide: WideBand,
        samples: float | None = None,
        *,
        sees_images: bool = True,
    ) -> None:
        exact = _EXACT_SAMPLES if design.rolloff else _EXACT_FOR_SHARP_EDGE
        short, self._further = shortened(
            design, samples, exact + 2 * non_overlapping_samples(design)
        )
        self._design, self._wide, self._sees_images = design, wide, sees_images
        self._samples = short.samples + self._further
        self._seconds = (short.period_samples + self._further) * design.sample_time
        self._noise = Instrument.with_snr(design, 0).noise
        # The other channels stand for thermal noise, which is counted over the whole band.
        gain = response.gain[..., design.board.generators]
        self._response = replace(response, gain=gain, boards=None)
        density = noise_densities(design, 0)
        spectra, pulses = wide.thermal / np.outer(density, density), wide.pulses / density[:, None]
        self._cases = [
            _Case(
                orders,
                self._ramped_period(short, orders),
                (spectra[orders[0]], spectra[orders[1]]),
                _charge_separations(orders, pulses, wide.widths),
                self._rounding(orders),
            )
            for orders in mixed_orders(design)
        ]

    def leak(self, floor: float) -> Leak:
        return self.leak_and_cause(floor)[0]

    def leak_and_cause(self, floor: float) -> tuple[Leak, str]:
        """Eve's success and equivocation at a floor in dB, and the cause that leaks most by itself.

        The cause is "generators", "thermal", "charge", "offset", "hum" or "dac".
        """
        gain, totals = 10 ** (floor / 20), []
        parts: defaultdict[str, list[Complexes]] = defaultdict(list)
        for case in self._cases:
            noise = self._noise / gain
            found = case.period.evidence(gain / _LOUDEST) + steady_state_evidence(
                self._design,
                self._response,
                case.orders,
                noise,
                self._further,
                shaping=partial(self._as_played, case.orders, noise),
            )
            thermal = steady = self._separations(case.thermal, gain).sum()
            if case.rounding:
                both = (case.thermal[0] + case.rounding[0], case.thermal[1] + case.rounding[1])
                added = self._separations(both, gain) - self._separations(case.thermal, gain)
                steady = thermal + self._unmasked @ added
                alone = self._unmasked @ self._separations(case.rounding, gain)
                parts["dac"].append(separation(float(alone)))
            charges = [separation(squared * gain**2) for squared in case.charges]
            totals += [found.powers + found.means + separation(steady) + c for c in charges]
            parts["generators"].append(found.powers)
            parts[self._larger_mean(case.orders)].append(found.means)
            parts["thermal"].append(separation(thermal))
            parts["charge"] += charges
        successes = {name: leak_of(evidence).success for name, evidence in parts.items()}
        clipping = clipping_probability(self._design)
        successes["dac"] = max(successes.get("dac", 0), (1 + clipping) / 2)
        return leak_of(totals).with_loss(clipping), max(successes, key=successes.__getitem__)

    def success_by_resistance(self, floor: float) -> float:
        """Eve's success at a floor in dB if the circuit were purely resistive and in steady state.

        Every frequency is given the DC gain, which isolates the leak that no ramp can remove.
        """
        at_dc = np.broadcast_to(self._response.gain[:, :, :1].real + 0j, self._response.gain.shape)
        response, noise = replace(self._response, gain=at_dc), self._noise / 10 ** (floor / 20)
        found = (
            steady_state_evidence(self._design, response, case.orders, noise, self._samples)
            for case in self._cases
        )
        return leak_of([each.powers for each in found]).success

    def _larger_mean(self, orders: Orders) -> str:
        hum, steady = (f(self._response, orders) / self._noise for f in (hum_shift, steady_shift))
        return "hum" if np.linalg.norm(hum) > math.sqrt(2) * np.linalg.norm(steady) else "offset"

    def _as_played(
        self, orders: Orders, noise: Floats, band: Floats, gains: list[Complexes]
    ) -> list[Complexes]:
        """Apply the clock skew and the DACs' response to `gains`, the AC gains under LH and HL.

        Each is (frequency, probe, generator) at the frequencies `band`, in units of the noise
        bandwidth. Any DAC images that Eve sees are added to the probe axis as further observations.
        """
        design, dac = self._design, self._design.board.dac
        if is_plain(design):
            return gains
        gains = [gain * channel_gains(design, band)[:, None] for gain in gains]
        if not dac or not self._sees_images:
            return gains
        rows = []
        for image in _IMAGES:
            played = band + 2 * dac.rate * image
            is_seen = abs(played) * design.bandwidth <= design.widest_band
            shaped = (channel_gains(design, band, image) * is_seen[:, None])[:, None]
            found = (self._wide.generators.transfer(o, abs(played), SMOOTH) for o in orders)
            signed = (np.where(played[:, None, None] < 0, g.conj(), g) for g in found)
            rows.append(np.concatenate([g * shaped / noise[:, None] for g in signed], axis=-1))
        # Outside these few rows, both orders give her noise alone.
        images = np.asarray(np.linalg.qr(np.concatenate(rows, axis=1), mode="r"))
        halves = zip(gains, np.split(images, 2, axis=-1), strict=True)
        return [np.concatenate(half, axis=1) for half in halves]

    def _ramped_period(self, design: Design, orders: Orders) -> Contrast:
        """The Gaussian models, under LH and HL, of the FFT of one period and the silence after it.

        They are in units of Eve's noise at `HIGHEST_FLOOR`.
        """
        least = _LEAST_SILENCE if design.rolloff else _SILENCE_FOR_SHARP_EDGE
        silence = np.clip(_PER_DELAY * self._response.delay, least, _MOST_SILENCE)
        length = odd_fft_length(
            design.period_samples + math.ceil(silence) + non_overlapping_samples(design)
        )
        shape = Design(
            samples=design.samples,
            guard=0,
            ramp=design.ramp,
            ramp_shape=design.ramp_shape,
            rolloff=design.rolloff,
        )
        band, sources = _faded_sources(shape, length)
        seen, noise = band * design.bandwidth <= design.widest_band, self._noise / _LOUDEST
        gains = [self._response.transfer(o, band[seen], SMOOTH)[:, : len(PROBES)] for o in orders]
        gains = self._as_played(orders, noise, band[seen], [g / noise[:, None] for g in gains])
        factors = [_real_rows(gain[..., None] * sources[seen, None, None]) for gain in gains]

        points = _POINTS[design.ramp_shape]
        times = np.arange(length * points) / points - (length - design.period_samples) / 2
        if design.hum and design.hum_frequency > _HIGHEST_HUM * design.bandwidth:
            design = design.replace(hum_frequency=_HIGHEST_HUM * design.bandwidth)
        shifts = mean_shifts(design, self._response, orders, times, self._further) / noise[:, None]
        shifts *= ((times >= 0) & (times < design.period_samples))[:, None, None]
        further_rows = ((0, 0), (0, gains[0].shape[1] - len(PROBES)), (0, 0))
        return Contrast.of(factors, _real_rows(np.pad(_bins(shifts, points)[seen], further_rows)))

    def _rounding(self, orders: Orders) -> tuple[Complexes, Complexes] | None:
        """The spectral matrices at Eve's probes of the DACs' rounding noise, under LH and under HL.

        Each is (frequency, probe, probe), relative to her noise at 0 dB. None if no DAC rounds.
        """
        dac, wide = self._design.board.dac, self._wide.generators
        if not dac or not dac.bits:
            return None
        # The grid is too coarse for the hold's higher nulls, so there it takes their mean.
        turns = np.pi * wide.band / (2 * dac.rate)
        ripple = np.where(turns > 4 * np.pi, 2 * np.sin(turns) ** 2 + 1e-300, 1)
        powers = np.outer(abs(dac.gain(wide.band)) ** 2 / ripple, dac.rounding_densities())
        first, second = (
            wide.gain[o] * np.sqrt(powers)[:, None] / self._noise[:, None] for o in orders
        )
        return first @ first.conj().swapaxes(1, 2), second @ second.conj().swapaxes(1, 2)

    @cached_property
    def _unmasked(self) -> Floats:
        """By frequency, the fraction of a period in which DAC rounding exceeds generator noise."""
        design, dac = self._design, self._design.board.dac
        assert dac is not None
        powers = envelope(design, sample_times(min(design.ramp, design.period_samples), 9)) ** 2
        spectrum = power_spectrum(self._wide.generators.band, design.rolloff)
        rounding = dac.rounding_densities().max()
        in_ramps = 2 * (np.outer(spectrum, powers) < rounding).sum(axis=1) / 9 * design.sample_time
        return np.where(spectrum < rounding, 1.0, in_ramps / self._seconds)

    def _separations(self, spectra: tuple[Complexes, Complexes], gain: float) -> Floats:
        """Each frequency bin's contribution to d², the variance of Eve's log-likelihood ratio.

        `spectra` are the spectral matrices of stationary noise at her probes under LH and HL,
        relative to her own noise at a floor of 0 dB. `gain` is 10^(floor/20).
        """
        first, second = (np.eye(len(PROBES)) + gain**2 * spectrum for spectrum in spectra)
        change = gain**2 * (spectra[1] - spectra[0])
        by_frequency = np.einsum(
            "fij,fji->f", np.linalg.solve(first, change), np.linalg.solve(second, change)
        )
        return np.asarray(self._seconds * self._wide.widths * abs(by_frequency))


@lru_cache(maxsize=16)
def _faded_sources(shape: Design, length: int) -> tuple[Floats, Complexes]:
    """Decompose a generator's noise over one ramped period into independent Gaussian components.

    The period is padded with silence to `length` samples. Returns the FFT's frequencies in units of
    the noise bandwidth, and each component's FFT as (bin, component).
    """
    points = _POINTS[shape.ramp_shape]
    waveforms = generator_noise(shape, np.eye(length * draws_per_sample(shape)), points)
    fade(shape, waveforms, points, start=(shape.period_samples - length) / 2)
    _, sizes, axes = np.linalg.svd(waveforms, full_matrices=False)
    sources = (sizes[:, None] * axes)[sizes > _UNSEEN * sizes[0]].T
    return read_only((2 * points * np.fft.rfftfreq(length * points), _bins(sources, points)))


def _bins(waveforms: Floats, points: int) -> Complexes:
    """The FFT along axis 0 of waveforms that have `points` points for each sample.

    It is scaled so that white noise with an in-band rms of 1 gives real and imaginary parts of
    variance 1.
    """
    scales = np.sqrt(bin_counts(len(waveforms)) / points)
    return np.asarray((np.fft.rfft(waveforms, axis=0, norm="ortho").T * scales).T)


def _real_rows(by_bin: Complexes) -> Floats:
    """Flatten complex (bin, row, ...) spectra to a real matrix: real parts, then imaginary."""
    flat = by_bin.reshape(len(by_bin) * by_bin.shape[1], -1)
    return np.concatenate([flat.real, flat.imag])


def _charge_separations(orders: Orders, pulses: Complexes, widths: Floats) -> list[float]:
    """The variance d² of Eve's log-likelihood ratio between LH and HL, due to injected charge.

    There is a value for each choice of resistors in the periods before and after. Only a party that
    changes its resistor injects charge, into the loop with the new resistors.
    """

    def squared(difference: Complexes) -> float:
        return float(4 * widths @ (abs(difference) ** 2).sum(axis=1))

    if not pulses.any():
        return [0.0]
    opening, closing = [], []
    for neighbour in np.ndindex(pulses.shape[:2]):
        first, second = (np.not_equal(order, neighbour) * 1.0 for order in orders)
        opening.append(squared(pulses[orders[0]] @ first - pulses[orders[1]] @ second))
        closing.append(squared(pulses[neighbour] @ (first - second)))
    return [a + b for a, b in itertools.product(opening, closing)]
