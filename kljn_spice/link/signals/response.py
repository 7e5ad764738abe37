"""The circuit's small-signal AC response: the gain from each noise channel to each signal."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.noise_sources import (
    RAMP_REACH,
    drawn_samples,
    draws_per_sample,
    odd_fft_length,
    power_spectrum,
)
from kljn_spice.link.signals.playback import channel_gains, fine_points, least_points, smoothing
from kljn_spice.link.signals.sampling import Sampling
from kljn_spice.link.signals.skew import non_overlapping_samples, shift_of_moments
from kljn_spice.link.signals.waveforms import PROBES, SIGNALS
from kljn_spice.values.arrays import Complexes, Floats, read_only

_NEGLIGIBLE_POWER = 1e-3
# The order of interpolation for waveforms. A low-noise Eve would see the kinks of straight lines.
SMOOTH = 6
_LEVEL_TOLERANCE = 5e-4
LONGEST_BLOCK = 2**21
_LONGEST_CACHED, _FREQUENCIES_PER_BLOCK = 2**17, 1024
# Time constants of silence after a period, so that its end does not wrap round to its start.
_DYING_AWAY = 14
# In samples: the gap between the neighbouring periods that a skew brings into a periodic block.
_SKEW_MARGIN = 16


@dataclass(frozen=True, eq=False)
class ModelNoise:
    """The noise that the user's SPICE models add to the four probes' readings.

    `covariance` is (Alice's resistor, Bob's, probe, probe). It is None if the noise is negligible,
    or if a `problem` stopped the analysis. `in_band`, `aliased` and `top_decade` are each probe's
    noise power within the band, above it, and in the highest decade analysed. Each is a fraction of
    the probe's ideal level, for the resistor pair that makes it largest.
    """

    covariance: Floats | None = None
    in_band: tuple[float, ...] = (0.0,)
    aliased: tuple[float, ...] = (0.0,)
    top_decade: tuple[float, ...] = (0.0,)
    problem: str = ""


@dataclass(frozen=True, eq=False)
class Response:
    """The steady-state circuit's gain from each noise channel to each signal.

    The signals are the four probes, both parties' generators and Eve's injected current. `gain` is
    (Alice's resistor, Bob's, frequency, signal, channel), for channels of rms 1.

    `band` is the frequency in units of the bandwidth. `offset` is each signal's DC value, by pair
    of resistors. `outside` is the response at the cable's ends, where Eve probes, if the parties
    measure elsewhere: behind a terminal model, or at a party model's sense outputs.
    """

    band: Floats
    gain: Complexes
    offset: Floats
    outside: "Response | None" = None
    # The generators' spectral rolloff, and how many of the leading channels are generators.
    rolloff: float = 0.0
    generators: int = 0
    # By pair and signal, the hum's complex amplitude, if there is any.
    hum: Complexes | None = None
    # The design, where its DACs or its skew change what the generators play.
    boards: Design | None = None
    # No gain or moment includes the models' noise. The instruments add it.
    model_noise: ModelNoise = field(default_factory=ModelNoise)

    @property
    def on_line(self) -> "Response":
        """The response at the cable's ends, where Eve probes, outside any terminal models."""
        return self.outside or self

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(len(self.gain)) for b in range(len(self.gain))]

    def transfer(self, pair: tuple[int, int], band: Floats, order: int = 2) -> Complexes:
        """The circuit's gain at the frequencies `band` = f/B, as (frequency, signal, channel).

        It is interpolated by a polynomial through `order` neighbouring points of the AC sweep.
        """
        band = np.clip(band, self.band[0], self.band[-1])
        first = np.clip(np.searchsorted(self.band, band) - order // 2, 0, len(self.band) - order)
        known = [self.band[first + n] for n in range(order)]
        weights = np.ones((len(band), 1, order))
        for n, other in itertools.permutations(range(order), 2):
            weights[:, 0, n] *= (band - known[other]) / (known[n] - known[other])
        # The weights are real, so they act on the real and imaginary parts alike.
        parts = np.ascontiguousarray(self.gain[pair], complex).view(float)
        parts, nearest = parts.reshape(len(parts), -1), first[:, None] + np.arange(order)
        gain = np.empty((len(band), 1, parts.shape[1]))
        for start in range(0, len(band), _FREQUENCIES_PER_BLOCK):
            block = slice(start, start + _FREQUENCIES_PER_BLOCK)
            np.matmul(weights[block], parts[nearest[block]], out=gain[block])
        return gain.view(complex).reshape(-1, *self.gain.shape[3:])

    def at(
        self,
        pair: tuple[int, int],
        band: Floats,
        oversample: int | None = None,
        prewarp: float = 1.0,
    ) -> Complexes:
        """The gain from noise samples to signal samples at `band` = f/B, including aliasing.

        It is (frequency, signal, channel). Extra channels follow the circuit's: one per generator
        if its spectrum rolls off beyond B, and then any for the noise that a DAC adds.
        With `oversample` solver steps per sample, the frequencies are warped as by the trapezoidal
        rule, when the solver's clock runs `prewarp` times as slowly as the design's.
        """

        def circuit(played: Floats) -> Complexes:
            gain = self.transfer(pair, _warped(abs(played), oversample) / prewarp)
            return np.where(played[:, None, None] < 0, gain.conj(), gain) if played[0] < 0 else gain

        gain, added = self._played(circuit, band)
        if not self.rolloff:
            return np.concatenate([gain, *added], axis=-1) if added else gain
        direct = gain[..., : self.generators]
        folded = self._played(circuit, 2 - band)[0][..., : self.generators].conj()
        power = power_spectrum(band, self.rolloff)[:, None, None]
        between = 1j * np.sqrt(power * (1 - power)) * (direct - folded)
        own = power * direct + (1 - power) * folded
        return np.concatenate([own, gain[..., self.generators :], between, *added], axis=-1)

    def _played(
        self, circuit: Callable[[Floats], Complexes], band: Floats
    ) -> tuple[Complexes, list[Complexes]]:
        """The circuit's gain with DACs and skew included, and the gains of the DACs' added noise.

        Sampling aliases the DAC's images into the band: coherently if there is a whole number of
        DAC values per sample, and otherwise as noise.
        """
        gain = circuit(band)
        if self.boards is None:
            return gain, []
        dac, own, added = self.boards.board.dac, np.s_[..., : self.generators], []
        if dac and dac.bits:
            # The samples fold all the rounding that passes the filter into the band.
            above = np.linspace(0, min(dac.rate, 20 * dac.corner) if dac.order else dac.rate, 201)
            passed = abs(dac.gain(above) / np.sinc(above / (2 * dac.rate))) ** 2
            powers = np.minimum(
                dac.rounding_densities() * above[-1] * passed.mean(), dac.steps**2 / 12
            )
            added.append(gain[own] * np.sqrt(powers))
        gain[own] *= channel_gains(self.boards, band)[:, None]
        if dac and least_points(self.boards) >= fine_points(dac):
            for image in (-3, -2, -1, 1, 2, 3):
                played = band + 2 * dac.rate * image
                shaped = channel_gains(self.boards, band, image) * smoothing(dac, played)[:, None]
                folded = circuit(played)[own] * shaped[:, None]
                if dac.rate % 1:
                    added.append(folded)
                else:
                    gain[own] += folded * (-1) ** round(image * dac.rate)
        return gain, added

    def on_bins(self, pair: tuple[int, int], length: int) -> Complexes:
        """The gain with aliasing, as (bin, signal, channel), for a real FFT of `length` samples."""
        return self.at(pair, 2 * np.fft.rfftfreq(length))

    def filter(self, pair: tuple[int, int], waveform: Floats, points: int) -> Floats:
        """Pass periodic noise through the circuit with this resistor pair, and return the signals.

        `waveform` is (..., channel, point), at `points` per sample, and gives (signal, ..., point).
        """
        length = waveform.shape[-1]
        gains = (_cached_gains if length <= _LONGEST_CACHED else _gains)(self, pair, length, points)
        by_channel = np.moveaxis(np.fft.rfft(waveform), -2, 0)
        signals = np.zeros((len(gains), *by_channel.shape[1:-1], length))
        for signal, own in zip(signals, gains, strict=True):
            if used := np.flatnonzero(own.any(axis=-1)).tolist():
                spectrum = own[used[0]] * by_channel[used[0]]
                for channel in used[1:]:
                    spectrum += own[channel] * by_channel[channel]
                np.fft.irfft(spectrum, length, out=signal)
        return signals

    def of_channel(self, channel: int) -> "Response":
        """The probes' response to one channel alone."""
        gain = self.gain[..., : len(PROBES), channel : channel + 1]
        return Response(self.band, gain, self.offset)

    def under_trapezoidal_rule(self, oversample: int, prewarp: float = 1.0) -> "Response":
        """The response as the solver's trapezoidal rule warps it, at `oversample` steps per sample.

        At step h, the simulated gain at ω is the true gain at the frequency (2/h) tan(ωh/2) / p,
        where the solver's clock runs p = `prewarp` times as slowly as the design's.
        """
        half_step = np.pi / (2 * oversample)
        return replace(self, band=np.arctan(self.band * prewarp * half_step) / half_step)

    @cached_property
    def grid(self) -> tuple[Floats, Floats]:
        """Frequencies f/B from 0 to 1, and the trapezoid weights that average over them."""
        points = np.concatenate([[0], self.band[(self.band > 0) & (self.band < 1)], [1]])
        return read_only((points, trapezoid_weights(points)))

    def noise_covariance(self, oversample: int | None = None) -> Floats:
        """The covariance of the signals' noise, as (Alice's resistor, Bob's, signal, signal).

        With `oversample` solver steps per sample, it includes the trapezoidal rule's error.
        """
        points, weights = self.grid
        covariance = np.empty((*self.gain.shape[:2], len(SIGNALS), len(SIGNALS)))
        for pair in self.pairs:
            gain = self.at(pair, points, oversample)
            covariance[pair] = np.einsum("f,fig,fjg->ij", weights, gain, gain.conj()).real
        return covariance

    def solved_levels(self, oversample: int | None, prewarp: float = 1.0) -> Floats:
        """The noise's mean square as a transient gives it, as (Alice's resistor, Bob's, probe).

        It includes the trapezoidal rule's error at `oversample` steps per sample, or none for None.
        The solver's clock runs `prewarp` times as slowly as the design's.
        """
        points, weights = self.grid
        gains = (
            self.at(pair, points, oversample, prewarp)[:, : len(PROBES)] for pair in self.pairs
        )
        levels = [weights @ (gain.real**2 + gain.imag**2).sum(axis=-1) for gain in gains]
        return np.reshape(levels, (*self.gain.shape[:2], len(PROBES)))

    @cached_property
    def noise_levels(self) -> Floats:
        """The noise's mean square by resistor pair and probe, free of the solver's step error."""
        return read_only(self.solved_levels(None))

    @cached_property
    def moments(self) -> Floats:
        """The mean product of signals i and j in the window, as (Alice's resistor, Bob's, i, j).

        It includes DC, hum and the effect of a clock skew on the window's ends.
        """
        moments = self.noise_covariance() + self.offset[..., :, None] * self.offset[..., None, :]
        if self.hum is not None:
            moments += (self.hum[..., :, None] * self.hum[..., None, :].conj()).real / 2
        if self.boards and non_overlapping_samples(self.boards):
            moments += shift_of_moments(self.boards, self.by_source)
        return read_only(moments)

    @property
    def steady_power(self) -> Floats:
        """The mean square of the DC and the hum, by pair and signal."""
        return self.offset**2 + (0 if self.hum is None else abs(self.hum) ** 2 / 2)

    @cached_property
    def by_source(self) -> Floats:
        """The signals' noise covariance due to Alice's generators, to Bob's, and to all else.

        It is (source, Alice's resistor, Bob's, signal, signal), with those three sources.
        """
        assert self.boards is not None
        sources = np.full(self.gain.shape[-1], len(PARTIES))
        sources[: self.generators] = self.boards.board.sides
        parts = (replace(self, gain=self.gain * (sources == n)) for n in range(len(PARTIES) + 1))
        return read_only(np.array([part.noise_covariance() for part in parts]))

    def independent_fraction(self, pair: tuple[int, int]) -> Floats:
        """Effective independent samples per actual sample, by probe: 1 for white noise."""
        points, weights = self.grid
        density = (abs(self.at(pair, points)[:, : len(PROBES)]) ** 2).sum(axis=-1)
        density /= density.max(axis=0)
        fraction: Floats = (weights @ density) ** 2 / (weights @ density**2)
        return fraction

    def lags(self) -> Floats:
        """The group delay at each probe in samples, near B/4, averaged over the resistor pairs."""
        low, high = (
            np.array([self.at(p, np.array([f]))[0] for p in self.pairs]) for f in (0.2, 0.3)
        )
        powers = abs(low * high)
        turns = np.angle(low * high.conj())
        lags = (powers * turns).sum(axis=-1) / (powers.sum(axis=-1) + 1e-300) / (0.1 * np.pi)
        return np.asarray(lags.mean(axis=0)[: len(PROBES)])

    @cached_property
    def delay(self) -> float:
        """The circuit's memory in samples: its longest low-frequency delay, RC for a shunt C.

        The delay is taken at the lowest frequency where a probe has significant power, so that a
        far slower corner which hardly affects the signal, such as a coupling capacitor's, is
        ignored.
        """
        longest = 0.0
        for pair, probe in itertools.product(self.pairs, range(len(PROBES))):
            gain = self.gain[pair][self.band < 1, probe]
            power = np.cumsum((abs(gain[:-1]) ** 2).sum(axis=-1) * np.diff(self.band[: len(gain)]))
            low = int(np.searchsorted(power, _NEGLIGIBLE_POWER * power[-1]))
            # A source that barely arrives, as through an open switch, has no meaningful phase.
            driven = abs(gain[low]) > 0.1 * abs(gain[low]).max()
            lag = np.angle(gain[low] * gain[low + 1].conj())[driven].max()
            longest = max(longest, lag / (np.pi * (self.band[low + 1] - self.band[low])))
        return float(longest)


def _gains(response: Response, pair: tuple[int, int], length: int, points: int) -> Complexes:
    """The circuit's gain, as (signal, channel, bin), on the bins of a waveform's real FFT.

    The waveform has `length` points in all, at `points` per sample.
    """
    gain = response.transfer(pair, 2 * points * np.fft.rfftfreq(length), SMOOTH)
    return read_only(np.ascontiguousarray(gain.transpose(1, 2, 0)))


# An engine filters batch after batch of one length.
_cached_gains = lru_cache(maxsize=8)(_gains)


def _warped(band: Floats, oversample: int | None) -> Floats:
    if oversample is None:
        return band
    half_step = np.pi / (2 * oversample)
    warped: Floats = np.tan(np.minimum(band, oversample) * half_step * (1 - 1e-12)) / half_step
    return warped


def levels_of(moments: Floats) -> Floats:
    """Each probe's mean square, from the diagonal of (..., signal, signal) second moments."""
    return np.diagonal(moments, axis1=-2, axis2=-1)[..., : len(PROBES)]


def bin_counts(length: int) -> Floats:
    """Each bin's weight in the power of a real FFT: 1 at DC and at Nyquist, and 2 elsewhere."""
    bins = np.arange(length // 2 + 1)
    return np.where((bins == 0) | (2 * bins == length), 1.0, 2.0)


def trapezoid_weights(points: Floats) -> Floats:
    return np.convolve(np.diff(points), [0.5, 0.5])


def resolves(response: Response, length: int) -> bool:
    """Whether an FFT of `length` samples resolves the response finely enough.

    It does if the power summed over its bins gives every probe's noise level to within 0.05%.
    """
    true = response.noise_levels
    for pair in response.pairs:
        density = (abs(response.on_bins(pair, length)[:, : len(PROBES)]) ** 2).sum(axis=-1)
        if abs(bin_counts(length) @ density / length / true[pair] - 1).max() > _LEVEL_TOLERANCE:
            return False
    return True


def period_grid(design: Design, response: Response, sampling: Sampling) -> tuple[int, int]:
    """The size of an FFT block in which one clock period can be filtered without wrapping round.

    Returns (length in samples, points per sample).
    """
    drawn = drawn_samples(design) // draws_per_sample(design)
    drawn += 2 * non_overlapping_samples(design) + (
        _SKEW_MARGIN if non_overlapping_samples(design) else 0
    )
    length = odd_fft_length(
        math.ceil(max(drawn, design.period_samples + _DYING_AWAY * response.delay)) + 1
    )
    while length <= LONGEST_BLOCK and not resolves(response, length):
        length = odd_fft_length(2 * length)
    points = (RAMP_REACH if sampling.has_eve else 4) if design.ramp else 1
    # A skew alone leaves the noise within the band, where the samples themselves describe it.
    if design.has_dac or design.hum:
        points = max(points, least_points(design, sampling.eve_snr))
    return length, sampling.rate * math.ceil(points / sampling.rate)
