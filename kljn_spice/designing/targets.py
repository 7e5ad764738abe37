"""The targets that a design must meet: its BER, leak and key rate."""

from dataclasses import dataclass, field, replace

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import AC, LEAK, SETTINGS
from kljn_spice.link.results.evidence import LEAST_KEPT
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Count, Name, Number, declare, parameters, parse_fields
from kljn_spice.values.units import BIT_RATE, NUMBER, RATIO

# The periods with which ngspice checks a budget, a set of limits, and an optimum.
BUDGET_BITS, LIMITS_BITS, OPTIMUM_BITS = 2000, 2000, 20_000
MOST_SECRET, MOST_KEY = "secret-rate", "key-rate"
_TARGETS = "Targets"
# The linear engine would check nothing that the prediction leaves out.
ENGINE = replace(
    SETTINGS["engine"],
    kind=Name(("ngspice", AC)),
    help="Check the prediction on ngspice's transient, or give it alone and unchecked.",
)


@dataclass(frozen=True, kw_only=True)
class Targets:
    """The BER, leak and key rate that a design must meet.

    It also holds the options of `budget`'s yield estimate and of `optimise`'s search. `names_leak`
    is true if the caller gave `max_leak` explicitly, which is taken as a request to assess secrecy.
    """

    # fmt: off
    target_ber: float = declare(1e-6, Number(NUMBER, 1e-100, 0.49), _TARGETS,
        "The highest bit error rate that will do.")
    max_leak: float = declare(0.55, LEAK, _TARGETS,
        "The highest fraction of the mixed periods that Eve may guess, as in 55%.")
    tolerance: float | None = declare(None, Number(RATIO, 0, 0.4), _TARGETS,
        "Draw boards whose parts are each within this, as in 1%: a party model's resistors and "
        "capacitors, or else the resistors and the generators' powers.")
    boards: int = declare(100, Count(1, 100_000), _TARGETS, "How many boards to draw.")
    room: float = declare(0.0, Number(RATIO, 0, 0.95), _TARGETS,
        "A design margin for imperfect parts. At 50%, Eve gets half of the lead over 50% that "
        "she is allowed, and a BER of 1e-6 becomes 1.8e-7.")
    min_key_rate: float | None = declare(None, Number(BIT_RATE, 0, 1e12), _TARGETS,
        "The lowest key rate that will do. By default half the design's own.")
    maximise: str = declare(MOST_SECRET, Name(), _TARGETS,
        f"{MOST_SECRET}, or {MOST_KEY} for the most key bits per second, whatever leaks.")
    # fmt: on
    names_leak: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        # By identity, so that 0.55 counts as given although it equals the default.
        object.__setattr__(self, "names_leak", self.max_leak is not Targets.max_leak)
        parse_fields(self)
        if self.maximise not in (MOST_SECRET, MOST_KEY):
            raise InputError(
                f"--maximise is {self.maximise[:60]}, but it must be {MOST_SECRET} or {MOST_KEY}."
            )

    @property
    def seeks_secrecy(self) -> bool:
        return self.maximise == MOST_SECRET

    def least_key_rate(self, design: Design, own: float) -> float:
        """The lowest acceptable key rate in bit/s for variants of a design with key rate `own`.

        Unless `min_key_rate` is set, it is half of `own`, and at least 0.1 bit per period.
        """
        usual = max(own / 2, LEAST_KEPT / design.clock_period)
        return usual if self.min_key_rate is None else self.min_key_rate

    def leaving_room(self) -> "Targets":
        """The targets, tightened by the design margin `room`.

        >>> aim = Targets(target_ber=1e-8, max_leak=0.6, room=0.5).leaving_room()
        >>> f"{aim.target_ber:.0e}, {aim.max_leak:.0%}"
        '1e-09, 55%'
        """
        if not self.room:
            return self
        return Targets(
            maximise=self.maximise,
            target_ber=max(self.target_ber ** (1 + self.room / 4), 1e-100),
            max_leak=0.5 + (1 - self.room) * (self.max_leak - 0.5),
        )


TARGETS = parameters(Targets)
