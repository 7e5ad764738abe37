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

    `decisions` is by detector. `secret` holds random bits that Eve does not know: the initial flip
    state, then a bit per period of the previously shared key that the `keyed` scheme uses.
    """

    decisions: dict[str, Decisions]
    secret: Ints
    expected: tuple[Expectation, Expectation]


class Observer(Protocol):
    """The interface of an eavesdropper that has been trained on one design."""

    def observe(self, batch: Batch, rng: np.random.Generator) -> Any:
        """Extract the eavesdropper's observations from one batch of periods."""

    def tally(self, observations: list[Any], order: Ints, decided: Decided) -> Any:
        """Score the eavesdropper's observations of a chunk, and return counts that add over chunks.

        `observations` is by batch. `order` indexes their concatenated periods in time order.
        """

    def restore(self, stored: Any) -> Any:
        """Rebuild the eavesdropper's counts, as `tally` returns them, from their stored JSON."""

    def snapshot(
        self, batches: list[Waveforms], order: Ints, total: Any, rng: np.random.Generator
    ) -> Any:
        """The data to plot for the eavesdropper: her view of `batches`, and her scores in `total`.

        `total` holds her counts for the whole run. `order` puts the batches' periods in time order.
        """


@dataclass(frozen=True)
class Scorer:
    """Applies one design's detectors to the measured levels and second moments.

    Designs with the same circuit share one simulation, and each has its own scorer. `predicted`
    holds the second moments that the parties' instruments should report. If the error `events` are
    given, each period is also compared with its steady state.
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
    """The per-period data extracted from a chunk's waveforms.

    `observations` holds the eavesdropper's, keyed by the index of the design's `Scorer`. `paired`
    holds the second moments of the transient and then of the steady state on the same noise, as
    (2, period, party, signal, signal).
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
