"""What a design has to achieve, and how far its parts may stray."""

from dataclasses import dataclass

from kljn_spice.parsing.kinds import Count, Number
from kljn_spice.parsing.parameter import declare, parameters, parse_fields
from kljn_spice.parsing.units import NUMBER, RATIO

_GROUP = "Targets"


@dataclass(frozen=True, kw_only=True)
class Targets:
    # fmt: off
    target_ber: float = declare(1e-6, Number(NUMBER, 1e-100, 0.49), _GROUP,
        "The highest bit error rate that will do.")
    max_leak: float = declare(0.55, Number(RATIO, 0.5, 1, "a blind guess is right half the time"),
        _GROUP, "The highest share of the mixed periods that Eve may guess, as in 55%.")
    tolerance: float | None = declare(None, Number(RATIO, 0, 0.4), _GROUP,
        "Draw boards whose resistors and generator powers are each within this, as in 1%.")
    boards: int = declare(100, Count(1, 100_000), _GROUP, "How many boards to draw.")
    # fmt: on

    def __post_init__(self) -> None:
        parse_fields(self)


TARGETS = parameters(Targets)
