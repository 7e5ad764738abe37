"""Custom schemes: converts a user's `Scheme` subclass to a lookup table, and back."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.scheme_table import WORD, SchemeTable
from kljn_spice.link.protocol.schemes import SCHEMES, Scheme, schemes_of
from kljn_spice.values.arrays import Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import split_list
from kljn_spice.values.user_code import blame, load_named, names_code

# A built-in scheme's name, a subclass of `Scheme` or an instance of one, or FILE.py:CLASS.
GivenScheme = str | Scheme | type[Scheme]
GivenSchemes = GivenScheme | Sequence[GivenScheme]
_BITS = (0, 1)
# A rule that draws random numbers is all but sure to answer differently in this many tries.
_TRIES = 8


class _Tabulated(Scheme):
    def __init__(self, table: SchemeTable) -> None:
        self.name, self.states, self.keeps_unmixed = table.name, table.states, table.keeps_unmixed
        self._transitions = np.array(table.transitions, np.int8).reshape(-1, 2, 2)
        self._maps = np.array(table.maps, np.int8).reshape(-1, 2)

    def transition(self, state: Ints, alice_bit: Ints, bob_bit: Ints) -> Ints:
        return np.asarray(self._transitions[state, alice_bit, bob_bit])

    def bit_map(self, state: Ints, earlier_key: Ints | int) -> Ints:
        return np.asarray(self._maps[state, earlier_key])


def counted_schemes(design: Design) -> dict[str, Scheme]:
    """All of a design's schemes by name: the built-in ones, and then the custom ones."""
    every = [*schemes_of(design), *map(_from_text, design.custom_schemes)]
    return {scheme.name: scheme for scheme in every}


@lru_cache(maxsize=64)
def _from_text(text: str) -> Scheme:
    return _Tabulated(SchemeTable.parse(text))


def with_schemes(design: Design, given: GivenSchemes) -> Design:
    """Add the given custom schemes to a design. Any built-in ones given replace `design.scheme`."""
    names, tables = [], dict[str, SchemeTable]()
    for each in _loaded(given):
        if isinstance(each, str) or type(each) in map(type, SCHEMES.values()):
            names.append(each if isinstance(each, str) else each.name)
            continue
        table = _tabulate(each)
        while table.name.lower() in SCHEMES or table.name in tables:
            table = replace(table, name=f"my_{table.name}")
        tables[table.name] = table
    if names:
        design = design.replace(scheme=names)
    if not tables:
        return design
    held = {table.name: table for table in map(SchemeTable.parse, design.custom_schemes)}
    return design.replace(custom_schemes=list(map(str, (held | tables).values())))


def _loaded(given: GivenSchemes) -> Iterator[str | Scheme]:
    if isinstance(given, str) or not isinstance(given, Sequence):
        given = [given]
    for each in given:
        parts: Sequence[Any] = split_list(each) if isinstance(each, str) else [each]
        for part in parts:
            if isinstance(part, str) and not names_code(part):
                yield part
                continue
            found = load_named("scheme", part, "class") if isinstance(part, str) else part
            if isinstance(found, type) and issubclass(found, Scheme):
                found = _call(found, found)
            if not isinstance(found, Scheme):
                name = getattr(found, "__name__", repr(found))[:60]
                raise InputError(f"{name} is no scheme. Make yours a subclass of Scheme or Flip.")
            yield found


def _tabulate(scheme: Scheme) -> SchemeTable:
    kind, states = type(scheme), scheme.states
    start = f"The scheme {kind.__name__}"
    for method in ("kept", "key_bits"):
        if getattr(kind, method) is not getattr(Scheme, method):
            raise InputError(
                f"{start} has its own {method}, but a scheme of yours may change only name, "
                "states, keeps_unmixed, transition and bit_map."
            )
    if not isinstance(states, tuple | list) or len(states) not in (1, 2):
        raise InputError(f"{start} has the states {states!r}, but it needs a tuple of one or two.")
    if bad := [word for word in (scheme.name, *states) if not re.fullmatch(WORD, str(word))]:
        raise InputError(f"{start} has the name {bad[0]!r}. Use up to 40 letters, digits, - and _.")
    places = range(len(states))
    table = SchemeTable(
        str(scheme.name),
        tuple(map(str, states)),
        tuple(_answers(scheme, "transition", places, places, _BITS, _BITS)),
        tuple(_answers(scheme, "bit_map", _BITS, places, _BITS)),
        bool(scheme.keeps_unmixed),
    )
    try:
        return SchemeTable.parse(str(table))
    except ValueError as reason:
        raise InputError(f"{start} cannot be used: {reason}.") from None


def _answers(
    scheme: Scheme, method: str, allowed: Sequence[int], *inputs: Sequence[int]
) -> Iterator[int]:
    """Tabulate a scheme's `method`: yield its result for every combination of `inputs`.

    Raises `InputError` if a result is not in `allowed`, or varies from call to call.
    """
    for arguments in itertools.product(*inputs):
        call = f"{type(scheme).__name__}.{method}{arguments}"
        rule, numbers = getattr(scheme, method), list(map(np.int64, arguments))
        first, *others = (np.asarray(_call(type(scheme), rule, *numbers)) for _ in range(_TRIES))
        if first.size != 1 or first.item() not in allowed:
            choices = " or ".join(map(str, allowed))
            raise InputError(f"{call} returned {str(first)[:60]}, but it must return {choices}.")
        if not all(np.array_equal(first, other) for other in others):
            raise InputError(f"{call} gives varying answers, but it may use only its arguments.")
        yield int(first.item())


def _call(kind: type, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        place = blame(error) or kind.__name__
        raise InputError(f"{place}: the scheme {kind.__name__} failed: {error!r}") from error
