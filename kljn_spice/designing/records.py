"""The figures by which a design is judged, what each parasitic costs, and the best link found."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.results.leaks import Margin, Secrecy
from kljn_spice.link.results.record import Plottable


@dataclass(frozen=True)
class Performance:
    """One scheme and detector's BER, Eve's success, and net secret rate in bit/s.

    Unless `measured`, they are predicted from the AC response and have no sampling error. A
    measured `ber` of 0 means no errors, and then `ber_high` bounds it. A secret rate that is not
    known is None.
    """

    ber: float
    success: float
    secret_rate: float | None
    measured: bool = False
    ber_low: float | None = None
    ber_high: float | None = None
    success_low: float | None = None
    success_high: float | None = None
    secret_rate_low: float | None = None
    secret_rate_high: float | None = None


@dataclass(frozen=True, kw_only=True)
class Effect(Performance):
    """How the design does with the parasitic `name` taken away.

    The three costs are shares of what it would then have: of -ln BER, which grows in proportion to
    N; of the margin between Eve's success and certainty; and of the secret rate. `cost` is the
    largest. Where a secret rate is not known its cost is None, and `cost` takes that rate as 0.
    """

    name: str
    cost: float
    ber_cost: float
    leak_cost: float
    secret_rate_cost: float | None


@dataclass(frozen=True, repr=False)
class Budget(Plottable):
    """A design's parasitics, ranked by what they cost.

    `effects` start with the costliest. `baseline` is the design as it is, and `ideal` has none.

    `board_yield`, which is `yield` in the JSON, is the share of `boards` that meet both targets. It
    is None without a `tolerance`.
    """

    design: Design
    scheme: str
    detector: str
    eve: dict[str, Any]
    baseline: Performance
    ideal: Performance
    effects: tuple[Effect, ...]
    target_ber: float
    max_leak: float
    warnings: tuple[str, ...]
    tolerance: float | None = None
    boards: int = 0
    board_yield: float | None = None
    board_yield_low: float | None = None
    board_yield_high: float | None = None
    boards_over_ber: int = 0
    boards_over_leak: int = 0
    margin: Margin | None = None
    secrecy: Secrecy | None = None

    def to_dict(self) -> dict[str, Any]:
        plain = super().to_dict()
        return {name.replace("board_yield", "yield"): value for name, value in plain.items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class Optimum(Performance, Plottable):
    """The best link that a search found.

    `design` is the winner, or where nothing is `feasible`, the nearest miss.

    Its figures are the `predicted` ones, which have no sampling error, unless ngspice contradicts
    them. They are then ngspice's, which are in `confirmed` either way, and `measured` is true.
    `limited_by` names the targets and the ranges that bind the winner, or the targets that fail.
    `free` holds each range that was searched, and `tried` is how many designs were assessed.
    """

    design: Design
    feasible: bool
    limited_by: tuple[str, ...]
    predicted: Performance
    confirmed: Performance | None
    eve: dict[str, Any]
    target_ber: float
    max_leak: float
    free: dict[str, list[float]]
    tried: int
    warnings: tuple[str, ...]
    next_step: str | None = None
    margin: Margin | None = None
    secrecy: Secrecy | None = None

    __repr__ = Plottable.__repr__
