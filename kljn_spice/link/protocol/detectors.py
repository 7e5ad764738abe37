"""The built-in detectors, and the decisions that they give for both parties.

Each detector is one function; its theory and its importance sampling follow from it.

A *threshold* detector is given the party's own resistor and the far one as read from the voltage
and from the current. It returns the far resistor, or `FLAG`.

A *likelihood* detector is given the party's `Expectation`. It returns, for each own resistor, the
combinations of (voltage, current, own generator) to test, and their expected covariance for each
far resistor. The likeliest far resistor wins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.design.combinations import check_timing
from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.readings import Expectation, Readings, expectations
from kljn_spice.link.signals.ideal import ideal_moments
from kljn_spice.link.signals.waveforms import CURRENT, VOLTAGE
from kljn_spice.values.arrays import Bools, Floats, Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import suggest

FLAG = -1
ALICE, BOB = 0, 1
BOTH = (ALICE, BOB)


def voltage(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    return by_voltage


def current(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    return by_current


def selective(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    """Reads whichever separates the levels better: current when holding L, voltage with H."""
    return np.where(own == 0, by_current, by_voltage)


def jvcd(own: Ints, by_voltage: Ints, by_current: Ints) -> Ints:
    """Reads both voltage and current, and raises a flag when they disagree."""
    return np.where(by_voltage == by_current, by_voltage, FLAG)


def ml(expected: Expectation) -> tuple[Floats, Floats]:
    """Maximum-likelihood detector on the voltage and current levels, taken as independent."""
    tested = np.broadcast_to(np.eye(2, 3), (len(expected.bank), 2, 3))
    return tested, expected.second_moments[..., :2, :2] * np.eye(2)


def intelligent(expected: Expectation) -> tuple[Floats, Floats]:
    """Likelihood detector on the loop current, given the party's own generator voltage U.

    The measured voltage V gives a second estimate of the current, (U - V) / R. The two are averaged
    by their precision, which is how this detector gains under measurement noise.
    """
    tested = np.array([[np.array([-r, 1, r]) / (1 + r**2), [0, 0, 1]] for r in expected.bank])
    return tested, np.einsum("oai,ofij,obj->ofab", tested, expected.second_moments, tested)


THRESHOLD_DETECTORS: dict[str, Callable[[Ints, Ints, Ints], Ints]] = {
    rule.__name__.replace("_", "-"): rule for rule in (voltage, jvcd, current, selective)
}
LIKELIHOOD_DETECTORS: dict[str, Callable[[Expectation], tuple[Floats, Floats]]] = {
    rule.__name__.replace("_", "-"): rule for rule in (ml, intelligent)
}
DETECTORS = (*THRESHOLD_DETECTORS, *LIKELIHOOD_DETECTORS)
TWO_RESISTORS_ONLY = ("selective",)
FLAGGING_DETECTORS = tuple(
    name for name, rule in THRESHOLD_DETECTORS.items() if rule(*np.array([[0], [0], [1]])) == FLAG
)


@dataclass(frozen=True)
class Decisions:
    """One detector's decisions for some periods, with the true resistors.

    `resistors` holds each party's own resistor and `far` its reading of the other's, both as
    (period, party). Where a party raises a flag, `far` is what the `selective` detector reads,
    which only `--on-flag follow` uses. Only the readings of `parties` (0 is Alice) are observed;
    any other party is taken to read correctly.
    """

    resistors: Ints
    far: Ints
    flagged: Bools
    parties: tuple[int, ...] = BOTH

    @classmethod
    def faultless(cls, resistors: Ints) -> "Decisions":
        """The decisions of parties that read every period rightly."""
        return cls(resistors, resistors[:, ::-1], np.zeros(len(resistors), bool))

    @property
    def misread(self) -> Bools:
        """The periods in which a party read the far resistor wrongly, and none raised a flag."""
        wrong = self.far != self.resistors[:, ::-1]
        misread: Bools = (wrong[:, 0] | wrong[:, 1]) & ~self.flagged
        return misread

    def as_read(self, party: int) -> Ints:
        """The resistor of `party` according to Alice and according to Bob, as (period, 2)."""
        columns = [(self.resistors if side == party else self.far)[:, side] for side in BOTH]
        return np.stack(columns, axis=1)

    def during(self, periods: slice | Bools) -> "Decisions":
        return Decisions(
            self.resistors[periods], self.far[periods], self.flagged[periods], self.parties
        )

    def outcomes(self, size: int) -> Ints:
        """One index for each period's outcome: both resistors, both readings and the flag.

        It points into a flattened table of `outcome_shape(size)`, for a bank of `size` resistors.
        """
        columns = (*self.resistors.T, *self.far.T, self.flagged.astype(int))
        return np.ravel_multi_index(columns, outcome_shape(size))


def outcome_shape(size: int) -> tuple[int, ...]:
    """An outcome table's shape: (Alice's resistor, Bob's, Alice's reading, Bob's reading, flag)."""
    return (size, size, size, size, 2)


def check_protocol(design: Design) -> None:
    """Refuse detectors, thresholds and timing that the design cannot use."""
    check_timing(design)
    check_detectors(design)
    expectations(design, ideal_moments(design))


def check_detectors(design: Design) -> None:
    """Refuse a detector that does not exist, or that cannot read the design's resistors."""
    for name in design.detector:
        if name not in DETECTORS:
            hint = suggest(name, DETECTORS)
            raise InputError(f"--detector is {name[:60]}, but there is no such detector. {hint}.")
        if name in TWO_RESISTORS_ONLY and len(design.bank) > 2:
            raise InputError(
                f"--detector {name} chooses by L or H, so --scheme multi cannot use it with "
                f"{len(design.bank)} resistors. Try ml."
            )


def needs_second_moments(design: Design) -> bool:
    return any(name in LIKELIHOOD_DETECTORS for name in design.detector)


def decide(
    detector: str,
    resistors: Ints,
    readings: Readings,
    expected: tuple[Expectation, Expectation],
    parties: tuple[int, ...] = BOTH,
) -> Decisions:
    if detector in LIKELIHOOD_DETECTORS:
        assert readings.second_moments is not None
        far = np.empty_like(resistors)
        for side, own in enumerate(resistors.T):
            forms, constants = negative_log_likelihood(detector, expected[side])
            scores = np.einsum("pfij,pij->pf", forms[own], readings.second_moments[:, side])
            far[:, side] = (scores + constants[own]).argmin(axis=1)
        return Decisions(
            resistors, counted_readings(far, resistors, parties), np.zeros(len(far), bool), parties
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
    """Apply a threshold detector's rule to the far resistors as read from voltage and current.

    All three arrays are (period, party). One party's flag drops the period for both.
    """
    by_voltage, by_current = (
        counted_readings(x, resistors, parties) for x in (by_voltage, by_current)
    )
    far = THRESHOLD_DETECTORS[detector](resistors, by_voltage, by_current)
    flags = far == FLAG
    far = np.where(flags, selective(resistors, by_voltage, by_current), far)
    return Decisions(resistors, far, flags[:, 0] | flags[:, 1], parties)


def counted_readings(far: Ints, resistors: Ints, parties: tuple[int, ...]) -> Ints:
    """Replace the readings of unobserved parties (not in `parties`) with the true resistors."""
    return far if parties == BOTH else np.where(np.isin(BOTH, parties), far, resistors[:, ::-1])


def negative_log_likelihood(detector: str, expected: Expectation) -> tuple[Floats, Floats]:
    """A likelihood detector's -2 ln L per sample, as quadratic forms and constants.

    Both are indexed by (own resistor, far resistor). For Gaussian samples of covariance C and
    measured second moments P, the value is trace(C⁻¹ P) + ln det C.
    """
    tested, covariance = LIKELIHOOD_DETECTORS[detector](expected)
    forms = np.einsum("oai,ofab,obj->ofij", tested, np.linalg.inv(covariance), tested)
    return forms, np.linalg.slogdet(covariance)[1]
