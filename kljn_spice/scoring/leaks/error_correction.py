"""What error correction must publish: the entropy of Alice's key given what Bob knows.

That is the Slepian-Wolf limit, H(e | context), for the sequence e of differences between the keys.
Independent errors cost h(key BER). Flip's come in bursts, which start and end at periods that Bob
can partly tell, so its context is the last differences and his view of this period and the last.

A run has too few bursts to fill so many contexts. So the outcomes that it measured are replayed in
a long random order, and the entropy is the leave-one-out cross-entropy of that, which errs high.
"""

import math

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.eve.secrecy import amplify, xor_streams
from kljn_spice.protocol.decisions import Decisions
from kljn_spice.protocol.schemes import flip_states, interpret
from kljn_spice.signals.arrays import Floats, Ints

_REPLAYED_PERIODS = 2**20
# A key bit can come from several periods. Those of each kind are counted up to this.
_MOST = 2
# The last difference; Bob's mixed readings in this period and the last; his high resistors in this
# period and the last; his Flip states in the last; the last difference but one; and this one.
_SHAPE = (2, *[_MOST + 1] * 5, 2, 2)
# How many of those the context may use. With few errors, a shorter one predicts better.
_CONTEXT_LENGTHS = (0, 1, 3, 6, 7)


def burst_discount(design: Design, outcomes: Floats) -> float:
    """What correcting Flip's errors costs, over h(key BER). `outcomes` has `outcome_shape`."""
    rng = np.random.default_rng(0)
    drawn = rng.choice(outcomes.size, _REPLAYED_PERIODS, p=outcomes.ravel() / outcomes.sum())
    cases = np.indices(outcomes.shape, np.int8).reshape(outcomes.ndim, -1).T[drawn]
    decided = Decisions(cases[:, :2], cases[:, 2:4], cases[:, 4].astype(bool))
    states = flip_states(decided, design.on_flag)[:-1]
    bits = interpret("flip", decided, states)
    errors = amplify(bits.key_errors[bits.kept].astype(int), design.xor_rounds)
    if errors.all() or not errors.any():
        return 1.0
    table = _error_table(errors, decided.during(bits.kept), states[bits.kept], design.xor_rounds)
    costs = [_cross_entropy(table, length) for length in _CONTEXT_LENGTHS]
    return min(costs) / costs[0]


def _error_table(errors: Ints, decided: Decisions, states: Ints, rounds: int) -> Ints:
    """Counts of the key's bits, with the difference on the last axis and its context before it."""
    own, read = decided.resistors[:, 1], decided.far[:, 1]
    mixed, high, flipped = (
        np.minimum(xor_streams(periods, rounds).sum(axis=0), _MOST)
        for periods in (own != read, own, states[:, 1])
    )
    view = (mixed, _last(mixed), high, _last(high), _last(flipped))
    cells = np.ravel_multi_index((_last(errors), *view, _last(_last(errors)), errors), _SHAPE)
    return np.bincount(cells, minlength=math.prod(_SHAPE)).reshape(_SHAPE)


def _cross_entropy(table: Ints, context_length: int) -> float:
    """In bits for the whole key, with each bit predicted from the others of its context."""
    counts = table.reshape(math.prod(_SHAPE[:context_length]), -1, 2).sum(axis=1)
    counts = counts[counts.any(axis=1)]
    # Every context starts with half an error, and with as many right bits as go with that.
    prior = counts.sum(axis=0) / counts.sum(axis=0).min() / 2
    others = counts.sum(axis=1, keepdims=True) - 1
    chances = (np.maximum(counts - 1, 0) + prior) / (others + prior.sum())
    return float(-(counts * np.log2(chances)).sum())


def _last(values: Ints) -> Ints:
    return np.concatenate([[0], values[:-1]])
