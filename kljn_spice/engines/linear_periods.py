"""The linear engine for whole periods, as ramps and Eve need them.

Each period is filtered through ngspice's AC response by itself. With a ramp that is the true
waveform, as long as the line falls silent between periods and the switches inject no charge.
Without one it is a stretch of the settled circuit, with no edges.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.engines.linear import LONGEST_BLOCK, batches_by_pair, resolves
from kljn_spice.errors import SimulationError
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.interpolation import interpolate
from kljn_spice.signals.noise_sources import RAMP_REACH, drawn_samples, envelope, odd_fft_length
from kljn_spice.signals.response import Response
from kljn_spice.signals.sampling import eves_samples, output_rate, parties_samples, resample
from kljn_spice.signals.waveforms import EveView, Waveforms

_POINTS_PER_CHUNK, _POINTS_PER_BATCH = 2**22, 2**15
# Time constants of silence after a period, so that its end does not wrap round to its start.
_DYING_AWAY = 14


@dataclass(frozen=True)
class LinearPeriodEngine:
    """A period is the start of `length` samples, filtered at `points` per sample."""

    design: Design
    response: Response
    length: int
    points: int
    for_eve: bool

    @classmethod
    def plan(cls, design: Design, response: Response, *, for_eve: bool) -> Self:
        least = max(drawn_samples(design), design.period_samples + _DYING_AWAY * response.delay)
        length = odd_fft_length(math.ceil(least) + 1)
        while length <= LONGEST_BLOCK and not resolves(response, length):
            length = odd_fft_length(2 * length)
        rate = output_rate(design.eve_rate) if for_eve else 1
        points = rate * (math.ceil((RAMP_REACH if for_eve else 4) / rate) if design.ramp else 1)
        if length * points > 4 * LONGEST_BLOCK:
            raise SimulationError("The circuit's memory is too long for the linear engine.")
        return cls(design, response, length, points, for_eve)

    @property
    def chunk_periods(self) -> int:
        return min(max(_POINTS_PER_CHUNK // (self.length * self.points), 16), 2**13)

    def describe(self) -> dict[str, Any]:
        return {"name": "linear", "oversample": None, "step_error": None}

    def simulate(
        self, resistors: Ints, wanted: int, rng: np.random.Generator, noise: Floats | None = None
    ) -> Iterator[Waveforms]:
        design, rate = self.design, output_rate(self.design.eve_rate) if self.for_eve else 1
        batch = max(1, _POINTS_PER_BATCH // (self.length * self.points))
        for pair, periods in batches_by_pair(resistors, len(design.bank), batch):
            drawn = rng.standard_normal((len(periods), len(design.board.channels), self.length))
            if periods[0] >= wanted:
                continue
            if noise is not None:
                drawn[..., design.window] = noise[periods]
            signals = resample(self._filter(pair, drawn), self.points, rate)
            signals = signals[..., : design.period_samples * rate]
            signals += self.response.offset[pair][:, None, None]
            view = None
            if self.for_eve:
                hers = eves_samples(signals, design.eve_rate)[:, :, None]
                view = EveView(hers, resistors[periods, None], has_edges=False)
            yield Waveforms(periods, parties_samples(signals, rate), design.window, view)

    def _filter(self, pair: tuple[int, int], drawn: Floats) -> Floats:
        waveform = interpolate(drawn, self.points)
        if self.design.ramp:
            times = (np.arange(waveform.shape[-1]) / self.points + 0.5) % self.length
            waveform[:, self.design.board.generators] *= envelope(self.design, times)
        return self.response.filter(pair, waveform, self.points)
