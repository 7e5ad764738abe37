"""Pilot periods: chosen noise, simulated with a run's engine and instruments to learn biases."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.biased_span import BiasedNoise, BiasedSpan
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.waveforms import SIGNALS
from kljn_spice.link.simulate.engines import Engine, period_numbers
from kljn_spice.link.simulate.transient import TransientEngine
from kljn_spice.values.arrays import Floats, Ints

# Gives the value of a function for each tuple of arguments, in order. It may use other machines.
RunTasks = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterable[Any]]

# Few enough periods for one task that a round of the pilot keeps several cores busy.
_PER_TASK, _PER_LOOP = 64, 16


@dataclass
class Pilot:
    """Simulates the preliminary periods from which importance sampling learns its biases.

    The caller chooses their noise. `periods` counts how many have been simulated.
    """

    span: BiasedSpan
    engine: Engine
    instrument: Instrument
    rng: np.random.Generator
    run_tasks: RunTasks
    periods: int = 0

    def __post_init__(self) -> None:
        if isinstance(engine := self.engine, TransientEngine):
            self.engine = replace(engine, run=min(engine.run, max(_PER_LOOP, 4 * engine.lead)))
        run = self.engine.run
        self._per_task = max(min(self.engine.chunk_periods, _PER_TASK) // run, 1) * run

    def hum_cycles(self, count: int) -> Floats:
        """The cosine and sine of the hum's phase, as (period, 2, sample), at each biased sample.

        The phases are those that `play` uses when it is given `count` periods.
        """
        return self.span.hum_cycles(np.resize(period_numbers(self.engine)[: self._per_task], count))

    def play(self, resistors: Ints, noise: Floats, before: Ints | None = None) -> Floats:
        """Simulates the measured windows, as (signal, period, sample) in the readings' units.

        `noise` is (period, source, sample), and `before` holds each previous period's resistors.
        """
        count, run = len(resistors), self.engine.run
        padded = np.arange(run * math.ceil(count / run)) % count
        tasks = np.split(padded, range(self._per_task, len(padded), self._per_task))
        pieces = (
            self.span.split(noise[own], None if before is None else before[own]) for own in tasks
        )
        calls = [
            (self.span.design, self.engine, self.instrument, resistors[own], piece, rng)
            for own, piece, rng in zip(tasks, pieces, self.rng.spawn(len(tasks)), strict=True)
        ]
        self.periods += len(padded)
        return np.concatenate(list(self.run_tasks(_reported, calls)), axis=1)[:, :count]


def _reported(
    design: Design,
    engine: Engine,
    instrument: Instrument,
    resistors: Ints,
    noise: BiasedNoise,
    rng: np.random.Generator,
) -> Floats:
    signals = np.zeros((len(SIGNALS), len(resistors), design.samples))
    for on_wire in engine.simulate(resistors, len(resistors), rng, noise):
        own = instrument.with_resistors(resistors[on_wire.periods])
        measured = own.measure(on_wire, rng, noise.of_instruments(on_wire.periods)).measured
        signals[: len(measured), on_wire.periods] = measured
    return np.asarray(signals / signal_units(design)[:, None, None])
