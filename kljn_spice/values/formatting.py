"""How rates, fractions and durations are written, in tables, plots and pages alike."""

import math
import re

from kljn_spice.values.units import BIT_RATE, format_quantity


def printable(text: str) -> str:
    """The text with control characters replaced by spaces, so that it cannot disturb a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)


def scientific(value: float | None, digits: int = 3) -> str:
    """Format a number in scientific notation with a short exponent, or None as a dash.

    >>> scientific(0.02604), scientific(None)
    ('2.60e-2', '-')
    """
    if value is None:
        return "-"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}" if value else "0"


def exact(value: float | None, digits: int = 3) -> str:
    """Format a theoretical error rate. Zero can only be underflow, and is shown as "< 1e-280"."""
    return "< 1e-280" if value is not None and value < 1e-280 else scientific(value, digits)


def rate(value: float | None, low: float | None, high: float | None, events: str = "errors") -> str:
    """Format a measured rate with its confidence interval, or as an upper bound if it is zero.

    >>> rate(0.026, 0.019, 0.034), rate(0, 0, 0.0018)
    ('2.6e-2 (1.9e-2 to 3.4e-2)', '< 1.8e-3 (no errors)')
    """
    if value is None or low is None or high is None:
        return "-"
    if not value and high > 0.5:
        return f"unknown (no {events})"
    if not value:
        return f"< {scientific(high, 2)} (no {events})"
    digits = 3 if high - low < 0.2 * value else 2
    return "{} ({} to {})".format(*(scientific(x, digits) for x in (value, low, high)))


def percent(value: float | None, low: float | None = None, high: float | None = None) -> str:
    """A fraction in percent, with its interval if it has one.

    >>> percent(0.0273, 0.023, 0.032), percent(0.5)
    ('2.7% ±0.5', '50.0%')
    """
    if value is None:
        return "-"
    if low is None or high is None or low == high:
        return f"{value:.1%}"
    reach = 100 * max(high - value, value - low)
    if reach > 10:
        return f"{value:.0%} ({low:.0%} to {high:.0%})"
    decimals = 1 if reach >= 0.1 else 2
    return f"{value:.{decimals}%} ±{reach:.{decimals}f}"


def times(factor: float) -> str:
    """Format a factor to two significant digits.

    >>> times(1.47), times(853.0), times(4.2e7)
    ('1.5', '850', '4.2e7')
    """
    return f"{float(f'{factor:.2g}'):,g}" if 0.01 <= factor < 1e5 else scientific(factor, 2)


def ratio(factor: float) -> str:
    """Format a factor to two decimals if it is near 1, and otherwise to two significant digits.

    >>> ratio(1.003), ratio(1.472), ratio(853.0)
    ('1.00', '1.47', '850')
    """
    return f"{factor:.2f}" if 0.1 <= factor < 2 else times(factor)


def by_fraction(fraction: float) -> str:
    """Format a relative change to follow the word "by": a percentage, or a factor if it is large.

    >>> by_fraction(0.0234), by_fraction(0.996), by_fraction(119719.22)
    ('2.3%', '99.6%', 'a factor of 1.2e5')
    """
    return f"{fraction:.1%}" if fraction < 1 else f"a factor of {times(1 + fraction)}"


def bit_rate(value: float | None) -> str:
    """A rate in bit/s, never with the prefix milli, which would be read as mega.

    >>> bit_rate(0.0176), bit_rate(18700)
    ('0.0176 bit/s', '18.7 kbit/s')
    """
    if value is None:
        return "-"
    return f"{value:.3g} bit/s" if value < 1 else format_quantity(value, BIT_RATE, 3)


def duration(seconds: float) -> str:
    """A length of time, to two digits and in a unit that suits it.

    >>> duration(47), duration(4000), duration(3e5)
    ('47 seconds', '67 minutes', '3.5 days')
    """
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, length = next(((n, s) for n, s in units if seconds >= 2 * s), ("seconds", 1))
    return f"{float(f'{seconds / length:.2g}'):,g} {name}"


def rounded_down(value: float) -> float:
    """The value, rounded down to 1, 2 or 5 times a power of ten.

    >>> rounded_down(384.0)
    200.0
    """
    decade = 10.0 ** math.floor(math.log10(value))
    return max(step for step in (1, 2, 5) if step * decade <= value * (1 + 1e-9)) * decade
