"""What some clock periods leave behind: sums, which add when chunks are put end to end."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kljn_spice.link.statistics.counting import Additive, EventCounts
from kljn_spice.values.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class BitCounts(Additive):
    """The errors and discards of one scheme and detector, and the periods of unequal states."""

    errors: EventCounts
    discards: EventCounts
    key_errors: EventCounts
    mismatches: EventCounts = field(default_factory=EventCounts)


@dataclass(frozen=True)
class ChainedCounts:
    """A row's counts from each pair of states, since a chunk cannot know which it starts in.

    For each start, `ends` is the pair of states left behind, as a place in `state_pairs`.
    """

    by_start: list[BitCounts]
    ends: list[int]

    def __add__(self, later: "ChainedCounts") -> "ChainedCounts":
        starts = zip(self.by_start, self.ends, strict=True)
        counts = [own + later.by_start[end] for own, end in starts]
        return ChainedCounts(counts, [later.ends[end] for end in self.ends])


@dataclass(frozen=True)
class WeightSums(Additive):
    """Σw and Σw² over the periods in each cell of a table. Plain periods have a weight of 1."""

    weights: Floats
    squares: Floats


@dataclass(frozen=True)
class LargestWeights:
    """The largest weights of some periods, largest first, and the flat index of each's outcome."""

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
    """The sums of the mean squares, by Alice's resistor and Bob's.

    With x a probe's mean square, `first_moments` is Σwx and `second_moments` Σwx², by probe.
    `histograms` holds Σw as (quantity, Alice's resistor, Bob's, bin).
    """

    periods: Floats
    weights: WeightSums
    first_moments: Floats
    second_moments: Floats
    histograms: Floats


@dataclass(frozen=True)
class ResidualSums(Additive):
    """The sums by kind of error, where a period's residual makes it exp(x) times as likely.

    `weights` is Σw and `factors` Σw exp(x). `rises` is Σwx and `squares` Σwx², over positive x.
    """

    weights: Floats
    factors: Floats
    rises: Floats
    squares: Floats


@dataclass(frozen=True)
class FirstChunk:
    """The first chunk of a run in which something happened."""

    number: int

    def __add__(self, later: "FirstChunk") -> "FirstChunk":
        return self


@dataclass(frozen=True)
class PeriodLog:
    """Single periods, in order, each along the first axis.

    `mean_squares` is by probe, in the units of the readings. `far` holds each detector's readings
    of the far resistor, by party.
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
    """All the sums of one design over some periods. `bits` is by `row_name`.

    Importance sampling fills `outcomes`, by detector, in place of that, and `largest` for the
    periods that were misread. In its `uncovered` periods, the circuit remembered noise for which
    the weights do not allow. `leaks` holds an eavesdropper's own sums. `log` holds the first
    periods one by one, if that was asked for.
    """

    periods: int = 0
    levels: LevelSums | None = None
    bits: dict[str, ChainedCounts] = field(default_factory=dict)
    outcomes: dict[str, WeightSums] = field(default_factory=dict)
    leaks: Any = None
    # By `row_name`, how many periods set Alice's state and Bob's afresh.
    resets: dict[str, Floats] = field(default_factory=dict)
    misreadings: dict[str, FirstChunk] = field(default_factory=dict)
    residuals: ResidualSums | None = None
    largest: dict[str, LargestWeights] = field(default_factory=dict)
    uncovered: int = 0
    log: PeriodLog | None = None


def row_name(scheme: str, detector: str) -> str:
    return f"{scheme}/{detector}"
