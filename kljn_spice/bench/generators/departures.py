"""How a generator can depart from what secrecy assumes, and how much that could leak.

A long capture always shows some departure. So one counts only if it is both *certain* and could
take a notable share of Eve's doubt about a mixed period.
"""

import math
from dataclasses import dataclass

from kljn_spice.bench.captures.silence import Measured
from kljn_spice.link.design.board import resistor_names
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.report.numbers import times
from kljn_spice.values.units import HERTZ, SECOND, VOLT, format_quantity

# In standard errors. A capture gets some tens of tests, and a sound one should pass them all.
CERTAIN = 4.5
NOTABLE_LOSS = 0.02


@dataclass(frozen=True)
class Departure(Finding):
    """A departure that is certain. `loss` is the share of Eve's doubt that it could take.

    `whose` names the generators that have it, or with none, all do.
    """

    loss: float
    whose: tuple[str, ...]

    @property
    def matters(self) -> bool:
        return self.loss > NOTABLE_LOSS

    @property
    def _generators(self) -> str:
        *others, last = self.whose or ["the"]
        names = f"{', '.join(others)} and {last}" if others else last
        return f"{names} generator" if self._is_one else f"{names} generators"

    @property
    def _is_one(self) -> bool:
        return len(self.whose) == 1

    @property
    def _are(self) -> str:
        return "is" if self._is_one else "are"


def generator_name(design: Design, party: int, resistor: int) -> str:
    return f"{PARTIES[party].capitalize()}'s {resistor_names(len(design.bank))[resistor]}"


def loss_from(squared_separation: float) -> float:
    """The share of her doubt that Eve loses to evidence of this d². It is exact for a small one.

    >>> round(loss_from(0.11), 3)
    0.02
    """
    return -math.expm1(-squared_separation / (8 * math.log(2)))


@dataclass(frozen=True)
class NotGaussian(Departure):
    """The `figure` that is furthest from Gaussian noise's, and its value."""

    figure: str
    value: Measured

    def words(self) -> str:
        size = f"{self.value.value:+.2f} ±{1.96 * self.value.error:.2f}"
        start = f"{self._generators} {self._are} not Gaussian"
        if self.figure == "spread":
            ratio = times(self.value.value)
            return f"{start}: a period's power has {ratio} times the variance that it should"
        return f"{start}: the {self.figure} is {size}, where it should be 0"


@dataclass(frozen=True)
class RunsOn(Departure):
    def words(self) -> str:
        return (
            f"the noise of {self._generators} runs on from one period to the next, under the "
            "fade, where it should start afresh"
        )


@dataclass(frozen=True)
class Repeats(Departure):
    """Noise that comes again after so many `periods`, or with None, at no steady interval."""

    periods: float | None

    def words(self) -> str:
        after = "" if self.periods is None else f" after {self.periods:,.6g} periods"
        return f"the noise of {self._generators} repeats{after}, so Eve can learn and subtract it"


@dataclass(frozen=True)
class Spur(Departure):
    """A steady tone at `hertz`, whose rms is this `share` of the generator's."""

    share: float
    hertz: float

    def words(self) -> str:
        return (
            f"the noise of {self._generators} has a steady tone near "
            f"{format_quantity(self.hertz, HERTZ, 3)}, of {self.share:.0%} of its rms, which Eve "
            "can learn and look for"
        )


@dataclass(frozen=True)
class OffsetStep(Departure):
    """An offset that is so many `volts` higher in H than in L, as the mean of the two parties'."""

    volts: float

    def words(self) -> str:
        size, way = (
            format_quantity(abs(self.volts), VOLT, 2),
            "higher" if self.volts > 0 else "lower",
        )
        return (
            f"the generators' offset is {size} {way} in H than in L, on average over the two ends"
        )


@dataclass(frozen=True)
class WanderingSkew(Departure):
    """A skew that varies by so many `seconds`, as its rms about the mean."""

    seconds: float

    def words(self) -> str:
        size = format_quantity(self.seconds, SECOND, 2)
        return f"the clocks drift or jitter, so that their skew varies by {size} rms"


@dataclass(frozen=True)
class Related(Departure):
    correlation: float

    def words(self) -> str:
        return f"Alice's and Bob's noises are related, with a correlation of {self.correlation:.2f}"


@dataclass(frozen=True)
class UnlikeFades(Departure):
    """A ramp that lies so many `seconds` from where the others put it."""

    seconds: float

    def words(self) -> str:
        apart = format_quantity(abs(self.seconds), SECOND, 2)
        return f"the fades are not alike: a ramp of {self._generators} is {apart} off"


@dataclass(frozen=True)
class WrongRamp(Departure):
    """Ramps that have `ratio` times the design's rms, so many `seconds` from an edge."""

    ratio: float
    seconds: float

    def words(self) -> str:
        return (
            f"the ramps of {self._generators} are not the design's: "
            f"{format_quantity(self.seconds, SECOND, 2)} from an edge, the noise has "
            f"{times(self.ratio)} times its rms"
        )


@dataclass(frozen=True)
class WrongSpectrum(Departure):
    ratio: float
    hertz: float

    def words(self) -> str:
        return (
            f"the spectrum of {self._generators} is not the design's: it has {times(self.ratio)} "
            f"times its power near {format_quantity(self.hertz, HERTZ, 2)}"
        )


@dataclass(frozen=True)
class AboveTheBand(Departure):
    """Noise above the band, `decibels` under the generator's density, and strongest at `hertz`."""

    decibels: float
    hertz: float

    def words(self) -> str:
        return (
            f"the noise of {self._generators} reaches above the band, {self.decibels:.0f} dB down "
            f"near {format_quantity(self.hertz, HERTZ, 2)}, as a DAC's images would"
        )


@dataclass(frozen=True)
class FurtherHum(Departure):
    """A tone in the loop, beside the one that the fitted design has."""

    volts: float
    hertz: float

    def words(self) -> str:
        volts, hertz = format_quantity(self.volts, VOLT, 2), format_quantity(self.hertz, HERTZ, 3)
        return f"there is a further {volts} of hum at {hertz} in the loop"
