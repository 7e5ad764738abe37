"""Opens the store and the executor that a run's options name."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager

from kljn_spice.runner.executors import available_cores, local_executor
from kljn_spice.runner.options import RunOptions
from kljn_spice.runner.store import Store


@contextmanager
def open_resources(options: RunOptions) -> Iterator[tuple[Store | None, Executor]]:
    with ExitStack() as stack:
        path, jobs = options.store, options.jobs or available_cores()
        store = None if path is None else stack.enter_context(Store(path, create=True))
        yield store, options.executor or stack.enter_context(local_executor(jobs))
