"""Where chunks run: on this machine's cores, or on a Dask cluster."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from kljn_spice.errors import InputError, SimulationError
from kljn_spice.ngspice.process import cancel_on


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_executor(jobs: int) -> Iterator[Executor]:
    """Threads are enough: the work is in ngspice's processes, or in numpy without the GIL."""
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(jobs, initializer=cancel_on, initargs=(cancelled,))
    try:
        yield pool
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_executor(address: str, warn: Callable[[str], None]) -> Iterator[tuple[Executor, int]]:
    """The cluster's executor, and the threads that its workers have now.

    `warn` is told whenever the cluster is left with no workers, or its scheduler is lost.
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
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    ended = threading.Event()
    with client:
        threads = sum(client.nthreads().values())
        threading.Thread(target=_watch, args=(client, ended, warn), daemon=True).start()
        try:
            yield client.get_executor(pure=False), threads
        finally:
            ended.set()


def _watch(client: Any, ended: threading.Event, warn: Callable[[str], None]) -> None:
    had_workers = True
    while not ended.is_set():
        try:
            has_workers = bool(client.nthreads())
        except Exception:
            if not ended.is_set():
                warn("The Dask scheduler no longer answers.")
            return
        if had_workers and not has_workers:
            warn("The cluster has no workers. Waiting for one; Ctrl-C stops, and a store resumes.")
        had_workers = has_workers
        ended.wait(1)
