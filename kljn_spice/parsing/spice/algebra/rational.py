"""Ratios of polynomials in the Laplace variable s."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

MAX_ORDER = 24
NOT_RATIONAL = (
    "this Laplace expression is not a ratio of polynomials in s, so no lumped circuit has it. Fit "
    "one over your band, or use a line for a delay and an RL ladder for skin effect"
)


@dataclass(frozen=True)
class Rational:
    numerator: Polynomial
    denominator: Polynomial

    def __post_init__(self) -> None:
        if max(self.numerator.degree(), self.denominator.degree()) > MAX_ORDER:
            raise ValueError(f"the order in s is over {MAX_ORDER}. Split it over several sources")


S = Rational(Polynomial([0.0, 1.0]), Polynomial([1.0]))


def as_rational(value: object) -> Rational:
    if isinstance(value, float):
        return Rational(Polynomial([value]), Polynomial([1.0]))
    if isinstance(value, Rational):
        return value
    raise ValueError(NOT_RATIONAL)


def combine(function: str, arguments: Sequence[object]) -> Rational:
    """An operator or a function, applied to arguments of which one depends on s."""
    if function in ("+", "-") and len(arguments) == 1:
        arguments = [0.0, *arguments]
    if len(arguments) != 2:
        raise ValueError(NOT_RATIONAL)
    first, second = map(as_rational, arguments)
    a, b, c, d = first.numerator, first.denominator, second.numerator, second.denominator
    with np.errstate(all="ignore"):
        if function in ("+", "-"):
            c = c if function == "+" else -c
            return Rational(a + c, b) if b == d else Rational(a * d + c * b, b * d)
        if function in ("*", "/"):
            return Rational(a * c, b * d) if function == "*" else Rational(a * d, b * c)
        power = arguments[1]
        if function in ("**", "^", "pow", "pwr") and power in range(-MAX_ORDER, MAX_ORDER + 1):
            assert isinstance(power, float)
            top, bottom = (a, b) if power > 0 else (b, a)
            return Rational(top ** int(abs(power)), bottom ** int(abs(power)))
    raise ValueError(NOT_RATIONAL)
