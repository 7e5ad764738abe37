"""Simulates one design, measures its bit error rate (BER), and compares the BER with theory.

`run_link` does the whole run, and the functions after it are its steps in order:

1. Build. `plan_run` has ngspice's AC analysis find the noise levels that the parties will see.
2. Simulate. `make_waveforms` plays random resistors and noise through the circuit. The engine in
   `simulate/transient.py` has `netlist/transient_deck.py` write the netlist, and runs ngspice.
3. Detect. In `score_waveforms`, each party reads the far resistor with `protocol/detectors.py`.
4. Count. The state machine of each scheme in `protocol/schemes.py`, such as Flip, turns those
   readings into bits, and the wrong bits are tallied.
5. Check. `check_run` tests the AC prediction against the transient, on the same noise.
6. Sample. `sample_rare_errors` measures a BER that is too low to count.
7. Compare. `compare_with_theory` tests the counts against exact theory for an ideal wire and
   against this circuit's AC prediction. The approximation in `theory/paper.py` is set beside them.

Steps 2 to 4 are `simulate_chunk`. They are done a *chunk* of clock periods at a time, so that
chunks can run side by side. A sweep takes each of its points through the same steps.

Designs that differ only in how they read the waveforms, such as by their thresholds, have the same
*circuit*, and share its simulation.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import AUTO, Settings
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.protocol.detectors import needs_second_moments
from kljn_spice.link.protocol.readings import expectations_in
from kljn_spice.link.results.result import (
    FILLED_IN_LATER,
    Prediction,
    RareReason,
    Result,
    Row,
    is_best_sampled,
)
from kljn_spice.link.signals.instrument import Instrument, ideal_levels
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import Batch, Recording
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.checks import CircuitChecks, engine_record, refuse_if_unsound
from kljn_spice.link.simulate.engines import Engine, draw_resistors, period_numbers, plan_engine
from kljn_spice.link.simulate.prediction_check import PredictionCheck, aim_at, check_prediction
from kljn_spice.link.simulate.rare.importance_sampling import BiasingMixture
from kljn_spice.link.simulate.rare.learning import Aim, plan_sampling
from kljn_spice.link.simulate.rare.pilot import RunTasks
from kljn_spice.link.simulate.rare.rare_pass import (
    PassLength,
    RarePass,
    detectors_to_sample,
    reason_to_skip,
    usual_periods,
)
from kljn_spice.link.simulate.rare.targets import error_biases
from kljn_spice.link.simulate.timestep.step_size import step_error
from kljn_spice.link.simulate.transient import TransientEngine
from kljn_spice.link.statistics.bit_errors import tally_bits, tally_outcomes
from kljn_spice.link.statistics.comparison import (
    ComparedRow,
    all_agree,
    compare_rows,
    levels_differ,
    with_custom_rows,
    with_predicted_interval,
    with_rare_ber,
)
from kljn_spice.link.statistics.levels import (
    levels_by_name,
    measured_levels,
    outlier_fraction,
    tally_levels,
)
from kljn_spice.link.statistics.period_table import log_periods, period_table
from kljn_spice.link.statistics.residuals import tally_residuals
from kljn_spice.link.statistics.scorer import Decided, Observer, Scorer, read_chunk
from kljn_spice.link.statistics.tally import FirstChunk, Tally
from kljn_spice.link.theory.ac_prediction import rates_if_linear
from kljn_spice.link.theory.ideal_wire import ideal_predictions
from kljn_spice.link.theory.step_bias import step_biases
from kljn_spice.values.arrays import Ints
from kljn_spice.values.errors import InputError, SimulationError, StoreError
from kljn_spice.values.user_code import Behaviour


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs to simulate one circuit, and to score it for each design.

    `biasing` is None without importance sampling. `behaviours` holds the outputs of custom
    functions on test inputs, by which a worker detects that its copy of a function is out of date.
    The first `listed` periods are logged one by one.
    """

    circuit: Design
    seed: int
    engine: Engine
    instrument: Instrument
    scorers: tuple[Scorer, ...]
    biasing: BiasingMixture | None = None
    behaviours: tuple[Behaviour, ...] = ()
    listed: int = 0

    def is_logged(self, chunk: int) -> bool:
        return chunk * self.engine.chunk_periods < self.listed

    def resistors(self, streams: ChunkStreams) -> Ints:
        """Draw both parties' resistors for a whole chunk, as bank indices of (period, party)."""
        if self.biasing:
            rng = streams(Purpose.RESISTORS)
            return self.biasing.draw_resistors(self.engine.chunk_periods, rng)
        return draw_resistors(self.circuit, self.engine, streams)


@dataclass(frozen=True)
class Plan:
    """A run that is ready to start: the workers' job, the run settings and the circuit's checks.

    `length` is set only for a second pass that measures rare errors by importance sampling, and
    decides how long that pass runs.
    """

    job: Job
    settings: Settings
    checks: CircuitChecks
    length: PassLength | None = None


@dataclass(frozen=True)
class Run:
    """A finished run: its `result`, and the working data from which `diagnostics/` explains it.

    `compared` holds the rates of each scheme and detector for which theory exists. `outliers` is
    the fraction of periods that were far from the steady state of the AC analysis. `long_transient`
    is true if the switching transient may last into the measured samples and affect the result.
    """

    result: Result
    scorer: Scorer
    total: Tally
    settings: Settings
    checks: CircuitChecks
    prediction: PredictionCheck
    rare: RarePass
    compared: list[ComparedRow]
    levels_differ: bool
    outliers: float
    long_transient: bool


# Calls `simulate_chunk` for each chunk of one design's plan, and adds up the tallies. It may do so
# on this machine or on a cluster, and may take them from a store.
RunChunks = Callable[[Plan], Tally]
# Given only for an attack. It prepares the eavesdropper, Eve, to observe each design's line.
TrainEve = Callable[[Sequence[Design], Response, Engine, Settings], Sequence[Observer]]


def run_link(
    design: Design,
    settings: Settings,
    run_chunks: RunChunks,
    train_eve: TrainEve | None = None,
    run_tasks: RunTasks = itertools.starmap,
) -> tuple[Plan, Run]:
    """Build the circuit, simulate it, detect, count, and compare with theory."""
    plan = plan_run([design], settings, train_eve, run_tasks)
    counted = run_chunks(plan)  # Steps 2 to 4: `simulate_chunk` for every chunk.
    (scorer,) = plan.job.scorers
    prediction = check_run(plan, design, counted)
    rare = sample_rare_errors(plan, design, counted, prediction, run_chunks, run_tasks)
    return plan, compare_with_theory(scorer, counted, settings, plan.checks, prediction, rare)


def plan_run(
    designs: Sequence[Design],
    settings: Settings,
    train_eve: TrainEve | None = None,
    run_tasks: RunTasks = itertools.starmap,
    *,
    all_signals: bool = False,
    aim: Aim | None = None,
) -> Plan:
    """Step 1 of a run: choose the engine for the circuit of `designs`, and each one's thresholds.

    Any importance sampling provokes the errors of `designs`, or of the designs in `aim` if given.
    """
    circuit = simulated_circuit(designs[0])
    response = measure_response(circuit)
    refuse_if_unsound(circuit)
    custom, biasing = settings.custom("detector"), None
    all_signals = all_signals or bool(custom) or any(map(needs_second_moments, designs))
    if settings.is_biased:
        aim = aim or aim_at(designs, response, settings)
        engine, biasing = plan_sampling(aim, response, settings, run_tasks, all_signals=all_signals)
    else:
        engine = plan_engine(designs, response, settings, all_signals=all_signals)
    instrument = Instrument.of_parties(circuit, response)
    moments = instrument.expected(response.moments)
    observers = train_eve(designs, response, engine, settings) if train_eve else []
    scorers = tuple(
        Scorer(design, moments, expectations_in(design, response), eve, custom_detectors=custom)
        for design, eve in itertools.zip_longest(designs, observers)
    )
    if isinstance(engine, TransientEngine) and not (settings.generator or biasing):
        # Step 5 needs each period's steady state beside its transient.
        engine = replace(engine, response=response)
        scorers = tuple(replace(s, events=error_biases(s.design, response).events) for s in scorers)
    job = Job(
        circuit, settings.seed, engine, instrument, scorers, biasing, (), settings.listed_periods
    )
    return Plan(job, settings, CircuitChecks(circuit, response, engine))


def simulate_chunk(job: Job, number: int, periods: int) -> list[Tally]:
    """Steps 2 to 4 for one chunk, from its seed to a tally for each design."""
    for behaviour in job.behaviours:
        behaviour.confirm()
    streams = ChunkStreams(job.seed, number)
    recording = make_waveforms(job, job.resistors(streams), periods, streams)
    tallies = score_waveforms(job.scorers, recording, streams, with_log=job.is_logged(number))
    if job.biasing and not job.biasing.covers_memory:
        return [replace(tally, uncovered=periods) for tally in tallies]
    return tallies


def make_waveforms(job: Job, resistors: Ints, periods: int, streams: ChunkStreams) -> Recording:
    """Step 2: the waveforms of a chunk's first `periods`, as the instruments report them.

    A whole chunk's noise is always drawn, so that a longer run extends a shorter one.
    """
    noise = weights = None
    start = streams.number * job.engine.chunk_periods
    if job.biasing:
        numbers = start + period_numbers(job.engine)
        noise, weights = job.biasing.draw(resistors, numbers, streams(Purpose.BIASING))

    def batches() -> Iterator[Batch]:
        noise_rng, instrument_rng = streams(Purpose.NOISE), streams(Purpose.INSTRUMENT)
        for on_wire in job.engine.simulate(resistors, periods, noise_rng, noise, start):
            biased = noise.of_instruments(on_wire.periods) if noise else None
            instrument = job.instrument.with_resistors(resistors[on_wire.periods])
            yield Batch(on_wire, instrument.measure(on_wire, instrument_rng, biased))

    return Recording(resistors[:periods], None if weights is None else weights[:periods], batches())


def score_waveforms(
    scorers: Sequence[Scorer],
    recording: Recording,
    streams: ChunkStreams,
    *,
    with_log: bool = False,
) -> list[Tally]:
    """Steps 3 and 4: detect the bits and count errors, in one tally for each scorer.

    Waveforms captured from real hardware also enter here.
    """
    resistors, weights = recording.resistors, recording.weights
    chunk = read_chunk(scorers, recording, streams)
    first = scorers[0]
    levels = tally_levels(first.design, first.predicted, resistors, chunk.readings, weights)
    # Bits that Eve does not know: a starting state, and the earlier key of the keyed scheme.
    secret = streams(Purpose.EARLIER_KEY).integers(2, size=len(resistors) + 1)
    tallies = []
    for index, scorer in enumerate(scorers):
        decisions = scorer.decide(resistors, chunk.readings, chunk.windows)
        if weights is None:
            tally = tally_bits(scorer.design, decisions, earlier_key=secret[1:])
        else:
            tally = tally_outcomes(scorer.design, decisions, weights)
        if scorer.observer:
            decided = Decided(decisions, secret, scorer.expected)
            leaks = scorer.observer.tally(chunk.observations[index], chunk.order, decided)
            tally = replace(tally, leaks=leaks)
        if scorer.events and chunk.paired is not None:
            residuals = tally_residuals(scorer.events, resistors, chunk.paired, weights)
            tally = replace(tally, residuals=residuals)
        if with_log:
            tally = replace(tally, log=log_periods(chunk.readings, decisions))
        misread = {n: FirstChunk(streams.number) for n, d in decisions.items() if d.misread.any()}
        tallies.append(replace(tally, periods=len(resistors), levels=levels, misreadings=misread))
    return tallies


def check_run(plan: Plan, design: Design, counted: Tally) -> PredictionCheck:
    """Step 5: test the AC prediction against the transient. Skipped with a custom generator.

    The prediction assumes Gaussian noise, which a custom generator may not give.
    """
    if plan.settings.generator:
        return PredictionCheck()
    return check_prediction(
        design, plan.checks.response, counted.residuals, is_quick=not plan.checks.has_edges
    )


def sample_rare_errors(
    plan: Plan,
    design: Design,
    counted: Tally,
    prediction: PredictionCheck,
    run_chunks: RunChunks,
    run_tasks: RunTasks,
) -> RarePass:
    """Step 6 of a run: measure by importance sampling the BERs that had too few errors to count."""
    if plan.settings.rare != AUTO:
        return RarePass(pilot_periods=plan.job.biasing.pilot_periods if plan.job.biasing else 0)
    if reason := reason_to_skip(design, counted, plan.settings):
        return RarePass(reason=reason)
    aimed = design.replace(detector=detectors_to_sample(design, counted))
    aim = Aim([aimed], bool(prediction.follows), aimed != design, bool(prediction.drift))
    settings = replace(plan.settings, rare=True, bits=usual_periods(counted.periods), functions=())
    try:
        biased = plan_run([design], replace(settings, max_errors=None), None, run_tasks, aim=aim)
        biasing = biased.job.biasing
        assert biasing is not None
        if not biasing.covers_memory:
            return RarePass(pilot_periods=biasing.pilot_periods, reason=RareReason.LONG_MEMORY)
        engines, is_learnt = (plan.job.engine, biased.job.engine), biasing.pilot_periods > 0
        length = PassLength.after(counted, *engines, aimed.detector, is_learnt=is_learnt)
        settings = replace(settings, bits=length.longest)
        tally = run_chunks(replace(biased, settings=settings, length=length))
        return RarePass(tally, biased.checks.stepping, biasing.pilot_periods)
    except StoreError:
        raise
    except (InputError, SimulationError) as error:
        return RarePass(reason=RareReason.FAILED, error=error)


def compare_with_theory(
    scorer: Scorer,
    total: Tally,
    settings: Settings,
    checks: CircuitChecks,
    prediction: PredictionCheck,
    rare: RarePass,
) -> Run:
    """Step 7 of a run: compare the measured rates and levels with theory, and build the result."""
    assert total.levels is not None
    design, response = scorer.design, checks.response
    ideal, predicted = ideal_predictions(design, scorer.parties), {}
    if settings.generator:
        # All the theory is for Gaussian noise.
        ideal = tuple(Prediction(row.scheme, row.detector, None, None, None) for row in ideal)
    else:
        predicted = rates_if_linear(design, response, scorer.parties)
    compared = compare_rows(design, total, ideal, predicted, checks.step_error or 0.0)
    compared = [
        replace(c, row=_completed(c.row, design, total, checks, prediction, rare)) for c in compared
    ]

    levels, errors = measured_levels(design, total.levels)
    predicted_levels = levels_of(scorer.predicted)
    outliers = 0.0
    if models_of(design) and checks.stepping and not settings.generator:
        outliers = outlier_fraction(design, response, total.levels)
    differ = outliers > 0 or levels_differ(levels, errors, predicted_levels, total.levels.periods)

    agrees = all_agree([row.off_ideal for row in compared])
    agrees_with_circuit = all_agree([row.off_circuit for row in compared])
    if (differ and not settings.generator) or prediction.follows is False:
        agrees_with_circuit = False
    has_missed = False in (agrees, agrees_with_circuit)
    long_transient = not prediction.drift and checks.has_long_transient(
        settings, prediction.follows, has_missed=has_missed
    )

    engine = engine_record(settings, checks)
    engine["rare_periods"] = rare.tally.periods if rare.tally else 0
    engine["pilot_periods"] = rare.pilot_periods
    engine["misses_transient"] = long_transient and not checks.has_edges
    engine["steady_state"] = prediction.follows
    engine["drifts"] = bool(prediction.drift) and not checks.is_capture
    result = Result(
        design=design,
        settings=settings.to_dict(),
        engine=engine,
        seed=settings.seed,
        bits=total.periods,
        stopped="bits" if total.periods == settings.bits else "max_errors",
        levels=levels_by_name(design, levels),
        level_errors=levels_by_name(design, errors),
        predicted_levels=levels_by_name(design, predicted_levels),
        predicted_line_levels=levels_by_name(design, levels_of(response.on_line.moments)),
        ideal_levels=levels_by_name(design, ideal_levels(design)),
        results=with_custom_rows(
            [each.row for each in compared], scorer, total, may_sample=settings.rare == AUTO
        ),
        agrees=agrees,
        agrees_with_circuit=agrees_with_circuit,
        suggested_guard=checks.sufficient_guard if long_transient else None,
        prediction_holds=prediction.holds,
        parts=checks.parts,
        periods=period_table(design, total.log, settings.listed_periods) if total.log else {},
        **FILLED_IN_LATER,
    )
    evidence = scorer, total, settings, checks, prediction, rare, compared
    return Run(
        result, *evidence, levels_differ=differ, outliers=outliers, long_transient=long_transient
    )


def _completed(
    row: Row,
    design: Design,
    counted: Tally,
    checks: CircuitChecks,
    prediction: PredictionCheck,
    rare: RarePass,
) -> Row:
    """Add the predicted interval, the rare-event BER and the time-step bias to a result row."""
    response, stepping = checks.response, checks.stepping
    if prediction.holds:
        row = with_predicted_interval(row, prediction.bounds_of(design, row.detector))
    if rare.tally:
        step = rare.stepping
        error = step_error(response, step.oversample, step.prewarp) if step else 0.0
        row = with_rare_ber(row, design, counted, rare.tally, error)
        stepping = step if is_best_sampled(row) else stepping
    elif rare.reason:
        row = replace(row, rare_reason=rare.reason.value)
    if stepping is None or row.predicted_discarded is None:
        return row
    biases = step_biases(design, response, stepping.oversample, stepping.prewarp)
    return replace(row, step_bias=biases.get((row.scheme, row.detector)))
