"""What some clock periods leave behind: sums, which add when chunks are put end to end."""

from dataclasses import dataclass, field

from kljn_spice.scoring.counting import Additive, EventCounts, Sums
from kljn_spice.signals.arrays import Floats


@dataclass(frozen=True)
class BitCounts(Additive):
    """For one scheme and detector."""

    errors: EventCounts
    discards: EventCounts
    key_errors: EventCounts


@dataclass(frozen=True)
class FlipCounts:
    """A chunk cannot know the Flip states that it starts in, so it is scored for all four pairs.

    For each start, `ends` is the pair of states left behind, as a place in `STATE_PAIRS`.
    """

    by_start: list[BitCounts]
    ends: list[int]

    def __add__(self, later: "FlipCounts") -> "FlipCounts":
        starts = zip(self.by_start, self.ends, strict=True)
        counts = [own + later.by_start[end] for own, end in starts]
        return FlipCounts(counts, [later.ends[end] for end in self.ends])


@dataclass(frozen=True)
class WeightSums(Additive):
    """Σw and Σw² over the periods in each cell of a table. Plain periods have a weight of 1."""

    weights: Floats
    squares: Floats


@dataclass(frozen=True)
class LevelSums(Additive):
    """By Alice's resistor and Bob's.

    With x a probe's mean square, `first_moments` is Σwx and `second_moments` Σwx², by probe.
    `histograms` holds Σw as (quantity, Alice's resistor, Bob's, bin).
    """

    periods: Floats
    weights: WeightSums
    first_moments: Floats
    second_moments: Floats
    histograms: Floats


@dataclass(frozen=True)
class AttackCounts(Additive):
    """Over the mixed periods. `doubt` is in bits.

    `scores` is a histogram of her log-odds, as (whether Alice holds the higher resistor, bin).
    """

    successes: EventCounts
    doubt: Sums
    scores: Floats


@dataclass(frozen=True)
class KeyGuesses(Additive):
    """One attack against one key, after any XOR rounds. `doubt` is in bits."""

    doubt: Sums
    bits_guessed: EventCounts
    neighbour_xors_guessed: EventCounts
    # On the mixed periods that are kept.
    successes: EventCounts


@dataclass(frozen=True)
class KeyCounts(Additive):
    """The key of one scheme and detector, after any XOR rounds. `guesses` is by attack.

    `outcomes` counts the periods by their resistors, readings and flag.
    """

    guesses: dict[str, KeyGuesses]
    key_errors: EventCounts
    outcomes: Floats


@dataclass(frozen=True)
class LeakCounts(Additive):
    """`attacks` is by attack, and `keys` by `row_name`.

    `faultless_doubt` is by scheme and then by attack, for the key if every reading were right.
    """

    attacks: dict[str, AttackCounts]
    keys: dict[str, KeyCounts]
    faultless_doubt: dict[str, dict[str, Sums]]
    alarms: EventCounts | None


@dataclass(frozen=True)
class Tally(Additive):
    """`bits` is by `row_name`, and `flip` by detector.

    Importance sampling fills `outcomes`, by detector, in place of those two.
    """

    periods: int = 0
    levels: LevelSums | None = None
    bits: dict[str, BitCounts] = field(default_factory=dict)
    flip: dict[str, FlipCounts] = field(default_factory=dict)
    outcomes: dict[str, WeightSums] = field(default_factory=dict)
    leaks: LeakCounts | None = None


def row_name(scheme: str, detector: str) -> str:
    return f"{scheme}/{detector}"
