"""Parses the values of a sweep's parameters: `a,b,c`, `from:to:count` or `from:to:count:log`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.link.design.settings import SETTINGS
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Count, Number, Parameter, key_name, split_list, suggest

MAX_POINTS = 10_000
Axes = dict[str, tuple[Any, ...]]


def parse_vary(options: Iterable[str]) -> Axes:
    """The axes of a sweep, from `NAME=VALUES` options.

    >>> parse_vary(["length=1m:100m:3:log", "alpha=5,10"])
    {'length': (1.0, 10.0, 100.0), 'alpha': (5.0, 10.0)}
    """
    pairs = []
    for option in options:
        name, equals, values = option.partition("=")
        if not equals:
            raise InputError(f"--vary is {option[:60]}, but it must be NAME=VALUES: alpha=5,10.")
        pairs.append((name, values))
    return parse_axes(pairs)


def parse_axes(vary: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> Axes:
    """Maps each swept parameter's name to its parsed values, with repeats dropped.

    The values in `vary` are a sequence, or text such as "5,10" or "1m:100m:3:log".
    """
    axes: Axes = {}
    pairs = vary.items() if isinstance(vary, Mapping) else vary
    for typed, values in pairs:
        name = key_name(typed)
        if name in SETTINGS:
            raise InputError(f"--vary takes design parameters, but {typed} is a run setting.")
        if name not in PARAMETERS:
            hint = suggest(name, PARAMETERS)
            raise InputError(f"--vary names {typed[:60]}, which is no design parameter. {hint}.")
        if name in axes:
            raise InputError(f"--vary names {typed} twice. Put its values in one list.")
        parameter = PARAMETERS[name]
        if isinstance(values, str):
            is_range = ":" in values and isinstance(parameter.kind, Number | Count)
            values = _range(parameter, values) if is_range else split_list(values)
        try:
            axes[name] = tuple(dict.fromkeys(map(parameter.parse, values)))
        except InputError as error:
            raise InputError(f"In --vary (a,b,c or from:to:count): {error}") from None
        if not axes[name]:
            raise InputError(f"--vary gives {typed} no values.")
    if (points := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"The sweep has {points:,} points, but the limit is {MAX_POINTS:,}.")
    return axes


def _range(parameter: Parameter, text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    start = f"--vary {parameter.name} is {text[:60]}, but"
    if len(parts) not in (3, 4) or "".join(parts[3:]).lower() not in ("", "log", "lin"):
        raise InputError(f"{start} a range is from:to:count or from:to:count:log.")
    first, last = map(parameter.parse, parts[:2])
    if first is None or last is None:
        raise InputError(f"{start} both ends of a range must be numbers.")
    try:
        count = Count(2, MAX_POINTS).parse(parts[2])
    except ValueError:
        raise InputError(f"{start} the count must be a whole number, 2 to {MAX_POINTS}.") from None
    fractions = [n / (count - 1) for n in range(count)]
    if parts[-1].lower() != "log":
        values = [first * (1 - fraction) + last * fraction for fraction in fractions]
    elif min(first, last) > 0:
        values = [first ** (1 - fraction) * last**fraction for fraction in fractions]
    else:
        raise InputError(f"{start} a log range needs positive ends.")
    whole = isinstance(parameter.kind, Count)
    return [round(value) if whole else float(f"{value:.12g}") for value in values]
