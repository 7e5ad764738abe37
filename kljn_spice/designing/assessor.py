"""Predicts many designs' BER, leak and rates in parallel, and caches them in the result store."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

from kljn_spice.designing.assessment import Assessment, assess
from kljn_spice.link.design.design import Design
from kljn_spice.secrecy.margin import margin_floor
from kljn_spice.sweeps.executors import in_order, local_versions
from kljn_spice.sweeps.options import RunOptions, open_resources
from kljn_spice.sweeps.store import Store, digest, without_names
from kljn_spice.values.errors import InputError, SimulationError

# A design, and the N to assess it at if that is not its own.
Request = tuple[Design, float | None]


@dataclass(frozen=True)
class Refusal:
    """Why a design cannot be assessed."""

    reason: str


class Assessor:
    """Predicts designs' BER, leak and rates in parallel, cached in memory and in a result store."""

    def __init__(self, executor: Executor, store: Store | None) -> None:
        self._executor, self._store = executor, store
        self._known: dict[str, Assessment | Refusal] = {}

    def __len__(self) -> int:
        return len(self._known)

    def assess(
        self, requests: Sequence[Request], *, with_leak: bool = True
    ) -> list[Assessment | Refusal]:
        """The `Assessment` of each request, in order, or a `Refusal` that says why it failed."""
        calls = [(*request, with_leak) for request in requests]
        keys = [_key(*call) for call in calls]
        for key in set(keys) - self._known.keys():
            if stored := self._store and self._store.record(Assessment, key):
                self._known[key] = stored
        new = {k: call for k, call in zip(keys, calls, strict=True) if k not in self._known}
        outcomes = in_order(self._executor, _assess_or_say_why, new.values(), len(new))
        for key, outcome in zip(new, outcomes, strict=True):
            self._known[key] = outcome
            if self._store and isinstance(outcome, Assessment):
                self._store.save_records({key: outcome})
        return [self._known[key] for key in keys]

    def margins(self, designs: Sequence[Design], max_leak: float) -> list[float | None]:
        """Each design's margin in dB against the wide-band Eve. The designs must have a ramp.

        An entry is 0 if the design has no margin, and None if it could not be computed.
        """
        calls = [(design, max_leak) for design in designs]
        return list(in_order(self._executor, _margin_if_known, calls, len(calls)))


def _key(design: Design, samples: float | None, with_leak: bool) -> str:
    return digest(["assessment", without_names(design), samples, with_leak, local_versions()])


def _assess_or_say_why(
    design: Design, samples: float | None, with_leak: bool
) -> Assessment | Refusal:
    try:
        return assess(design, samples, with_leak)
    except (InputError, SimulationError) as error:
        return Refusal(str(error))


def _margin_if_known(design: Design, max_leak: float) -> float | None:
    try:
        return margin_floor(design, max_leak) or 0.0
    except (InputError, SimulationError):
        return None


@contextmanager
def open_assessor(options: RunOptions) -> Iterator[Assessor]:
    with open_resources(options) as (store, executor):
        yield Assessor(options.predictor or executor, store)


def required(outcome: Assessment | Refusal) -> Assessment:
    """Return the assessment, or raise SimulationError if the outcome is a `Refusal`."""
    if isinstance(outcome, Refusal):
        raise SimulationError(outcome.reason)
    return outcome
