"""The schemes: how a party's bit chooses its resistor, and which periods make the key.

A party's resistor is its bit XOR its *map*: its state, a bit of an earlier key, or 0. Each scheme
is one class here. Counting, theory, Eve and the closed loop all follow from that class.
"""

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import ALICE, BOB, Decisions
from kljn_spice.values.arrays import Bools, Ints


class Scheme:
    """Classic KLJN, and the base class of all schemes.

    Bit 0 is L and 1 is H, and the periods that both parties read as mixed make the key. A custom
    scheme is a subclass with a `name`, given as `schemes=[...]`. It may override `states`,
    `keeps_unmixed`, `transition` and `bit_map`. Its rates are measured, and it gets exact theory
    and a prediction, but no secret rate.
    """

    name = "classic"
    # The names of a party's states, at most two. A party starts in the first.
    states: tuple[str, ...] = ("Normal",)
    # Whether LL and HH periods give key bits too.
    keeps_unmixed = False

    @property
    def has_state(self) -> bool:
        return len(self.states) > 1

    def transition(self, state: Ints, alice_bit: Ints, bob_bit: Ints) -> Ints:
        """A party's next state, from its own bit and the other's as it read it."""
        return state

    def bit_map(self, state: Ints, earlier_key: Ints | int) -> Ints:
        """The bit that a party XORs with its data bit to choose its resistor: 1 swaps L and H.

        `earlier_key` is this period's bit of a key that the parties already share.
        """
        return state

    def kept(self, decisions: Decisions) -> Bools:
        """A mask of the periods that contribute a key bit."""
        if self.keeps_unmixed:
            return ~decisions.flagged
        mixed = decisions.far != decisions.resistors
        kept: Bools = ~decisions.flagged & mixed[:, 0] & mixed[:, 1]
        return kept

    def key_bits(self, decisions: Decisions, maps: Ints) -> Ints:
        """Each party's copy of the key bit, which is Alice's bit, as (period, party).

        `maps` is 1 where a party has L and H swapped, and 0 elsewhere.
        """
        return decisions.as_read(ALICE) ^ maps


class Flip(Scheme):
    """Flip-KLJN: a party swaps L and H after Alice's bit is 1 and Bob's 0. LL and HH give key too.

    >>> [Flip().transition(0, alice, bob) for alice, bob in ((0, 0), (0, 1), (1, 0), (1, 1))]
    [0, 0, 1, 0]
    """

    name = "flip"
    states = ("Normal", "Flip")
    keeps_unmixed = True

    def transition(self, state: Ints, alice_bit: Ints, bob_bit: Ints) -> Ints:
        following: Ints = state ^ ((alice_bit == 1) & (bob_bit == 0))
        return following


class Keyed(Scheme):
    """Classic KLJN in which each bit of an earlier key says whether L and H are swapped."""

    name = "keyed"

    def bit_map(self, state: Ints, earlier_key: Ints | int) -> Ints:
        return state ^ earlier_key


class Multi(Scheme):
    """KLJN with a larger bank of resistors. The key bit is 1 when Alice holds the higher one."""

    name = "multi"

    def key_bits(self, decisions: Decisions, maps: Ints) -> Ints:
        is_higher = decisions.as_read(ALICE) > decisions.as_read(BOB)
        return is_higher.astype(decisions.resistors.dtype)


SCHEMES = {scheme.name: scheme for scheme in (Flip(), Scheme(), Keyed(), Multi())}


def schemes_of(design: Design) -> list[Scheme]:
    """The design's built-in schemes."""
    return [SCHEMES[name] for name in design.scheme]
