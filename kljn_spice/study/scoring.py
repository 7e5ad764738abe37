"""Tallies the protocol's errors and discards, and reads rates back from the totals."""

from dataclasses import dataclass

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.protocol.decisions import Decisions, outcome_shape
from kljn_spice.protocol.schemes import (
    STATE_PAIRS,
    Bits,
    bit_maps,
    flip_states,
    interpret,
    state_changes,
)
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.study.counting import BLOCK, Count, Estimate, count_events
from kljn_spice.study.tally import Tally, Totals
from kljn_spice.study.weighted_rates import weighted_rates

# Both parties tend to misread together. In Flip their states then differ for about two periods.
_TYPICAL_DISPERSION = {"flip": 6.0}
_STATELESS_DISPERSION = 2.0


@dataclass(frozen=True)
class Measured:
    """One scheme and detector. `errors` are counted, or with importance sampling, effective."""

    ber: Estimate
    discarded: Estimate
    key_ber: Estimate
    errors: float
    decisions: int | None


def score_bits(design: Design, decisions: dict[str, Decisions], earlier_key: Ints) -> Tally:
    tally = Tally()
    for detector, decided in decisions.items():
        for scheme in design.scheme:
            name = f"bits/{scheme}/{detector}"
            if scheme == "flip":
                tally.by_start[name], tally.ends[name] = _score_flip(decided, design.on_flag)
            else:
                maps = bit_maps(scheme, decided, design.on_flag, (0, 0), earlier_key)
                tally.sums[name] = _count(interpret(scheme, decided, maps))
    return tally


def _score_flip(decided: Decisions, on_flag: str) -> tuple[Floats, list[int]]:
    """The counts and the last states for each start.

    Once both parties have set their states the start is forgotten, so the rest is scored once.
    """
    moves, _ = state_changes(decided, on_flag)
    forgotten = int(moves.argmax(axis=0).max()) if moves.any(axis=0).all() else len(moves)
    cut = BLOCK * (forgotten // BLOCK + 1)
    head, rest = (
        Decisions(*(column[part] for column in vars(decided).values()))
        for part in (slice(cut), slice(cut, None))
    )

    def score(part: Decisions, start: int) -> tuple[Floats, int]:
        states = flip_states(part, on_flag, STATE_PAIRS[start])
        return _count(interpret("flip", part, states[:-1])), STATE_PAIRS.index(tuple(states[-1]))

    heads = [score(head, start) for start in range(len(STATE_PAIRS))]
    rests = {middle: score(rest, middle) for middle in {middle for _, middle in heads}}
    counts = [first + rests[middle][0] for first, middle in heads]
    return np.array(counts), [rests[middle][1] for _, middle in heads]


def score_outcomes(design: Design, decisions: dict[str, Decisions], weights: Floats) -> Tally:
    shape, tally = outcome_shape(len(design.bank)), Tally()
    for detector, decided in decisions.items():
        outcomes = decided.outcomes(len(design.bank))
        sums = [np.bincount(outcomes, w, int(np.prod(shape))) for w in (weights, weights**2)]
        tally.sums[f"outcomes/{detector}"] = np.reshape(sums, (2, *shape))
    return tally


def measured_rates(design: Design, totals: Totals, scheme: str, detector: str) -> Measured:
    if (outcomes := totals.sums.get(f"outcomes/{detector}")) is not None:
        rates = weighted_rates(outcomes, totals.sums["draws"], scheme, design.on_flag)
        return Measured(*rates, errors=rates[0].effective_samples, decisions=None)
    errors, discards, key_errors = totals.sums[f"bits/{scheme}/{detector}"]
    typical = _TYPICAL_DISPERSION.get(scheme, _STATELESS_DISPERSION)
    ber = Count(errors, typical)
    return Measured(ber, Count(discards), Count(key_errors, typical / 2), ber.events, ber.trials)


def _count(bits: Bits) -> Floats:
    return np.array(
        [
            count_events(bits.errors, 2 * ~bits.flagged),
            count_events(~bits.kept, np.ones_like(bits.kept)),
            count_events(bits.key_errors, bits.kept),
        ]
    )
