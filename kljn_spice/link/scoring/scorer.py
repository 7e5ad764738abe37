"""Scores waveforms, whatever made them: readings, then decisions, then a tally."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import BOTH, Decisions, decide, needs_products
from kljn_spice.link.protocol.own_detectors import own_decisions
from kljn_spice.link.protocol.readings import Expectation, Readings, take_readings
from kljn_spice.link.scoring.bit_errors import tally_bits, tally_outcomes
from kljn_spice.link.scoring.levels import tally_levels
from kljn_spice.link.scoring.tally import FirstChunk, Tally
from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.waveforms import Batch, Recording, Waveforms
from kljn_spice.values.user_code import UserFunction


@dataclass(frozen=True)
class Decided:
    """What the parties made of a chunk, for an observer to be marked against.

    `decisions` is by detector. `secret` is a starting state, and then the earlier key.
    """

    decisions: dict[str, Decisions]
    secret: Ints
    expected: tuple[Expectation, Expectation]


class Observer(Protocol):
    """A third party on the line, once it has been trained on one design."""

    def observe(self, batch: Batch, rng: np.random.Generator) -> Any:
        """What it keeps of one batch of periods."""

    def tally(self, observations: list[Any], order: Ints, decided: Decided) -> Any:
        """Its sums for a chunk. `order` puts the periods of the batches in the order of time."""

    def restore(self, stored: Any) -> Any:
        """Its sums again, from the JSON types that a store holds."""

    def snapshot(
        self, batches: list[Waveforms], order: Ints, total: Any, rng: np.random.Generator
    ) -> Any:
        """What its figure shows of these periods, and of the run's total sums."""


@dataclass(frozen=True)
class Scorer:
    """One design's way of reading waveforms. Designs that share a circuit share its recording.

    `predicted` holds the mean products that the parties' instruments should report.
    """

    design: Design
    predicted: Floats
    expected: tuple[Expectation, Expectation]
    observer: Observer | None = None
    parties: tuple[int, ...] = BOTH
    own_detectors: tuple[UserFunction, ...] = ()

    @property
    def detectors(self) -> list[str]:
        return [*self.design.detector, *(function.name for function in self.own_detectors)]

    def decide(
        self, resistors: Ints, readings: Readings, windows: Floats | None = None
    ) -> dict[str, Decisions]:
        """The parties' decisions, by detector.

        The user's own need the `windows`, as (signal, period, sample).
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
            for function in self.own_detectors:
                decisions[function.name] = own_decisions(
                    function, self.design, windows, rule("selective")
                )
        return decisions


@dataclass(frozen=True)
class _Remains:
    """What is kept of a chunk once its samples are gone. `observations` is by scorer."""

    readings: Readings
    windows: Floats | None
    observations: dict[int, list[Any]]
    order: Ints


def score_waveforms(
    scorers: Sequence[Scorer], recording: Recording, streams: ChunkStreams
) -> list[Tally]:
    """A tally for each scorer."""
    remains = _read(scorers, recording, streams)
    first = scorers[0]
    resistors, weights, readings = recording.resistors, recording.weights, remains.readings
    levels = tally_levels(first.design, first.predicted, resistors, readings, weights)
    secret = streams(Purpose.EARLIER_KEY).integers(2, size=len(resistors) + 1)
    tallies = []
    for index, scorer in enumerate(scorers):
        decisions = scorer.decide(resistors, readings, remains.windows)
        if weights is None:
            tally = tally_bits(scorer.design, decisions, secret[1:])
        else:
            tally = tally_outcomes(scorer.design, decisions, weights)
        leaks = None
        if scorer.observer:
            decided = Decided(decisions, secret, scorer.expected)
            leaks = scorer.observer.tally(remains.observations[index], remains.order, decided)
        misread = {
            name: FirstChunk(streams.number) for name, d in decisions.items() if d.misread.any()
        }
        tallies.append(
            replace(tally, periods=len(resistors), levels=levels, leaks=leaks, misreadings=misread)
        )
    return tallies


def _read(scorers: Sequence[Scorer], recording: Recording, streams: ChunkStreams) -> _Remains:
    """Reads one batch at a time, so that a chunk's samples are never all in memory."""
    units = signal_units(scorers[0].design)
    products = any(needs_products(scorer.design) for scorer in scorers)
    observers = {n: (s.observer, streams(Purpose.EVE)) for n, s in enumerate(scorers) if s.observer}
    observations: dict[int, list[Any]] = {index: [] for index in observers}
    places, readings = [], []
    # An engine may batch periods by their resistors, so users' functions get whole chunks in order.
    windows: list[Floats] = []
    for batch in recording.batches:
        places.append(batch.on_wire.periods)
        readings.append(take_readings(batch.reported, units, products=products))
        if scorers[0].own_detectors:
            windows.append(batch.reported.measured)
        for index, (observer, rng) in observers.items():
            observations[index].append(observer.observe(batch, rng))
    order = np.argsort(np.concatenate(places), kind="stable")[: len(recording.resistors)]
    return _Remains(
        Readings.join(readings, order),
        np.concatenate(windows, axis=1)[:, order] if windows else None,
        observations,
        order,
    )
