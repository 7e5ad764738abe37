"""Applies a detector to both parties' readings."""

from dataclasses import dataclass

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.errors import InputError
from kljn_spice.parsing.kinds import suggest
from kljn_spice.protocol import detectors
from kljn_spice.protocol.expectation import Expectation, expectations
from kljn_spice.protocol.readings import Readings
from kljn_spice.signals.arrays import Bools, Floats, Ints
from kljn_spice.signals.ideal import ideal_moments
from kljn_spice.signals.probes import CURRENT, VOLTAGE

BOTH = (0, 1)


@dataclass(frozen=True)
class Decisions:
    """Each party's resistor, and the far one as it read it, both as (period, party).

    A party that raises a flag gives its selective reading, which only `follow` uses. Only
    the readings of `parties` are known and counted; any other party is taken to read rightly.
    """

    resistors: Ints
    far: Ints
    flagged: Bools
    parties: tuple[int, ...] = BOTH

    def during(self, periods: slice | Bools) -> "Decisions":
        return Decisions(
            self.resistors[periods], self.far[periods], self.flagged[periods], self.parties
        )

    def outcomes(self, size: int) -> Ints:
        """Each period's place in a flattened table of `outcome_shape`."""
        columns = (*self.resistors.T, *self.far.T, self.flagged.astype(int))
        return np.ravel_multi_index(columns, outcome_shape(size))


def outcome_shape(size: int) -> tuple[int, ...]:
    """Alice's resistor, Bob's, Alice's reading, Bob's reading, and the flag."""
    return (size, size, size, size, 2)


def check_protocol(design: Design) -> None:
    """Refuse detectors and thresholds that the design cannot use."""
    for name in design.detector:
        if name not in detectors.DETECTORS:
            hint = suggest(name, detectors.DETECTORS)
            raise InputError(f"--detector is {name[:60]}, but there is no such detector. {hint}.")
        if name in detectors.TWO_RESISTORS_ONLY and len(design.bank) > 2:
            raise InputError(
                f"--detector {name} chooses by L or H, so --scheme multi cannot use it with "
                f"{len(design.bank)} resistors. Try ml."
            )
    expectations(design, ideal_moments(design))


def needs_products(design: Design) -> bool:
    return any(name in detectors.LIKELIHOOD_DETECTORS for name in design.detector)


def decide(
    detector: str,
    resistors: Ints,
    readings: Readings,
    expected: tuple[Expectation, Expectation],
    parties: tuple[int, ...] = BOTH,
) -> Decisions:
    if detector in detectors.LIKELIHOOD_DETECTORS:
        assert readings.products is not None
        far = np.empty_like(resistors)
        for side, own in enumerate(resistors.T):
            forms, constants = negative_log_likelihood(detector, expected[side])
            scores = np.einsum("pfij,pij->pf", forms[own], readings.products[:, side])
            far[:, side] = (scores + constants[own]).argmin(axis=1)
        return Decisions(
            resistors, heard(far, resistors, parties), np.zeros(len(far), bool), parties
        )
    by_voltage, by_current = np.empty((2, *resistors.shape), resistors.dtype)
    for side, (own, end) in enumerate(zip(resistors.T, readings.mean_squares.ends, strict=True)):
        by_voltage[:, side] = expected[side].classify(VOLTAGE, own, end.voltage)
        by_current[:, side] = expected[side].classify(CURRENT, own, end.current)
    return combine(detector, resistors, by_voltage, by_current, parties)


def combine(
    detector: str,
    resistors: Ints,
    by_voltage: Ints,
    by_current: Ints,
    parties: tuple[int, ...] = BOTH,
) -> Decisions:
    """A threshold detector's decisions. One party's flag drops the period for both."""
    by_voltage, by_current = (heard(x, resistors, parties) for x in (by_voltage, by_current))
    far = detectors.THRESHOLD_DETECTORS[detector](resistors, by_voltage, by_current)
    flags = far == detectors.FLAG
    far = np.where(flags, detectors.selective(resistors, by_voltage, by_current), far)
    return Decisions(resistors, far, flags[:, 0] | flags[:, 1], parties)


def heard(far: Ints, resistors: Ints, parties: tuple[int, ...]) -> Ints:
    """The readings of `parties`, and right ones for any other."""
    return far if parties == BOTH else np.where(np.isin(BOTH, parties), far, resistors[:, ::-1])


def negative_log_likelihood(detector: str, expected: Expectation) -> tuple[Floats, Floats]:
    """Twice a likelihood detector's -ln L per sample, as forms and constants by (own, far).

    For Gaussian samples of covariance C and mean products P, that is trace(C⁻¹ P) + ln det C.
    """
    tested, covariance = detectors.LIKELIHOOD_DETECTORS[detector](expected)
    forms = np.einsum("oai,ofab,obj->ofij", tested, np.linalg.inv(covariance), tested)
    return forms, np.linalg.slogdet(covariance)[1]
