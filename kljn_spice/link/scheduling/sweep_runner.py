"""Takes a sweep's designs to their results. Designs that share a circuit share its simulation."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.findings.circuit_checks import CircuitChecks
from kljn_spice.link.findings.design_warnings import design_warnings
from kljn_spice.link.findings.summary import summarise
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.results.result import Failure, Result
from kljn_spice.link.results.sweep import Sweep, definition_of, designs_of
from kljn_spice.link.scheduling.between_points import theory_at
from kljn_spice.link.scheduling.collector import Collector, dispatch
from kljn_spice.link.scheduling.follow_up import follow_up
from kljn_spice.link.scheduling.options import RunOptions, keep_files, open_resources
from kljn_spice.link.scheduling.store import Store, result_key, sweep_key, tally_keys
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.link.simulation.chunk import Job, prepare_job
from kljn_spice.link.simulation.listener import Listener
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.user_code import Behaviour


@dataclass(frozen=True)
class FinishedPoint:
    """A point of a sweep, with its outcome.

    `job` and `tally` are None for a point that failed, or whose result was in the store.
    """

    position: int
    outcome: Result | Failure
    job: Job | None = None
    tally: Tally | None = None


def run_sweep(
    sweep: Sweep, settings: Settings, options: RunOptions, listener: Listener | None = None
) -> Sweep:
    """The sweep with its points filled in."""
    with closing(run_points(sweep, settings, options, listener)) as points:
        outcomes = {point.position: point.outcome for point in points}
    finished = tuple(outcomes[n] for n in sorted(outcomes))
    return replace(sweep, points=finished, _theory=None if settings.generator else theory_at)


def run_points(
    sweep: Sweep, settings: Settings, options: RunOptions, listener: Listener | None = None
) -> Generator[FinishedPoint, None, None]:
    """The points in the order in which they finish. Bad input is refused before any work starts."""
    designs = designs_of(sweep)
    if listener:
        designs, settings = listener.resolve(designs, settings)
    for design in designs:
        check_protocol(design)
    groups: dict[Design, list[int]] = {}
    for position, design in enumerate(designs):
        groups.setdefault(simulated_circuit(design), []).append(position)
    with ExitStack() as stack:
        store, executor = stack.enter_context(open_resources(options))
        progress = _SweepProgress(sweep, designs, settings, store, executor, options, listener)
        collectors = progress.collectors(list(groups.values()))
        done = dispatch(collectors, executor, 2 * options.cores, progress.report)
        for collector in stack.enter_context(closing(done)):
            progress.finish(collector)
            yield from progress.take_finished()
        yield from progress.take_finished()


class _SweepProgress:
    """Starts each group of points, and records each point in the store when it ends."""

    def __init__(
        self,
        sweep: Sweep,
        designs: Sequence[Design],
        settings: Settings,
        store: Store | None,
        executor: Executor,
        options: RunOptions,
        listener: Listener | None,
    ) -> None:
        self._designs, self._settings, self._executor = designs, settings, executor
        self._keys: dict[int, str] = {}
        self._store, self._options, self._listener = store, options, listener
        self._groups: dict[Collector, tuple[list[int], CircuitChecks]] = {}
        self._finished: list[FinishedPoint] = []
        definition = definition_of(sweep)
        self._sweep_key = sweep_key(sweep.design, definition["vary"], settings)
        if store:
            store.save_sweep(self._sweep_key, definition)

    def collectors(self, groups: list[list[int]]) -> Iterator[Collector]:
        """A collector for each group of positions that has to be simulated."""
        for members in groups:
            designs = [self._designs[n] for n in members]
            behaviours = self._behaviours(designs)
            keys = tally_keys(designs, self._settings, behaviours)
            self._keys |= dict(zip(members, keys, strict=True))
            if self._reuse_stored(members):
                continue
            try:
                for position in members:
                    for warning in design_warnings(self._designs[position]):
                        self._options.on_warning(position, warning.words())
                job, response = prepare_job(designs, self._settings, self._listener)
            except (SimulationError, InputError) as error:
                self._fail(members, "setup", error)
                continue
            job = replace(job, behaviours=behaviours)
            collector = Collector(job, self._settings, keys, self._store)
            checks = CircuitChecks(job.circuit, response, job.engine)
            self._groups[collector] = members, checks
            for warning in checks.warnings():
                self._options.on_warning(members[0], warning.words())
            yield collector

    def _behaviours(self, designs: list[Design]) -> tuple[Behaviour, ...]:
        """What the user's functions answer, wherever counts or workers may outlive an edit."""
        if not self._store and not self._options.executor:
            return ()
        calls = itertools.product(self._settings.functions, designs)
        return tuple(Behaviour.of(function, design) for function, design in calls)

    def report(self, collector: Collector) -> None:
        for position, total in zip(self._groups[collector][0], collector.totals, strict=True):
            self._options.on_progress(position, total.periods)

    def finish(self, collector: Collector) -> None:
        members, checks = self._groups.pop(collector)
        for index, (position, total) in enumerate(zip(members, collector.totals, strict=True)):
            if index not in collector.running:
                counted = collector.job.scorers[index], total, self._settings, checks
                draft = summarise(*counted, follow_up(collector.job, *counted, self._collect))
                if self._listener:
                    draft = self._listener.judge(draft, total, self._settings, checks)
                self._record(FinishedPoint(position, draft.worded(), collector.job, total))
        if collector.failure:
            number, error = collector.failure
            self._fail([members[index] for index in collector.running], f"chunk-{number}", error)

    def take_finished(self) -> list[FinishedPoint]:
        finished, self._finished = self._finished, []
        return finished

    def _collect(self, job: Job, settings: Settings) -> Tally:
        """The total of a further job for one design."""

        keys = tally_keys([job.scorers[0].design], settings)
        collector = Collector(job, settings, keys, self._store)
        window = self._options.cores
        list(dispatch(iter([collector]), self._executor, window, lambda _: None))
        if collector.failure:
            raise collector.failure[1]
        return collector.totals[0]

    def _reuse_stored(self, members: list[int]) -> bool:
        if not self._store or not self._options.reuse_results:
            return False
        stored = {n: found for n in members if (found := self._store.result(self._result_key(n)))}
        if len(stored) < len(members):
            return False
        for position, outcome in stored.items():
            self._record(FinishedPoint(position, Result.from_dict(outcome)))
        return True

    def _fail(self, members: list[int], stage: str, error: SimulationError | InputError) -> None:
        if isinstance(error, InputError) and len(self._designs) == 1:
            raise error
        name = stage if len(self._designs) == 1 else f"point-{members[0] + 1}-{stage}"
        message = str(error)
        if isinstance(error, SimulationError):
            message = keep_files(error, self._options.failed_folder / name)
        for position in members:
            self._record(FinishedPoint(position, Failure(self._designs[position], message)))

    def _record(self, point: FinishedPoint) -> None:
        if self._store:
            keys = self._keys[point.position], self._result_key(point.position)
            self._store.save_point(self._sweep_key, point.position, keys, point.outcome.to_dict())
        self._finished.append(point)
        self._options.on_finish(point.position, point.outcome)

    def _result_key(self, position: int) -> str:
        return result_key(self._keys[position], self._designs[position], self._settings)
