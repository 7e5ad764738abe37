"""The rare events that lead to errors and flags, read off the detectors' own rules."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.protocol.detectors import (
    FLAG,
    LIKELIHOOD_DETECTORS,
    THRESHOLD_DETECTORS,
    negative_log_likelihood,
)
from kljn_spice.link.protocol.readings import Expectation
from kljn_spice.link.signals.arrays import Floats
from kljn_spice.link.signals.waveforms import CURRENT, VOLTAGE


@dataclass(frozen=True)
class Condition:
    """Σ form · products > limit, for one party's products of voltage, current and generator."""

    side: int
    form: Floats
    limit: float


@dataclass(frozen=True)
class RareEvent:
    """Conditions that together give a wrong reading, or else only a flag."""

    conditions: tuple[Condition, ...]
    is_error: bool


def rare_events(
    detector: str, pair: tuple[int, int], expected: tuple[Expectation, Expectation]
) -> list[RareEvent]:
    alice, bob = (list(_party_events(detector, side, pair, expected[side])) for side in (0, 1))
    if all(event.is_error for event in alice + bob):
        return alice + bob
    # An error counts only if the other party raises no flag, which may need it to be wrong too.
    both = [
        RareEvent(first.conditions + second.conditions, is_error=True)
        for first, second in itertools.product(alice, bob)
        if first.is_error and second.is_error and pair[0] == pair[1]
    ]
    return alice + bob + both


def _party_events(
    detector: str, side: int, pair: tuple[int, int], expected: Expectation
) -> Iterator[RareEvent]:
    own, far = pair[side], pair[1 - side]
    for wrong in (n for n in (far - 1, far + 1) if 0 <= n < len(expected.bank)):
        if detector in LIKELIHOOD_DETECTORS:
            forms, constants = (part[own] for part in negative_log_likelihood(detector, expected))
            limit = float(constants[wrong] - constants[far])
            yield RareEvent((Condition(side, forms[far] - forms[wrong], limit),), is_error=True)
            continue
        crossings = [_crossing(side, q, own, far, wrong, expected) for q in (VOLTAGE, CURRENT)]
        # What the party reads when only its voltage misleads it, and when only its current does.
        alone = THRESHOLD_DETECTORS[detector](
            np.array([own, own]), np.array([wrong, far]), np.array([far, wrong])
        )
        for crossing, reading in zip(crossings, alone, strict=True):
            if reading != far:
                yield RareEvent((crossing,), is_error=reading != FLAG)
        if wrong not in alone:
            yield RareEvent(tuple(crossings), is_error=True)


def _crossing(
    side: int, quantity: int, own: int, far: int, wrong: int, expected: Expectation
) -> Condition:
    cells = expected.far_by_cell[quantity, own].tolist()
    upwards = cells.index(wrong) > cells.index(far)
    threshold = expected.thresholds[quantity, own, cells.index(wrong) - upwards]
    sign = 1 if upwards else -1
    return Condition(side, sign * np.diag(np.eye(3)[quantity]), float(sign * threshold))
