"""Declares each user-settable parameter once, with its default, parser, limits and help text.

Command-line options, design file keys, sweep axes and the reference manual are made from these.

Each type of value (`Kind`) has a `parse` method, which takes what an option, a design file or a
Python caller gave. Its `ValueError` completes the sentence "--option is X, but ...".

Parameters are fields of plain dataclasses: every value needs our own parser and message, so a
validation library would add only its import time to `--help`.
"""

import difflib
import numbers
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Protocol

from kljn_spice.values.errors import InputError
from kljn_spice.values.units import ANY_UNIT, NUMBER, RATIO, Unit, format_quantity, parse_quantity


class Kind(Protocol):
    @property
    def metavar(self) -> str: ...
    def parse(self, value: Any) -> Any: ...
    def show(self, value: Any) -> str: ...


@dataclass(frozen=True)
class Number:
    """The parser of a parameter that is a real number in `unit`, from `low` to `high`.

    If `reason` is given, `low` itself is refused too, and the error message gives that reason.
    """

    unit: Unit
    low: float
    high: float
    reason: str = ""

    @property
    def metavar(self) -> str:
        spelt = {"Ω": "OHM", "m": "METRE", "K": "KELVIN", "": "X"}
        return spelt.get(self.unit.symbol, self.unit.symbol.upper().replace("√", "RT"))

    def parse(self, value: Any) -> float:
        number = _real(value, self.unit)
        if self.reason and number <= self.low:
            raise ValueError(f"{self.reason}. Use a value above {self.show(self.low)}")
        if number <= 0 < self.low:
            raise ValueError("it must be positive")
        if number < 0 == self.low:
            raise ValueError("it cannot be negative")
        if not self.low <= number <= self.high:
            raise ValueError(f"the limits are {self.show(self.low)} to {self.show(self.high)}")
        return number + 0.0

    def show(self, value: float) -> str:
        return format_quantity(value, self.unit, digits=6)


@dataclass(frozen=True)
class Count:
    """The parser of a parameter that is a whole number from `low` to `high`."""

    low: int
    high: int
    metavar = "N"

    def parse(self, value: Any) -> int:
        # Digits go straight to int, because a float would round a long seed.
        exact = re.fullmatch(r"[0-9]{1,30}", str(value).strip()) if _is_scalar(value) else None
        number = int(exact[0]) if exact else _real(value, NUMBER)
        if number != int(number):
            raise ValueError("it must be a whole number")
        if not self.low <= number <= self.high:
            raise ValueError(f"the limits are {self.show(self.low)} to {self.show(self.high)}")
        return int(number)

    def show(self, value: int) -> str:
        return str(value)


@dataclass(frozen=True)
class Name:
    """The parser of a parameter that is one of `choices`, typed in any case and punctuation.

    With no `choices`, any name is accepted here, and the code that uses the name must check it.
    """

    choices: tuple[str, ...] = ()
    metavar = "NAME"

    def parse(self, value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError("that is not a name")
        if not self.choices:
            return re.sub(r"[_ ]", "-", value.strip().lower())
        bare = re.sub(r"[-_ ./]", "", value.strip().lower())
        if bare not in self.choices:
            raise ValueError(f"there is no such choice. {suggest(bare, self.choices)}")
        return bare

    def show(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class Toggle:
    """The parser of a parameter that is true or false, or one of the extra words in `other`."""

    other: tuple[str, ...] = ()
    metavar = ""

    def parse(self, value: Any) -> bool | str:
        word = str(value).strip().lower()
        if word in self.other:
            return word
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise ValueError(f"it must be {' or '.join(('true', 'false', *self.other))}")
        return word in ("true", "yes", "on", "1")

    def show(self, value: bool | str) -> str:
        return str(value).lower()


@dataclass(frozen=True)
class Text:
    metavar = "TEXT"

    def parse(self, value: Any) -> str:
        if not isinstance(value, str) or len(value) > 1000:
            raise ValueError("it must be text of at most 1000 characters")
        # A byte that the terminal could not decode would make the text unwritable later.
        return value.encode(errors="replace").decode()

    def show(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class Several:
    """The parser of a list parameter, split at commas or semicolons. `item` parses each value."""

    item: Kind

    @property
    def metavar(self) -> str:
        return "NAME" if isinstance(self.item, Name) else f"{self.item.metavar},..."

    def parse(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            percentages = isinstance(self.item, Number) and self.item.unit is RATIO
            if percentages and re.fullmatch(r"\s*[+-]?[0-9]+,[0-9]+\s*%\s*", value):
                one, two = value.replace(",", "."), value.replace(",", "%,")
                raise ValueError(f"that may be one value or two. Write {one} or {two}")
            value = split_list(value)
        items = tuple(map(self.item.parse, value if isinstance(value, Iterable) else [value]))
        return tuple(dict.fromkeys(items)) if isinstance(self.item, Name) else items

    def show(self, value: tuple[Any, ...]) -> str:
        return ", ".join(map(self.item.show, value))


@dataclass(frozen=True)
class Assignments:
    """The parser of a parameter that sets named numbers, as `NAME=VALUE` pairs or a mapping.

    It gives a tuple of "name=value" strings, sorted by name.
    """

    metavar = "NAME=VALUE"
    number = Number(ANY_UNIT, -1e30, 1e30)

    def parse(self, value: Any) -> tuple[str, ...]:
        if isinstance(value, Mapping):
            value = list(_assignments(value))
        items = split_list(value) if isinstance(value, str) else value
        if not isinstance(items, Iterable):
            items = [items]
        found: dict[str, float] = {}
        for item in items:
            name, equals, number = (part.strip() for part in str(item).partition("="))
            name = name.lower().removeprefix("model.")
            if not equals or not re.fullmatch(r"([a-z]+\.)?[a-z_]\w*", name):
                raise ValueError("each must be a name and a number, as in gain=2")
            if name in found:
                raise ValueError(f"{name} is set twice")
            found[name] = self.number.parse(number)
        return tuple(f"{name}={found[name]!r}" for name in sorted(found))

    def show(self, value: tuple[str, ...]) -> str:
        return ", ".join(value)


def _assignments(table: Mapping[Any, Any]) -> Iterator[str]:
    """Yield a nested mapping as `name=value` strings: TOML's {"a": {"b": 1}} gives "a.b=1"."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from (f"{name}.{pair}" for pair in _assignments(value))
        else:
            yield f"{name}={value}"


def split_list(text: str) -> list[str]:
    """Split a list at semicolons if there are any (allowing decimal commas), or else at commas."""
    return [item.strip() for item in text.split(";" if ";" in text else ",") if item.strip()]


def suggest(name: str, choices: Collection[str]) -> str:
    """A hint for a mistyped name: the nearest choice, and all the choices if they are few.

    >>> suggest("alfa", ["alpha", "beta"])
    'Did you mean alpha? Choose from: alpha, beta'
    """
    nearest = difflib.get_close_matches(name[:100], choices, n=1, cutoff=0.5)
    hint = [f"Did you mean {nearest[0]}?"] if nearest else []
    listing = "Choose from: " + ", ".join(choices) if len(choices) <= 12 else "See --help"
    return " ".join([*hint, listing])


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str | numbers.Real) and not isinstance(value, bool)


def _real(value: Any, unit: Unit) -> float:
    if not _is_scalar(value) or value != value:
        raise ValueError("that is not a number")
    if isinstance(value, str):
        return parse_quantity(value, unit)
    if abs(value) > 1e300:
        raise ValueError("that is too large to be a number")
    return float(value)


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    kind: Kind
    group: str = ""
    help: str = ""
    # False where the value only changes how the waveforms are read or labelled.
    simulated: bool = False
    # For a non-ideal part: its name in a budget, or empty for its own.
    parasitic: str | None = None
    # For a number that has a limit: 1 if more of it is worse, and -1 if less is.
    worse: int = 0
    # The parameter from which this one's value is derived, unless this one is given.
    follows: str = ""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, value: Any) -> Any:
        if self.default is None and (value is None or str(value).strip().lower() == "none"):
            return None
        try:
            return self.kind.parse(value)
        except InputError:
            raise
        except ValueError as reason:
            shown = " ".join(str(value).split())[:60] or "empty"
            raise InputError(f"{self.flag} is {shown}, but {reason}.") from None

    def show(self, value: Any) -> str:
        return "none" if value is None else self.kind.show(value)

    @property
    def item_kind(self) -> Kind:
        """The parser of a single value: for a list parameter, the parser of each item."""
        return self.kind.item if isinstance(self.kind, Several) else self.kind


def declare(
    default: Any,
    kind: Kind,
    group: str,
    text: str,
    *,
    simulated: bool = True,
    parasitic: str | None = None,
    worse: int = 0,
    follows: str = "",
) -> Any:
    """A dataclass field for a user-settable parameter, with parser `kind` and help `text`.

    `group` is its heading in `--help`. The keywords become fields of its `Parameter`.
    """
    declared = (kind, group, text, simulated, parasitic, worse, follows)
    return field(default=default, metadata={"declared": declared})


@cache
def parameters(record: Any) -> dict[str, Parameter]:
    """Maps the name of each field that a dataclass made with `declare` to its `Parameter`.

    The dictionary is cached and shared, so do not change it.
    """
    return {
        f.name: Parameter(f.name, f.default, *f.metadata["declared"])
        for f in fields(record)
        if f.metadata
    }


def parse_fields(record: Any) -> None:
    """Parse and check each declared parameter of a frozen dataclass instance, in place."""
    for name, parameter in parameters(record.__class__).items():
        object.__setattr__(record, name, parameter.parse(getattr(record, name)))


def key_name(typed: str) -> str:
    """The field name for a command-line option or a design file's key.

    >>> key_name("--R-Low")
    'r_low'
    """
    return typed.strip().lstrip("-").lower().replace("-", "_")
