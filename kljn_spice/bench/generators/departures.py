"""Thresholds and warnings for captured generators that are not the noise that secrecy assumes.

A long capture always shows some deviation. One counts only if it exceeds `CERTAIN` standard errors,
and could remove a notable fraction of Eve's equivocation about a mixed period.
"""

import math
from collections.abc import Sequence

from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.board import resistor_names
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES

# In standard errors. A capture gets some tens of tests, and a sound one should pass them all.
CERTAIN = 4.5
NOTABLE_LOSS = 0.02


def new_departure(code: str, loss: float, message: str) -> Finding:
    """A finding for a generator fault that could remove a fraction `loss` of Eve's equivocation."""
    return Finding(code, message, values={"loss": loss})


def matters(departure: Finding) -> bool:
    return bool(departure.values["loss"] > NOTABLE_LOSS)


def generators_in_words(design: Design, names: Sequence[str]) -> str:
    """A phrase that lists the named generators, or just "the generators" if all are named."""
    if len(names) == len(PARTIES) * len(design.bank):
        return "the generators"
    *others, last = names
    return f"{', '.join(others)} and {last} generators" if others else f"{last} generator"


def generator_name(design: Design, party: int, resistor: int) -> str:
    return f"{PARTIES[party].capitalize()}'s {resistor_names(len(design.bank))[resistor]}"


def loss_from(squared_separation: float) -> float:
    """The fraction of her equivocation that Eve loses to a statistic that tells LH from HL.

    The argument is d², the squared distance between the statistic's two means in standard
    deviations. The formula is exact for small d².

    >>> round(loss_from(0.11), 3)
    0.02
    """
    return -math.expm1(-squared_separation / (8 * math.log(2)))
