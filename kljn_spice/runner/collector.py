"""Gathers the chunks of one job in order, from the store where it can, until each design stops."""

from collections.abc import Sequence

from kljn_spice.design.settings import Settings
from kljn_spice.errors import SimulationError
from kljn_spice.runner.stopping import has_enough
from kljn_spice.runner.store import Store
from kljn_spice.runner.worker import local_versions
from kljn_spice.scoring.tally import Tally
from kljn_spice.simulation.job import Job


class Collector:
    """Chunks may finish in any order. Adding, stopping and failing all happen in chunk order.

    `running` lists the designs that have not stopped, and `failure` is the chunk that ended them.
    """

    def __init__(self, job: Job, settings: Settings, keys: Sequence[str], store: Store | None):
        self.job, self.versions = job, local_versions()
        self.totals = [Tally() for _ in keys]
        self._settings, self._keys, self._store = settings, keys, store
        self.running = list(range(len(keys)))
        self._arrived: dict[int, dict[int, Tally] | SimulationError] = {}
        self.failure: tuple[int, SimulationError] | None = None
        self._added = self._offered = 0

    @property
    def done(self) -> bool:
        return not self.running or self.failure is not None

    def periods(self, number: int) -> int:
        """The length of a chunk: less than a whole one at the end, and 0 beyond it."""
        whole = self.job.engine.chunk_periods
        return max(0, min(whole, self._settings.bits - number * whole))

    def next_chunk(self) -> int | None:
        """The next chunk that has to be simulated."""
        while not self.done and self.periods(self._offered):
            number, self._offered = self._offered, self._offered + 1
            if (stored := self._stored(number)) is None:
                return number
            self._arrive(number, stored)
        return None

    def accept(self, number: int, tallies: Sequence[Tally] | SimulationError) -> None:
        if isinstance(tallies, SimulationError):
            self._arrive(number, tallies)
            return
        if self._store:
            by_key = dict(zip(self._keys, tallies, strict=True))
            self._store.save_records(by_key, number, self.periods(number), self.versions)
        self._arrive(number, dict(enumerate(tallies)))

    def _stored(self, number: int) -> dict[int, Tally] | None:
        found = {}
        for index in self.running:
            tally = self._store and self._store.tally(
                self._keys[index], number, self.periods(number)
            )
            if not tally:
                return None
            found[index] = tally
        return found

    def _arrive(self, number: int, tallies: dict[int, Tally] | SimulationError) -> None:
        self._arrived[number] = tallies
        while not self.done and self._added in self._arrived:
            ready = self._arrived.pop(self._added)
            if isinstance(ready, SimulationError):
                self.failure = self._added, ready
                return
            for index in self.running:
                self.totals[index] += ready[index]
            self._added += 1
            self.running = [
                n
                for n in self.running
                if not has_enough(self.job.scorers[n].design, self.totals[n], self._settings)
            ]
