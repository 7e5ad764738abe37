"""Keeps an executor busy with the chunks of one collector after another."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait

from kljn_spice.errors import SimulationError
from kljn_spice.study.chunk import simulate_chunk
from kljn_spice.study.collector import Collector
from kljn_spice.study.tally import Tally

# A collector that has ended, with the chunk that failed and its error, if one did.
Ending = tuple[Collector, tuple[int, SimulationError] | None]


class Dispatcher:
    """At most `window` chunks are under way, so memory does not grow with the run."""

    def __init__(self, executor: Executor, window: int, advanced: Callable[[Collector], None]):
        self._executor, self._window, self._advanced = executor, window, advanced
        self._open: list[Collector] = []
        self._pending: dict[Future[tuple[list[Tally], str]], tuple[Collector, int]] = {}

    def run(self, collectors: Iterator[Collector]) -> Generator[Ending, None, None]:
        try:
            while self._fill(collectors):
                for collector in [c for c in self._open if c.done]:
                    yield self._close(collector), None
                # A timeout keeps Ctrl-C prompt on every platform.
                for future in wait(self._pending, 0.5, FIRST_COMPLETED).done:
                    if future in self._pending and (ending := self._take(future)):
                        yield ending
        finally:
            for future, (collector, number) in self._pending.items():
                if future.done() and not future.cancelled() and not future.exception():
                    collector.accept(number, *future.result())
                future.cancel()

    def _fill(self, collectors: Iterator[Collector]) -> bool:
        """Submit what fits. False when nothing is left to do."""
        index = 0
        while len(self._pending) < self._window:
            if index == len(self._open):
                if any(c.done for c in self._open) or not (following := next(collectors, None)):
                    break
                self._open.append(following)
            collector = self._open[index]
            number = collector.next_chunk()
            if number is None:
                index += 1
                continue
            task = (collector.job, number, collector.periods(number))
            self._pending[self._executor.submit(simulate_chunk, *task)] = collector, number
        return bool(self._open)

    def _take(self, future: Future[tuple[list[Tally], str]]) -> Ending | None:
        collector, number = self._pending[future]
        try:
            outcome = future.result()
        except SimulationError as error:
            return self._close(collector), (number, error)
        except (Exception, CancelledError) as error:
            # Any executor may be in use, and each has its own way to say that a worker is lost.
            lost = SimulationError(f"A worker failed: {type(error).__name__}: {error}")
            return self._close(collector), (number, lost)
        collector.accept(number, *outcome)
        del self._pending[future]
        self._advanced(collector)
        return None

    def _close(self, collector: Collector) -> Collector:
        self._open.remove(collector)
        for future in [f for f, (owner, _) in self._pending.items() if owner is collector]:
            number = self._pending.pop(future)[1]
            if not future.cancel() and future.done() and not future.exception():
                collector.accept(number, *future.result())
        return collector
