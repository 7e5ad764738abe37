"""Reduces simulated or captured waveforms to the parties' readings and decisions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.custom_detectors import custom_decisions
from kljn_spice.link.protocol.detectors import BOTH, Decisions, decide, needs_second_moments
from kljn_spice.link.protocol.readings import Expectation, Readings, own_moments, take_readings
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.waveforms import Batch, Recording, Waveforms
from kljn_spice.link.statistics.residuals import ErrorEvents
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.user_code import UserFunction


@dataclass(frozen=True)
class Decided:
    """The parties' decisions for a chunk, against which an eavesdropper's guesses are scored.

    `decisions` is by detector. `secret` holds bits that Eve does not know: a starting state, and
    then the earlier key of the keyed scheme.
    """

    decisions: dict[str, Decisions]
    secret: Ints
    expected: tuple[Expectation, Expectation]


class Observer(Protocol):
    """The interface of an eavesdropper that has been trained on one design."""

    def observe(self, batch: Batch, rng: np.random.Generator) -> Any:
        """Extract the eavesdropper's observations from one batch of periods."""

    def tally(self, observations: list[Any], order: Ints, decided: Decided) -> Any:
        """Reduce a chunk's observations to sums. `order` sorts the batches' periods by time."""

    def restore(self, stored: Any) -> Any:
        """Rebuild the sums of `tally` from their stored JSON form."""

    def snapshot(
        self, batches: list[Waveforms], order: Ints, total: Any, rng: np.random.Generator
    ) -> Any:
        """The data for the eavesdropper's figure, from these periods and the run's total sums."""


@dataclass(frozen=True)
class Scorer:
    """Applies one design's detectors to readings. Designs with one circuit share a recording.

    `predicted` holds the second moments that the parties' instruments should report. With
    `events`, each period is also compared with its steady state.
    """

    design: Design
    predicted: Floats
    expected: tuple[Expectation, Expectation]
    observer: Observer | None = None
    parties: tuple[int, ...] = BOTH
    custom_detectors: tuple[UserFunction, ...] = ()
    events: ErrorEvents | None = None

    @property
    def detectors(self) -> list[str]:
        return [*self.design.detector, *(function.name for function in self.custom_detectors)]

    def decide(
        self, resistors: Ints, readings: Readings, windows: Floats | None = None
    ) -> dict[str, Decisions]:
        """The parties' decisions, by detector.

        Custom detectors run only if given the measured `windows`, as (signal, period, sample).
        """
        rule = partial(
            decide,
            resistors=resistors,
            readings=readings,
            expected=self.expected,
            parties=self.parties,
        )
        decisions = {name: rule(name) for name in self.design.detector}
        if windows is not None:
            for function in self.custom_detectors:
                decisions[function.name] = custom_decisions(
                    function, self.design, windows, rule("selective")
                )
        return decisions


@dataclass(frozen=True)
class ChunkReadings:
    """The per-period data extracted from a chunk's waveforms. `observations` is by scorer index.

    `paired` holds the second moments on the wire and in steady state, as (2, period, party, i, j).
    """

    readings: Readings
    windows: Floats | None
    observations: dict[int, list[Any]]
    order: Ints
    paired: Floats | None


def read_chunk(
    scorers: Sequence[Scorer], recording: Recording, streams: ChunkStreams
) -> ChunkReadings:
    """Reduce a recording to `ChunkReadings`, one batch at a time to limit the memory used."""
    units = signal_units(scorers[0].design)
    second_moments = any(needs_second_moments(scorer.design) for scorer in scorers)
    observers = {n: (s.observer, streams(Purpose.EVE)) for n, s in enumerate(scorers) if s.observer}
    observations: dict[int, list[Any]] = {index: [] for index in observers}
    places, readings, paired = [], [], []
    # An engine may batch periods by their resistors, so users' functions get whole chunks in order.
    windows: list[Floats] = []
    for batch in recording.batches:
        places.append(batch.on_wire.periods)
        readings.append(take_readings(batch.reported, units, second_moments=second_moments))
        if (steady := batch.on_wire.steady_state) is not None:
            paired.append([own_moments(each, units) for each in (batch.on_wire.measured, steady)])
        if scorers[0].custom_detectors:
            windows.append(batch.reported.measured)
        for index, (observer, rng) in observers.items():
            observations[index].append(observer.observe(batch, rng))
    order = np.argsort(np.concatenate(places), kind="stable")[: len(recording.resistors)]
    return ChunkReadings(
        Readings.join(readings, order),
        np.concatenate(windows, axis=1)[:, order] if windows else None,
        observations,
        order,
        np.concatenate(paired, axis=1)[:, order] if paired else None,
    )
