"""Eve's success and equivocation, and the secret rates, computed from a run's total tally.

The net secret rate is her equivocation about the kept key, less what error correction publishes.

The published bits are the Slepian-Wolf limit H(e | context), where e is the sequence of differences
between the two keys. Independent errors cost h(key BER). Flip's errors come in bursts, which start
and end at periods that Bob can partly recognise, so for Flip the context is the latest differences
and Bob's view of this period and the last.

A run has too few bursts to fill so many contexts. Its measured outcomes are therefore resampled
into a long random sequence, whose leave-one-out cross-entropy estimates H and errs high.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import Decisions
from kljn_spice.link.protocol.schemes import Scheme, schemes_of
from kljn_spice.link.protocol.state_machine import interpret, run_states
from kljn_spice.link.results.leaks import AttackRow, KeyRow
from kljn_spice.link.results.result import Result
from kljn_spice.link.statistics.counting import (
    CountedRate,
    Estimate,
    EventCounts,
    Sums,
    with_interval,
)
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.secrecy.doubt import amplify, binary_entropy, xor_streams
from kljn_spice.secrecy.eve.attacks import ACTIVE, OPTIMAL
from kljn_spice.secrecy.judgement import UNKNOWN, Judgement, secrecy_of
from kljn_spice.secrecy.tally import KeyCounts, LeakCounts
from kljn_spice.values.arrays import Floats, Ints

# The row among a capture's attacks that holds the prediction for the fitted hardware.
PREDICTED = "predicted"
# A wrong Flip state spoils Eve's guesses for a whole run of periods.
_TYPICAL_DISPERSION = 3.0
_REPLAYED_PERIODS = 2**20
# A key bit can combine several periods. Each count of them in its context is capped at this.
_MOST = 2
# The error table's axes: the last difference; Bob's mixed readings in this period and the last; his
# high resistors in both; his Flip states in the last; the last difference but one; and this one.
_SHAPE = (2, *[_MOST + 1] * 5, 2, 2)
# How many leading axes a context may use. With few errors, a shorter one predicts better.
_CONTEXT_LENGTHS = (0, 1, 3, 6, 7)


@dataclass(frozen=True)
class _Doubt:
    """An estimate of Eve's mean equivocation in bits, from the `sums` of her log losses.

    `most` is an upper limit on it, such as the one that Fano's inequality gives from her success.
    """

    sums: Sums
    most: float

    @property
    def value(self) -> float | None:
        return min(self.sums.total / self.sums.count, self.most) if self.sums.count else None

    def interval(self, confidence: float = 0.95) -> tuple[float, float] | None:
        count, value = self.sums.count, self.value
        if value is None or count < 2:
            return None if value is None else (0.0, self.most)
        mean = self.sums.total / count
        error = math.sqrt(max(self.sums.squares / count - mean**2, 0) / (count - 1))
        reach = float(special.stdtrit(count - 1, (1 + confidence) / 2)) * error
        return max(value - reach, 0.0), min(mean + reach, self.most)


def _most_doubt(successes: Iterable[EventCounts]) -> float:
    """The upper bound on equivocation, in bits, from the attacks' successes (Fano's inequality).

    An attack that is reliably wrong is as good as one that is right.
    """
    return min(binary_entropy(0.5 if each.rate is None else each.rate) for each in successes)


def attack_rows(leaks: LeakCounts, most: float = 1.0) -> tuple[AttackRow, ...]:
    most = min(most, _most_doubt(counts.successes for counts in leaks.attacks.values()))
    return tuple(
        AttackRow(
            name=name,
            **with_interval("success", CountedRate(counts.successes)),
            trials=counts.successes.trials,
            detected=leaks.alarms.rate if leaks.alarms and name == ACTIVE else None,
            **with_interval("doubt", _Doubt(counts.doubt, most)),
        )
        for name, counts in leaks.attacks.items()
    )


def key_rows(
    design: Design, leaks: LeakCounts, periods: int, judgement: Judgement
) -> tuple[KeyRow, ...]:
    """The secret rates of each scheme, one row each. Empty if the run gave no mixed period or bit.

    A row assumes Eve's strongest attack, and the detector that leaves the highest secret rate.
    """
    if not any(sums.count for sums in next(iter(leaks.faultless_doubt.values())).values()):
        return ()
    keys = []
    for scheme in schemes_of(design):
        rows = (
            _key_row(design, scheme, detector, leaks, periods, judgement.most_doubt)
            for detector in _detectors(leaks, scheme.name)
        )
        keys.append(judgement.key(max(rows, key=lambda row: row.net_secret_bits_per_period or 0)))
    return tuple(keys)


def _detectors(leaks: LeakCounts, scheme: str) -> list[str]:
    return [row.partition("/")[2] for row in leaks.keys if row.partition("/")[0] == scheme]


def _best_against(key: KeyCounts) -> str:
    """The name of the attack that leaves Eve the least equivocation about a key.

    `optimal` is chosen if it ran, unless another beats it by more than sampling error.
    """
    doubts = {name: guesses.doubt for name, guesses in key.guesses.items()}
    best = min(doubts, key=lambda name: doubts[name].total)
    own = doubts[best]
    luck = 2 * math.sqrt(max(own.squares - own.total**2 / (own.count or 1), 0))
    return (
        OPTIMAL if OPTIMAL in doubts and doubts[OPTIMAL].total <= own.total + luck + 0.1 else best
    )


def _key_row(
    design: Design, scheme: Scheme, detector: str, leaks: LeakCounts, periods: int, most: float
) -> KeyRow:
    key, rounds = leaks.keys[row_name(scheme.name, detector)], design.xor_rounds
    attack = _best_against(key)
    guesses, mixed_share = key.guesses[attack], 1 - 1 / len(design.bank)
    key_share = (1.0 if scheme.keeps_unmixed else mixed_share) / 2**rounds
    # Equivocation is counted over this fraction. Using its expected value avoids sampling error.
    counted_share = key_share if rounds else mixed_share
    faultless = min(leaks.faultless_doubt[scheme.name].values(), key=lambda sums: sums.total)
    successes = [counts.successes for counts in leaks.attacks.values()]
    by_fano = _most_doubt([*successes, guesses.successes])
    per_period = min(most, by_fano)
    # A bit that combines several periods hides no more than they do together.
    most = min(per_period * 2**rounds, 1.0)
    hidden = counted_share * _hidden_bits(_Doubt(guesses.doubt, most), faultless.count)
    published, least, highest = _published_bits(design, scheme, key) / periods
    # Adding the bounds of the parts makes the interval somewhat wider than it need be.
    net, low, high = np.maximum(hidden - [published, highest, least], 0).tolist()
    neighbours = guesses.neighbour_xors_guessed if scheme.has_state else EventCounts()
    return KeyRow(
        scheme=scheme.name,
        key_bits_per_period=key_share,
        secret_bits_per_period=(_Doubt(faultless, most).value or 0.0) * counted_share,
        net_secret_bits_per_period=net,
        detector=detector,
        attack=attack,
        **with_interval("bit_success", CountedRate(guesses.bits_guessed, _TYPICAL_DISPERSION)),
        **with_interval("neighbour_xor_success", CountedRate(neighbours, _TYPICAL_DISPERSION)),
        **with_interval("key_ber", CountedRate(key.key_errors, _TYPICAL_DISPERSION)),
        secret_rate=net / design.clock_period,
        secret_rate_low=low / design.clock_period,
        secret_rate_high=high / design.clock_period,
        kept_success=guesses.successes.rate,
    )


def _hidden_bits(doubt: _Doubt, offered: int) -> Floats:
    """Eve's equivocation in bits per candidate for the key, as (estimate, low, high).

    `offered` counts the candidates: the mixed periods, or the key bits after XOR rounds, if nothing
    were misread. The figure is the fraction that was kept, times the equivocation of each kept one.
    """
    kept = CountedRate(EventCounts(min(doubt.sums.count, offered), offered))
    return _with_bounds(kept) * _with_bounds(doubt)


def _published_bits(design: Design, scheme: Scheme, key: KeyCounts) -> Floats:
    """How many bits error correction must publish for the whole key, as (estimate, low, high)."""
    rates = _with_bounds(CountedRate(key.key_errors, _TYPICAL_DISPERSION))
    in_bursts = scheme.has_state and key.key_errors.events
    discount = burst_discount(design, scheme, key.outcomes) if in_bursts else 1.0
    entropies: Floats = np.array([binary_entropy(min(rate, 0.5)) for rate in rates])
    return entropies * discount * key.key_errors.trials


def _with_bounds(estimate: Estimate) -> Floats:
    return np.array([estimate.value or 0.0, *(estimate.interval() or (0.0, 1.0))])


def burst_discount(design: Design, scheme: Scheme, outcomes: Floats) -> float:
    """The factor by which error correction gets cheaper because Flip's errors come in bursts.

    It multiplies the binary entropy of the key's BER, which is the cost for independent errors.
    `outcomes` counts periods by (Alice's resistor, Bob's, Alice's reading, Bob's reading, flag).
    """
    rng = np.random.default_rng(0)
    drawn = rng.choice(outcomes.size, _REPLAYED_PERIODS, p=outcomes.ravel() / outcomes.sum())
    cases = np.indices(outcomes.shape, np.int8).reshape(outcomes.ndim, -1).T[drawn]
    decided = Decisions(cases[:, :2], cases[:, 2:4], cases[:, 4].astype(bool))
    states = run_states(scheme, decided, design.on_flag)[:-1]
    bits = interpret(scheme, decided, scheme.bit_map(states, 0))
    errors = amplify(bits.key_errors[bits.kept].astype(int), design.xor_rounds)
    if errors.all() or not errors.any():
        return 1.0
    table = _error_table(errors, decided.during(bits.kept), states[bits.kept], design.xor_rounds)
    costs = [_cross_entropy(table, length) for length in _CONTEXT_LENGTHS]
    return min(costs) / costs[0]


def _error_table(errors: Ints, decided: Decisions, states: Ints, rounds: int) -> Ints:
    """Count the key bits by what could predict an error, and by whether there is one (last axis).

    `errors` is 1 where Alice's and Bob's keys differ. The leading axes are the two previous errors,
    and Bob's readings, resistors and Flip states, in the order given at `_SHAPE`.
    """
    own, read = decided.resistors[:, 1], decided.far[:, 1]
    mixed, high, flipped = (
        np.minimum(xor_streams(periods, rounds).sum(axis=0), _MOST)
        for periods in (own != read, own, states[:, 1])
    )
    view = (mixed, _last(mixed), high, _last(high), _last(flipped))
    cells = np.ravel_multi_index((_last(errors), *view, _last(_last(errors)), errors), _SHAPE)
    return np.bincount(cells, minlength=math.prod(_SHAPE)).reshape(_SHAPE)


def _cross_entropy(table: Ints, context_length: int) -> float:
    """The total bits needed to encode which key bits are wrong, as a leave-one-out cross-entropy.

    `table` counts key bits, with right or wrong on its last axis. The encoder predicts each error
    from the first `context_length` axes, which hold earlier errors and what Bob observed.
    """
    counts = table.reshape(math.prod(_SHAPE[:context_length]), -1, 2).sum(axis=1)
    counts = counts[counts.any(axis=1)]
    # Every context starts with half an error, and with as many right bits as go with that.
    prior = counts.sum(axis=0) / counts.sum(axis=0).min() / 2
    others = counts.sum(axis=1, keepdims=True) - 1
    probabilities = (np.maximum(counts - 1, 0) + prior) / (others + prior.sum())
    return float(-(counts * np.log2(probabilities)).sum())


def _last(values: Ints) -> Ints:
    return np.concatenate([[0], values[:-1]])


def best_attack(result: Result) -> AttackRow | None:
    """The attack whose success is reported: `optimal`, unless another is significantly better.

    `optimal` gets no preference if secrecy is unknown, because Eve's model may then be wrong.
    """
    rows = result.attacks
    measured = [row for row in rows if row.success is not None and row.name != PREDICTED]
    best = max(measured, key=lambda row: row.success_low or 0, default=None)
    optimal = next((row for row in measured if row.name == OPTIMAL), None)
    if best and optimal and secrecy_of(result).state != UNKNOWN:
        is_beaten = (best.success_low or 0) > (optimal.success_high or 1)
        best = best if is_beaten else optimal
    # A prediction has no sampling error, so it needs no test of significance.
    rivals = [*filter(None, [best]), *(row for row in rows if row.name == PREDICTED)]
    return max(rivals, key=lambda row: row.success or 0, default=None)
