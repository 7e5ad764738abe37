"""The span of noise samples that importance sampling biases for each counted period."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.playback import hum_phases
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Floats, Ints

# How far beyond both windows a change to the noise is still interpolated, in periods.
_MARGIN = 1 / 8


@dataclass(frozen=True)
class BiasedNoise:
    """Noise drawn by importance sampling, which replaces the ordinary noise of some periods.

    `channels` is (period, channel, biased sample), and `instruments` (period, probe, measured
    sample). `before` holds the resistors of the uncounted period, if any, that precedes each one.
    """

    channels: Floats
    instruments: Floats | None = None
    before: Ints | None = None

    def of_instruments(self, periods: Ints) -> Floats | None:
        return None if self.instruments is None else self.instruments[periods]


@dataclass(frozen=True)
class BiasedSpan:
    """The samples that importance sampling biases: from `first` to the end of both windows.

    They are numbered on the earlier party's clock. Sample 0 follows the period's clock edge, so a
    negative `first` lies in the previous period.
    """

    design: Design
    first: int

    @classmethod
    def of_windows(cls, design: Design) -> Self:
        return cls(design, design.window.start)

    @classmethod
    def with_period_before(cls, design: Design) -> Self:
        windows = cls.of_windows(design)
        earliest = windows.overhang + windows.skew - design.period_samples
        return cls(design, min(earliest, windows.first))

    @property
    def delays(self) -> list[int]:
        """How many whole samples late each party is."""
        return [round(delay) for delay in self.design.delays]

    @property
    def skew(self) -> int:
        return max(self.delays)

    @property
    def length(self) -> int:
        return int(self.design.window.stop) + self.skew - self.first

    @property
    def leaves_window(self) -> bool:
        return self.length > self.design.samples

    @property
    def overhang(self) -> int:
        """How many samples into the next period the biased noise may still have an effect."""
        period = self.design.period_samples
        return self.skew + max(min(int(_MARGIN * period), period - 2 * self.skew), 0)

    def window_start(self, side: int) -> int:
        """The index, among the biased samples, at which a party's measured window begins."""
        return int(self.design.window.start) + self.delays[side] - self.first

    def channel_delays(self) -> Ints:
        board = self.design.board
        delays = np.zeros(len(board.channels), int)
        delays[board.generators] = np.take(self.delays, board.sides)
        return delays

    def places(self) -> Ints:
        """Where each biased sample lies in its noise source's array, as (source, sample)."""
        return np.asarray(self.first + np.arange(self.length) - self.channel_delays()[:, None])

    def split(self, noise: Floats, before: Ints | None = None) -> BiasedNoise:
        """Split noise of (period, source, sample) between the channels and any instruments."""
        channels, instruments = len(self.design.board.channels), None
        if noise.shape[1] > channels:
            starts = [self.window_start(probe // 2) for probe in range(len(PROBES))]
            own = [
                noise[:, channels + n, s : s + self.design.samples] for n, s in enumerate(starts)
            ]
            instruments = np.stack(own, axis=1)
        # With a skew, changing the preceding period would also affect the counted one before it.
        return BiasedNoise(noise[:, :channels], instruments, None if self.skew else before)

    def hum_cycles(self, periods: Ints) -> Floats:
        """The hum's cosine and sine at the biased samples, as (period, 2, sample).

        With no hum, the middle axis is empty.
        """
        design = self.design
        if not design.hum:
            return np.zeros((len(periods), 0, self.length))
        step = 2 * np.pi * design.hum_frequency * design.sample_time
        phases = np.add.outer(hum_phases(design, periods), step * np.arange(self.length))
        return np.stack([np.cos(phases), np.sin(phases)], axis=1)
