"""A custom scheme as a lookup table, which is the form in which a design stores it.

Caches, worker processes and saved results then need none of the user's code. As text, a table is
its name, states, next states, maps, and the periods that it keeps (all or mixed). This is Flip:

    name:Normal/Flip:00101101:0011:all

The next states are indexed by (state, Alice's bit, Bob's bit). The maps, which say whether 0 is
sent with L (0) or H (1), are indexed by (state, bit of an earlier key). In both, the last index
changes fastest.
"""

import re
from dataclasses import dataclass
from typing import Any, Self

WORD = r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}"
_TABLE = re.compile(rf"({WORD}):({WORD}(?:/{WORD})?):([01]+):([01]+):(all|mixed)")


@dataclass(frozen=True)
class SchemeTable:
    name: str
    states: tuple[str, ...]
    transitions: tuple[int, ...]
    maps: tuple[int, ...]
    keeps_unmixed: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse a scheme table from its text form.

        >>> SchemeTable.parse("mine:Normal/Flip:00101101:0011:all").maps
        (0, 0, 1, 1)
        """
        if not (found := _TABLE.fullmatch(text)):
            raise ValueError("that is no scheme's table. Give a class as --scheme FILE.py:CLASS")
        name, states, transitions, maps, kept = found.groups()
        moves, bits = (tuple(map(int, digits)) for digits in (transitions, maps))
        table = cls(name, tuple(states.split("/")), moves, bits, kept == "all")
        size = len(table.states)
        if (len(moves), len(bits)) != (4 * size, 2 * size) or max(moves) >= size:
            raise ValueError(f"its table does not suit {size} state(s)")
        if size > 1 and bits[::2] != bits[1::2]:
            raise ValueError("a scheme that has two states cannot also use an earlier key")
        return table

    def __str__(self) -> str:
        digits = ("".join(map(str, values)) for values in (self.transitions, self.maps))
        kept = "all" if self.keeps_unmixed else "mixed"
        return ":".join([self.name, "/".join(self.states), *digits, kept])


@dataclass(frozen=True)
class SchemeText:
    """The parser and formatter for a parameter whose value is a `SchemeTable` as text."""

    metavar = "TABLE"

    def parse(self, value: Any) -> str:
        return str(SchemeTable.parse(str(value).strip()))

    def show(self, value: str) -> str:
        return value
