"""Tallies how well Eve guessed the resistors and the keys."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from kljn_spice.link.protocol.detectors import THRESHOLD_DETECTORS, Decisions, decide, outcome_shape
from kljn_spice.link.protocol.readings import Expectation
from kljn_spice.link.protocol.schemes import Scheme, schemes_of
from kljn_spice.link.protocol.state_machine import run_scheme
from kljn_spice.link.statistics.counting import Sums, count_events
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.secrecy.doubt import amplify, key_doubt
from kljn_spice.secrecy.eve.attacks import OPTIMAL
from kljn_spice.secrecy.eve.trained_eve import Guesses, TrainedEve
from kljn_spice.secrecy.tally import AttackCounts, KeyCounts, KeyGuesses, LeakCounts
from kljn_spice.values.arrays import Bools, Floats, Ints

# The edges of the histogram of Eve's log-odds, spaced logarithmically away from 0.
SCORE_EDGES = 1e-3 * np.sinh(np.linspace(-24, 24, 385))


def tally_leaks(
    eve: TrainedEve,
    decisions: dict[str, Decisions],
    guesses: Guesses,
    secret: Ints,
    alarms: Bools | None,
    expected: tuple[Expectation, Expectation],
) -> LeakCounts:
    """Tally Eve's results for one chunk, by comparing her guesses with the truth.

    `secret` is what the parties share beforehand, and Eve is not told: the starting Flip state,
    then the bits of an earlier key. `alarms` marks the periods that set off the current-injection
    alarm. `expected` holds each party's expected levels and decision thresholds.
    """
    design = eve.design
    probabilities = eve.probabilities(guesses)
    resistors = next(iter(decisions.values())).resistors
    alice, bob = resistors.T
    mixed = alice != bob
    attacks = {
        name: _count_attack(guesses.odds[mixed, n], probabilities[mixed, n], (alice > bob)[mixed])
        for n, name in enumerate(eve.attacks)
    }
    keys = {}
    for detector, decided in decisions.items():
        evidence = _flag_evidence(eve, detector, decided.resistors, guesses, expected)
        for scheme in schemes_of(design):
            informed, surer = _with_flags(
                eve, guesses, probabilities, evidence[scheme.name], alice > bob
            )
            kept = mixed & scheme.kept(decided)
            on_kept = {
                name: _count_attack(informed.odds[kept, n], surer[kept, n], (alice > bob)[kept])
                for n, name in enumerate(eve.attacks)
            }
            keys[row_name(scheme.name, detector)] = _count_key(
                eve, scheme, decided, informed, surer, secret, on_kept
            )
    if len(keys) == 1 and OPTIMAL in attacks:
        # With only one key, `optimal` is scored on the periods that the key keeps.
        attacks[OPTIMAL] = on_kept[OPTIMAL]
    faultless = {
        scheme.name: _doubt(
            eve, scheme, probabilities, mixed, scheme.kept(Decisions.faultless(resistors))
        )
        for scheme in schemes_of(design)
    }
    return LeakCounts(attacks, keys, faultless, None if alarms is None else count_events(alarms))


def _flag_evidence(
    eve: TrainedEve,
    detector: str,
    resistors: Ints,
    guesses: Guesses,
    expected: tuple[Expectation, Expectation],
) -> dict[str, Floats]:
    if eve.flags is None or detector not in THRESHOLD_DETECTORS:
        return dict.fromkeys(eve.design.scheme, np.zeros(len(resistors)))
    rule = partial(decide, detector, expected=expected)
    return eve.flags.log_odds(resistors, guesses.squares, rule, schemes_of(eve.design))


def _with_flags(
    eve: TrainedEve, guesses: Guesses, probabilities: Floats, evidence: Floats, alice_higher: Bools
) -> tuple[Guesses, Floats]:
    """Update the `optimal` attack with what Eve learns from which periods the parties keep.

    `evidence` is what that adds to each period's log-odds that Alice holds the higher resistor.
    Returns the updated `guesses`, and her updated `probabilities` for the true order.
    """
    if not evidence.any():
        return guesses, probabilities
    odds, probabilities, best = (
        guesses.odds.copy(),
        probabilities.copy(),
        eve.attacks.index(OPTIMAL),
    )
    odds[:, best] = special.logit(eve.calibrations[best].probability(odds[:, best])) + evidence
    for_truth = np.where(alice_higher, evidence, -evidence)
    probabilities[:, best] = special.expit(special.logit(probabilities[:, best]) + for_truth)
    return replace(guesses, odds=odds), probabilities


def _count_attack(odds: Floats, probabilities: Floats, alice_higher: Bools) -> AttackCounts:
    clipped = np.clip(odds, SCORE_EDGES[0], SCORE_EDGES[-1])
    scores = [np.histogram(clipped[alice_higher == side], SCORE_EDGES)[0] for side in (0, 1)]
    successes = count_events((odds > 0) == alice_higher)
    return AttackCounts(successes, Sums.of(-np.log2(probabilities)), np.array(scores, float))


def _count_key(
    eve: TrainedEve,
    scheme: Scheme,
    decided: Decisions,
    guesses: Guesses,
    probabilities: Floats,
    secret: Ints,
    on_kept: dict[str, AttackCounts],
) -> KeyCounts:
    """Tally how much each attack learns of the key that one scheme and detector produce.

    Only kept periods count, because those that escape a flag may be the ones that Eve reads best.
    `on_kept` is each attack's tally over the kept mixed periods.
    """
    design, start = eve.design, (int(secret[0]), int(secret[0]))
    _, bits = run_scheme(scheme, decided, design.on_flag, secret[1:], start)
    alice_key, bob_key = amplify(bits.key[bits.kept], design.xor_rounds).T
    mixed = decided.resistors[:, 0] != decided.resistors[:, 1]
    doubt = _doubt(eve, scheme, probabilities, mixed, bits.kept)
    unmixed_neighbours = (bits.kept & ~mixed)[1:] & (bits.kept & ~mixed)[:-1]
    by_attack = {}
    for index, name in enumerate(eve.attacks):
        # She runs the protocol on her guess of the resistors, with the public flags.
        guessed = guesses.resistors(index)
        hers = Decisions(guessed, guessed[:, ::-1], decided.flagged)
        _, her_bits = run_scheme(scheme, hers, design.on_flag, np.zeros_like(secret[1:]))
        key = her_bits.key[:, 0]
        wrong = key ^ bits.key[:, 0]
        by_attack[name] = KeyGuesses(
            successes=on_kept[name].successes,
            doubt=doubt[name],
            bits_guessed=count_events(amplify(key[bits.kept], design.xor_rounds) == alice_key),
            neighbour_xors_guessed=count_events((wrong[1:] == wrong[:-1])[unmixed_neighbours]),
        )
    shape = outcome_shape(len(design.bank))
    outcomes = np.bincount(decided.outcomes(len(design.bank)), minlength=math.prod(shape))
    return KeyCounts(by_attack, count_events(alice_key != bob_key), outcomes.reshape(shape) * 1.0)


def _doubt(
    eve: TrainedEve, scheme: Scheme, probabilities: Floats, mixed: Bools, kept: Bools
) -> dict[str, Sums]:
    """Eve's equivocation in bits by attack, summed over the mixed periods that the key keeps.

    If privacy amplification XORs bits together, the sum is over the resulting key bits instead.
    """
    rounds = eve.design.xor_rounds
    doubt = key_doubt(probabilities[kept], mixed[kept], flips=scheme.has_state, rounds=rounds)
    doubt = doubt if rounds else doubt[mixed[kept]]
    return dict(zip(eve.attacks, map(Sums.of, doubt.T), strict=True))
