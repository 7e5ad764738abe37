"""Eve's equivocation about a key, in bits: an estimate against the attacks tried, not a proof.

If Eve gives the probability q to the true order of a mixed period's resistors, her log loss is
-log₂ q bits. Its mean, the *cross-entropy*, equals her equivocation (the entropy of her posterior)
if her probabilities are right. If they are not, it is somewhat more.

A Flip key bit is Alice's resistor XOR her state, which is her resistor in the last mixed period, so
only mixed periods add equivocation. After XOR rounds, one key bit combines several streams of
periods, and the equivocation comes from the forward algorithm over all the streams' states.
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
# Periods over which Eve's equivocation after XOR rounds is averaged.
_XOR_PERIODS = 2**12


def binary_entropy(probability: float) -> float:
    """The entropy in bits of an event with this probability.

    >>> binary_entropy(0.5), round(binary_entropy(0.11), 3)
    (1.0, 0.5)
    """
    return sum(p * math.log2(1 / p) for p in (probability, 1 - probability) if p > 0)


def xor_streams(values: NDArray[Any], rounds: int) -> NDArray[Any]:
    """Group per-period values by the key bit that privacy amplification XORs them into.

    Returns (stream, key bit, ...), where each key bit combines 2^`rounds` periods, one per stream.
    Each round pairs the first half of the sequence with the second. It does not pair neighbours,
    because in Flip, Eve knows their XOR.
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
    """Eve's equivocation about each key bit given all the earlier ones, as (bit, attack).

    `probabilities` is her probability for the true order of the resistors, as (kept period,
    attack). It counts only in the periods that `mixed` marks.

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
    """The probability that Eve gives to each true Flip key bit, given the earlier ones.

    Each key bit is the XOR of one period from each of several streams. `probabilities` is hers for
    the true resistor order, as (stream, bit, attack). `others_right` is her probability of having
    the XOR of any further streams right, and it and the result are (bit, attack).

    This is the forward algorithm, whose hidden state is which streams' Flip states she has wrong. A
    key bit's error is the parity of the errors in the old and new states. Learning the bit
    conditions her belief on even parity.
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
    """What a mixed period leaks: Eve's probability of `success`, and her equivocation in bits."""

    success: float
    doubt: float

    def with_loss(self, share: float) -> "Leak":
        """The leak if the fraction `share` of the periods is also revealed to Eve outright."""
        return Leak(self.success + share * (1 - self.success), self.doubt * (1 - share))


def clipping_probability(design: Design) -> float:
    """The fraction of periods in which a DAC clips. Such periods count as revealed to Eve."""
    return design.board.dac.clipping_probability(design.period_samples) if design.board.dac else 0.0


def net_secret_bits(
    design: Design, scheme: str, leak: Leak, kept: float, hidden: float, key_ber: float
) -> float:
    """The secret key bits per period that remain after Eve's predicted leak and error correction.

    `kept` is the fraction of periods in the key, and `hidden` the fraction both mixed and kept.
    Error correction is costed for independent errors, which is a little high for Flip's bursts.
    """
    combined, doubt = 2**design.xor_rounds, leak.doubt * hidden / (kept or 1)
    if design.xor_rounds:
        doubt = _doubt_after_xor(design, scheme, leak, hidden / (kept or 1))
    wrong = (1 - (1 - 2 * min(key_ber, 0.5)) ** combined) / 2
    return max(kept * (doubt - binary_entropy(wrong)) / combined, 0.0)


def _doubt_after_xor(design: Design, scheme: str, leak: Leak, mixed_share: float) -> float:
    """Eve's equivocation per key bit after the XOR rounds.

    Her log-odds are taken as normal, with the standard deviation that gives `leak.success`.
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
