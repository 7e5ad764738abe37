"""The best link that a search found."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.results.performance import Performance
from kljn_spice.results.result import as_json


@dataclass(frozen=True, kw_only=True)
class Optimum(Performance):
    """`design` is the winner, or where nothing is `feasible`, the nearest miss.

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

    def to_dict(self) -> dict[str, Any]:
        return as_json(self)
