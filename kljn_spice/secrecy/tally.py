"""Eve's sums over some periods, which add when chunks are put end to end."""

from dataclasses import dataclass

from kljn_spice.link.statistics.counting import Additive, EventCounts, Sums
from kljn_spice.values.arrays import Floats


@dataclass(frozen=True)
class AttackCounts(Additive):
    """One attack's sums over the mixed periods. `doubt` is in bits.

    `scores` is a histogram of her log-odds, as (whether Alice holds the higher resistor, bin).
    """

    successes: EventCounts
    doubt: Sums
    scores: Floats


@dataclass(frozen=True)
class KeyGuesses(Additive):
    """The sums of one attack against one key, after any XOR rounds. `doubt` is in bits."""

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
    """All of Eve's sums for one design.

    `attacks` is by attack, and `keys` by `row_name`.

    `faultless_doubt` is by scheme and then by attack, for the key if every reading were right.
    """

    attacks: dict[str, AttackCounts]
    keys: dict[str, KeyCounts]
    faultless_doubt: dict[str, dict[str, Sums]]
    alarms: EventCounts | None
