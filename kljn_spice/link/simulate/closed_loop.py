"""Simulates the closed loop, where each party's data bit and state choose its next resistor.

ngspice runs ahead, assuming that every reading is correct. The periods before the first one whose
resistors turn out differently are kept, and the rest are run again.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import (
    Decisions,
    check_protocol,
    decide,
    needs_second_moments,
)
from kljn_spice.link.protocol.readings import expectations_in, take_readings
from kljn_spice.link.protocol.schemes import Scheme, schemes_of
from kljn_spice.link.protocol.state_machine import interpret, next_pairs, run_states, state_pairs
from kljn_spice.link.results.exchange import Exchange, Period
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.noise_sources import draw_noise, noise_waveform
from kljn_spice.link.signals.random_streams import Purpose, sequence, stream
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import parties_samples
from kljn_spice.link.signals.skew import hears_neighbours
from kljn_spice.link.signals.waveforms import PROBES, Waveforms
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.checks import refuse_if_unsound
from kljn_spice.link.simulate.timestep.planning import transient_engine
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError, SimulationError

_SAMPLES_PER_BLOCK = 2**15
# Starting ngspice takes about as long as this many samples.
_START_UP_SAMPLES = 700
_MOST_SAMPLES_AHEAD = 50_000
_MOST_FLAGS_IN_A_ROW = 200


class ContinuousLoop:
    """A continuous transient of the circuit, simulated a few periods at a time.

    Each call first replays a few earlier periods, which restores the charge on the cable.
    """

    def __init__(self, design: Design, response: Response, seed: np.random.SeedSequence) -> None:
        self.engine = transient_engine(design, response)
        self._seed = seed
        self._block_periods = max(1, _SAMPLES_PER_BLOCK // design.period_samples)
        self._block = lru_cache(maxsize=4)(self._draw_block)

    def simulate(self, history: Ints, resistors: Ints) -> Waveforms:
        """Simulates periods with `resistors`, following `history`. Both are (period, party)."""
        design, lead, first = self.engine.design, self.engine.lead, len(history)
        before = np.concatenate([np.zeros((lead, 2), int), history[-lead:]])[-lead:]
        chosen = np.concatenate([before, resistors, resistors[-1:][: self.engine.tail]])
        noise = self._noise(first, first + len(chosen))
        signals = self.engine.as_measured(
            self.engine.solved(chosen[None], noise[None], first, lead)
        )
        signals = parties_samples(signals, self.engine.stepping.rate)[:, 0]
        return Waveforms(np.arange(len(resistors)), signals, design.window)

    def _noise(self, start: int, stop: int) -> Floats:
        blocks = range(start // self._block_periods, (stop - 1) // self._block_periods + 1)
        joined = np.concatenate([self._block(number) for number in blocks], axis=1)
        skipped = blocks[0] * self._block_periods
        return joined[:, start - skipped : stop - skipped].reshape(len(joined), -1)

    def _draw_block(self, number: int) -> Floats:
        """The noise of the `number`th block of consecutive periods, as (channel, period, time).

        Each block has its own seed, so a period gets the same waveform when it is simulated again.
        """
        design = self.engine.design
        key = (*self._seed.spawn_key, number)
        rng = np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=key))
        (drawn,) = draw_noise(design, rng, self._block_periods)
        waveform = noise_waveform(design, drawn, self.engine.stepping.noise_points)
        return waveform.reshape(len(drawn), self._block_periods, -1)


@dataclass(frozen=True)
class Trace:
    """The record of each period of an exchange: decisions, bit maps and Alice's voltage level.

    `maps` is (period, party): the bit that a party XORs with its data bit to choose its resistor.
    """

    decisions: Decisions
    maps: Ints
    levels: Floats


class Link:
    """Simulates, measures and decides closed-loop periods, with the design's single detector."""

    def __init__(self, design: Design, seed: int) -> None:
        check_protocol(design)
        if hears_neighbours(design):
            raise InputError(
                "--clock-skew is longer than the ramp, so one party would have to choose its next "
                "resistor while the other still measures. `run` can simulate that."
            )
        response = measure_response(design)
        refuse_if_unsound(design)
        self._design = design
        self._seed = seed
        self._instrument = Instrument.of_parties(design, response)
        self._loop = ContinuousLoop(design, response, sequence(seed, 0, Purpose.EXCHANGE))
        self._expected = expectations_in(design, response)

    def observe(self, history: Ints, resistors: Ints) -> tuple[Decisions, Floats]:
        """The decisions and Alice's voltage levels for `resistors`, simulated after `history`."""
        design = self._design
        waveforms = self._loop.simulate(history, resistors)
        # Measurement noise is seeded by period, so a rerun of a period gets the same noise.
        numbers = range(len(history), len(history) + len(resistors))
        rngs = [stream(self._seed, number, Purpose.INSTRUMENT) for number in numbers]
        noise = np.array([rng.standard_normal((len(PROBES), design.samples)) for rng in rngs])
        measured = self._instrument.with_resistors(resistors).measure(waveforms, rngs[0], noise)
        readings = take_readings(
            measured, signal_units(design), second_moments=needs_second_moments(design)
        )
        decisions = decide(design.detector[0], resistors, readings, self._expected)
        return decisions, readings.mean_squares.alice_voltage


def close_loop(
    design: Design, bits: Ints, seed: int, *, resend: bool, progress: Callable[[int], None]
) -> Trace:
    """Sends both parties' `bits` through the closed loop, and returns a trace of every period.

    `bits` is (bit, party). With `resend`, a flagged period's bits are sent again.
    """
    link = Link(design, seed)
    (scheme,) = schemes_of(design)
    earlier_key = stream(seed, 0, Purpose.EARLIER_KEY).integers(2, size=(len(bits), 1))
    history = np.zeros((0, 2), int)
    start = (0, 0)
    sent = 0
    flags = 0
    columns, restarts = [], 0
    while sent < len(bits):
        run_length = (len(history) + 16) / (restarts + 1)
        # This length balances the cost of starting ngspice against that of periods thrown away.
        best = math.sqrt(2 * run_length * (1 + _START_UP_SAMPLES / design.period_samples))
        ahead = int(min(best, _MOST_SAMPLES_AHEAD / design.period_samples)) + 1
        coming, key = bits[sent : sent + ahead], earlier_key[sent : sent + ahead]
        hoped = scheme.bit_map(_states_without_errors(scheme, coming, start), key)
        decisions, levels = link.observe(history, coming ^ hoped)
        states = run_states(scheme, decisions, design.on_flag, start)
        used = np.concatenate([[0], np.cumsum(~(decisions.flagged & resend))])
        maps = scheme.bit_map(states[:-1], key[used[:-1]])
        actual = coming[used[:-1]] ^ maps
        differs = (actual != decisions.resistors).any(axis=1)
        valid = int(differs.argmax()) if differs.any() else len(coming)
        columns.append([x[:valid] for x in (decisions.far, decisions.flagged, maps, levels)])
        history = np.concatenate([history, actual[:valid]])
        sent = sent + int(used[valid])
        start = (int(states[valid, 0]), int(states[valid, 1]))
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


def _states_without_errors(scheme: Scheme, bits: Ints, start: tuple[int, int]) -> Ints:
    """Each party's scheme state, such as its flip state, before each bit, as (bit, party).

    The states begin at `start`, and assume that every reading is correct and none is flagged.
    """
    pairs, resistors = state_pairs(scheme), list(itertools.product((0, 1), repeat=2))
    after = next_pairs(scheme, Decisions.faultless(np.array(resistors)), "hold")
    places = [pairs.index(start)]
    for sent in bits[:-1]:
        chosen = sent ^ scheme.bit_map(np.array(pairs[places[-1]]), 0)
        places.append(after[places[-1], resistors.index(tuple(chosen))])
    return np.array(pairs)[places]


def exchange_record(design: Design, seed: int, trace: Trace, *received: bytes) -> Exchange:
    """Builds the public `Exchange` result, with its periods and keys, from the periods' `trace`.

    For a data transfer, `received` holds the bytes that arrived at Alice and at Bob.
    """
    bits = interpret(schemes_of(design)[0], trace.decisions, trace.maps)
    names = ["LH"[a] + "LH"[b] for a, b in trace.decisions.resistors.tolist()]
    own, maps, read = (map(tuple, x.tolist()) for x in (bits.own, trace.maps, bits.read))
    columns = (own, maps, names, trace.levels.tolist(), read, bits.flagged.tolist())
    periods = tuple(map(Period, *columns, bits.kept.tolist()))
    alice, bob = ("".join(map(str, key)) for key in bits.key[bits.kept].T.tolist())
    differences = tuple(np.flatnonzero(bits.key_errors[bits.kept]).tolist())
    return Exchange(design, seed, periods, alice, bob, differences, *received)
