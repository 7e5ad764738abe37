"""Eve's doubt about a key, in bits. These are estimates against the attacks tried, not proofs.

If she gives the true order of a mixed period the probability q, that period costs her -log₂ q bits.
The mean of this *cross-entropy* is her doubt, the entropy of her posterior, if her probabilities
are right. If they are not, it is somewhat more.

A Flip key bit is Alice's resistor XOR her state, and the state is her resistor in the last mixed
period. So only mixed periods bring new doubt. After XOR rounds, one key bit combines several
streams of periods, and the doubt comes from the forward algorithm over all the streams' states.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.schemes import SCHEMES
from kljn_spice.values.arrays import Bools, Floats, Ints

# The streams whose states the forward algorithm follows. Eve is granted the states of any more.
_MOST_TRACKED = 8
# Periods over which her doubt after XOR rounds is averaged.
_XOR_PERIODS = 2**12


def binary_entropy(probability: float) -> float:
    """The entropy in bits of an event with this chance.

    >>> binary_entropy(0.5), round(binary_entropy(0.11), 3)
    (1.0, 0.5)
    """
    return sum(p * math.log2(1 / p) for p in (probability, 1 - probability) if p > 0)


def xor_streams(values: NDArray[Any], rounds: int) -> NDArray[Any]:
    """The periods that XOR rounds combine into each bit, as (stream, key bit, ...).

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


def key_doubt(probabilities: Floats, mixed: Bools, *, flips: bool, rounds: int) -> Floats:
    """Her doubt about each key bit given all before it, as (bit, attack).

    `probabilities` is q as (kept period, attack), and `mixed` marks the periods in which it counts.

    >>> key_doubt(np.array([[0.5], [0.5]]), np.array([True, False]), flips=True, rounds=0).T
    array([[1., 0.]])
    """
    streams = xor_streams(np.where(mixed[:, None], probabilities, 1.0), rounds)
    tracked = min(len(streams), _MOST_TRACKED) if flips and rounds else 0
    # The XOR of independent bits is right if an even number of them are wrong.
    right: Floats = (1 + np.prod(2 * streams[tracked:] - 1, axis=0)) / 2
    if tracked:
        right = _forward(streams[:tracked], xor_streams(mixed, rounds)[:tracked], right)
    return np.log2(1 / right)


def _forward(probabilities: Floats, mixed: Bools, others_right: Floats) -> Floats:
    """The probability that she gives to each XORed Flip bit, once she is told those before it.

    Her belief is over which streams' states she has wrong. A key bit is wrong by the parity of the
    old states' errors and the new ones'. The new belief is what remains when that parity is even.
    """
    streams, bits, attacks = probabilities.shape
    wrong = np.indices((2,) * streams)[..., None]
    old_is_odd = wrong.sum(axis=0) % 2
    belief = np.broadcast_to(wrong.sum(axis=0) == 0, (*old_is_odd.shape[:-1], attacks))
    right = np.empty((bits, attacks))
    for bit in range(bits):
        to_even = np.where(old_is_odd, 1 - others_right[bit], others_right[bit])
        even, odd = belief * to_even, belief * (1 - to_even)
        for stream in np.flatnonzero(mixed[:, bit]).tolist():
            even, odd = even.sum(axis=stream, keepdims=True), odd.sum(axis=stream, keepdims=True)
            probability = probabilities[stream, bit]
            even, odd = (
                np.concatenate([even * probability, odd * (1 - probability)], axis=stream),
                np.concatenate([odd * probability, even * (1 - probability)], axis=stream),
            )
        right[bit] = even.reshape(-1, attacks).sum(axis=0)
        belief = even / right[bit]
    return right


@dataclass(frozen=True)
class Leak:
    """Her chance to tell the order of a mixed period, and the bits that it hides from her."""

    success: float
    doubt: float

    def with_loss(self, share: float) -> "Leak":
        """The leak if this share of the periods is given away besides."""
        return Leak(self.success + share * (1 - self.success), self.doubt * (1 - share))


def clipping_probability(design: Design) -> float:
    """The share of periods in which a DAC clips. Each is taken to be given away."""
    return design.board.dac.clipping_probability(design.period_samples) if design.board.dac else 0.0


def net_secret_bits(
    design: Design, scheme: str, leak: Leak, kept: float, hidden: float, key_ber: float
) -> float:
    """The net secret bits per period, from a predicted leak.

    `kept` is the share of periods in the key, and `hidden` that of mixed ones in it. Errors are
    charged as if they were independent, which is a little too much for Flip's bursts.
    """
    combined, doubt = 2**design.xor_rounds, leak.doubt * hidden / (kept or 1)
    if design.xor_rounds:
        doubt = _doubt_after_xor(design, scheme, leak, hidden / (kept or 1))
    wrong = (1 - (1 - 2 * min(key_ber, 0.5)) ** combined) / 2
    return max(kept * (doubt - binary_entropy(wrong)) / combined, 0.0)


def _doubt_after_xor(design: Design, scheme: str, leak: Leak, mixed_share: float) -> float:
    """Her doubt about a key bit after the XOR rounds.

    Her log-odds are taken as normal, with the spread that gives her success.
    """
    rng = np.random.default_rng(0)
    spread = 2 * special.ndtri(min(leak.success, 1 - 1e-12))
    mixed = rng.permutation(_XOR_PERIODS) < mixed_share * _XOR_PERIODS
    normals = special.ndtri((rng.permutation(_XOR_PERIODS) + 0.5) / _XOR_PERIODS)
    probabilities = np.maximum(special.expit(spread**2 / 2 + spread * normals), 1e-9)[:, None]
    doubt = key_doubt(
        probabilities, mixed, flips=SCHEMES[scheme].has_state, rounds=design.xor_rounds
    )
    return min(float(doubt.mean()), 1.0)
