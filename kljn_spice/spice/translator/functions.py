"""Evaluates SPICE operators and functions, or rewrites them with the ones that ngspice has.

It also does arithmetic on ratios of polynomials in the Laplace variable s.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

MAX_EXPRESSION = 200_000
# A number, or the text of an expression that ngspice has to work out as it runs.
Term = float | str
_INFIX: dict[str, Callable[..., Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne},
    **{"&&": lambda a, b: bool(a and b), "||": lambda a, b: bool(a or b)},
}
_LIKE_PYTHON = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log log10 sqrt"
_OF_ONE: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in (*_LIKE_PYTHON.split(), "floor", "ceil")},
    **{"abs": abs, "nint": round, "sgn": lambda x: (x > 0) - (x < 0)},
}
_OF_TWO: dict[str, Callable[..., Any]] = {
    "min": min,
    "max": max,
    # As in ngspice's B source, which drops the sign in the first and keeps it in the second.
    "pow": lambda x, y: abs(x) ** y,
    "pwr": lambda x, y: math.copysign(abs(x) ** y, x),
}
# Formulas for the other functions, by name and number of arguments, which are x, y and z.
DEFINED = {
    ("+", 1): "x",
    ("-", 1): "0 - x",
    ("!", 1): "x <= 0.5",
    ("~", 1): "x <= 0.5",
    ("&", 2): "x > 0.5 && y > 0.5",
    ("|", 2): "x > 0.5 || y > 0.5",
    ("xor", 2): "(x > 0.5) != (y > 0.5)",
    ("<>", 2): "x != y",
    ("%", 2): "x - y * int(x / y)",
    ("ln", 1): "log(x)",
    ("sqr", 1): "x * x",
    ("sign", 1): "sgn(x)",
    ("arcsin", 1): "asin(x)",
    ("arccos", 1): "acos(x)",
    ("arctan", 1): "atan(x)",
    ("atan2", 2): "y > 0 ? atan(x / y) : y < 0 ? atan(x / y) + (x < 0 ? -pi : pi) : sgn(x) * pi/2",
    ("hypot", 2): "sqrt(x * x + y * y)",
    ("int", 1): "sgn(x) * floor(abs(x))",
    ("round", 1): "sgn(x) * floor(abs(x) + 0.5)",
    ("u", 1): "x > 0",
    ("half_step", 1): "(1 + sgn(x)) / 2",
    ("stp", 1): "x > 0",
    ("u2", 1): "min(max(x, 0), 1)",
    ("uramp", 1): "max(x, 0)",
    ("buf", 1): "x > 0.5",
    ("inv", 1): "x <= 0.5",
    **{(f"{name}0", 1): f"x {sign} 0" for name, sign in (("eq", "=="), ("ne", "!="))},
    **{(f"{n}0", 1): f"x {s} 0" for n, s in (("gt", ">"), ("lt", "<"), ("ge", ">="), ("le", "<="))},
    ("limit", 3): "min(max(x, min(y, z)), max(y, z))",
    ("pwrs", 2): "pwr(x, y)",
    # LTspice's power is the real part, and so keeps the sign for an odd exponent.
    ("real_power", 2): "y != floor(y) ? pow(max(x, 0), y) : signed_power(x, y)",
    ("signed_power", 2): "y != floor(y) ? pow(sqrt(x), 2 * y) : y % 2 ? pwr(x, y) : pow(x, y)",
    # Soft limits at y, rounded by a parabola over z on either side.
    ("uplim", 3): "min(x, y) - sqr(max(z - abs(x - y), 0)) / (4 * max(z, 1e-30))",
    ("dnlim", 3): "max(x, y) + sqr(max(z - abs(x - y), 0)) / (4 * max(z, 1e-30))",
}
# Random tolerance functions, each with its nominal value.
NOMINAL = {("agauss", 3): "x", ("gauss", 3): "x", ("aunif", 2): "x", ("unif", 2): "x"}
NOMINAL |= {("limit", 2): "x", ("mc", 2): "x", ("gauss", 1): "0", ("flat", 1): "0"}
MAX_ORDER = 24
NOT_RATIONAL = (
    "this Laplace expression is not a ratio of polynomials in s, so no lumped circuit has it. Fit "
    "one over your band, or use a line for a delay and an RL ladder for skin effect"
)


def written(term: Term) -> str:
    """A number or an expression as ngspice text, with a negative number in brackets."""
    return term if isinstance(term, str) else f"({term!r})" if term < 0 else repr(term + 0.0)


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("a value is too large to be a number. Correct it")
    return value


def apply(function: str, arguments: Sequence[Term]) -> Term | None:
    """Apply an ngspice function or operator, or return None if there is no such function.

    The result is a number if all the arguments are numbers, and otherwise an expression.
    """
    known = {1: _OF_ONE, 2: _INFIX | _OF_TWO}.get(len(arguments), {})
    if function not in known:
        return None
    if not any(isinstance(argument, str) for argument in arguments):
        try:
            return finite(float(known[function](*arguments)))
        except (ArithmeticError, ValueError):
            shown = " and ".join(f"{argument:g}" for argument in arguments)
            raise ValueError(f"`{function}` has no value for {shown}. Correct it") from None
    parts = list(map(written, arguments))
    if function in _INFIX:
        return bounded(f"({parts[0]} {function} {parts[1]})")
    return bounded(f"{function}({', '.join(parts)})")


def bounded(text: str) -> str:
    if len(text) > MAX_EXPRESSION:
        raise ValueError(f"an expression grows past {MAX_EXPRESSION:,} characters. Split it")
    return text


def table(argument: Term, points: Sequence[Term], *, extrapolate: bool = False) -> Term:
    """Interpolate linearly in `points` (x, y, x, y, ...), by default constant beyond the ends.

    >>> table(1.5, [1.0, 10.0, 2.0, 20.0]), table(9.0, [1.0, 10.0, 2.0, 20.0])
    (15.0, 20.0)
    >>> table(9.0, [1.0, 10.0, 2.0, 20.0], extrapolate=True)
    90.0
    """
    xs, ys = corners(points)
    if len(xs) == 1:
        return ys[0]
    if not isinstance(argument, str):
        if extrapolate and not xs[0] <= argument <= xs[-1]:
            end = slice(2) if argument < xs[0] else slice(-2, None)
            (x0, x1), (y0, y1) = xs[end], ys[end]
            return y0 + (argument - x0) * (y1 - y0) / (x1 - x0)
        return float(np.interp(argument, xs, ys))
    if not extrapolate:
        argument = f"min(max({argument}, {written(xs[0])}), {written(xs[-1])})"
    pairs = ", ".join(f"{x!r}, {y!r}" for x, y in zip(xs, ys, strict=True))
    return bounded(f"pwl({argument}, {pairs})")


def corners(points: Sequence[Term]) -> tuple[list[float], list[float]]:
    """Split a lookup table's `points` (x, y, x, y, ...) into (xs, ys), with xs strictly rising."""
    numbers = [point for point in points if isinstance(point, float)]
    if len(numbers) != len(points) or len(numbers) % 2 or not numbers:
        raise ValueError("a table needs pairs of constant values. Correct it")
    xs, ys = numbers[::2], numbers[1::2]
    if xs[0] > xs[-1]:
        xs, ys = xs[::-1], ys[::-1]
    if xs != sorted(xs):
        raise ValueError("the table's inputs are not in order. Sort them")
    for n in range(1, len(xs)):
        # ngspice needs rising inputs, and reads only eleven digits of them.
        xs[n] = max(xs[n], xs[n - 1] + 1e-9 * (abs(xs[n - 1]) or xs[-1] - xs[0] or 1))
    return xs, ys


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
    """Apply +, -, *, / or an integer power to ratios of polynomials in the Laplace variable s."""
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
