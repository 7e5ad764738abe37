"""One chunk of clock periods, from its seed to a tally for each design that shares the circuit."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.engines.ac_analysis import measure_response
from kljn_spice.link.engines.linear import LinearEngine, LinearPeriodEngine
from kljn_spice.link.engines.models.stability import check_stability
from kljn_spice.link.engines.transient import Engine
from kljn_spice.link.protocol.detectors import needs_products
from kljn_spice.link.protocol.readings import expectations
from kljn_spice.link.protocol.schemes import schemes_of
from kljn_spice.link.scoring.scorer import Scorer, score_waveforms
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.playback import is_plain
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import Batch, Recording
from kljn_spice.link.simulation.importance_sampling import BiasingMixture
from kljn_spice.link.simulation.listener import Listener
from kljn_spice.link.simulation.precision import plan_transient
from kljn_spice.values.user_code import Behaviour


@dataclass(frozen=True)
class Job:
    """All that a worker needs to simulate and score the chunks of one circuit.

    `biasing` is None without importance sampling. `behaviours` holds what the user's functions
    must answer wherever they run.
    """

    circuit: Design
    seed: int
    engine: Engine
    instrument: Instrument
    scorers: tuple[Scorer, ...]
    biasing: BiasingMixture | None
    behaviours: tuple[Behaviour, ...] = ()


def prepare_job(
    designs: Sequence[Design],
    settings: Settings,
    listener: Listener | None = None,
    *,
    all_signals: bool = False,
) -> tuple[Job, Response]:
    circuit = simulated_circuit(designs[0])
    response = measure_response(circuit)
    check_stability(circuit)
    instrument = Instrument.of_parties(circuit)
    own = settings.own("detector")
    all_signals = all_signals or bool(own) or any(map(needs_products, designs))
    engine = _plan_engine(designs, response, settings, all_signals)
    predicted = instrument.expected(response.moments)
    observers = listener.train(designs, response, engine, settings) if listener else []
    scorers = tuple(
        Scorer(design, predicted, expectations(design, predicted), observer, own_detectors=own)
        for design, observer in itertools.zip_longest(designs, observers)
    )
    biasing = _biasing(circuit, response, scorers) if settings.is_biased else None
    return Job(circuit, settings.seed, engine, instrument, scorers, biasing), response


def _plan_engine(
    designs: Sequence[Design], response: Response, settings: Settings, products: bool
) -> Engine:
    if settings.has_edges:
        return plan_transient(designs, response, settings)
    circuit, for_eve = simulated_circuit(designs[0]), settings.is_attack
    if for_eve or circuit.ramp or circuit.hum or settings.generator or not is_plain(circuit):
        engine = LinearPeriodEngine.plan(circuit, response, for_eve=for_eve)
        return replace(engine, generator=settings.generator)
    return LinearEngine.plan(circuit, response, all_signals=products, rare=settings.is_biased)


def _biasing(circuit: Design, response: Response, scorers: Sequence[Scorer]) -> BiasingMixture:
    """The biases towards the errors of every distinct detector and set of thresholds."""
    detectors = {}
    for scorer in scorers:
        # Under `follow` a wrong selective reading in a flagged period makes the states differ.
        names = list(scorer.design.detector)
        has_state = any(scheme.has_state for scheme in schemes_of(scorer.design))
        if scorer.design.on_flag == "follow" and has_state:
            names.append("selective")
        for name in names:
            view = b"".join(e.thresholds.tobytes() + e.products.tobytes() for e in scorer.expected)
            detectors[name, view] = (name, scorer.expected)
    return BiasingMixture.towards_errors(circuit, response, list(detectors.values()))


def simulate_chunk(job: Job, number: int, periods: int) -> list[Tally]:
    for behaviour in job.behaviours:
        behaviour.confirm()
    streams = ChunkStreams(job.seed, number)
    resistors = draw_resistors(job.circuit, job.engine, streams)
    recording = make_waveforms(job, resistors, periods, streams)
    return score_waveforms(job.scorers, recording, streams)


def draw_resistors(design: Design, engine: Engine, streams: ChunkStreams) -> Ints:
    """Both parties' choices for a full chunk, as (period, party)."""
    size = (engine.chunk_periods, 2)
    return streams(Purpose.RESISTORS).integers(len(design.bank), size=size)


def make_waveforms(job: Job, resistors: Ints, periods: int, streams: ChunkStreams) -> Recording:
    """Draws a full chunk and keeps the first `periods`, so that a longer run extends a shorter."""
    biased_noise = instrument_noise = weights = None
    if job.biasing:
        noise, weights = job.biasing.draw(resistors, streams(Purpose.BIASING))
        channels = len(job.circuit.board.channels)
        biased_noise, instrument_noise = noise[:, :channels], noise[:, channels:]

    def batches() -> Iterator[Batch]:
        noise_rng, instrument_rng = streams(Purpose.NOISE), streams(Purpose.INSTRUMENT)
        start = streams.number * job.engine.chunk_periods
        for on_wire in job.engine.simulate(resistors, periods, noise_rng, biased_noise, start):
            biased = None if instrument_noise is None else instrument_noise[on_wire.periods]
            yield Batch(on_wire, job.instrument.measure(on_wire, instrument_rng, biased))

    return Recording(resistors[:periods], None if weights is None else weights[:periods], batches())


def inputs_of_run(design: Design, settings: Settings) -> tuple[Ints, Floats]:
    """The counted periods of a run's many short transients, end to end.

    Gives the resistors as (period, party), and the noise as (channel, period, drawn sample).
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
