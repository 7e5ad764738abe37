"""Numbers as engineers type them: 4k7, 1meg, 100 ft, 27C.

General unit libraries and SPICE itself misread several of these, so the grammar is our own. A
spelling with two plausible meanings is refused, never guessed. Failures are `ValueError`s whose
text completes the sentence "--option is X, but ...".
"""

import math
import re
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Unit:
    """A quantity's name, its SI symbol, and the lower-case spellings of that symbol."""

    quantity: str
    symbol: str
    spellings: tuple[str, ...] = ()
    # SPICE reads a capital M as milli, so it is ambiguous wherever mega is absurd.
    usually_small: bool = False


NUMBER = Unit("plain number", "")
RATIO = Unit("fraction or percentage", "")
DECIBEL = Unit("level in dB", "dB")
METRE = Unit("length", "m")
KELVIN = Unit("temperature", "K", ("kelvin", "k"))
OHM = Unit("resistance", "Ω", ("ohms", "ohm", "ω", "r"))
HERTZ = Unit("frequency", "Hz", ("hz",))
FARAD = Unit("capacitance", "F", ("f",), usually_small=True)
HENRY = Unit("inductance", "H", ("h",), usually_small=True)
COULOMB = Unit("charge", "C", ("c",), usually_small=True)
SECOND = Unit("time", "s", ("sec", "s"), usually_small=True)
AMPERE = Unit("current", "A", ("a",), usually_small=True)
VOLT = Unit("voltage", "V", ("v",), usually_small=True)
BIT_RATE = Unit("bit rate", "bit/s", ("bits/s", "bit/s", "b/s", "bps"))

# A parameter of a user's model, whose unit is not known.
ANY_UNIT = Unit("number", "", ("ohms", "ohm", "ω", "hz", "f", "h", "v", "a", "s"), True)

_PER_ROOT_HERTZ = ("/√hz", "/rthz", "/rt(hz)", "/sqrthz", "/sqrt(hz)", "/roothz", "/hz^0.5", "")
VOLTAGE_NOISE = Unit("noise density", "V/√Hz", tuple(f"v{s}" for s in _PER_ROOT_HERTZ), True)
CURRENT_NOISE = Unit("noise density", "A/√Hz", tuple(f"a{s}" for s in _PER_ROOT_HERTZ), True)

_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "meg": 6, "g": 9, "t": 12}
_FACTORS = {
    RATIO: {"": "1", "%": "0.01", "ppm": "1e-6"},
    DECIBEL: {"": "1", "db": "1"},
    METRE: {
        **{"": "1", "m": "1", "cm": "0.01", "mm": "0.001", "um": "1e-6", "km": "1e3", "k": "1e3"},
        **dict.fromkeys(("metre", "metres", "meter", "meters"), "1"),
        **dict.fromkeys(("ft", "feet", "foot"), "0.3048"),
        **dict.fromkeys(("in", "inch", "inches"), "0.0254"),
        **dict.fromkeys(("mi", "mile", "miles"), "1609.344"),
        "yd": "0.9144",
    },
}
_LOOKALIKES = str.maketrans(
    {"µ": "u", "μ": "u", "−": "-", "–": "-", "℃": "°C", "º": "°"}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
)
_NUMBER = re.compile(r"([+-]?)([.,]?[0-9][0-9.,_ ]*?)([eE][+-]?[0-9]{1,3})? ?([^0-9.,+\- ].*)?")
_LETTER_AS_POINT = re.compile(r"([+-]?[0-9]+)(meg|[fpnumkgr])([0-9]+) ?([^0-9]*)", re.IGNORECASE)
_LONGEST = 64


def parse_quantity(text: str, unit: Unit) -> float:
    """The value in SI units.

    >>> parse_quantity("4k7", OHM), parse_quantity("100 ft", METRE), parse_quantity("27C", KELVIN)
    (4700.0, 30.48, 300.15)
    """
    text = " ".join(text.translate(_LOOKALIKES).split())
    if coded := _LETTER_AS_POINT.fullmatch(text):
        text = "{}.{}{}{}".format(*coded.group(1, 3, 2, 4))
    parts = _NUMBER.fullmatch(text) if len(text) <= _LONGEST else None
    if parts is None:
        raise ValueError("that is not a number")
    sign, digits, exponent, suffix = parts.groups("")
    value = float(_convert(Decimal(sign + _plain_digits(digits) + exponent), suffix, unit))
    if not math.isfinite(value):
        raise ValueError("that is too large to be a number")
    return value


def _plain_digits(digits: str) -> str:
    """Drop the thousands separators, and turn a decimal comma into a point."""
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", digits):
        readings = f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
        raise ValueError(f"the comma may be decimal or mark thousands. Write {readings}")
    if re.fullmatch(r"[1-9][0-9]{0,2}([,_ ][0-9]{3})+(\.[0-9]*)?", digits):
        return re.sub(r"[,_ ]", "", digits)
    if re.fullmatch(r"[1-9][0-9]{0,2}([. ][0-9]{3})+,[0-9]+", digits):
        digits = re.sub(r"[. ]", "", digits)
    if not re.fullmatch(r"[0-9]*[.,]?[0-9]*", digits):
        raise ValueError("that is not a number")
    return digits.replace(",", ".")


def _convert(number: Decimal, suffix: str, unit: Unit) -> Decimal:
    suffix = suffix.replace(" ", "")
    if unit in _FACTORS:
        if suffix.lower() not in _FACTORS[unit]:
            raise ValueError(f"that is not a {unit.quantity}")
        return number * Decimal(_FACTORS[unit][suffix.lower()])
    if unit is KELVIN and suffix.lower() in ("c", "°c", "degc"):
        return number + Decimal("273.15")
    if unit is KELVIN and suffix.lower() in ("°f", "degf", "f"):
        return (number - 32) * 5 / 9 + Decimal("273.15")
    return number.scaleb(_power(suffix.removeprefix("°") if unit is KELVIN else suffix, unit))


def _power(suffix: str, unit: Unit) -> int:
    """The power of ten of the SI prefix in a number's `suffix`: 3 for "k" or "kOhm"."""
    symbol = next((s for s in unit.spellings if suffix.lower().endswith(s)), "")
    prefix = suffix[: len(suffix) - len(symbol)]
    if prefix.lower() not in _POWERS:
        raise ValueError(f"that is not a {unit.quantity}")
    if "f" in unit.spellings and suffix.lower() == "f":
        raise ValueError("F may be farad or femto. Write fF, or a plain number of farads")
    if unit is KELVIN and suffix == "k":
        raise ValueError("k may be kelvin or kilo. Write K for kelvin, or kK for thousands")
    sloppy = (unit in (HERTZ, BIT_RATE) and suffix != f"m{unit.symbol}") or suffix in (
        "mohm",
        "mohms",
    )
    if (prefix == "m" and sloppy) or (prefix == "M" and unit.usually_small):
        raise ValueError(
            f"{prefix} may be milli or mega. Write m{unit.symbol} for milli, or meg for mega"
        )
    return 6 if prefix == "M" else _POWERS[prefix.lower()]


def format_quantity(value: float, unit: Unit, digits: int = 4) -> str:
    """The value with an SI prefix, in a form that `parse_quantity` reads back.

    >>> format_quantity(4.7e-9, FARAD), format_quantity(0.1, METRE), format_quantity(1e16, KELVIN)
    ('4.7 nF', '10 cm', '1e+16 K')
    """
    value = float(f"{value:.{digits}g}")
    steps = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
    if unit is METRE:
        steps = {-3: "m", -2: "c", 0: "", 3: "k"}
    if unit.usually_small:
        steps = {power: prefix for power, prefix in steps.items() if power <= 3}
    fitting = [power for power in steps if float(f"1e{power}") <= abs(value) < 10.0 ** (power + 3)]
    power = max(fitting) if fitting and unit not in (NUMBER, RATIO, DECIBEL, KELVIN) else 0
    return f"{value / 10.0**power:.{max(digits, 3)}g} {steps[power]}{unit.symbol}".strip()
