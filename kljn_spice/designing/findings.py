"""What a budget or a search can find, and what it then advises."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.designing.assessor import Refusal
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.findings.advice import ADD_RAMP
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.report.numbers import bit_rate, typed
from kljn_spice.secrecy.judgement import Obstacle


class SettledCosts(Finding):
    def words(self) -> str:
        return "The leak and the costs are those of the settled circuit, without edges."


@dataclass(frozen=True)
class NoVariant(Finding):
    parasitic: str
    refusal: Refusal

    def words(self) -> str:
        return (
            f"Without its {self.parasitic}, the design cannot be simulated: {self.refusal.reason}"
        )


class NoYield(Finding):
    def words(self) -> str:
        return "No yield is given, because a prediction does not hold for this circuit."


class PredictedYield(Finding):
    def words(self) -> str:
        return "The yield is predicted, and leaves out what the transient adds here."


class OnlyBounded(Finding):
    def words(self) -> str:
        return "ngspice saw no errors, so it only bounds the BER."


class LessRoom(Finding):
    def words(self) -> str:
        return "The winner meets the targets, but no design that was found leaves all of --room."


class BerAlone(Finding):
    def words(self) -> str:
        return "These limits are for the BER alone. They say nothing about what leaks."


class SamplingEveAlone(Finding):
    def words(self) -> str:
        return (
            "With no --eve-floor, the limits hold against the sampling Eve only. Better "
            "instruments than hers would need tighter ones."
        )


@dataclass(frozen=True)
class NotSimulated(Obstacle):
    name = "not_simulated"
    refusal: Refusal

    def words(self) -> str:
        return f"The nearest design cannot be simulated: {self.refusal.reason}"


def step_after_search(design: Design, *, feasible: bool) -> Finding | None:
    """What to try after a search that ended at this design."""
    if not feasible:
        return WidenSearch() if design.ramp else FreeRamp()
    return TryLikelihood() if design.detector == ("jvcd",) else None


class FreeRamp(Finding):
    def words(self) -> str:
        return f"free the ramp. {ADD_RAMP}"


class WidenSearch(Finding):
    def words(self) -> str:
        return "widen a range, free another parameter, or ease that target."


class TryLikelihood(Finding):
    def words(self) -> str:
        return "--detector ml discards no periods, and often gives a faster link still."


@dataclass(frozen=True)
class DefencesWouldGain(Finding):
    changes: dict[str, Any]
    secret_rate: float

    def words(self) -> str:
        flags = (
            PARAMETERS[name].flag + ("" if value is True else f" {typed(name, value)}")
            for name, value in self.changes.items()
        )
        return (
            f"with {' '.join(flags)}, about {bit_rate(self.secret_rate)} is predicted. --eve-floor "
            "designs against a better Eve, and makes such choices itself."
        )
