"""Why a capture may get no secret rate."""

from dataclasses import dataclass

from kljn_spice.secrecy.judgement import Obstacle
from kljn_spice.values.units import SECOND, VOLT, format_quantity


def _no_rate(reason: str) -> str:
    return f"No secret rate is given, because {reason}."


class AudibleEdges(Obstacle):
    name = "noise_at_edges"

    def words(self) -> str:
        return _no_rate("noise at the edges tells who switched, and Eve's model lacks it")


class NoDesignFits(Obstacle):
    name = "unexplained"

    def words(self) -> str:
        return _no_rate("the capture fits no design that could be tried")


@dataclass(frozen=True)
class FewMixedPeriods(Obstacle):
    name = "few_periods"
    mixed: int
    needed: int

    def words(self) -> str:
        return _no_rate(
            f"{self.mixed} mixed periods are too few to rule out a leak. Capture at least "
            f"{self.needed}"
        )


class NoVoltage(Obstacle):
    name = "no_voltage"

    def words(self) -> str:
        return _no_rate("without a voltage, the capture cannot rule out DC in the loop")


class BrokenAssumption(Obstacle):
    name = "assumption"

    def words(self) -> str:
        return _no_rate("the generators are not what every secrecy figure takes them to be")


class Untested(Obstacle):
    name = "untested"

    def words(self) -> str:
        return _no_rate(
            "the capture cannot show the generators. That takes the voltage and the current at one "
            "end, sampled at four times the bandwidth or more"
        )


class SameEnds(Obstacle):
    name = "same_ends"

    def words(self) -> str:
        return _no_rate(
            "Alice's and Bob's probes are the same recording, which hides what tells the ends "
            "apart. Give each end its own channels, or give one end alone"
        )


@dataclass(frozen=True)
class HiddenFault(Obstacle):
    """The most of a `parameter` that the capture could hide."""

    name = "hidden_offset"
    parameter: str
    size: float

    def words(self) -> str:
        unit, what = {
            "dc_offset": (VOLT, "DC in the loop"),
            "hum": (VOLT, "hum in the loop"),
            "clock_skew": (SECOND, "clock skew"),
        }[self.parameter]
        return _no_rate(
            f"the capture cannot rule out {format_quantity(self.size, unit, 2)} of {what}, which "
            "would give most of the key away. Capture for longer, faster, or with less noise"
        )


@dataclass(frozen=True)
class Contradicted(Obstacle):
    name = "contradicted"
    attack: str

    def words(self) -> str:
        return (
            f"No secret rate or margin is given, because {self.attack} got more from the capture "
            "than the fitted design allows. The bench leaks in some way that was not found."
        )
