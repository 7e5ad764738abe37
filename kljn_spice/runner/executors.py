"""Where chunks run: on this machine's cores, or on a Dask cluster."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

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
def dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    """The cluster's executor, and the threads that its workers have now."""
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
    with client:
        yield client.get_executor(pure=False), sum(client.nthreads().values())
