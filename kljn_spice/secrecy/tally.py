"""Counts and sums of Eve's results, which can be added across the chunks of a run."""

from dataclasses import dataclass

from kljn_spice.link.statistics.counting import Additive, EventCounts, Sums
from kljn_spice.values.arrays import Floats


@dataclass(frozen=True)
class AttackCounts(Additive):
    """One attack's totals over the mixed periods. `doubt` is the equivocation in bits.

    `scores` is a histogram of Eve's log-odds, as (whether Alice holds the higher resistor, bin).
    """

    successes: EventCounts
    doubt: Sums
    scores: Floats


@dataclass(frozen=True)
class KeyGuesses(Additive):
    """Totals of how well one attack guessed one key, after any XOR rounds of privacy amplification.

    `doubt` sums Eve's equivocation in bits.
    """

    doubt: Sums
    bits_guessed: EventCounts
    neighbour_xors_guessed: EventCounts
    # Eve's correct guesses of the resistors' order, on the mixed periods that are kept.
    successes: EventCounts


@dataclass(frozen=True)
class KeyCounts(Additive):
    """Totals for the key of one scheme and detector, after any XOR rounds of privacy amplification.

    `guesses` holds Eve's results by attack, and `key_errors` counts the bits in which the parties'
    keys differ. `outcomes` counts the periods by their resistors, readings and flag.
    """

    guesses: dict[str, KeyGuesses]
    key_errors: EventCounts
    outcomes: Floats


@dataclass(frozen=True)
class LeakCounts(Additive):
    """Totals of all Eve's results for one design, which add up over chunks.

    `attacks` is keyed by attack name, and `keys` by "scheme/detector". `faultless_doubt` is her
    equivocation about the key that the parties would get with no misreadings, by scheme and attack.
    """

    attacks: dict[str, AttackCounts]
    keys: dict[str, KeyCounts]
    faultless_doubt: dict[str, dict[str, Sums]]
    alarms: EventCounts | None
