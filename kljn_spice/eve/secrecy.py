"""How much of a key stays secret. These are estimates against the attacks tried, not proofs."""

import math

from kljn_spice.signals.arrays import Ints


def binary_entropy(chance: float) -> float:
    """
    >>> binary_entropy(0.5), round(binary_entropy(0.11), 3)
    (1.0, 0.5)
    """
    return -sum(p * math.log2(p) for p in (chance, 1 - chance) if p > 0)


def secret_per_key_bit(success: float, mixed_share: float, xor_rounds: int) -> float:
    """Eve's doubt about a key bit, given all before it, in bits.

    Only a mixed period brings new doubt: she reads LL and HH, and the Flip state is just Alice's
    resistor in the last mixed period. An XOR of m mixed bits cuts her edge to its m-th power.
    A guess that is reliably wrong is as good as one that is reliably right.

    >>> secret_per_key_bit(0.5, mixed_share=0.5, xor_rounds=0)
    0.5
    """
    parts, edge = 2**xor_rounds, abs(2 * success - 1)
    return sum(
        math.comb(parts, mixed)
        * mixed_share**mixed
        * (1 - mixed_share) ** (parts - mixed)
        * binary_entropy((1 + edge**mixed) / 2)
        for mixed in range(parts + 1)
    )


def amplify(key: Ints, rounds: int) -> Ints:
    """XOR the first half with the second. Neighbours would not do: in Flip, Eve knows their XOR."""
    for _ in range(rounds):
        half = len(key) // 2
        key = key[:half] ^ key[half : 2 * half]
    return key
