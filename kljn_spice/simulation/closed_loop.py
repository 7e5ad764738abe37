"""The closed loop, in which each party's bit and own state choose its next resistor.

ngspice runs ahead on the states that right readings would give. The periods before the first one
whose resistors turn out differently are kept, and the rest are run again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.solver import solve
from kljn_spice.engines.transient import TransientEngine
from kljn_spice.errors import SimulationError
from kljn_spice.protocol.detectors import Decisions, check_protocol, decide, needs_products
from kljn_spice.protocol.readings import expectations, take_readings
from kljn_spice.protocol.schemes import STATE_PAIRS, flip_states, next_states
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.noise_sources import drawn_samples, noise_waveform
from kljn_spice.signals.random_streams import Purpose, sequence, stream
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import PROBES, Waveforms

_SAMPLES_PER_BLOCK = 2**15
# Starting ngspice takes about as long as this many samples.
_START_UP_SAMPLES = 700
_MOST_SAMPLES_AHEAD = 50_000
_MOST_FLAGS_IN_A_ROW = 200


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


@dataclass(frozen=True)
class Trace:
    """Every period: the decisions, both bit maps, and Alice's mean-square voltage."""

    decisions: Decisions
    maps: Ints
    levels: Floats


class Link:
    """The circuit, the instruments and the design's one detector."""

    def __init__(self, design: Design, seed: int) -> None:
        check_protocol(design)
        response = measure_response(design)
        self._design = design
        self._seed = seed
        self._instrument = Instrument.of_parties(design)
        self._loop = ContinuousLoop(design, response, sequence(seed, 0, Purpose.EXCHANGE))
        self._expected = expectations(design, self._instrument.expected(response.moments))

    def observe(self, history: Ints, resistors: Ints) -> tuple[Decisions, Floats]:
        """The decisions and levels of the periods after `history`."""
        design = self._design
        waveforms = self._loop.simulate(history, resistors)
        # A period's measurement noise is its own, however often the period is run.
        numbers = range(len(history), len(history) + len(resistors))
        rngs = [stream(self._seed, number, Purpose.INSTRUMENT) for number in numbers]
        noise = np.array([rng.standard_normal((len(PROBES), design.samples)) for rng in rngs])
        measured = self._instrument.measure(waveforms, rngs[0], noise)
        readings = take_readings(measured, signal_units(design), products=needs_products(design))
        decisions = decide(design.detector[0], resistors, readings, self._expected)
        return decisions, readings.mean_squares.alice_voltage


def close_loop(
    design: Design, bits: Ints, seed: int, *, resend: bool, progress: Callable[[int], None]
) -> Trace:
    """`bits` is (bit, party). With `resend`, a flagged period's bits are sent again."""
    link = Link(design, seed)
    flips = design.scheme == ("flip",)
    earlier_key = stream(seed, 0, Purpose.EARLIER_KEY).integers(2, size=(len(bits), 1))
    fixed_maps = np.repeat(earlier_key * (design.scheme == ("keyed",)), 2, axis=1)
    history = np.zeros((0, 2), int)
    states = (0, 0)
    sent = 0
    flags = 0
    columns, restarts = [], 0
    while sent < len(bits):
        run_length = (len(history) + 16) / (restarts + 1)
        # This length balances the cost of starting ngspice against that of periods thrown away.
        best = math.sqrt(2 * run_length * (1 + _START_UP_SAMPLES / design.period_samples))
        ahead = int(min(best, _MOST_SAMPLES_AHEAD / design.period_samples)) + 1
        coming = bits[sent : sent + ahead]
        maps = _states_without_errors(coming, states) if flips else fixed_maps[sent : sent + ahead]
        decisions, levels = link.observe(history, coming ^ maps)
        if flips:
            maps = flip_states(decisions, design.on_flag, states)
        used = np.concatenate([[0], np.cumsum(~(decisions.flagged & resend))])
        actual = coming[used[:-1]] ^ maps[: len(coming)]
        differs = (actual != decisions.resistors).any(axis=1)
        valid = int(differs.argmax()) if differs.any() else len(coming)
        columns.append([x[:valid] for x in (decisions.far, decisions.flagged, maps, levels)])
        history = np.concatenate([history, actual[:valid]])
        sent = sent + int(used[valid])
        states = (int(maps[valid, 0]), int(maps[valid, 1])) if flips else states
        restarts += bool(differs.any())
        flags = 0 if used[valid] else flags + valid
        if flags >= _MOST_FLAGS_IN_A_ROW:
            raise SimulationError(
                f"{flags} periods in a row were flagged, so the data cannot cross. `run` with "
                "the same design will say why."
            )
        progress(sent)
    far, flagged, maps, levels = (np.concatenate(column) for column in zip(*columns, strict=True))
    return Trace(Decisions(history, far, flagged), maps, levels)


def _states_without_errors(bits: Ints, start: tuple[int, int]) -> Ints:
    """The Flip states if every reading is right and none is flagged."""
    pairs = np.array(STATE_PAIRS)
    after = next_states(Decisions(pairs, pairs[:, ::-1], np.zeros(len(pairs), bool)), "hold")
    places = [STATE_PAIRS.index(start)]
    for sent in bits[:-1]:
        resistors = STATE_PAIRS.index(tuple(sent ^ pairs[places[-1]]))
        places.append(after[places[-1], resistors])
    return pairs[places]
