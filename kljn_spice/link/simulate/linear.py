"""The linear engine: noise filtered through ngspice's AC response, with no time stepping.

The periods of each resistor pair are cut from a stationary stream of that pair's noise, so there
are no switching transients.

Ramps, Eve, hum, DACs and a skew need whole periods. Then each period is filtered through ngspice's
AC response by itself. With a ramp that is the true waveform, as long as the line falls silent
between periods and the switches inject no charge. Without one it is a stretch of the steady-state
circuit, with no edges.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import next_fast_len

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.biased_span import BiasedNoise, BiasedSpan
from kljn_spice.link.signals.custom_generators import with_custom_noise
from kljn_spice.link.signals.noise_sources import (
    draw_isolated_periods,
    draw_noise,
    draw_spectrum,
    isolated_period,
)
from kljn_spice.link.signals.playback import hum_phases, hum_waveform, play
from kljn_spice.link.signals.response import (
    LONGEST_BLOCK,
    Response,
    levels_of,
    period_grid,
    resolves,
)
from kljn_spice.link.signals.sampling import (
    Sampling,
    eves_samples,
    parties_samples,
    resample,
    sample_times,
)
from kljn_spice.link.signals.skew import hears_neighbours, later_party, on_own_clocks, with_resistor
from kljn_spice.link.signals.waveforms import PROBES, SIGNALS, EveView, Waveforms
from kljn_spice.values.arrays import Bools, Complexes, Floats, Ints
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.user_code import UserFunction

_SAMPLES_PER_CHUNK = 2**21
# Few enough for a batch to stay in the processor's cache.
_SAMPLES_PER_BATCH = 2**15
_POINTS_PER_CHUNK, _POINTS_PER_BATCH = 2**22, 2**15
_MOST_DAC_VALUES = 10_000_000


@dataclass(frozen=True)
class LinearEngine:
    """The engine that cuts measured windows from a stream of filtered noise.

    One FFT block holds `windows` periods, `stride` samples apart.

    `filters` is (Alice's resistor, Bob's, signal, channel, bin).
    """

    samples: int
    stride: int
    windows: int
    chunk_periods: int
    filters: Complexes
    offset: Floats
    run = spacing = 1
    cost = 1e-4
    stepping = None

    @classmethod
    def plan(cls, design: Design, response: Response, *, all_signals: bool, rare: bool) -> Self:
        stride = next_fast_len(design.period_samples, real=True)
        windows = 2 ** max(2, math.ceil(math.log2(512 / stride)))
        while not resolves(response, windows * stride):
            windows *= 2
            if windows * stride > LONGEST_BLOCK:
                raise SimulationError("The circuit's memory is too long for the linear engine.")
        rows = len(SIGNALS) if all_signals else len(PROBES)
        gains = np.array([response.on_bins(pair, windows * stride) for pair in response.pairs])
        filters = np.moveaxis(gains.reshape(*response.gain.shape[:2], *gains.shape[1:]), 2, -1)
        # Single precision is twice as fast, where the squares of the signals fit its range.
        levels = levels_of(response.moments)
        single = levels.min() > 1e-28 and levels.max() < 1e28
        filters = np.ascontiguousarray(
            filters[:, :, :rows], np.complex64 if single else np.complex128
        )
        # Importance sampling holds a whole chunk's noise at once.
        budget = _SAMPLES_PER_CHUNK // (4 * filters.shape[3] if rare else 1)
        periods = min(max(budget // stride, 16), 2**15)
        return cls(design.samples, stride, windows, periods, filters, response.offset[..., :rows])

    def simulate(
        self,
        resistors: Ints,
        wanted: int,
        rng: np.random.Generator,
        noise: BiasedNoise | None = None,
        start: int = 0,
    ) -> Iterator[Waveforms]:
        channels, bins = self.filters.shape[3:]
        batch = self.windows * max(1, _SAMPLES_PER_BATCH // (self.windows * self.stride))
        for pair, periods in batches_by_pair(resistors, len(self.filters), batch):
            blocks = math.ceil(len(periods) / self.windows)
            spectrum = draw_spectrum(rng, channels, blocks, bins)
            signals = self._windows(_filter(self.filters[pair], spectrum), len(periods))
            if noise is not None:
                change = noise.channels[periods].swapaxes(0, 1) - self._windows(
                    spectrum, len(periods)
                )
                signals += self._within_windows(pair, change.astype(signals.dtype))
            if self.offset.any():
                signals += self.offset[pair][:, None, None]
            yield Waveforms(periods, signals, slice(0, self.samples))

    def _windows(self, spectrum: Complexes, periods: int) -> Floats:
        """Inverse-transforms `spectrum` and cuts out the measured windows of `periods` periods.

        `spectrum` is (signal, FFT block, bin), and the result (signal, period, sample). The first
        axis may instead hold noise channels.
        """
        stream: Floats = np.fft.irfft(spectrum, norm="ortho")
        return stream.reshape(len(stream), -1, self.stride)[:, :periods, : self.samples]

    def _within_windows(self, pair: tuple[int, int], noise: Floats) -> Floats:
        """Filters each window of `noise` through the circuit alone, as if silence surrounded it.

        `noise` is (channel, period, sample), and the result (signal, period, sample).
        """
        impulse = np.fft.irfft(self.filters[pair])
        nearest = np.concatenate([impulse[..., : self.stride], impulse[..., -self.stride :]], -1)
        output = _filter(np.fft.rfft(nearest), np.fft.rfft(noise, 2 * self.stride))
        return np.fft.irfft(output)[..., : self.samples]


def batches_by_pair(
    resistors: Ints, size: int, batch: int
) -> Iterator[tuple[tuple[int, int], Ints]]:
    """Yields each resistor pair of a bank of `size`, with up to `batch` of its period numbers."""
    codes = resistors[:, 0] * size + resistors[:, 1]
    for code in range(size**2):
        members = np.flatnonzero(codes == code)
        for start in range(0, len(members), batch):
            yield divmod(code, size), members[start : start + batch]


def _filter(filters: Complexes, spectrum: Complexes) -> Complexes:
    """Applies (signal, channel, bin) filters to (channel, block, bin): (signal, block, bin)."""
    output: Complexes = filters[:, 0, None] * spectrum[0]
    for channel in range(1, len(spectrum)):
        output += filters[:, channel, None] * spectrum[channel]
    return output


@dataclass(frozen=True)
class LinearPeriodEngine:
    """The engine that filters each whole period separately through the AC response.

    Each period lies at the start of its own FFT block, which is `length` samples long and has
    `points` time points per sample.
    """

    design: Design
    response: Response
    length: int
    points: int
    sampling: Sampling
    generator: UserFunction | None = None
    run = spacing = 1
    cost = 1e-4
    stepping = None

    @classmethod
    def plan(cls, design: Design, response: Response, sampling: Sampling) -> Self:
        length, points = period_grid(design, response, sampling)
        if length * points > 4 * LONGEST_BLOCK:
            raise SimulationError("The circuit's memory is too long for the linear engine.")
        if (dac := design.board.dac) and length * dac.rate > _MOST_DAC_VALUES:
            raise InputError(
                f"Each DAC would play {length * dac.rate:.2g} values in a period, but the limit is "
                f"{_MOST_DAC_VALUES:,}. Lower --dac-rate or --samples."
            )
        return cls(design, response, length, points, sampling)

    @property
    def chunk_periods(self) -> int:
        return min(max(_POINTS_PER_CHUNK // (self.length * self.points), 16), 2**13)

    def simulate(
        self,
        resistors: Ints,
        wanted: int,
        rng: np.random.Generator,
        noise: BiasedNoise | None = None,
        start: int = 0,
    ) -> Iterator[Waveforms]:
        design, rate = self.design, self.sampling.rate
        batch = max(1, _POINTS_PER_BATCH // (self.length * self.points))
        custom_noise = self._custom_noise(resistors, start, rng)
        late = later_party(design)
        around = np.stack([np.roll(resistors[:, late], 1), np.roll(resistors[:, 1 - late], -1)], 1)
        for pair, periods in batches_by_pair(resistors, len(design.bank), batch):
            drawn = draw_isolated_periods(design, rng, len(periods), self.length)
            if periods[0] >= wanted:
                continue
            if noise is not None:
                places = BiasedSpan.of_windows(design).places() % self.length
                np.put_along_axis(drawn, places[None], noise.channels[periods], axis=-1)
            if custom_noise is not None:
                drawn[:, design.board.generators] = 0
                drawn[:, design.board.generators, : design.period_samples] = custom_noise[periods]
            waveform = isolated_period(
                design, drawn, self.points, with_neighbours=hears_neighbours(design)
            )
            phases = hum_phases(design, start + periods)
            inputs = pair, around[periods], play(design, waveform, self.points), phases
            signals, view = self._signals(self.response, *inputs), None
            outputs = slice(design.period_samples * rate)
            if self.sampling.has_eve:
                outside = self.response.outside
                hers = (self._signals(outside, *inputs) if outside else signals)[..., outputs]
                hers = eves_samples(hers, design.eve_rate)[:, :, None]
                view = EveView(hers, resistors[periods, None], False, phases[:, None])
            own = parties_samples(on_own_clocks(design, signals, rate)[..., outputs], rate)
            yield Waveforms(periods, own, design.window, view)

    def _custom_noise(self, resistors: Ints, start: int, rng: np.random.Generator) -> Floats | None:
        """The user's noise for a whole chunk in order, as (period, generator, sample)."""
        if self.generator is None:
            return None
        design, (own,) = self.design, rng.spawn(1)
        (drawn,) = draw_noise(design, own, len(resistors))
        drawn = with_custom_noise(self.generator, design, drawn, resistors, start, own)
        return drawn[design.board.generators, :, : design.period_samples].swapaxes(0, 1)

    def _signals(
        self,
        response: Response,
        pair: tuple[int, int],
        neighbours: Ints,
        waveform: Floats,
        phases: Floats,
    ) -> Floats:
        """Filters each period's noise `waveform` through `response`, and adds DC offset and hum.

        The result is (signal, period, time), for the period's whole FFT block. While clock skew
        puts one party in a neighbouring period, its resistor comes from `neighbours`.
        """
        design, times = self.design, sample_times(self.length, self.sampling.rate)

        def steady_state(held: tuple[int, int], chosen: Bools | slice) -> Floats:
            signals = response.filter(held, waveform[chosen], self.points)
            signals = resample(signals, self.points, self.sampling.rate)
            signals += response.offset[held][:, None, None]
            if response.hum is not None:
                signals += hum_waveform(design, response.hum[held], phases[chosen], times)
            return signals

        signals = steady_state(pair, slice(None))
        if not hears_neighbours(design):
            return signals
        late = later_party(design)
        spans = {late: times <= max(design.delays), 1 - late: times > design.period_samples}
        for (side, span), held in zip(spans.items(), neighbours.T, strict=True):
            for resistor in set(held.tolist()) - {pair[side]}:
                other = steady_state(with_resistor(pair, side, resistor), held == resistor)
                signals[:, (held == resistor)[:, None] & span] = other[..., span].reshape(
                    len(other), -1
                )
        return signals
