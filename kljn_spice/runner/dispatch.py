"""Keeps an executor busy with the chunks of one collector after another."""

from collections.abc import Callable, Collection, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from typing import TypeVar

from kljn_spice.errors import SimulationError
from kljn_spice.runner.collector import Collector
from kljn_spice.runner.worker import run_chunk
from kljn_spice.scoring.tally import Tally

T = TypeVar("T")


class Dispatcher:
    """At most `window` chunks are under way, so memory does not grow with the run."""

    def __init__(self, executor: Executor, window: int, on_progress: Callable[[Collector], None]):
        self._executor, self._window, self._on_progress = executor, window, on_progress
        self._open: list[Collector] = []
        self._pending: dict[Future[list[Tally]], tuple[Collector, int]] = {}

    def run(self, collectors: Iterator[Collector]) -> Generator[Collector, None, None]:
        """Yields each collector when it is done."""
        try:
            while self._fill(collectors):
                for collector in [c for c in self._open if c.done]:
                    self._close(collector)
                    yield collector
                for future in finished(self._pending):
                    collector, number = self._pending[future]
                    collector.accept(number, outcome_of(future))
                    del self._pending[future]
                    self._on_progress(collector)
        finally:
            for future in self._pending:
                future.cancel()
            # A store that fails now must not hide why the work ended.
            with suppress(SimulationError):
                for collector in list(self._open):
                    self._close(collector)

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
            task = (collector.job, number, collector.periods(number), collector.versions)
            try:
                self._pending[self._executor.submit(run_chunk, *task)] = collector, number
            except Exception as error:
                collector.accept(number, lost_worker(error))
                break
        return bool(self._open)

    def _close(self, collector: Collector) -> None:
        """Cancels its chunks, but stores any that have already finished."""
        self._open.remove(collector)
        for future in [f for f, (owner, _) in self._pending.items() if owner is collector]:
            number = self._pending.pop(future)[1]
            if not future.cancel() and future.done():
                collector.accept(number, outcome_of(future))


def finished(futures: Collection[Future[T]]) -> list[Future[T]]:
    """Those that end soon. The timeout keeps Ctrl-C prompt on every platform."""
    wait(futures, 0.5, FIRST_COMPLETED)
    # `wait` overlooks one that its executor has cancelled, as Dask does when its scheduler is lost.
    return [future for future in futures if future.done()]


def outcome_of(future: Future[T]) -> T | SimulationError:
    try:
        return future.result()
    except SimulationError as error:
        return error
    except Exception as error:
        # Any executor may be in use, and each has its own way to say that a worker is lost.
        return lost_worker(error)


def lost_worker(error: Exception) -> SimulationError:
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    return SimulationError(f"A worker failed, or its scheduler was lost: {cause}")
