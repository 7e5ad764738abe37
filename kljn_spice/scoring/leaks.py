"""Marks Eve's guesses against the truth, and reads her success back from the totals."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.eve.attacks import ACTIVE
from kljn_spice.eve.eavesdropper import Guesses
from kljn_spice.eve.secrecy import amplify, binary_entropy, secret_per_key_bit
from kljn_spice.protocol.decisions import Decisions
from kljn_spice.protocol.schemes import bit_maps, interpret
from kljn_spice.results.result import AttackRow, KeyRow
from kljn_spice.scoring.counting import CountedRate, EventCounts, count_events, with_interval
from kljn_spice.scoring.tally import KeyCounts, LeakCounts, row_name
from kljn_spice.signals.arrays import Bools, Ints

# A wrong Flip state spoils Eve's guesses for a whole run of periods.
_TYPICAL_DISPERSION = 3.0


def tally_leaks(
    design: Design,
    attacks: Sequence[str],
    decisions: dict[str, Decisions],
    guesses: Guesses,
    secret: Ints,
    alarms: Bools | None,
) -> LeakCounts:
    """`secret` is a starting Flip state, then the earlier key. Eve is told neither."""
    resistors = next(iter(decisions.values())).resistors
    mixed = resistors[:, 0] != resistors[:, 1]
    rising = guesses.pairs[..., 0] < guesses.pairs[..., 1]
    right = rising == (resistors[:, :1] < resistors[:, 1:])
    successes = {name: count_events(right[:, n] & mixed, mixed) for n, name in enumerate(attacks)}
    keys = {}
    for (detector, decided), scheme in itertools.product(decisions.items(), design.scheme):
        counts = _count_keys(design, scheme, decided, guesses, right, secret)
        keys[row_name(scheme, detector)] = dict(zip(attacks, counts, strict=True))
    return LeakCounts(successes, keys, None if alarms is None else count_events(alarms))


def _count_keys(
    design: Design, scheme: str, decided: Decisions, guesses: Guesses, right: Bools, secret: Ints
) -> Iterator[KeyCounts]:
    """By attack. Flags can single out the periods that she reads best, so all is counted afresh."""
    start = (int(secret[0]), int(secret[0]))
    bits = interpret(scheme, decided, bit_maps(scheme, decided, design.on_flag, start, secret[1:]))
    keys = amplify(bits.key[bits.kept], design.xor_rounds)
    mixed = decided.resistors[:, 0] != decided.resistors[:, 1]
    common = bits.kept & ~mixed
    for attack in range(guesses.pairs.shape[1]):
        # She runs the protocol on her guess of the resistors, with the public flags.
        guessed = guesses.resistors(attack)
        hers = Decisions(guessed, guessed[:, ::-1], decided.flagged)
        maps = bit_maps(scheme, hers, design.on_flag, (0, 0), np.zeros_like(secret[1:]))
        key = interpret(scheme, hers, maps).key[:, 0]
        wrong = key ^ bits.key[:, 0]
        yield KeyCounts(
            resistors_guessed=count_events(right[bits.kept & mixed, attack]),
            bits_guessed=count_events(amplify(key[bits.kept], design.xor_rounds) == keys[:, 0]),
            neighbour_xors_guessed=count_events(
                (wrong[1:] == wrong[:-1])[common[1:] & common[:-1]]
            ),
            key_errors=count_events(keys[:, 0] != keys[:, 1]),
            mixed_periods=count_events(mixed[bits.kept]),
        )


def attack_rows(leaks: LeakCounts) -> tuple[AttackRow, ...]:
    return tuple(
        AttackRow(
            name=name,
            **with_interval("success", CountedRate(counts)),
            trials=counts.trials,
            detected=leaks.alarms.rate if leaks.alarms and name == ACTIVE else None,
        )
        for name, counts in leaks.successes.items()
    )


def key_rows(design: Design, leaks: LeakCounts, periods: int) -> tuple[KeyRow, ...]:
    """Each scheme against Eve's best attack, with the detector that gives the best net rate."""
    success = leaks.successes[_best_attack(leaks.successes)].rate
    if success is None:
        return ()
    return tuple(
        max(
            (_key_row(design, scheme, name, success, leaks, periods) for name in design.detector),
            key=lambda row: row.net_secret_bits_per_period,
        )
        for scheme in design.scheme
    )


def _best_attack(successes: dict[str, EventCounts]) -> str:
    """The one that is furthest from chance."""
    rates = {name: counts.rate for name, counts in successes.items()}
    edges = {name: 0 if rate is None else abs(rate - 0.5) for name, rate in rates.items()}
    return max(edges, key=edges.__getitem__)


def _key_row(
    design: Design, scheme: str, detector: str, success: float, leaks: LeakCounts, periods: int
) -> KeyRow:
    by_attack, rounds = leaks.keys[row_name(scheme, detector)], design.xor_rounds
    attack = _best_attack({name: counts.resistors_guessed for name, counts in by_attack.items()})
    counts, mixed_share = by_attack[attack], 1 - 1 / len(design.bank)
    kept = 1.0 if scheme == "flip" else mixed_share
    secret = kept * secret_per_key_bit(success, mixed_share / kept, rounds)
    # Error correction must publish at least the entropy of the parties' differences.
    left = secret_per_key_bit(
        counts.resistors_guessed.rate or 0, counts.mixed_periods.rate or 0, rounds
    )
    left -= binary_entropy(counts.key_errors.rate or 0)
    neighbours = counts.neighbour_xors_guessed if scheme == "flip" else EventCounts()
    return KeyRow(
        scheme=scheme,
        key_bits_per_period=kept / 2**rounds,
        secret_bits_per_period=secret / 2**rounds,
        net_secret_bits_per_period=max(left, 0) * counts.mixed_periods.trials / periods / 2**rounds,
        detector=detector,
        attack=attack,
        **with_interval("bit_success", CountedRate(counts.bits_guessed, _TYPICAL_DISPERSION)),
        **with_interval("neighbour_xor_success", CountedRate(neighbours, _TYPICAL_DISPERSION)),
        **with_interval("key_ber", CountedRate(counts.key_errors, _TYPICAL_DISPERSION)),
    )
