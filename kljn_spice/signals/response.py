"""The settled small-signal circuit: how each noise channel reaches each signal."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kljn_spice.signals.arrays import Complexes, Floats
from kljn_spice.signals.waveforms import PROBES, SIGNALS

_NEGLIGIBLE_POWER = 1e-3


@dataclass(frozen=True, eq=False)
class Response:
    """`gain` is (Alice's resistor, Bob's, frequency, signal, channel), for channels of rms 1.

    `band` is the frequency in units of the bandwidth. `offset` is each signal's DC value, by pair.
    Where there are terminals, `outside` is the same with Eve's probes in place of the parties'.
    """

    band: Floats
    gain: Complexes
    offset: Floats
    outside: "Response | None" = None

    @property
    def on_line(self) -> "Response":
        """At the cable's ends."""
        return self.outside or self

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(len(self.gain)) for b in range(len(self.gain))]

    def at(self, pair: tuple[int, int], band: Floats) -> Complexes:
        """The gain as (frequency, signal, channel), interpolated."""
        right = np.clip(np.searchsorted(self.band, band), 1, len(self.band) - 1)
        share = (band - self.band[right - 1]) / (self.band[right] - self.band[right - 1])
        share = np.clip(share, 0, 1)[:, None, None]
        gain: Complexes = (1 - share) * self.gain[pair][right - 1] + share * self.gain[pair][right]
        return gain

    def on_bins(self, pair: tuple[int, int], length: int) -> Complexes:
        """The gain at the bins of a real FFT of so many samples."""
        return self.at(pair, 2 * np.fft.rfftfreq(length))

    def filter(self, pair: tuple[int, int], waveform: Floats, points: int) -> Floats:
        """From a repeating (..., channel, point) at `points` per sample to (signal, ..., point)."""
        length = waveform.shape[-1]
        gain = self.at(pair, 2 * points * np.fft.rfftfreq(length)).transpose(1, 2, 0)
        by_channel = np.moveaxis(np.fft.rfft(waveform), -2, 0)
        gain = np.ascontiguousarray(gain).reshape(*gain.shape[:2], *[1] * (waveform.ndim - 2), -1)
        spectrum = gain[:, 0] * by_channel[0]
        for channel in range(1, len(by_channel)):
            spectrum += gain[:, channel] * by_channel[channel]
        return np.fft.irfft(spectrum, length)

    def of_channel(self, channel: int) -> "Response":
        """The probes' response to one channel alone."""
        gain = self.gain[..., : len(PROBES), channel : channel + 1]
        return Response(self.band, gain, self.offset)

    def under_trapezoidal_rule(self, oversample: int) -> "Response":
        """At step h, that rule answers to ω as the circuit does to (2/h) tan(ωh/2)."""
        half_step = np.pi / (2 * oversample)
        return Response(np.arctan(self.band * half_step) / half_step, self.gain, self.offset)

    @cached_property
    def grid(self) -> tuple[Floats, Floats]:
        """Points that cover the band, and the trapezoid weights that average over it."""
        points = np.concatenate([[0], self.band[(self.band > 0) & (self.band < 1)], [1]])
        return points, trapezoid_weights(points)

    def noise_covariance(self, band: Floats | None = None) -> Floats:
        """Covariance of the signals, by pair. `band` reads the gain at shifted frequencies."""
        points, weights = self.grid
        covariance = np.empty((*self.gain.shape[:2], len(SIGNALS), len(SIGNALS)))
        for pair in self.pairs:
            gain = self.at(pair, points if band is None else band)
            covariance[pair] = np.einsum("f,fig,fjg->ij", weights, gain, gain.conj()).real
        return covariance

    @cached_property
    def moments(self) -> Floats:
        """Mean products of the signals, DC included, as (Alice's resistor, Bob's, i, j)."""
        return self.noise_covariance() + self.offset[..., :, None] * self.offset[..., None, :]

    def independent_share(self, pair: tuple[int, int]) -> Floats:
        """For each probe, the independent samples that one sample is worth: 1 for flat noise."""
        points, weights = self.grid
        density = (abs(self.at(pair, points)[:, : len(PROBES)]) ** 2).sum(axis=-1)
        density /= density.max(axis=0)
        share: Floats = (weights @ density) ** 2 / (weights @ density**2)
        return share

    def lags(self) -> Floats:
        """By probe, how many samples the generators' envelopes lag, on average over the pairs."""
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

        It is read where a probe's power begins, so that a far slower corner which hardly touches
        the signal, such as a coupling capacitor's, does not count.
        """
        longest = 0.0
        for pair, probe in itertools.product(self.pairs, range(len(PROBES))):
            gain = self.gain[pair][self.band < 1, probe]
            power = np.cumsum((abs(gain[:-1]) ** 2).sum(axis=-1) * np.diff(self.band[: len(gain)]))
            low = int(np.searchsorted(power, _NEGLIGIBLE_POWER * power[-1]))
            # A source that barely arrives, as through an open switch, has no telling phase.
            driven = abs(gain[low]) > 0.1 * abs(gain[low]).max()
            lag = np.angle(gain[low] * gain[low + 1].conj())[driven].max()
            longest = max(longest, lag / (np.pi * (self.band[low + 1] - self.band[low])))
        return float(longest)


def levels_of(moments: Floats) -> Floats:
    """The mean square of each probe, by pair."""
    return np.diagonal(moments, axis1=-2, axis2=-1)[..., : len(PROBES)]


def bin_counts(length: int) -> Floats:
    """How many of a real signal's degrees of freedom each bin of its FFT holds."""
    bins = np.arange(length // 2 + 1)
    return np.where((bins == 0) | (2 * bins == length), 1.0, 2.0)


def trapezoid_weights(points: Floats) -> Floats:
    return np.convolve(np.diff(points), [0.5, 0.5])
