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
    sample). If each period follows an uncounted one, `before` may set that one's resistors.
    """

    channels: Floats
    instruments: Floats | None = None
    before: Ints | None = None

    def of_instruments(self, periods: Ints) -> Floats | None:
        return None if self.instruments is None else self.instruments[periods]


@dataclass(frozen=True)
class BiasedSpan:
    """The range of samples that importance sampling biases in a period.

    It runs from sample `first` to the end of the later party's window. Samples are numbered on the
    clock of the party that leads under a skew. Sample 0 follows the period's clock edge, so a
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
        """Alice's and Bob's clock delays from the skew, rounded to whole samples."""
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
        """Each biased sample's number within the period, as (channel, biased sample).

        A generator's samples are numbered on its own party's clock, which a skew may delay.
        """
        return np.asarray(self.first + np.arange(self.length) - self.channel_delays()[:, None])

    def split(self, noise: Floats, before: Ints | None = None) -> BiasedNoise:
        """Split biased noise, (period, source, sample), into the circuit's and the instruments'.

        The sources are the circuit's channels and then, if there are more, one for each probe.
        `before` holds the resistors of the preceding periods, and is dropped under a clock skew.
        """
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

        The first sample has the phase of its period's start. With no hum, the middle axis is empty.
        """
        design = self.design
        if not design.hum:
            return np.zeros((len(periods), 0, self.length))
        step = 2 * np.pi * design.hum_frequency * design.sample_time
        phases = np.add.outer(hum_phases(design, periods), step * np.arange(self.length))
        return np.stack([np.cos(phases), np.sin(phases)], axis=1)
