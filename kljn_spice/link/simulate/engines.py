"""The `Engine` interface for simulating waveforms, and the choice of engine for a run.

The default is `transient.TransientEngine`. The two in `linear.py` filter the noise through the AC
response instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.netlist.timing import Stepping
from kljn_spice.link.signals.biased_span import BiasedNoise, BiasedSpan
from kljn_spice.link.signals.playback import is_plain
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import sampling_for
from kljn_spice.link.signals.waveforms import Waveforms
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.linear import LinearEngine, LinearPeriodEngine
from kljn_spice.link.simulate.timestep.planning import plan_transient
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError


class Engine(Protocol):
    @property
    def chunk_periods(self) -> int:
        """How many periods one call of `simulate` is given."""

    @property
    def run(self) -> int:
        """How many counted periods are simulated in one continuous stretch of time."""

    @property
    def spacing(self) -> int:
        """The number of clock periods from one counted period to the next."""

    @property
    def cost(self) -> float:
        """The approximate CPU seconds per counted period."""

    @property
    def stepping(self) -> Stepping | None:
        """The plan of ngspice's time steps and breakpoints, or None for a linear engine."""

    def simulate(
        self,
        resistors: Ints,
        wanted: int,
        rng: np.random.Generator,
        noise: BiasedNoise | None = None,
        start: int = 0,
    ) -> Iterator[Waveforms]:
        """Yields the waveforms of at least the first `wanted` periods of a chunk.

        The chunk begins at period `start`, and its waveforms do not depend on `wanted`. `resistors`
        is (period, party). `noise` replaces the fresh noise in each period's biased span, for that
        period only. Neighbouring periods still see the fresh noise: a band-limited signal reaches
        far beyond its samples, and a period's importance weight covers only its own span.
        """


def plan_engine(
    designs: Sequence[Design],
    response: Response,
    settings: Settings,
    span: BiasedSpan | None = None,
    *,
    all_signals: bool,
) -> Engine:
    """Chooses and sizes the engine for designs that share a circuit.

    `span` holds the samples that importance sampling biases. `all_signals` asks for the generators'
    waveforms as well as the probes'.
    """
    if settings.is_prediction:
        raise InputError("The ac engine makes no waveforms. Use linear or ngspice.")
    if settings.has_edges:
        return plan_transient(designs, response, settings, span)
    circuit = simulated_circuit(designs[0])
    needs_periods = settings.is_attack or settings.generator or circuit.ramp or circuit.hum
    if needs_periods or not is_plain(circuit):
        engine = LinearPeriodEngine.plan(circuit, response, sampling_for(circuit, settings))
        return replace(engine, generator=settings.generator)
    return LinearEngine.plan(circuit, response, all_signals=all_signals, rare=settings.is_biased)


def draw_resistors(design: Design, engine: Engine, streams: ChunkStreams) -> Ints:
    """Draws both parties' random resistors for a full chunk, as (period, party)."""
    size = (engine.chunk_periods, 2)
    return streams(Purpose.RESISTORS).integers(len(design.bank), size=size)


def period_numbers(engine: Engine) -> Ints:
    """The clock period of each counted period of a chunk, from the chunk's start."""
    stretch, place = divmod(np.arange(engine.chunk_periods), engine.run)
    return np.asarray(stretch * engine.run + (place + 1) * engine.spacing - 1)


def inputs_of_run(design: Design, settings: Settings) -> tuple[Ints, Floats]:
    """The resistors and noise of all a run's counted periods, joined across its transients.

    The resistors are (period, party), and the noise is (channel, period, drawn sample).
    """
    circuit = simulated_circuit(design)
    engine = plan_transient([design], measure_response(circuit), settings)
    resistors, noise = [], []
    for number, start in enumerate(range(0, settings.bits, engine.chunk_periods)):
        streams = ChunkStreams(settings.seed, number)
        wanted = min(engine.chunk_periods, settings.bits - start)
        chosen, drawn = engine.draw(
            draw_resistors(circuit, engine, streams), wanted, streams(Purpose.NOISE), start
        )
        resistors.append(np.concatenate(chosen[:, engine.counted])[:wanted])
        noise.append(np.concatenate(drawn[:, :, engine.counted], axis=1)[:, :wanted])
    return np.concatenate(resistors), np.concatenate(noise, axis=1)
