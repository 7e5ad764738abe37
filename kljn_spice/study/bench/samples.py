"""The samples of a run, for a user's own code."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from kljn_spice.circuit.timing import Stepping
from kljn_spice.design.design import Design
from kljn_spice.design.settings import RUN_BITS, Settings
from kljn_spice.engines.solver import solve
from kljn_spice.engines.step_size import choose_stepping
from kljn_spice.engines.transient import TransientEngine
from kljn_spice.errors import InputError
from kljn_spice.parsing.kinds import Count
from kljn_spice.parsing.parameter import Parameter
from kljn_spice.protocol.decisions import check_protocol
from kljn_spice.results.bench import Samples
from kljn_spice.runner.executors import available_cores, local_executor
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.interpolation import interpolate
from kljn_spice.signals.noise_sources import noise_waveform
from kljn_spice.signals.probes import PROBES, Probes
from kljn_spice.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.signals.sampling import resample, sample_times
from kljn_spice.signals.waveforms import Waveforms
from kljn_spice.simulation.chunk import draw_resistors, make_waveforms
from kljn_spice.simulation.job import Job, prepare_job

_RATE = Parameter("rate", 1, Count(1, 64), "", "", simulated=False)


def waveforms(
    design: Design,
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rate: int = 1,
    jobs: int | None = None,
) -> Iterator[Samples]:
    """Yield the very samples that `run` scores for this seed, as `Samples`, a chunk at a time.

    With a `rate` above 1, each sample becomes that many. The noise and the resistors stay the same,
    and the solver takes finer steps. The linear engine gives only the parties' own rate, and
    without a ramp only the measured windows.
    """
    settings, rate = Settings(bits=bits, seed=seed, engine=engine, jobs=jobs), _RATE.parse(rate)
    if rate > 1 and settings.engine == "linear":
        raise InputError('A rate above 1 needs the edges of a transient. Use engine="ngspice".')
    check_protocol(design)
    job, response = prepare_job([design], settings)
    stepping = choose_stepping(job.circuit, response, rate=rate) if rate > 1 else None
    return _chunks(job, settings, stepping)


def _chunks(job: Job, settings: Settings, stepping: Stepping | None) -> Iterator[Samples]:
    """Simulates a few chunks ahead of the caller, and no more, so that memory stays flat."""
    jobs, whole = settings.jobs or available_cores(), job.engine.chunk_periods
    with local_executor(jobs) as executor:
        ahead: deque[Future[Samples]] = deque()
        for number, start in enumerate(range(0, settings.bits, whole)):
            count = min(whole, settings.bits - start)
            ahead.append(executor.submit(_chunk, job, number, count, stepping))
            if len(ahead) > jobs:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def _chunk(job: Job, number: int, count: int, stepping: Stepping | None) -> Samples:
    design, engine, streams = job.circuit, job.engine, ChunkStreams(job.seed, number)
    resistors, rate = draw_resistors(job, streams), stepping.rate if stepping else 1
    if stepping and isinstance(engine, TransientEngine):
        probes = _faster(job, engine, stepping, resistors, count, streams)
    else:
        parts = [batch.reported for batch in make_waveforms(job, resistors, count, streams).batches]
        order = np.argsort(np.concatenate([part.periods for part in parts]))
        probes = np.concatenate([part.signals[: len(PROBES)] for part in parts], axis=1)[:, order]
    instants, window = sample_times(design.period_samples, rate), design.window
    if probes.shape[-1] < len(instants):
        instants, window = instants[window], slice(0, design.samples)
    numbers = number * engine.chunk_periods + np.arange(count)
    run = engine.run if isinstance(engine, TransientEngine) else 1
    return Samples(
        (numbers[:, None] * design.period_samples + instants) * design.sample_time,
        *Probes(*probes[:, :count].astype(float)),
        resistors[:count, 0],
        resistors[:count, 1],
        slice(window.start * rate, window.stop * rate),
        np.arange(count) % run != 0,
    )


def _faster(
    job: Job,
    engine: TransientEngine,
    stepping: Stepping,
    resistors: Ints,
    count: int,
    streams: ChunkStreams,
) -> Floats:
    """As (probe, period, sample). The instruments' noise is the run's, interpolated."""
    design, rate = job.circuit, stepping.rate
    chosen, drawn = engine.draw(resistors, count, streams(Purpose.NOISE))
    waveform = noise_waveform(design, drawn, stepping.noise_points)
    signals = solve(design, stepping, chosen, waveform, engine.lead)[: len(PROBES)]
    signals = signals.reshape(len(PROBES), -1, design.period_samples * rate)
    rng, shape = streams(Purpose.INSTRUMENT), (signals.shape[1], len(PROBES), design.period_samples)
    noise = resample(interpolate(rng.standard_normal(shape, dtype=np.float32), rate), rate, rate)
    on_wire = Waveforms(np.arange(signals.shape[1]), signals, slice(None))
    return job.instrument.measure(on_wire, rng, noise).signals
