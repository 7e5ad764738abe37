"""The one way in which an eavesdropper enters a run: as a listener that the caller passes in."""

from collections.abc import Sequence
from typing import Protocol

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.engines.transient import Engine
from kljn_spice.link.findings.circuit_checks import CircuitChecks
from kljn_spice.link.findings.finding import Draft
from kljn_spice.link.scoring.scorer import Observer
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.link.signals.response import Response


class Listener(Protocol):
    """A third party that trains before a run, observes and tallies in it, and judges after it."""

    def resolve(self, designs: list[Design], settings: Settings) -> tuple[list[Design], Settings]:
        """The designs and settings as it needs them. It refuses what it cannot do."""

    def train(
        self, designs: Sequence[Design], response: Response, engine: Engine, settings: Settings
    ) -> Sequence[Observer]:
        """An observer for each of the designs, which share a circuit."""

    def judge(self, draft: Draft, total: Tally, settings: Settings, checks: CircuitChecks) -> Draft:
        """The draft of a result, with the listener's own figures and findings added."""
