"""Assesses many designs on an executor, and keeps each assessment in the store."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager

from kljn_spice.design.design import Design
from kljn_spice.errors import InputError, SimulationError
from kljn_spice.scheduling.executors import in_order
from kljn_spice.scheduling.options import RunOptions, open_resources
from kljn_spice.scheduling.store import Store, assessment_key
from kljn_spice.simulation.assessment import Assessment, assess

# A design, and the N to assess it at if that is not its own.
Request = tuple[Design, float | None]


class Assessor:
    """Remembers what it has assessed, so a request costs only once."""

    def __init__(self, executor: Executor, store: Store | None) -> None:
        self._executor, self._store = executor, store
        self._known: dict[str, Assessment | str] = {}

    def __len__(self) -> int:
        return len(self._known)

    def assess(self, requests: Sequence[Request]) -> list[Assessment | str]:
        """In order. A design that cannot be assessed gives the reason."""
        keys = [assessment_key(*request) for request in requests]
        for key in set(keys) - self._known.keys():
            if stored := self._store and self._store.record(Assessment, key):
                self._known[key] = stored
        new = {
            k: request for k, request in zip(keys, requests, strict=True) if k not in self._known
        }
        outcomes = in_order(self._executor, _assess_or_say_why, new.values(), len(new))
        for key, outcome in zip(new, outcomes, strict=True):
            self._known[key] = outcome
            if self._store and isinstance(outcome, Assessment):
                self._store.save_records({key: outcome})
        return [self._known[key] for key in keys]


def _assess_or_say_why(design: Design, samples: float | None) -> Assessment | str:
    try:
        return assess(design, samples)
    except (InputError, SimulationError) as error:
        return str(error)


@contextmanager
def open_assessor(options: RunOptions) -> Iterator[Assessor]:
    with open_resources(options) as (store, executor):
        yield Assessor(executor, store)


def required(outcome: Assessment | str) -> Assessment:
    """For a design without which the work cannot go on."""
    if isinstance(outcome, str):
        raise SimulationError(outcome)
    return outcome
