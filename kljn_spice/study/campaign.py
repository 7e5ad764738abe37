"""Takes a list of designs to their results. A run is a campaign of one."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.protocol.decisions import check_protocol
from kljn_spice.study.attack_choice import resolve_attacks
from kljn_spice.study.collector import Collector
from kljn_spice.study.dispatch import Dispatcher
from kljn_spice.study.executors import available_cores, local_executor
from kljn_spice.study.failures import DEFAULT_FOLDER, keep_files
from kljn_spice.study.identity import result_key, sweep_key, tally_keys
from kljn_spice.study.job import circuit_of, prepare
from kljn_spice.study.result import Failure, Result
from kljn_spice.study.store import Store
from kljn_spice.study.summary import Summariser
from kljn_spice.study.sweeps import Sweep, definition_of, designs_of


@dataclass(frozen=True)
class Venue:
    """Where a campaign runs, keeps its things and reports to. None of it changes a result."""

    executor: Executor | None = None
    store: str | os.PathLike[str] | None = None
    failed: Path = DEFAULT_FOLDER
    # A point's position, and the periods counted so far.
    advanced: Callable[[int, int], None] = lambda position, periods: None
    finished: Callable[[int, Result | Failure], None] = lambda position, outcome: None
    # Is shown each collector that ends well. Asking for them rules out stored results.
    collected: Callable[[Collector], None] | None = None


def conduct(plan: Sweep, jobs: int | None, venue: Venue) -> Sweep:
    """The plan with its points filled in. Bad input is refused before any work starts."""
    designs, settings = resolve_attacks(designs_of(plan), Settings(**plan.settings, jobs=jobs))
    for design in designs:
        check_protocol(design)
    groups: dict[Design, list[int]] = {}
    for position, design in enumerate(designs):
        groups.setdefault(circuit_of(design), []).append(position)
    keys: dict[int, str] = {}
    for members in groups.values():
        keys |= dict(zip(members, tally_keys([designs[n] for n in members], settings), strict=True))
    workers = settings.jobs or available_cores()
    with ExitStack() as stack:
        store = (
            None if venue.store is None else stack.enter_context(Store(venue.store, create=True))
        )
        executor = venue.executor or stack.enter_context(local_executor(workers))
        campaign = _Campaign(plan, designs, settings, keys, store, venue)
        dispatcher = Dispatcher(executor, 2 * workers, campaign.advance)
        endings = dispatcher.run(campaign.collectors(list(groups.values())))
        for collector in stack.enter_context(closing(endings)):
            campaign.end(collector)
    return replace(plan, points=tuple(campaign.outcomes[n] for n in range(len(designs))))


class _Campaign:
    def __init__(
        self,
        plan: Sweep,
        designs: Sequence[Design],
        settings: Settings,
        keys: dict[int, str],
        store: Store | None,
        venue: Venue,
    ) -> None:
        self.outcomes: dict[int, Result | Failure] = {}
        self._designs, self._settings, self._keys = designs, settings, keys
        self._store, self._venue = store, venue
        self._groups: dict[Collector, tuple[list[int], Summariser]] = {}
        definition = definition_of(plan)
        self._sweep = sweep_key(plan.design, definition["vary"], settings)
        if store:
            store.save_sweep(self._sweep, definition)

    def collectors(self, groups: list[list[int]]) -> Iterator[Collector]:
        for members in groups:
            if self._recall(members):
                continue
            try:
                job, response = prepare([self._designs[n] for n in members], self._settings)
            except (SimulationError, InputError) as error:
                if isinstance(error, InputError) and len(self._designs) == 1:
                    raise
                self._fail(members, "setup", error)
                continue
            collector = Collector(
                job, self._settings, [self._keys[n] for n in members], self._store
            )
            self._groups[collector] = members, Summariser(job, response, self._settings)
            yield collector

    def advance(self, collector: Collector) -> None:
        for position, totals in zip(self._groups[collector][0], collector.totals, strict=True):
            self._venue.advanced(position, totals.periods)

    def end(self, collector: Collector) -> None:
        members, summariser = self._groups.pop(collector)
        for index, (position, totals) in enumerate(zip(members, collector.totals, strict=True)):
            if index not in collector.running:
                self._record(position, summariser.result(self._designs[position], totals))
        if collector.failure:
            number, error = collector.failure
            self._fail([members[index] for index in collector.running], f"chunk-{number}", error)
        elif self._venue.collected:
            self._venue.collected(collector)

    def _recall(self, members: list[int]) -> bool:
        if not self._store or self._venue.collected:
            return False
        stored = {n: found for n in members if (found := self._store.result(self._result_key(n)))}
        if len(stored) < len(members):
            return False
        for position, outcome in stored.items():
            self._record(position, Result.from_dict(outcome))
        return True

    def _fail(self, members: list[int], stage: str, error: SimulationError | InputError) -> None:
        name = stage if len(self._designs) == 1 else f"point-{members[0] + 1}-{stage}"
        message = str(error)
        if isinstance(error, SimulationError):
            message = keep_files(error, self._venue.failed / name)
        for position in members:
            self._record(position, Failure(self._designs[position], message))

    def _record(self, position: int, outcome: Result | Failure) -> None:
        if self._store:
            keys = self._keys[position], self._result_key(position)
            self._store.save_point(self._sweep, position, keys, outcome.to_dict())
        self.outcomes[position] = outcome
        self._venue.finished(position, outcome)

    def _result_key(self, position: int) -> str:
        return result_key(self._keys[position], self._designs[position], self._settings)
