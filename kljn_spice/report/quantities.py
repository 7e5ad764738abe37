"""The quantities that a sweep can plot, and how each is read out of a result."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from kljn_spice.link.results.evidence import shown_rows
from kljn_spice.link.results.result import Result, Row, best_measurement

Value = float | None


@dataclass(frozen=True)
class Mark:
    """One point of the curve called `name`, with theory beside it where there is any.

    The curves of one `topic`, such as a detector, differ in their `scheme`, and share a panel.
    """

    name: str
    value: Value
    low: Value = None
    high: Value = None
    exact: Value = None
    paper: Value = None
    predicted: Value = None
    _: KW_ONLY
    scheme: str = ""
    topic: str = ""


@dataclass(frozen=True)
class Quantity:
    """A quantity that a sweep can plot. `marks` reads its points from a result.

    `caption` states the conditions under which the values apply. `scale` is log, linear, from_zero,
    or auto, which is log over a wide range. An axis from zero reaches at least to `least_top`.
    """

    title: str
    marks: Callable[[Result], Iterator[Mark]]
    scale: Literal["log", "linear", "from_zero", "auto"] = "auto"
    least_top: float = 0.0
    caption: Callable[[Sequence[Result]], str] | None = None
    # Whether theory gives it between the points too.
    has_theory: bool = False

    def curve_names(self, results: Sequence[Result]) -> list[str]:
        return list(dict.fromkeys(mark.name for result in results for mark in self.marks(result)))


def _of_row(row: Row, *values: Value) -> Mark:
    return Mark(f"{row.scheme}/{row.detector}", *values, scheme=row.scheme, topic=row.detector)


def _ber(result: Result) -> Iterator[Mark]:
    for r in shown_rows(result):
        yield _of_row(r, *best_measurement(r), r.exact_ber, r.paper_ber, r.predicted_ber)


def _discarded(result: Result) -> Iterator[Mark]:
    for r in shown_rows(result):
        fractions = (r.discarded, r.discarded_low, r.discarded_high, r.exact_discarded)
        yield _of_row(r, *percentages(*fractions, None, r.predicted_discarded))


def _key_rate(result: Result) -> Iterator[Mark]:
    clock = 1 / result.design.clock_period
    for r in shown_rows(result):
        fractions = (r.discarded, r.discarded_high, r.discarded_low, r.exact_discarded)
        every = (*fractions, None, r.predicted_discarded)
        yield _of_row(
            r, *(None if fraction is None else (1 - fraction) * clock for fraction in every)
        )


def _levels(probe: str) -> Callable[[Result], Iterator[Mark]]:
    def marks(result: Result) -> Iterator[Mark]:
        for pair, levels in result.levels.items():
            level, ideal = levels[probe], result.ideal_levels[pair][probe]
            if level and ideal:
                reach = 1.96 * (result.level_errors[pair][probe] or 0)
                value, low, high = (x / ideal for x in (level, level - reach, level + reach))
                predicted = (result.predicted_levels[pair][probe] or math.nan) / ideal
                yield Mark(pair, value, low, high, predicted=predicted, topic=pair)

    return marks


def percentages(*fractions: Value) -> list[Value]:
    return [None if fraction is None else 100 * fraction for fraction in fractions]


QUANTITIES = {
    "ber": Quantity("bit error rate", _ber, "log", has_theory=True),
    "discarded": Quantity(
        "discarded periods (%)", _discarded, "from_zero", least_top=1.0, has_theory=True
    ),
    "key_rate": Quantity("key rate (bit/s)", _key_rate, "from_zero", has_theory=True),
    "voltage_levels": Quantity("Alice's mean-square voltage / ideal", _levels("alice_voltage")),
    "current_levels": Quantity("Alice's mean-square current / ideal", _levels("alice_current")),
}
