"""Derives from each detector's rule the rare threshold crossings behind errors and flags."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.protocol.detectors import (
    FLAG,
    FLAGGING_DETECTORS,
    LIKELIHOOD_DETECTORS,
    THRESHOLD_DETECTORS,
    negative_log_likelihood,
)
from kljn_spice.link.protocol.readings import Expectation
from kljn_spice.link.signals.waveforms import CURRENT, VOLTAGE
from kljn_spice.values.arrays import Floats


@dataclass(frozen=True)
class Condition:
    """An inequality on one party's second moments P: Σ form[i, j] P[i, j] > limit.

    i and j run over the voltage, current and generator of party `side` (0 is Alice).
    """

    side: int
    form: Floats
    limit: float


@dataclass(frozen=True)
class RareEvent:
    """A rare outcome of a period, which occurs when all its `conditions` hold.

    It is a wrong reading (`is_error`), a correct reading in a circuit where those are rare
    (`is_right`), or otherwise a flag.
    """

    conditions: tuple[Condition, ...]
    is_error: bool
    is_right: bool = False

    @property
    def is_flag(self) -> bool:
        return not (self.is_error or self.is_right)


def rare_events(
    detector: str, pair: tuple[int, int], expected: tuple[Expectation, Expectation], levels: Floats
) -> list[RareEvent]:
    """List the rare ways in which a detector misreads or flags one pair of resistors.

    They include correct readings, if the circuit makes those rare. `levels` holds the range in
    which each level usually falls, as (party, voltage or current, lower or upper bound).
    """
    alice, bob = (list(_party_events(detector, side, pair, expected[side])) for side in (0, 1))
    can_flag = detector in FLAGGING_DETECTORS
    events = alice + bob
    if can_flag and pair[0] == pair[1]:
        # An error counts only if the other party raises no flag, which may need it to be wrong too.
        events += [
            RareEvent(first.conditions + second.conditions, is_error=True)
            for first, second in itertools.product(alice, bob)
            if first.is_error and second.is_error
        ]
    if detector not in LIKELIHOOD_DETECTORS and (back := _returns(pair, expected, levels)):
        events += back + (_unflagged(pair, expected) if can_flag else [])
    return events


def _returns(
    pair: tuple[int, int], expected: tuple[Expectation, Expectation], levels: Floats
) -> list[RareEvent]:
    """The rare events in which a level that usually lies beyond a threshold is read correctly.

    `levels` holds each level's usual range, as (party, voltage or current, lower or upper bound).
    """
    events = []
    for side, quantity in np.ndindex(levels.shape[:2]):
        own, far = pair[side], pair[1 - side]
        usual = expected[side].classify(quantity, np.array([own, own]), levels[side, quantity])
        if (usual > far).all() or (usual < far).all():
            right = _reads_as(side, quantity, own, far, expected[side])
            events.append(RareEvent(right, is_error=False, is_right=True))
    return events


def _unflagged(pair: tuple[int, int], expected: tuple[Expectation, Expectation]) -> list[RareEvent]:
    """The events in which each party's voltage and current readings agree, so no flag is raised.

    If most periods are flagged, the BER and the states depend on the ratios of these rare events.
    """
    size = len(expected[0].bank)
    choices = [range(max(far - 1, 0), min(far + 2, size)) for far in pair[::-1]]
    events = []
    for readings in itertools.product(*choices):
        conditions = (
            _reads_as(side, quantity, pair[side], readings[side], expected[side])
            for side, quantity in itertools.product((0, 1), (VOLTAGE, CURRENT))
        )
        is_right = readings == pair[::-1]
        events.append(RareEvent(tuple(itertools.chain(*conditions)), not is_right, is_right))
    return events


def _reads_as(
    side: int, quantity: int, own: int, reading: int, expected: Expectation
) -> tuple[Condition, ...]:
    """The threshold conditions under which party `side` takes the far resistor to be `reading`.

    The party holds the resistor `own`, and judges by the level of `quantity`: voltage or current.
    """
    cells = expected.far_by_cell[quantity, own].tolist()
    place = cells.index(reading)
    neighbours = (cells[n] for n in (place - 1, place + 1) if 0 <= n < len(cells))
    return tuple(_crossing(side, quantity, own, other, reading, expected) for other in neighbours)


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
