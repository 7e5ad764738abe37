"""The sums that a run accumulates over clock periods. The sums of consecutive chunks add."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kljn_spice.link.statistics.counting import Additive, EventCounts
from kljn_spice.values.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class BitCounts(Additive):
    """Counts of errors, discards and state mismatches for one scheme and detector."""

    errors: EventCounts
    discards: EventCounts
    key_errors: EventCounts
    mismatches: EventCounts = field(default_factory=EventCounts)


@dataclass(frozen=True)
class ChainedCounts:
    """One scheme and detector's counts for each initial pair of the parties' states.

    A chunk cannot know its initial states, so all are kept until chunks are added. `ends` holds the
    final pair for each initial one, as an index in `state_pairs`.
    """

    by_start: list[BitCounts]
    ends: list[int]

    def __add__(self, later: "ChainedCounts") -> "ChainedCounts":
        starts = zip(self.by_start, self.ends, strict=True)
        counts = [own + later.by_start[end] for own, end in starts]
        return ChainedCounts(counts, [later.ends[end] for end in self.ends])


@dataclass(frozen=True)
class WeightSums(Additive):
    """The sums of periods' importance-sampling weights and of their squares, by outcome or pair.

    Without importance sampling, every weight is 1.
    """

    weights: Floats
    squares: Floats


@dataclass(frozen=True)
class LargestWeights:
    """The largest importance-sampling weights, descending, with their outcomes' flat indices."""

    weights: Floats
    outcomes: Floats
    KEPT = 200

    @classmethod
    def among(cls, weights: Floats, outcomes: Floats) -> "LargestWeights":
        order = np.argsort(-weights, kind="stable")[: cls.KEPT]
        return cls(weights[order], outcomes[order])

    def __add__(self, later: "LargestWeights") -> "LargestWeights":
        return self.among(
            np.append(self.weights, later.weights), np.append(self.outcomes, later.outcomes)
        )


@dataclass(frozen=True)
class LevelSums(Additive):
    """Sums of the measured levels, by Alice's resistor and Bob's, for their means and histograms.

    With x a level and w its period's importance-sampling weight, `first_moments` is Σwx and
    `second_moments` Σwx², by probe. `histograms` holds Σw for Alice's levels, as (voltage or
    current, Alice's resistor, Bob's, bin).
    """

    periods: Floats
    weights: WeightSums
    first_moments: Floats
    second_moments: Floats
    histograms: Floats


@dataclass(frozen=True)
class ResidualSums(Additive):
    """Sums, by error event, of how the transient's departure from steady state affects errors.

    In a period of importance-sampling weight w, the departure makes the event exp(x) times as
    likely. `weights` is Σw and `factors` Σw exp(x). `rises` is Σwx and `squares` Σwx², for x > 0.
    """

    weights: Floats
    factors: Floats
    rises: Floats
    squares: Floats


@dataclass(frozen=True)
class FirstChunk:
    """The number of the first chunk that has a misreading. Adding two keeps the earlier."""

    number: int

    def __add__(self, later: "FirstChunk") -> "FirstChunk":
        return self


@dataclass(frozen=True)
class PeriodLog:
    """A log of each period's resistors, levels and decisions, with periods on the first axis.

    `mean_squares` is by probe, as a multiple of its lowest ideal level. `far` holds each detector's
    readings of the far resistor, by party.
    """

    resistors: Ints
    mean_squares: Floats
    far: dict[str, Ints]
    flagged: dict[str, Bools]

    def __add__(self, later: "PeriodLog") -> "PeriodLog":
        return PeriodLog(
            np.concatenate([self.resistors, later.resistors]),
            np.concatenate([self.mean_squares, later.mean_squares]),
            {name: np.concatenate([own, later.far[name]]) for name, own in self.far.items()},
            {name: np.append(own, later.flagged[name]) for name, own in self.flagged.items()},
        )


@dataclass(frozen=True)
class Tally(Additive):
    """All the sums of one design over some periods. `bits` counts errors by "scheme/detector".

    Importance sampling fills `outcomes`, by detector, instead of `bits`, and `largest` with the
    weights of misread periods. `uncovered` counts periods whose weights are invalid, because the
    circuit remembers noise for longer than they allow for. `leaks` holds an eavesdropper's sums.
    `log` holds the first periods one by one, if requested.
    """

    periods: int = 0
    levels: LevelSums | None = None
    bits: dict[str, ChainedCounts] = field(default_factory=dict)
    outcomes: dict[str, WeightSums] = field(default_factory=dict)
    leaks: Any = None
    # By `row_name`, how many periods reset Alice's state, and how many Bob's.
    resets: dict[str, Floats] = field(default_factory=dict)
    misreadings: dict[str, FirstChunk] = field(default_factory=dict)
    residuals: ResidualSums | None = None
    largest: dict[str, LargestWeights] = field(default_factory=dict)
    uncovered: int = 0
    log: PeriodLog | None = None


def row_name(scheme: str, detector: str) -> str:
    return f"{scheme}/{detector}"
