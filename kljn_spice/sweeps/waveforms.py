"""Gives a run's simulated voltage and current samples to a user's Python code."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.design_file import DesignOrPath, as_design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.settings import RUN_BITS, Settings
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.results.samples import NetWaveforms, Samples
from kljn_spice.link.run import Job, make_waveforms, plan_run
from kljn_spice.link.signals.custom_generators import custom_generator
from kljn_spice.link.signals.noise_sources import noise_waveform
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.sampling import Sampling, interpolate, resample, sample_times
from kljn_spice.link.signals.waveforms import OWN_SIGNALS, PROBES, Probes, Waveforms
from kljn_spice.link.simulate.engines import draw_resistors
from kljn_spice.link.simulate.net_recorder import NetRecorder, party_of
from kljn_spice.link.simulate.timestep.step_size import choose_stepping
from kljn_spice.link.simulate.transient import TransientEngine
from kljn_spice.sweeps.executors import available_cores, in_order, local_executor
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Count, Parameter
from kljn_spice.values.user_code import Function

_RATE = Parameter("rate", 1, Count(1, 64))
_SAVED_PERIODS = 10


def waveforms(
    design: DesignOrPath,
    *,
    bits: int = RUN_BITS,
    seed: int = 0,
    engine: str = "ngspice",
    rate: int = 1,
    jobs: int | None = None,
    generator: Function | str | None = None,
    nets: str | Iterable[str] = (),
) -> Iterator[Samples]:
    """Yield the same samples that `run` scores for this seed, a chunk of periods at a time.

    Parameters
    ----------
    design : Design or path
        The link, or a design file that describes it.
    engine : str, default "ngspice"
        "ngspice" or "linear". Without a ramp, the linear engine gives only the measured samples.
    rate : int, default 1
        Points for each of the parties' samples. Above 1 it needs ngspice.
    nets : names, optional
        Nets of a party model to record too, in `Samples.nets`. "bob.NET" is Bob's.
    bits, seed, jobs, generator
        As for `run`.

    Yields
    ------
    Samples
        The voltage and the current at both ends, as arrays of (period, sample).

    Raises
    ------
    InputError
        If a value or a file cannot be used.
    SimulationError
        If ngspice fails.

    Examples
    --------
    >>> next(waveforms(Design(cable="ideal"), bits=5)).alice_voltage.shape
    (5, 104)
    """
    functions = custom_generator(generator)
    settings = Settings(bits=bits, seed=seed, engine=engine, jobs=jobs, functions=functions)
    rate = _RATE.parse(rate)
    if rate > 1 and not settings.has_edges:
        raise InputError('A rate above 1 needs the edges of a transient. Use engine="ngspice".')
    design = as_design(design)
    check_protocol(design)
    recorder = recorder_for(design, settings, [nets] if isinstance(nets, str) else list(nets))
    plan = plan_run([design], settings, all_signals=True)
    job, response = plan.job, plan.checks.response
    faster = None
    if rate > 1:
        assert isinstance(job.engine, TransientEngine)
        faster = replace(
            job.engine, stepping=choose_stepping(job.circuit, response, Sampling(rate))
        )
    return _chunks(job, settings, faster, recorder)


def recorder_for(design: Design, settings: Settings, nets: Sequence[str]) -> NetRecorder | None:
    """A recorder for the named circuit nets, or None if there are none.

    Raises `InputError` for nets that the design lacks, or that the settings do not simulate.
    """
    if nets and (not settings.has_edges or settings.is_biased):
        raise InputError("A net's waveform needs the engine ngspice, and a run that counts errors.")
    return NetRecorder.of_nets(design, nets) if nets else None


def first_periods(design: Design, settings: Settings, recorder: NetRecorder) -> NetWaveforms:
    """Simulates a run's first periods again, and returns the waveforms of the recorder's nets."""
    job = plan_run([design], settings).job
    assert isinstance(job.engine, TransientEngine)
    count = min(settings.bits, job.engine.chunk_periods)
    streams = ChunkStreams(job.seed, 0)
    resistors = job.resistors(streams)
    engine = replace(job.engine, recorder=recorder)
    list(make_waveforms(replace(job, engine=engine), resistors, count, streams).batches)
    periods, (times, volts) = min(count, engine.run, _SAVED_PERIODS), recorder.loops[0]
    times = times - engine.lead * design.clock_period
    end = (periods * design.period_samples + max(design.delays)) * design.sample_time
    kept = (times >= 0) & (times <= end)
    nets = dict(zip(recorder.vectors, volts[kept].T, strict=True))
    return NetWaveforms(times[kept], nets, resistors[:periods])


def _chunks(
    job: Job, settings: Settings, faster: TransientEngine | None, recorder: NetRecorder | None
) -> Iterator[Samples]:
    jobs, whole = settings.jobs or available_cores(), job.engine.chunk_periods
    starts = enumerate(range(0, settings.bits, whole))
    calls = (
        (job, number, min(whole, settings.bits - start), faster, recorder)
        for number, start in starts
    )
    with local_executor(jobs) as executor:
        yield from in_order(executor, _chunk, calls, jobs + 1)


def _chunk(
    job: Job, number: int, count: int, faster: TransientEngine | None, recorder: NetRecorder | None
) -> Samples:
    design, engine = job.circuit, job.engine
    if recorder and isinstance(engine, TransientEngine):
        recorder = replace(recorder, loops=[])
        job = replace(job, engine=replace(engine, recorder=recorder))
        faster = faster and replace(faster, recorder=recorder)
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
    alice, bob = (probes[rows[-1], :count].astype(float) for rows in OWN_SIGNALS)
    return Samples(
        (numbers[:, None] * design.period_samples + instants) * design.sample_time,
        *Probes(*probes[: len(PROBES), :count].astype(float)),
        resistors[:count, 0],
        resistors[:count, 1],
        slice(window.start * rate, window.stop * rate),
        np.arange(count) % engine.run != 0,
        alice,
        bob,
        nets=_net_samples(job, recorder, instants, count) if recorder else {},
    )


def _net_samples(
    job: Job, recorder: NetRecorder, instants: Floats, count: int
) -> dict[str, Floats]:
    """Maps each recorded net to its voltage in the first `count` periods, as (period, sample).

    `instants` are the times to read, in samples after each clock edge of the net's own party.
    """
    design, engine, nets = job.circuit, job.engine, {}
    assert isinstance(engine, TransientEngine)
    edges = (engine.lead + np.arange(engine.run)) * design.period_samples
    for column, name in enumerate(recorder.vectors):
        delay = design.delays[PARTIES.index(party_of(name)[0])]
        wanted = np.add.outer(edges, instants + delay) * design.sample_time
        by_loop = [np.interp(wanted, times, volts[:, column]) for times, volts in recorder.loops]
        nets[name] = np.concatenate(by_loop)[:count]
    return nets


def _faster(
    job: Job, engine: TransientEngine, resistors: Ints, count: int, streams: ChunkStreams
) -> Floats:
    """Simulates a chunk with several readings per sample, as an array of (probe, period, reading).

    The instrument noise is that of the run with one reading per sample, interpolated.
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
