"""Which simulator a model was written for, and what its expressions then mean.

Every construct is read in every dialect. The dialect decides only the few that are spelt alike but
mean different things: some operators and functions, a switch's negative hysteresis, and a MOSFET's
level.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from kljn_spice.spice.translator.cards import FROM_LTSPICE, Card
from kljn_spice.spice.translator.expressions import CARET_AS_POWER, CARET_AS_XOR, NUMPARAM, Grammar

NGSPICE, PSPICE, LTSPICE = "ngspice", "pspice", "ltspice"
# As a design's `model_syntax`, NGSPICE lets the dialect be detected, and PLAIN forces ngspice's.
PLAIN = "plain"
SYNTAXES = (NGSPICE, PSPICE, LTSPICE, PLAIN)
GATES = ("buf", "inv", "and", "or", "xor", "schmitt", "schmtbuf", "schmtinv")

_ONLY_LTSPICE = re.compile(
    r"^[bcilv].* (rser|lser|rpar|cpar|flux) ?=|^d.* n ?=| noiseless\b"
    r"|^\.model .*\b(vfwd|vser|lser|mfg) ?=|^\.model \S+ sw\b.*\b(level|ilimit) ?="
    rf"|^[beg].* laplace ?=|^a\S*( \S+){{8}} ({'|'.join(GATES)})\b"
)
_ONLY_PSPICE = re.compile(
    r"^\.model \S+ ([vi]switch|res|cap|ind|trn|lpnp|ako:)|^[eg].* laplace ?\{| \$g_"
)
# PSpice and LTspice have if() and single & and |, and ngspice has neither.
_IF, _OWN_IF = re.compile(r"(?<![\w.])if ?\("), re.compile(r"^\.func if ?\(")
_SINGLE_LOGIC = re.compile(r"[={].*(?<![&|])[&|](?![&|])")
_PSPICE_HABITS = re.compile(r"\bparams:|^[eg].* value ?=? ?\{")


@dataclass(frozen=True)
class Rules:
    """How one SPICE dialect reads expressions: its operator precedence and what its names mean.

    `meanings` maps an operator or a function, such as ^, to the translator's function for it.
    """

    grammar: Grammar
    meanings: Mapping[str, str]


# ngspice has two evaluators, which disagree: one for parameters, and one for what is worked out as
# the circuit runs. Our own formulas are written for the second.
SOURCE_RULES = Rules(CARET_AS_POWER, {"^": "pow", "**": "pow", "!": "eq0", "u": "half_step"})
_PARAMETER_RULES = Rules(
    NUMPARAM, {"^": "pow", "**": "pow", "!": "eq0", "pow": "signed_power", "pwr": "pow"}
)
_FOREIGN_RULES = {
    PSPICE: Rules(CARET_AS_XOR, {"^": "xor", "**": "pow", "pwr": "pow"}),
    LTSPICE: Rules(
        CARET_AS_XOR, {"^": "xor", "**": "real_power", "pow": "real_power", "pwr": "pow"}
    ),
}


def rules_of(dialect: str, *, behavioural: bool) -> Rules:
    if dialect != NGSPICE:
        return _FOREIGN_RULES[dialect]
    return SOURCE_RULES if behavioural else _PARAMETER_RULES


def dialect_of(cards: Iterable[Card], syntax: str) -> str:
    """The SPICE dialect in which to read a model: "ngspice", "pspice" or "ltspice".

    A `syntax` of "pspice" or "ltspice" forces that dialect, and "plain" forces ngspice's. With
    "ngspice", the default, the dialect is detected from the cards.
    """
    if syntax != NGSPICE:
        return NGSPICE if syntax == PLAIN else syntax
    texts = [card.text.lower() for card in cards]

    def shows(sign: re.Pattern[str]) -> bool:
        return any(map(sign.search, texts))

    # LTspice reads PSpice's constructs too, so its own come first.
    if shows(_ONLY_LTSPICE) or FROM_LTSPICE in texts:
        return LTSPICE
    if shows(_ONLY_PSPICE):
        return PSPICE
    if shows(_SINGLE_LOGIC) or (shows(_IF) and not shows(_OWN_IF)):
        return PSPICE if shows(_PSPICE_HABITS) else LTSPICE
    return NGSPICE
