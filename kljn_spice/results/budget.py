"""What each parasitic of a design costs."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.results.performance import Performance
from kljn_spice.results.result import as_json


@dataclass(frozen=True, kw_only=True)
class Effect(Performance):
    """How the design does with the parasitic `name` taken away.

    The three costs are shares of what it would then have: of -ln BER, which grows in proportion to
    N; of the margin between Eve's success and certainty; and of the secret rate. `cost` is the
    largest.
    """

    name: str
    cost: float
    ber_cost: float
    leak_cost: float
    secret_rate_cost: float


@dataclass(frozen=True)
class Budget:
    """`effects` start with the costliest. `baseline` is the design as it is, and `ideal` has none.

    `board_yield`, which is `yield` in the JSON, is the share of `boards` that meet both targets.
    It is None without a `tolerance`.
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

    def to_dict(self) -> dict[str, Any]:
        plain = as_json(self)
        return {name.replace("board_yield", "yield"): value for name, value in plain.items()}
