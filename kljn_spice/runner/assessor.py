"""Assesses many designs on an executor, and keeps each assessment in the store."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager

from kljn_spice.design.design import Design
from kljn_spice.errors import SimulationError
from kljn_spice.runner.dispatch import finished, lost_worker, outcome_of
from kljn_spice.runner.options import RunOptions
from kljn_spice.runner.resources import open_resources
from kljn_spice.runner.store import Store
from kljn_spice.runner.store_keys import assessment_key
from kljn_spice.runner.worker import local_versions, run_assessment
from kljn_spice.simulation.assessment import Assessment

# A design, and the N to assess it at if that is not its own.
Request = tuple[Design, float | None]


class Assessor:
    """Remembers what it has assessed, so a request costs only once."""

    def __init__(self, executor: Executor, store: Store | None) -> None:
        self._executor, self._store, self._versions = executor, store, local_versions()
        self._known: dict[str, Assessment | str] = {}

    def __len__(self) -> int:
        return len(self._known)

    def assess(
        self, requests: Sequence[Request], on_each: Callable[[], None] = lambda: None
    ) -> list[Assessment | str]:
        """In order. A design that cannot be assessed gives the reason."""
        keys = [assessment_key(*request) for request in requests]
        pending: dict[Future[Assessment | str], str] = {}
        try:
            for key, request in dict(zip(keys, requests, strict=True)).items():
                if key not in self._known and not self._recall(key):
                    pending[self._submit(request)] = key
            while pending:
                for future in finished(pending):
                    self._keep(pending.pop(future), outcome_of(future))
                    on_each()
        finally:
            for future in pending:
                future.cancel()
        return [self._known[key] for key in keys]

    def _submit(self, request: Request) -> Future[Assessment | str]:
        try:
            return self._executor.submit(run_assessment, *request, self._versions)
        except Exception as error:
            raise lost_worker(error) from None

    def _recall(self, key: str) -> bool:
        if stored := self._store and self._store.record(Assessment, key):
            self._known[key] = stored
        return bool(stored)

    def _keep(self, key: str, outcome: Assessment | str | SimulationError) -> None:
        if isinstance(outcome, SimulationError):
            raise outcome
        self._known[key] = outcome
        if self._store and isinstance(outcome, Assessment):
            self._store.save_records({key: outcome}, 0, 0, self._versions)


@contextmanager
def open_assessor(options: RunOptions) -> Iterator[Assessor]:
    with open_resources(options) as (store, executor):
        yield Assessor(executor, store)


def required(outcome: Assessment | str) -> Assessment:
    """For a design without which the work cannot go on."""
    if isinstance(outcome, str):
        raise SimulationError(outcome)
    return outcome
