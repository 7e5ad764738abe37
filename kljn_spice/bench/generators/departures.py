"""How a generator can depart from what secrecy assumes, and how much that could leak.

A long capture always shows some departure. So one counts only if it is both *certain* and could
take a notable share of Eve's doubt about a mixed period.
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
    """A departure that is certain. `loss` is the share of Eve's doubt that it could take."""
    return Finding(code, message, values={"loss": loss})


def matters(departure: Finding) -> bool:
    return bool(departure.values["loss"] > NOTABLE_LOSS)


def generators_in_words(design: Design, names: Sequence[str]) -> str:
    """These generators by name, or just "the generators" if they are all there are."""
    if len(names) == len(PARTIES) * len(design.bank):
        return "the generators"
    *others, last = names
    return f"{', '.join(others)} and {last} generators" if others else f"{last} generator"


def generator_name(design: Design, party: int, resistor: int) -> str:
    return f"{PARTIES[party].capitalize()}'s {resistor_names(len(design.bank))[resistor]}"


def loss_from(squared_separation: float) -> float:
    """The share of her doubt that Eve loses to evidence of this d². It is exact for a small one.

    >>> round(loss_from(0.11), 3)
    0.02
    """
    return -math.expm1(-squared_separation / (8 * math.log(2)))
