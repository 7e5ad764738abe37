"""Sums a simulation's chunk tallies in order, from the store or from workers, until it can stop."""

import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.run import Plan, simulate_chunk
from kljn_spice.link.statistics.bit_errors import measured_rates
from kljn_spice.link.statistics.scorer import Scorer
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.sweeps.executors import Tasks, WorkerFault
from kljn_spice.sweeps.store import Store, chunk_key
from kljn_spice.values.errors import InputError, SimulationError

# The errors that a chunk may end with. Any other exception is a bug in kljn-spice.
ChunkError = InputError | SimulationError


class Collector:
    """Sums the chunk tallies of one simulated circuit, for each of the designs that share it.

    A design stops when it has enough periods or errors. Chunks may finish in any order, but adding,
    stopping and failing all happen in chunk order.

    `running` indexes the designs that have not stopped, and `failure` is any error that ended them.
    """

    def __init__(self, plan: Plan, keys: Sequence[str], store: Store | None):
        self.job = job = plan.job
        self.totals = [Tally() for _ in keys]
        self._plan, self._store = plan, store
        aim = job.biasing.fingerprint if job.biasing else None
        self._keys = [chunk_key(key, job.engine.stepping, aim) for key in keys]
        self.running = list(range(len(keys)))
        self._arrived: dict[int, dict[int, Tally] | ChunkError] = {}
        self.failure: ChunkError | None = None
        self._added = self._offered = 0

    @property
    def done(self) -> bool:
        return not self.running or self.failure is not None

    def raise_failure(self) -> None:
        if isinstance(self.failure, SimulationError):
            self.failure.stage = f"chunk-{self._added}"
        if self.failure:
            raise self.failure

    def periods(self, number: int) -> int:
        """The periods in chunk `number`: possibly fewer in the last chunk, and 0 beyond it."""
        whole = self.job.engine.chunk_periods
        return max(0, min(whole, self._plan.settings.bits - number * whole))

    def next_chunk(self) -> int | None:
        """The number of the next chunk to simulate, or None if no more are needed.

        A chunk that is already in the store is loaded for the totals, and skipped.
        """
        while not self.done and self.periods(self._offered):
            number, self._offered = self._offered, self._offered + 1
            if (stored := self._stored(number)) is None:
                return number
            self._arrive(number, stored)
        return None

    def accept(self, number: int, tallies: Sequence[Tally] | ChunkError) -> None:
        if isinstance(tallies, Exception):
            self._arrive(number, tallies)
            return
        if self._store:
            by_key = dict(zip(self._keys, tallies, strict=True))
            self._store.save_records(by_key, number, self.periods(number))
        self._arrive(number, dict(enumerate(tallies)))

    def _stored(self, number: int) -> dict[int, Tally] | None:
        found = {}
        for index in self.running:
            key = self._keys[index]
            tally = self._store and self._store.record(Tally, key, number, self.periods(number))
            is_logged = self.job.is_logged(number)
            if not tally or (is_logged and not tally.log):
                return None
            tally = tally if is_logged else replace(tally, log=None)
            if observer := self.job.scorers[index].observer:
                tally = replace(tally, leaks=observer.restore(tally.leaks))
            found[index] = tally
        return found

    def _arrive(self, number: int, tallies: dict[int, Tally] | ChunkError) -> None:
        self._arrived[number] = tallies
        while not self.done and self._added in self._arrived:
            ready = self._arrived.pop(self._added)
            if isinstance(ready, Exception):
                self.failure = ready
                return
            for index in self.running:
                self.totals[index] += ready[index]
            self._added += 1
            self.running = [
                n
                for n in self.running
                if not has_enough(self.job.scorers[n], self.totals[n], self._plan)
            ]


def has_enough(scorer: Scorer, total: Tally, plan: Plan) -> bool:
    """Whether a design has counted enough periods or errors for its simulation to stop.

    Called after each chunk, in chunk order, so that the answer never depends on the workers.
    """
    settings = plan.settings
    if total.periods >= settings.bits:
        return True
    if plan.length:
        return plan.length.is_reached(scorer.design, total)
    if settings.max_errors is None:
        return False
    rows = itertools.product(counted_schemes(scorer.design), scorer.detectors)
    measured = (measured_rates(scorer.design, total, *row) for row in rows)
    return all(m.errors >= settings.max_errors and m.ber.value is not None for m in measured)


def dispatch(
    collectors: Iterator[Collector],
    executor: Executor,
    window: int,
    on_progress: Callable[[Collector], None],
) -> Generator[Collector, None, None]:
    """Simulates the chunks that each `Collector` needs, and yields it once it is done or fails.

    At most `window` chunks are on the executor at once. `on_progress` is called as each one ends.
    """
    tasks: Tasks[tuple[Collector, int]] = Tasks(executor)
    opened: list[Collector] = []

    def fill() -> None:
        index = 0
        while len(tasks) < window:
            if index == len(opened):
                if any(c.done for c in opened) or not (following := next(collectors, None)):
                    return
                opened.append(following)
            collector = opened[index]
            if (number := collector.next_chunk()) is None:
                index += 1
            else:
                chunk = (collector.job, number, collector.periods(number))
                tasks.submit((collector, number), simulate_chunk, *chunk)

    def close(collector: Collector) -> None:
        """Cancels a collector's pending chunks, but stores any that have already finished."""
        opened.remove(collector)
        for (_, number), outcome in tasks.cancel(lambda tag: tag[0] is collector):
            collector.accept(number, outcome)

    try:
        fill()
        while opened:
            for collector in [c for c in opened if c.done]:
                close(collector)
                yield collector
            for (collector, number), outcome in tasks.finished():
                collector.accept(number, outcome)
                on_progress(collector)
            fill()
    finally:
        # A store that fails now must not hide why the work ended.
        with suppress(SimulationError, WorkerFault):
            for (collector, number), outcome in tasks.cancel():
                collector.accept(number, outcome)
