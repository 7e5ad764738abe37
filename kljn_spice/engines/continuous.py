"""The circuit of a closed loop. Its noise is fixed, so periods can be run again."""

from functools import lru_cache

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.engines.solver import solve
from kljn_spice.engines.transient import TransientEngine
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.noise_sources import drawn_samples, noise_waveform
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import Waveforms

_SAMPLES_PER_BLOCK = 2**15


class ContinuousLoop:
    """Each call first replays a few earlier periods, which restores the charge on the cable."""

    def __init__(self, design: Design, response: Response, seed: np.random.SeedSequence) -> None:
        self.engine = TransientEngine.plan(design, response)
        self._seed = seed
        self._block_periods = max(1, _SAMPLES_PER_BLOCK // design.period_samples)
        self._block = lru_cache(maxsize=4)(self._draw_block)

    def simulate(self, history: Ints, resistors: Ints) -> Waveforms:
        """The periods with `resistors` that come after `history`, both as (period, party)."""
        design, lead, first = self.engine.design, self.engine.lead, len(history)
        before = np.concatenate([np.zeros((lead, 2), int), history[-lead:]])[-lead:]
        chosen = np.concatenate([before, resistors])
        noise = self._noise(first, first + len(chosen))
        signals = solve(design, self.engine.stepping, chosen[None], noise[None], lead)[:, 0]
        return Waveforms(np.arange(len(resistors)), signals, design.window)

    def _noise(self, start: int, stop: int) -> Floats:
        blocks = range(start // self._block_periods, (stop - 1) // self._block_periods + 1)
        joined = np.concatenate([self._block(number) for number in blocks], axis=1)
        skipped = blocks[0] * self._block_periods
        return joined[:, start - skipped : stop - skipped].reshape(len(joined), -1)

    def _draw_block(self, number: int) -> Floats:
        """Fixed blocks keep the noise between samples the same whenever a stretch is run."""
        design = self.engine.design
        key = (*self._seed.spawn_key, number)
        rng = np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=key))
        shape = (len(design.board.channels), self._block_periods, drawn_samples(design))
        waveform = noise_waveform(
            design, rng.standard_normal(shape), self.engine.stepping.noise_points
        )
        return waveform.reshape(shape[0], self._block_periods, -1)
