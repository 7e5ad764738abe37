"""Runs one design, or a sweep's designs, through the simulation steps in `link/run.py`.

This module adds parallel execution, the result store, progress reports and diagnosis. Designs that
share a circuit share its simulation.
"""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from kljn_spice.diagnostics.circuit_warnings import circuit_warnings
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.diagnosis import diagnose, diagnose_prediction
from kljn_spice.diagnostics.finding import Draft
from kljn_spice.diagnostics.snapshot import take_snapshot
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.predict import predict_link
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.results.result import Failure, Result
from kljn_spice.link.results.snapshot import Snapshot
from kljn_spice.link.run import (
    Job,
    Plan,
    Run,
    check_run,
    compare_with_theory,
    plan_run,
    run_link,
    sample_rare_errors,
)
from kljn_spice.link.signals.response import Response
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.link.simulate.engines import Engine
from kljn_spice.link.statistics.scorer import Observer
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.sweeps.collector import Collector, dispatch
from kljn_spice.sweeps.executors import in_order
from kljn_spice.sweeps.finished_sweeps import with_points
from kljn_spice.sweeps.options import RunOptions, keep_files, open_resources
from kljn_spice.sweeps.store import Store, result_key, sweep_key, tally_keys
from kljn_spice.sweeps.sweep import Sweep, definition_of, designs_of
from kljn_spice.values.errors import InputError, SimulationError, StoreError
from kljn_spice.values.user_code import Behaviour


class Eavesdropper(Protocol):
    """The interface for Eve, who trains before a run, observes it, and then reports the leak."""

    def resolve(self, designs: list[Design], settings: Settings) -> tuple[list[Design], Settings]:
        """Returns the designs and settings, changed as the requested attacks need.

        Raises `InputError` if an attack cannot be played out on them.
        """

    def train(
        self, designs: Sequence[Design], response: Response, engine: Engine, settings: Settings
    ) -> Sequence[Observer]:
        """Trains Eve's attacks, and returns for each design an object that applies them to a run.

        The designs share one circuit, whose AC response is `response`.
        """

    def judge(self, draft: Draft, run: Run) -> Draft:
        """Adds what Eve learned in `run`, and findings on it, to the unfinished result `draft`."""


def run_design(
    design: Design, settings: Settings, options: RunOptions, eve: Eavesdropper | None = None
) -> Result:
    """Runs one design and returns its result. A failure is raised, not recorded as in a sweep."""
    with _open(Sweep(design, {}, settings.to_dict()), settings, options, eve) as runner:
        return runner.run_alone()[0]


def run_with_snapshot(
    design: Design, settings: Settings, options: RunOptions, eve: Eavesdropper | None = None
) -> tuple[Result, Snapshot]:
    """Runs one design, and returns its result and a `Snapshot`, the data for plotting the run.

    A stored result is not reused, because it lacks the tally that the plot needs.
    """
    options = replace(options, reuse_results=False)
    with _open(Sweep(design, {}, settings.to_dict()), settings, options, eve) as runner:
        result, simulated = runner.run_alone()
    assert simulated is not None
    return result, take_snapshot(*simulated)


def run_sweep(
    sweep: Sweep, settings: Settings, options: RunOptions, eve: Eavesdropper | None = None
) -> Sweep:
    """Runs every point of a sweep, and returns it with its points and crossings filled in."""
    with _open(sweep, settings, options, eve) as runner:
        return runner.run_all()


@contextmanager
def _open(
    sweep: Sweep, settings: Settings, options: RunOptions, eve: Eavesdropper | None
) -> Iterator["_Runner"]:
    """Validates the designs, and only then opens the store and executor and yields a `_Runner`."""
    designs = designs_of(sweep)
    if eve:
        designs, settings = eve.resolve(designs, settings)
    for design in designs:
        check_protocol(design)
    with open_resources(options) as (store, executor):
        yield _Runner(sweep, designs, settings, options, eve, store, executor)


@dataclass(frozen=True)
class _Refused:
    """The error of one failed sweep point, wrapped so that the other points go on running.

    A task that returned the bare error would have it raised by `in_order`, ending the whole sweep.
    """

    error: InputError | SimulationError


def _predicted(design: Design, settings: Settings) -> Result | _Refused:
    try:
        checks = checks_of(design)
        return diagnose_prediction(predict_link(design, settings, checks), checks).worded()
    except (InputError, SimulationError) as error:
        return _Refused(error)


@dataclass(frozen=True)
class _Group:
    """Sweep points that share a circuit, and so are simulated together.

    `keys` maps each point's index in the sweep to the hash under which its tallies are stored.
    """

    keys: dict[int, str]
    designs: list[Design]
    behaviours: tuple[Behaviour, ...]


@dataclass
class _Runner:
    """Runs the points of one sweep, and records each in the store when it ends."""

    sweep: Sweep
    designs: list[Design]
    settings: Settings
    options: RunOptions
    eve: Eavesdropper | None
    store: Store | None
    executor: Executor

    def __post_init__(self) -> None:
        self._train_eve = self.eve.train if self.eve else None
        self._run_tasks = partial(in_order, self.executor, ahead=2 * self.options.cores)
        self._outcomes: dict[int, Result | Failure] = {}
        self._started: dict[Collector, tuple[_Group, Plan]] = {}
        definition = definition_of(self.sweep)
        self._key = sweep_key(self.sweep.design, definition["vary"], self.settings)
        if self.store:
            self.store.save_sweep(self._key, definition)

    def run_alone(self) -> tuple[Result, tuple[Job, Tally] | None]:
        """Runs a one-point sweep, and returns (result, simulation).

        The simulation is (the job that the workers ran, its total tally), or None if the result was
        predicted or came from the store.
        """
        simulated = None
        if self.settings.is_prediction:
            self._predict()
        elif group := self._unfinished([0]):

            def run_chunks(plan: Plan) -> Tally:
                if plan.settings is not self.settings:
                    return self._run_rare_pass(plan)
                return self._total(self._start(group, plan), 2 * self.options.cores)

            with self._recording_failure(group.keys):
                self._warn_of_designs(group)
                plan, run = run_link(
                    self.designs[0], self.settings, run_chunks, self._train_eve, self._run_tasks
                )
                self._record(0, group.keys[0], self._worded(run))
                simulated = plan.job, run.total
        if isinstance(outcome := self._outcomes[0], Failure):
            raise SimulationError(outcome.error)
        return outcome, simulated

    def run_all(self) -> Sweep:
        if self.settings.is_prediction:
            self._predict()
        else:
            self._simulate()
        sweep = with_points(self.sweep, [self._outcomes[n] for n in range(len(self.designs))])
        if self.store and sweep._solved:
            self.store.save_sweep(self._key, definition_of(sweep) | {"solved": sweep._solved})
        return sweep

    def _simulate(self) -> None:
        """Simulates all points, planning the next circuit while chunks run so no worker waits."""
        done = dispatch(self._collectors(), self.executor, 2 * self.options.cores, self._report)
        with closing(done):
            for collector in done:
                self._finish(collector)

    def _predict(self) -> None:
        """Predicts and records each point's result from its AC response, with no transient run.

        Stored results are not reused, since a prediction is quick.
        """
        calls = [(design, self.settings) for design in self.designs]
        keys = tally_keys(self.designs, self.settings)
        for position, outcome in enumerate(self._run_tasks(_predicted, calls)):
            with self._recording_failure({position: keys[position]}):
                if isinstance(outcome, _Refused):
                    raise outcome.error
                self._record(position, keys[position], outcome)

    def _collectors(self) -> Iterator[Collector]:
        by_circuit: dict[Design, list[int]] = {}
        for position, design in enumerate(self.designs):
            by_circuit.setdefault(simulated_circuit(design), []).append(position)
        for group in filter(None, map(self._unfinished, by_circuit.values())):
            collector = None
            with self._recording_failure(group.keys):
                self._warn_of_designs(group)
                plan = plan_run(group.designs, self.settings, self._train_eve, self._run_tasks)
                collector = self._start(group, plan)
            if collector:
                yield collector

    def _finish(self, collector: Collector) -> None:
        group, plan = self._started.pop(collector)
        unfinished = {}
        for index, (position, key) in enumerate(group.keys.items()):
            if index in collector.running:
                unfinished[position] = key
                continue
            scorer, counted = plan.job.scorers[index], collector.totals[index]
            prediction = check_run(plan, scorer.design, counted)
            rare = sample_rare_errors(
                plan, scorer.design, counted, prediction, self._run_rare_pass, self._run_tasks
            )
            run = compare_with_theory(scorer, counted, self.settings, plan.checks, prediction, rare)
            self._record(position, key, self._worded(run))
        with self._recording_failure(unfinished):
            collector.raise_failure()

    def _unfinished(self, positions: list[int]) -> _Group | None:
        """The sweep points with indices `positions`, which share a circuit, as a group to simulate.

        If the store has reusable results for all of them, records those and returns None.
        """
        designs, behaviours = [self.designs[n] for n in positions], []
        # Stored counts and remote workers can outlive an edit of the user's functions.
        if self.store or self.options.executor:
            calls = itertools.product(self.settings.functions, designs)
            behaviours = [Behaviour.of(function, design) for function, design in calls]
        keys = dict(zip(positions, tally_keys(designs, self.settings, behaviours), strict=True))
        if self.store and self.options.reuse_results and not self.settings.lists_periods:
            results = {n: self.store.result(self._result_key(n, key)) for n, key in keys.items()}
            stored = {n: result for n, result in results.items() if result}
            if len(stored) == len(keys):
                for position, result in stored.items():
                    self._record(position, keys[position], Result.from_dict(result))
                return None
        return _Group(keys, designs, tuple(behaviours))

    def _warn_of_designs(self, group: _Group) -> None:
        for position in group.keys:
            for warning in design_warnings(self.designs[position]):
                self.options.on_warning(position, warning.message)

    def _start(self, group: _Group, plan: Plan) -> Collector:
        for warning in circuit_warnings(plan.checks):
            self.options.on_warning(min(group.keys), warning.message)
        job = replace(plan.job, behaviours=group.behaviours)
        collector = Collector(replace(plan, job=job), list(group.keys.values()), self.store)
        self._started[collector] = group, plan
        return collector

    def _run_rare_pass(self, plan: Plan) -> Tally:
        keys = tally_keys([plan.job.scorers[0].design], plan.settings)
        # The rare-event pass usually stops early, so no more chunks are queued than can run.
        return self._total(Collector(plan, keys, self.store), self.options.cores)

    def _total(self, collector: Collector, window: int) -> Tally:
        list(dispatch(iter([collector]), self.executor, window, self._report))
        collector.raise_failure()
        return collector.totals[0]

    def _report(self, collector: Collector) -> None:
        if collector in self._started:
            group, _ = self._started[collector]
            for position, total in zip(group.keys, collector.totals, strict=True):
                self.options.on_progress(position, total.periods)

    def _worded(self, run: Run) -> Result:
        draft = diagnose(run)
        return (self.eve.judge(draft, run) if self.eve else draft).worded()

    @contextmanager
    def _recording_failure(self, keys: dict[int, str]) -> Iterator[None]:
        """Records sweep points as failed if the enclosed block raises an input or simulation error.

        `keys` maps each point's index in the sweep to the hash under which its tallies are stored.
        A `StoreError`, or an `InputError` in a run of a single design, is re-raised instead.
        """
        try:
            yield
        except (InputError, SimulationError) as error:
            is_alone, message = len(self.designs) == 1, str(error)
            if isinstance(error, StoreError) or (is_alone and isinstance(error, InputError)):
                raise
            if isinstance(error, SimulationError):
                name = error.stage if is_alone else f"point-{min(keys) + 1}-{error.stage}"
                message = keep_files(error, self.options.failed_folder / name)
            for position, key in keys.items():
                self._record(position, key, Failure(self.designs[position], message))

    def _record(self, position: int, key: str, outcome: Result | Failure) -> None:
        if self.store:
            keys = key, self._result_key(position, key)
            self.store.save_point(self._key, position, keys, outcome.to_dict())
        self._outcomes[position] = outcome
        self.options.on_finish(position, outcome)

    def _result_key(self, position: int, tally_key: str) -> str:
        return result_key(tally_key, self.designs[position], self.settings)
