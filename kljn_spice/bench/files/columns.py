"""Parses a column's name and unit from the heading that an instrument wrote."""

import re
from dataclasses import dataclass, field

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}

_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9}

_SPELLINGS = {"s": "s|sec|secs|seconds?", "V": "v|volts?", "A": "a|amps?|amperes?"}

_UNIT = re.compile("({})({})".format("|".join(_PREFIXES), "|".join(_SPELLINGS.values())), re.I)

# In seconds. These units apply only to a time column, since V_min and ch_d are channel names.
_OTHER_TIME_UNITS = {
    "nanos": 1e-9,
    "micros": 1e-6,
    "millis": 1e-3,
    "sek|sekunden?|secondes?|segundos?|秒": 1.0,
    "mins?|minutes?|minuten|minutos?|分": 60.0,
    "h|hrs?|hours?|std|stunden?|heures?|horas?": 3600.0,
    "d|days?|tage?|jours?": 86400.0,
}

_NAME_AND_UNIT = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(?:^|\s)in\s+(\S+)|/\s*(\w+))")
_TRAILING_UNIT = re.compile(r"(.*?\S)[\s_]+(\w+)")

# As in V(out) and I(R1), where the brackets hold a node and no unit.
_SPICE_VECTOR = re.compile(r"(v|i[a-z]?)\(.*\)", re.IGNORECASE)

# Placeholders that a row of units uses for a column with no unit.
_NO_UNIT = ("", "-", "sequence", "value", "index")


@dataclass(frozen=True)
class Column:
    """The name and unit of one column of a table.

    `unit` is s, V, A or empty, and multiplying by `scale` converts the values to that unit. `label`
    is the heading's unit text when it is none of these units.
    """

    name: str = ""
    unit: str = ""
    scale: float = 1.0
    label: str = field(default="", repr=False)


def time_unit(word: str) -> float | None:
    """The length in seconds of the time unit named by `word`, or None for any other word.

    >>> time_unit("min"), time_unit("µs"), time_unit("mV")
    (60.0, 1e-06, None)
    """
    word = word.strip("()[]. ")
    if (column := named_column("", word)).unit == "s":
        return column.scale
    return next((s for w, s in _OTHER_TIME_UNITS.items() if re.fullmatch(w, word, re.I)), None)


def is_unit(cell: str) -> bool:
    bare = cell.strip("()[] ")
    is_bracketed = cell[:1] in ("(", "[") and cell[-1:] in (")", "]")
    return is_bracketed or bare.lower() in _NO_UNIT or bool(_UNIT.fullmatch(bare))


def named_column(name: str, unit: str) -> Column:
    """Parses a heading and its unit text into a `Column`.

    >>> named_column("Channel A (Input 1) (mV)", ""), named_column("v(a)", "").name
    (Column(name='Channel A (Input 1)', unit='V', scale=0.001), 'v(a)')
    """
    name = name.translate(str.maketrans("（）［］", "()[]"))
    parts = None if _SPICE_VECTOR.fullmatch(name) else _NAME_AND_UNIT.fullmatch(name)
    own = "".join(parts.groups("")[1:]).strip() if parts else ""
    if parts and _UNIT.fullmatch(own):
        name, unit = parts[1], own
    elif (bare := without_unit(name)) != name:
        last = name[len(bare) :].lstrip("_ \t")
        # A bare V or A may be part of a name such as ch_a, and changes no value anyway.
        if len(last) > 1 or last.lower() == "s":
            unit = last
    found = _UNIT.fullmatch(unit.strip("()[] "))
    if not found or found[1].lower() not in _PREFIXES:
        label = unit.strip("()[] ")
        return Column(name, label=own if label.lower() in _NO_UNIT else label)
    symbol = next((s for s, words in _SPELLINGS.items() if re.fullmatch(words, found[2], re.I)), "")
    return Column(name, symbol, _PREFIXES[found[1].lower()])


def channel_name(stored: str, column: Column) -> str:
    """A channel's name: as stored, or without its unit if the values are rescaled to SI units."""
    return stored if column.scale == 1 else column.name


def without_unit(name: str) -> str:
    """The name without any unit that follows a space or an underscore.

    >>> without_unit("ch1_mV"), without_unit("TIME ms"), without_unit("in_pa")
    ('ch1', 'TIME', 'in_pa')
    """
    parts = _TRAILING_UNIT.fullmatch(name)
    if parts is None or not _UNIT.fullmatch(parts[2]) or re.fullmatch(r"[npk]a|[NPK]A|S", parts[2]):
        return name
    return parts[1]
