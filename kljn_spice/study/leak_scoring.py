"""Marks Eve's guesses against the truth, and reads her success back from the totals."""

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.eve.attacks import ACTIVE
from kljn_spice.eve.eavesdropper import Guesses
from kljn_spice.eve.secrecy import amplify, binary_entropy, secret_per_key_bit
from kljn_spice.protocol.decisions import Decisions
from kljn_spice.protocol.schemes import bit_maps, interpret
from kljn_spice.signals.arrays import Bools, Floats, Ints
from kljn_spice.study.counting import Count, count_events, with_interval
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
            sums[f"keys/{scheme}/{detector}"] = _score_key(
                design, scheme, decided, guesses, right, secret
            )
    return sums


def _score_key(
    design: Design, scheme: str, decided: Decisions, guesses: Guesses, right: Bools, secret: Ints
) -> Floats:
    """By attack, five counts over the kept periods.

    They are her success, her key bits, her XORs of neighbours, the parties' errors, and the mixed
    share. Flags can single out the periods that she reads best, so her success is counted afresh.
    """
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
                _count_all(right[bits.kept & mixed, attack]),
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
        success = with_interval("success", count)
        rows.append(AttackRow(name=name, **success, trials=count.trials, detected=detected))
    return tuple(rows)


def key_rows(design: Design, names: tuple[str, ...], totals: Totals) -> tuple[KeyRow, ...]:
    """Each scheme against Eve's best attack, with the detector that leaves it most."""
    _, success = _best(totals.sums["attacks"])
    if success is None:
        return ()
    return tuple(
        max(
            (_key_row(design, scheme, name, names, success, totals) for name in design.detector),
            key=lambda row: row.net_secret_bits_per_period,
        )
        for scheme in design.scheme
    )


def _best(sums: Floats) -> tuple[int, float | None]:
    """The attack that is furthest from chance, and its success."""
    successes = [Count(row).value for row in sums]
    best = int(np.argmax([0 if value is None else abs(value - 0.5) for value in successes]))
    return best, successes[best]


def _key_row(
    design: Design,
    scheme: str,
    detector: str,
    names: tuple[str, ...],
    success: float,
    totals: Totals,
) -> KeyRow:
    sums, rounds = totals.sums[f"keys/{scheme}/{detector}"], design.xor_rounds
    best, when_kept = _best(sums[:, 0])
    guessed, neighbours, errors, mixed = (Count(s, _TYPICAL_DISPERSION) for s in sums[best, 1:])
    mixed_periods = 1 - 1 / len(design.bank)
    kept = 1.0 if scheme == "flip" else mixed_periods
    secret = kept * secret_per_key_bit(success, mixed_periods / kept, rounds)
    # Error correction must publish at least the entropy of the parties' differences.
    left = secret_per_key_bit(when_kept or 0, mixed.value or 0, rounds)
    left -= binary_entropy(errors.value or 0)
    if scheme != "flip":
        neighbours = Count(0 * neighbours.sums)
    return KeyRow(
        scheme=scheme,
        key_bits_per_period=kept / 2**rounds,
        secret_bits_per_period=secret / 2**rounds,
        net_secret_bits_per_period=max(left, 0) * mixed.trials / totals.periods / 2**rounds,
        detector=detector,
        attack=names[best],
        **with_interval("bit_success", guessed),
        **with_interval("neighbour_xor_success", neighbours),
        **with_interval("key_ber", errors),
    )
