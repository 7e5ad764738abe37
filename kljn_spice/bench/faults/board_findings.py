"""What two real boards can add to a design, each with its size and its interval."""

from dataclasses import dataclass

from kljn_spice.bench.captures.silence import Measured
from kljn_spice.link.findings.finding import Finding
from kljn_spice.values.units import HERTZ, SECOND, VOLT, Unit, format_quantity


@dataclass(frozen=True)
class Skew(Finding):
    """How late Bob's ramps are, in seconds."""

    seconds: Measured
    designed: float

    def words(self) -> str:
        late, other = ("Bob", "Alice") if self.seconds.value > 0 else ("Alice", "Bob")
        size, within = _within(self.seconds, SECOND)
        text = f"{late}'s ramp is about {size} late beside {other}'s, a clock skew (±{within})"
        return text + _designed(self.designed, SECOND)


@dataclass(frozen=True)
class LoopOffset(Finding):
    volts: Measured
    designed: float

    def words(self) -> str:
        volts, within = _within(self.volts, VOLT)
        text = f"there is a DC voltage of {volts} in the loop (±{within})"
        return text + _designed(self.designed, VOLT)


@dataclass(frozen=True)
class LoopHum(Finding):
    volts: Measured
    hertz: float
    designed: float

    def words(self) -> str:
        (size, within), hertz = _within(self.volts, VOLT), format_quantity(self.hertz, HERTZ, 3)
        text = f"the loop has hum of {size} at {hertz} (±{within})"
        return text + _designed(self.designed, VOLT)


@dataclass(frozen=True)
class Rolloff(Finding):
    share: Measured
    designed: float

    def words(self) -> str:
        return (
            f"the generators' spectrum has a rolloff of about {self.share.value:.0%} "
            f"±{max(196 * self.share.error, 1):.0f}, where the design has {self.designed:.0%}"
        )


@dataclass(frozen=True)
class Rounding(Finding):
    bits: Measured
    is_filtered: bool

    def words(self) -> str:
        dacs = "DACs" if self.is_filtered else "unfiltered DACs"
        return (
            f"the generators have a noise floor above the band, like that of {dacs} of "
            f"{self.bits.value:.1f} ±{1.96 * self.bits.error:.1f} bits"
        )


def _within(measured: Measured, unit: Unit) -> tuple[str, str]:
    """A size, and how far its 95% interval reaches."""
    size = format_quantity(abs(measured.value), unit, 2)
    return size, format_quantity(1.96 * measured.error, unit, 1)


def _designed(value: float, unit: Unit) -> str:
    return f", where the design has {format_quantity(value, unit, 2)}" if value else ""
