"""Findings that report clock skew, DC, hum and DAC rounding, each with its 95% interval."""

from kljn_spice.bench.captures.silence import Measured
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.values.units import HERTZ, SECOND, VOLT, Unit, format_quantity


def clock_skew(seconds: Measured, designed: float) -> Finding:
    """The finding for a measured clock skew. `seconds` is positive if Bob's ramps are late."""
    late, other = ("Bob", "Alice") if seconds.value > 0 else ("Alice", "Bob")
    size, within = _within(seconds, SECOND)
    text = f"{late}'s ramp is about {size} late beside {other}'s, a clock skew (±{within})"
    return Finding("skew", text + _designed(designed, SECOND))


def loop_offset(volts: Measured, designed: float) -> Finding:
    size, within = _within(volts, VOLT)
    text = f"there is a DC voltage of {size} in the loop (±{within})"
    return Finding("loop_offset", text + _designed(designed, VOLT))


def loop_hum(volts: Measured, hertz: float, designed: float) -> Finding:
    size, within = _within(volts, VOLT)
    text = f"the loop has hum of {size} at {format_quantity(hertz, HERTZ, 3)} (±{within})"
    return Finding("loop_hum", text + _designed(designed, VOLT))


def dac_rounding(bits: Measured, is_filtered: bool) -> Finding:
    dacs = "DACs" if is_filtered else "unfiltered DACs"
    return Finding(
        "rounding",
        f"the generators have a noise floor above the band, like that of {dacs} of "
        f"{bits.value:.1f} ±{1.96 * bits.error:.1f} bits",
    )


def _within(measured: Measured, unit: Unit) -> tuple[str, str]:
    """Formats a measurement's magnitude and the half-width of its 95% interval."""
    size = format_quantity(abs(measured.value), unit, 2)
    return size, format_quantity(1.96 * measured.error, unit, 1)


def _designed(value: float, unit: Unit) -> str:
    return f", where the design has {format_quantity(value, unit, 2)}" if value else ""
