"""What a design has to achieve."""

from dataclasses import dataclass

from kljn_spice.link.design.settings import LEAK
from kljn_spice.values.parameter import Count, Number, declare, parameters, parse_fields
from kljn_spice.values.units import NUMBER, RATIO

# The periods with which ngspice checks a budget, a set of limits, and an optimum.
BUDGET_BITS, LIMITS_BITS, OPTIMUM_BITS = 2000, 2000, 20_000
_TARGETS = "Targets"


@dataclass(frozen=True, kw_only=True)
class Targets:
    # fmt: off
    target_ber: float = declare(1e-6, Number(NUMBER, 1e-100, 0.49), _TARGETS,
        "The highest bit error rate that will do.")
    max_leak: float = declare(0.55, LEAK, _TARGETS,
        "The highest share of the mixed periods that Eve may guess, as in 55%.")
    tolerance: float | None = declare(None, Number(RATIO, 0, 0.4), _TARGETS,
        "Draw boards whose resistors and generator powers are each within this, as in 1%.")
    boards: int = declare(100, Count(1, 100_000), _TARGETS, "How many boards to draw.")
    room: float = declare(0.0, Number(RATIO, 0, 0.95), _TARGETS,
        "Leave room for imperfect parts, as in 50%: that share of the lead over 50% that Eve is "
        "allowed stays unused, and -ln BER is higher by a quarter of it.")
    # fmt: on

    def __post_init__(self) -> None:
        parse_fields(self)

    def leaving_room(self) -> "Targets":
        """The stricter targets that leave this `room`.

        >>> aim = Targets(target_ber=1e-8, max_leak=0.6, room=0.5).leaving_room()
        >>> f"{aim.target_ber:.0e}, {aim.max_leak:.0%}"
        '1e-09, 55%'
        """
        if not self.room:
            return self
        return Targets(
            target_ber=max(self.target_ber ** (1 + self.room / 4), 1e-100),
            max_leak=0.5 + (1 - self.room) * (self.max_leak - 0.5),
        )


TARGETS = parameters(Targets)
