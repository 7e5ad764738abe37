"""Which simulator a library was written for.

Every construct is read in every dialect. The dialect decides only what the few that are spelt alike
mean: `^`, a power of a negative number, the condition of `if()`, and a MOSFET's level.
"""

import re

from kljn_spice.parsing.spice.cards import Card

DIALECTS = NGSPICE, PSPICE, LTSPICE = "ngspice", "pspice", "ltspice"
GATES = ("buf", "inv", "and", "or", "xor", "schmitt", "schmtbuf", "schmtinv")
_ONLY_LTSPICE = re.compile(
    r"^[bcilv].* (rser|lser|rpar|cpar) ?=|^\.model .*\b(vfwd|vser|lser|mfg) ?=| noiseless\b"
    rf"|^[beg].* laplace ?=|^a\S*( \S+){{8}} ({'|'.join(GATES)})\b",
    re.IGNORECASE,
)
_ONLY_PSPICE = re.compile(
    r"^\.model \S+ ([vi]switch|res|cap|ind|trn|lpnp|ako:)|^[eg].* laplace ?\{| \$g_", re.IGNORECASE
)


def dialect_of(cards: list[Card], stated: str) -> str:
    """A file's own constructs outweigh what was stated. LTspice reads PSpice's too."""
    if any(_ONLY_LTSPICE.search(card.text) for card in cards):
        return LTSPICE
    if stated == NGSPICE and any(_ONLY_PSPICE.search(card.text) for card in cards):
        return PSPICE
    return stated
