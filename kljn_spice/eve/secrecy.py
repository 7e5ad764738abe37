"""Eve's doubt about a key, in bits. These are estimates against the attacks tried, not proofs.

If she gives the true order of a mixed period the probability q, that period costs her -log₂ q bits.
The mean of this *cross-entropy* is her doubt, the entropy of her posterior, if her probabilities
are right. If they are not, it is somewhat more.

A Flip key bit is Alice's resistor XOR her state, and the state is her resistor in the last mixed
period. So only mixed periods bring new doubt. After XOR rounds, one key bit combines several
streams of periods, and the doubt comes from the forward algorithm over all the streams' states.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.signals.arrays import Bools, Floats, Ints

# The streams whose states the forward algorithm follows. Eve is granted the states of any more.
_MOST_TRACKED = 8


def binary_entropy(chance: float) -> float:
    """
    >>> binary_entropy(0.5), round(binary_entropy(0.11), 3)
    (1.0, 0.5)
    """
    return -sum(p * math.log2(p) for p in (chance, 1 - chance) if p > 0)


def xor_streams(values: NDArray[Any], rounds: int) -> NDArray[Any]:
    """As (stream, key bit, ...): the periods that XOR rounds combine into each bit.

    A round takes the first half with the second. Neighbours would not do: in Flip, Eve knows their
    XOR.
    """
    streams = values[None]
    for _ in range(rounds):
        half = streams.shape[1] // 2
        streams = np.concatenate([streams[:, :half], streams[:, half : 2 * half]])
    return streams


def amplify(key: Ints, rounds: int) -> Ints:
    amplified: Ints = np.bitwise_xor.reduce(xor_streams(key, rounds))
    return amplified


def key_doubt(chances: Floats, mixed: Bools, *, flips: bool, rounds: int) -> Floats:
    """Her doubt about each key bit given all before it, as (bit, attack).

    `chances` is q as (kept period, attack), and `mixed` marks the periods in which it counts.

    >>> key_doubt(np.array([[0.5], [0.5]]), np.array([True, False]), flips=True, rounds=0).T
    array([[1., 0.]])
    """
    streams = xor_streams(np.where(mixed[:, None], chances, 1.0), rounds)
    tracked = min(len(streams), _MOST_TRACKED) if flips and rounds else 0
    # The XOR of independent bits is right if an even number of them are wrong.
    right: Floats = (1 + np.prod(2 * streams[tracked:] - 1, axis=0)) / 2
    if tracked:
        right = _forward(streams[:tracked], xor_streams(mixed, rounds)[:tracked], right)
    return np.log2(1 / right)


def _forward(chances: Floats, mixed: Bools, others_right: Floats) -> Floats:
    """The probability that she gives to each XORed Flip bit, once she is told those before it.

    Her belief is over which streams' states she has wrong. A key bit is wrong by the parity of the
    old states' errors and the new ones'. The new belief is what remains when that parity is even.
    """
    streams, bits, attacks = chances.shape
    wrong = np.indices((2,) * streams)[..., None]
    old_is_odd = wrong.sum(axis=0) % 2
    belief = np.broadcast_to(wrong.sum(axis=0) == 0, (*old_is_odd.shape[:-1], attacks))
    right = np.empty((bits, attacks))
    for bit in range(bits):
        to_even = np.where(old_is_odd, 1 - others_right[bit], others_right[bit])
        even, odd = belief * to_even, belief * (1 - to_even)
        for stream in np.flatnonzero(mixed[:, bit]).tolist():
            even, odd = even.sum(axis=stream, keepdims=True), odd.sum(axis=stream, keepdims=True)
            chance = chances[stream, bit]
            even, odd = (
                np.concatenate([even * chance, odd * (1 - chance)], axis=stream),
                np.concatenate([odd * chance, even * (1 - chance)], axis=stream),
            )
        right[bit] = even.reshape(-1, attacks).sum(axis=0)
        belief = even / right[bit]
    return right
