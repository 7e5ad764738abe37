"""Scores waveforms, whatever made them: readings, then decisions, then a tally."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.eve.alarm import imbalance
from kljn_spice.eve.eavesdropper import Eavesdropper, Guesses
from kljn_spice.parsing.user_code import UserFunction
from kljn_spice.protocol.detectors import BOTH, Decisions, decide, needs_products
from kljn_spice.protocol.own_detectors import own_decisions
from kljn_spice.protocol.readings import Expectation, Readings, take_readings
from kljn_spice.scoring.bit_errors import tally_bits, tally_outcomes
from kljn_spice.scoring.leaks import tally_leaks
from kljn_spice.scoring.levels import tally_levels
from kljn_spice.scoring.tally import Tally
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.signals.waveforms import Recording


@dataclass(frozen=True)
class Scorer:
    """One design's way of reading waveforms. Designs that share a circuit share its recording.

    `predicted` holds the mean products that the parties' instruments should report. `alarm_levels`
    is by pair of resistors, and None unless the parties watch for an injected current.
    """

    design: Design
    predicted: Floats
    expected: tuple[Expectation, Expectation]
    eve: Eavesdropper | None = None
    alarm_levels: Floats | None = None
    parties: tuple[int, ...] = BOTH
    own_detectors: tuple[UserFunction, ...] = ()

    @property
    def detectors(self) -> list[str]:
        return [*self.design.detector, *(function.name for function in self.own_detectors)]

    def decide(
        self, resistors: Ints, readings: Readings, windows: Floats | None = None
    ) -> dict[str, Decisions]:
        """By detector. The user's own need the `windows`, as (signal, period, sample)."""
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
class _Observations:
    """What is kept of each period once its samples are gone. `guesses` is by scorer."""

    readings: Readings
    guesses: dict[int, Guesses]
    imbalances: Floats | None
    windows: Floats | None


def score_waveforms(
    scorers: Sequence[Scorer], recording: Recording, streams: ChunkStreams
) -> list[Tally]:
    """A tally for each scorer."""
    observed = _observe(scorers, recording, streams)
    first = scorers[0]
    resistors, weights, readings = recording.resistors, recording.weights, observed.readings
    levels = tally_levels(first.design, first.predicted, resistors, readings, weights)
    alarms = None
    if first.alarm_levels is not None and observed.imbalances is not None:
        alarms = observed.imbalances > first.alarm_levels[tuple(resistors.T)]
    # A starting Flip state, and then the earlier key of the keyed scheme.
    secret = streams(Purpose.EARLIER_KEY).integers(2, size=len(resistors) + 1)
    tallies = []
    for index, scorer in enumerate(scorers):
        design = scorer.design
        decisions = scorer.decide(resistors, readings, observed.windows)
        leaks = None
        if weights is None:
            tally = tally_bits(design, decisions, secret[1:])
        else:
            tally = tally_outcomes(design, decisions, weights)
        if scorer.eve:
            guesses = scorer.eve.with_learned(observed.guesses[index], resistors)
            leaks = tally_leaks(scorer.eve, decisions, guesses, secret, alarms, scorer.expected)
        tallies.append(replace(tally, periods=len(resistors), levels=levels, leaks=leaks))
    return tallies


def _observe(
    scorers: Sequence[Scorer], recording: Recording, streams: ChunkStreams
) -> _Observations:
    """Reads one batch at a time, so that a chunk's samples are never all in memory."""
    units = signal_units(scorers[0].design)
    products = any(needs_products(scorer.design) for scorer in scorers)
    eves = {n: (s.eve, streams(Purpose.EVE)) for n, s in enumerate(scorers) if s.eve}
    guesses: dict[int, list[Guesses]] = {index: [] for index in eves}
    places, readings, imbalances = [], [], []
    # An engine may batch periods by their resistors, so users' functions get whole chunks in order.
    windows: list[Floats] = []
    for batch in recording.batches:
        places.append(batch.on_wire.periods)
        readings.append(take_readings(batch.reported, units, products=products))
        if scorers[0].own_detectors:
            windows.append(batch.reported.measured)
        for index, (eve, rng) in eves.items():
            assert batch.on_wire.eve_view is not None
            guesses[index].append(eve.guess(batch.on_wire.eve_view, rng))
        if scorers[0].alarm_levels is not None:
            imbalances.append(imbalance(batch.reported))
    order = np.argsort(np.concatenate(places), kind="stable")[: len(recording.resistors)]
    return _Observations(
        Readings.join(readings, order),
        {index: Guesses.join(parts, order) for index, parts in guesses.items()},
        np.concatenate(imbalances)[order] if imbalances else None,
        np.concatenate(windows, axis=1)[:, order] if windows else None,
    )
