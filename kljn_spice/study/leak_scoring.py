"""Marks Eve's guesses against the truth, and reads her success back from the totals."""

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.eve.attacks import ACTIVE
from kljn_spice.eve.eavesdropper import Guesses
from kljn_spice.eve.secrecy import amplify, binary_entropy, secret_per_key_bit
from kljn_spice.protocol.decisions import Decisions
from kljn_spice.protocol.schemes import bit_maps, interpret
from kljn_spice.signals.arrays import Bools, Floats, Ints
from kljn_spice.study.counting import Count, count_events
from kljn_spice.study.result import AttackRow, KeyRow
from kljn_spice.study.tally import Totals

# A wrong Flip state spoils Eve's guesses for a whole run of periods.
_TYPICAL_DISPERSION = 3.0


def score_leaks(
    design: Design, decisions: dict[str, Decisions], guesses: Guesses, secret: Ints
) -> dict[str, Floats]:
    """`secret` is a starting state, then the earlier key. Eve is told neither."""
    resistors = next(iter(decisions.values())).resistors
    mixed = resistors[:, 0] != resistors[:, 1]
    rising = guesses.pairs[..., 0] < guesses.pairs[..., 1]
    right = rising == (resistors[:, :1] < resistors[:, 1:])
    sums = {"attacks": np.array([count_events(column & mixed, mixed) for column in right.T])}
    for detector, decided in decisions.items():
        for scheme in design.scheme:
            sums[f"keys/{scheme}/{detector}"] = _score_key(design, scheme, decided, guesses, secret)
    return sums


def _score_key(
    design: Design, scheme: str, decided: Decisions, guesses: Guesses, secret: Ints
) -> Floats:
    """By attack: her key bits, her XORs of neighbours, the parties' errors, and the mixed share."""
    start = (int(secret[0]), int(secret[0]))
    bits = interpret(scheme, decided, bit_maps(scheme, decided, design.on_flag, start, secret[1:]))
    keys = amplify(bits.key[bits.kept], design.xor_rounds)
    mixed = decided.resistors[:, 0] != decided.resistors[:, 1]
    common = bits.kept & ~mixed
    rows = []
    for attack in range(guesses.pairs.shape[1]):
        # She runs the protocol on her guess of the resistors, with the public flags.
        guessed = guesses.resistors(attack)
        hers = Decisions(guessed, guessed[:, ::-1], decided.flagged)
        maps = bit_maps(scheme, hers, design.on_flag, (0, 0), np.zeros_like(secret[1:]))
        key = interpret(scheme, hers, maps).key[:, 0]
        wrong = key ^ bits.key[:, 0]
        rows.append(
            [
                _count_all(amplify(key[bits.kept], design.xor_rounds) == keys[:, 0]),
                _count_all((wrong[1:] == wrong[:-1])[common[1:] & common[:-1]]),
                _count_all(keys[:, 0] != keys[:, 1]),
                _count_all(mixed[bits.kept]),
            ]
        )
    return np.array(rows)


def _count_all(events: Bools) -> Floats:
    return count_events(events, np.ones_like(events))


def attack_rows(names: tuple[str, ...], totals: Totals) -> tuple[AttackRow, ...]:
    rows = []
    for name, sums in zip(names, totals.sums["attacks"], strict=True):
        count, detected = Count(sums), None
        if name == ACTIVE:
            detected = float(totals.sums["alarms"][0] / totals.sums["alarms"][1])
        low, high = count.interval() or (None, None)
        rows.append(AttackRow(name, count.value, low, high, count.trials, detected))
    return tuple(rows)


def key_rows(design: Design, attacks: tuple[AttackRow, ...], totals: Totals) -> tuple[KeyRow, ...]:
    """Each scheme against Eve's best attack, with the detector that leaves it most."""
    best = max(range(len(attacks)), key=lambda number: attacks[number].success or 0)
    if attacks[best].success is None:
        return ()
    return tuple(
        max(
            (
                _key_row(design, scheme, name, attacks[best], best, totals)
                for name in design.detector
            ),
            key=lambda row: row.net_secret_bits_per_period,
        )
        for scheme in design.scheme
    )


def _key_row(
    design: Design, scheme: str, detector: str, attack: AttackRow, number: int, totals: Totals
) -> KeyRow:
    counts = [
        Count(s, _TYPICAL_DISPERSION) for s in totals.sums[f"keys/{scheme}/{detector}"][number]
    ]
    guessed, neighbours, errors, mixed = counts
    success, rounds = attack.success or 0.5, design.xor_rounds
    mixed_periods = 1 - 1 / len(design.bank)
    kept = 1.0 if scheme == "flip" else mixed_periods
    secret = kept * secret_per_key_bit(success, mixed_periods / kept, rounds) / 2**rounds
    # Error correction must publish at least the entropy of the parties' differences.
    left = secret_per_key_bit(success, mixed.value or 0, rounds) - binary_entropy(errors.value or 0)
    return KeyRow(
        scheme,
        kept / 2**rounds,
        secret,
        max(left, 0) * mixed.trials / totals.periods / 2**rounds,
        detector,
        attack.name,
        *_with_interval(guessed),
        *_with_interval(neighbours if scheme == "flip" else Count(0 * neighbours.sums)),
        *_with_interval(errors),
    )


def _with_interval(count: Count) -> tuple[float | None, float | None, float | None]:
    low, high = count.interval() or (None, None)
    return count.value, low, high
