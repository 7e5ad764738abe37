"""What ideal theory gives its caller."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from kljn_spice.results.result import Row


@dataclass(frozen=True)
class Prediction:
    """Ideal theory for one scheme and detector. None where there is no such formula."""

    scheme: str
    detector: str
    paper_ber: float | None
    exact_ber: float | None
    exact_discarded: float | None


R = TypeVar("R", Prediction, Row)


def leading_row(rows: Sequence[R]) -> R:
    """The one to quote: the first scheme, with the detector that is best on an ideal wire."""
    first = [row for row in rows if row.scheme == rows[0].scheme]
    return min(first, key=lambda row: 1 if row.exact_ber is None else row.exact_ber)
