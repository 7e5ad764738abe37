"""The samples of a run, for a user's own code."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.design.settings import RUN_BITS, Settings
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.results.samples import Samples
from kljn_spice.link.run import Job, make_waveforms, plan_run
from kljn_spice.link.signals.custom_generators import custom_generator
from kljn_spice.link.signals.noise_sources import noise_waveform
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.sampling import Sampling, interpolate, resample, sample_times
from kljn_spice.link.signals.waveforms import OWN_SIGNALS, PROBES, Probes, Waveforms
from kljn_spice.link.simulate.engines import draw_resistors
from kljn_spice.link.simulate.timestep.step_size import choose_stepping
from kljn_spice.link.simulate.transient import TransientEngine
from kljn_spice.sweeps.executors import available_cores, in_order, local_executor
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Count, Parameter
from kljn_spice.values.user_code import Function

_RATE = Parameter("rate", 1, Count(1, 64))


def waveforms(
    design: DesignOrPath,
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rate: int = 1,
    jobs: int | None = None,
    generator: Function | str | None = None,
) -> Iterator[Samples]:
    """Yield the very samples that `run` scores for this seed, as `Samples`, a chunk at a time.

    With a `rate` above 1, each sample becomes that many. The noise and the resistors stay the same,
    and the solver takes finer steps. The linear engine gives only the parties' own rate, and
    without a ramp only the measured windows.
    """
    functions = custom_generator(generator)
    settings = Settings(bits=bits, seed=seed, engine=engine, jobs=jobs, functions=functions)
    rate = _RATE.parse(rate)
    if rate > 1 and not settings.has_edges:
        raise InputError('A rate above 1 needs the edges of a transient. Use engine="ngspice".')
    design = as_design(design)
    check_protocol(design)
    plan = plan_run([design], settings, all_signals=True)
    job, response = plan.job, plan.checks.response
    faster = None
    if rate > 1:
        assert isinstance(job.engine, TransientEngine)
        faster = replace(
            job.engine, stepping=choose_stepping(job.circuit, response, Sampling(rate))
        )
    return _chunks(job, settings, faster)


def _chunks(job: Job, settings: Settings, faster: TransientEngine | None) -> Iterator[Samples]:
    jobs, whole = settings.jobs or available_cores(), job.engine.chunk_periods
    starts = enumerate(range(0, settings.bits, whole))
    calls = ((job, number, min(whole, settings.bits - start), faster) for number, start in starts)
    with local_executor(jobs) as executor:
        yield from in_order(executor, _chunk, calls, jobs + 1)


def _chunk(job: Job, number: int, count: int, faster: TransientEngine | None) -> Samples:
    design = job.circuit
    engine = job.engine
    streams = ChunkStreams(job.seed, number)
    resistors = draw_resistors(job.circuit, job.engine, streams)
    rate = faster.stepping.rate if faster else 1
    if faster:
        probes = _faster(job, faster, resistors, count, streams)
    else:
        parts = [batch.reported for batch in make_waveforms(job, resistors, count, streams).batches]
        order = np.argsort(np.concatenate([part.periods for part in parts]))
        probes = np.concatenate([part.signals for part in parts], axis=1)[:, order]
    instants = sample_times(design.period_samples, rate)
    window = design.window
    if probes.shape[-1] < len(instants):
        instants = instants[window]
        window = slice(0, design.samples)
    numbers = number * engine.chunk_periods + np.arange(count)
    return Samples(
        (numbers[:, None] * design.period_samples + instants) * design.sample_time,
        *Probes(*probes[: len(PROBES), :count].astype(float)),
        resistors[:count, 0],
        resistors[:count, 1],
        slice(window.start * rate, window.stop * rate),
        np.arange(count) % engine.run != 0,
        *(probes[rows[-1], :count].astype(float) for rows in OWN_SIGNALS),
    )


def _faster(
    job: Job, engine: TransientEngine, resistors: Ints, count: int, streams: ChunkStreams
) -> Floats:
    """A chunk's signals at a higher rate, as (probe, period, sample).

    The instruments' noise is the run's, interpolated.
    """
    design, stepping, rate = job.circuit, engine.stepping, engine.stepping.rate
    start = streams.number * engine.chunk_periods
    chosen, drawn = engine.draw(resistors, count, streams(Purpose.NOISE), start)
    waveform = noise_waveform(design, drawn, stepping.noise_points)
    signals = engine.as_measured(engine.solved(chosen, waveform, start, engine.lead))
    signals = signals.reshape(len(signals), -1, design.period_samples * rate)
    rng = streams(Purpose.INSTRUMENT)
    shape = (signals.shape[1], len(PROBES), design.period_samples)
    noise = resample(interpolate(rng.standard_normal(shape, dtype=np.float32), rate), rate, rate)
    on_wire = Waveforms(np.arange(signals.shape[1]), signals, slice(None))
    return (
        job.instrument.with_resistors(resistors[on_wire.periods])
        .measure(on_wire, rng, noise)
        .signals
    )
