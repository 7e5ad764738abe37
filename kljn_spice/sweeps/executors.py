"""Runs tasks on an executor's workers: this machine's cores, or a Dask cluster."""

import itertools
import logging
import os
import signal
import threading
import traceback
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    InvalidStateError,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

from kljn_spice.spice.process import cancel_on, ngspice_version
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.version import __version__

Tag = TypeVar("Tag")
# In seconds. A wait this short keeps Ctrl-C prompt on every platform.
_PATIENCE = 0.5


class WorkerFault(Exception):
    """A programming error on a worker. The exception's note holds the worker's traceback."""


def local_versions() -> tuple[str, str]:
    """This machine's versions of kljn-spice and of ngspice."""
    return __version__, ngspice_version()


class Tasks(Generic[Tag]):
    """The pending tasks on an executor, each identified by a tag: any value that the caller picks.

    A task's outcome is its return value, or the `InputError` or `SimulationError` that ended it.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._pending: dict[Future[Any], Tag] = {}

    def __len__(self) -> int:
        return len(self._pending)

    def submit(self, tag: Tag, work: Callable[..., Any], *arguments: Any) -> None:
        versions = local_versions()
        try:
            future = self._executor.submit(_on_worker, versions, work, *arguments)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._pending[future] = tag

    def finished(self) -> Iterator[tuple[Tag, Any]]:
        """Waits briefly for a task to end, then yields (tag, outcome) for each finished task."""
        wait(self._pending, _PATIENCE, FIRST_COMPLETED)
        # `wait` overlooks one that was cancelled, as Dask does when its scheduler is lost.
        for future in [future for future in self._pending if future.done()]:
            yield self._pending[future], _outcome(future)
            self._pending.pop(future, None)

    def cancel(self, which: Callable[[Tag], bool] = lambda tag: True) -> list[tuple[Tag, Any]]:
        """Cancels tasks whose tag passes `which`. Returns (tag, outcome) of any already done."""
        chosen = {future: tag for future, tag in self._pending.items() if which(tag)}
        for future in chosen:
            del self._pending[future]
        done = [future for future in chosen if not future.cancel() and future.done()]
        return [(chosen[future], _outcome(future)) for future in done]


def in_order(
    executor: Executor, work: Callable[..., Any], calls: Iterable[tuple[Any, ...]], ahead: int
) -> Iterator[Any]:
    """Yields `work(*call)` for each call, in order, computed on the executor.

    At most `ahead` calls are running or buffered, so memory use is bounded.
    """
    tasks: Tasks[int] = Tasks(executor)
    waiting = enumerate(calls)
    arrived = dict[int, Any]()
    try:
        for wanted in itertools.count():
            for number, arguments in itertools.islice(waiting, ahead - len(tasks) - len(arrived)):
                tasks.submit(number, work, *arguments)
            if not tasks and not arrived:
                return
            while wanted not in arrived:
                arrived.update(tasks.finished())
            if isinstance(outcome := arrived.pop(wanted), Exception):
                raise outcome
            yield outcome
    finally:
        tasks.cancel()


def _on_worker(versions: tuple[str, str], work: Callable[..., Any], *arguments: Any) -> Any:
    """Runs `work` on a worker, after checking that the software versions match the caller's.

    Errors are returned, not raised, so a future that raises always means an executor failure.
    """
    try:
        # Counts from other versions must not be added to the caller's own.
        if versions != local_versions():
            raise SimulationError(
                "A worker has kljn-spice {} and ngspice {}, but this machine has {} and {}. "
                "Install the same on all.".format(*local_versions(), *versions)
            )
        return work(*arguments)
    except (InputError, SimulationError) as error:
        return error
    except CancelledError:
        raise
    except Exception as error:
        fault = WorkerFault(repr(error))
        fault.add_note(traceback.format_exc())
        return fault


def _outcome(future: Future[Any]) -> Any:
    try:
        outcome = future.result()
    except Exception as error:
        # Any executor may be in use, and each has its own way to say that a worker is lost.
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        return SimulationError(f"A worker failed, or its scheduler was lost: {cause}")
    if isinstance(outcome, WorkerFault):
        raise outcome
    return outcome


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_executor(jobs: int) -> Iterator[Executor]:
    """An executor on this machine's cores.

    Threads are enough: the work is in ngspice's processes, or in numpy without the GIL.
    """
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(jobs, initializer=cancel_on, initargs=(cancelled,))
    try:
        yield pool
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def process_executor(jobs: int) -> Iterator[Executor]:
    """A process pool for predictions, whose many small steps hold the GIL.

    It is for the command line only: a new process would rerun a script with no `__main__` guard.
    """
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # Ctrl-C reaches the workers too, and is the parent's to report.
    pool = ProcessPoolExecutor(
        jobs, get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


class _ClusterExecutor(Executor):
    """Submits tasks to Dask's executor, and fails the unfinished ones if the scheduler is lost.

    Dask itself leaves a task pending for ever if it was fetching the result at that moment.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._futures = weakref.WeakSet[Future[Any]]()
        self._lock = threading.Lock()
        self._is_lost = False

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        with self._lock:
            if self._is_lost:
                raise ConnectionError("no answer")
            future = self._executor.submit(work, *arguments, **keywords)
            self._futures.add(future)
        return future

    def fail_all(self) -> None:
        """Fails every unfinished task, and refuses new ones."""
        with self._lock:
            self._is_lost = True
        for future in list(self._futures):
            with suppress(InvalidStateError):
                future.set_exception(ConnectionError("no answer"))


@contextmanager
def dask_executor(address: str, warn: Callable[[str], None]) -> Iterator[tuple[Executor, int]]:
    """Connects to a Dask cluster, and yields its executor and its current worker thread count.

    `warn` is called whenever the cluster is left with no workers, or its scheduler is lost.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler is {address}, but that is no address: {error}.") from None
    except OSError:
        raise SimulationError(f"No Dask scheduler answers at {address}.") from None
    # Dask would log a lost scheduler at length, beside our own error.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    ended = threading.Event()
    with client:
        threads = sum(client.nthreads().values())
        executor = _ClusterExecutor(client.get_executor(pure=False))
        threading.Thread(target=_watch, args=(client, executor, ended, warn), daemon=True).start()
        try:
            yield executor, threads
        finally:
            ended.set()


def _watch(
    client: Any, executor: _ClusterExecutor, ended: threading.Event, warn: Callable[[str], None]
) -> None:
    had_workers = True
    while not ended.is_set():
        try:
            has_workers = bool(client.nthreads())
        except Exception:
            if not ended.is_set():
                warn("The Dask scheduler no longer answers.")
                executor.fail_all()
            return
        if had_workers and not has_workers:
            warn("The cluster has no workers. Waiting for one; Ctrl-C stops, and a store resumes.")
        had_workers = has_workers
        ended.wait(1)
