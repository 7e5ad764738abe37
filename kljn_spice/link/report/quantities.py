"""The quantities that a sweep can plot, and how each is read out of a result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from kljn_spice.link.results.result import Result

Value = float | None


@dataclass(frozen=True)
class Mark:
    """One point of the curve called `name`, with theory beside it where there is any."""

    name: str
    value: Value
    low: Value = None
    high: Value = None
    exact: Value = None
    paper: Value = None
    predicted: Value = None


@dataclass(frozen=True)
class Quantity:
    """Something that a sweep can plot. `caption` says what its figures hold for.

    Its `scale` is log, linear, from_zero, or auto, which is log over a wide range. An axis from
    zero reaches at least to `least_top`.
    """

    title: str
    marks: Callable[[Result], Iterator[Mark]]
    scale: Literal["log", "linear", "from_zero", "auto"] = "auto"
    least_top: float = 0.0
    caption: Callable[[Sequence[Result]], str] | None = None

    def curve_names(self, results: Sequence[Result]) -> list[str]:
        return list(dict.fromkeys(mark.name for result in results for mark in self.marks(result)))


def _ber(result: Result) -> Iterator[Mark]:
    for r in result.results:
        yield Mark(
            f"{r.scheme}/{r.detector}",
            r.ber,
            r.ber_low,
            r.ber_high,
            r.exact_ber,
            r.paper_ber,
            r.predicted_ber,
        )


def _discarded(result: Result) -> Iterator[Mark]:
    for r in result.results:
        shares = (r.discarded, r.discarded_low, r.discarded_high, r.exact_discarded)
        yield Mark(f"{r.scheme}/{r.detector}", *percentages(*shares))


def _key_rate(result: Result) -> Iterator[Mark]:
    clock = 1 / result.design.clock_period
    for r in result.results:
        shares = (r.discarded, r.discarded_high, r.discarded_low, r.exact_discarded)
        rates = (None if share is None else (1 - share) * clock for share in shares)
        yield Mark(f"{r.scheme}/{r.detector}", *rates)


def _levels(probe: str) -> Callable[[Result], Iterator[Mark]]:
    def marks(result: Result) -> Iterator[Mark]:
        for pair, levels in result.levels.items():
            level, ideal = levels[probe], result.ideal_levels[pair][probe]
            if level and ideal:
                reach = 1.96 * (result.level_errors[pair][probe] or 0)
                yield Mark(pair, level / ideal, (level - reach) / ideal, (level + reach) / ideal)

    return marks


def percentages(*shares: Value) -> list[Value]:
    return [None if share is None else 100 * share for share in shares]


QUANTITIES = {
    "ber": Quantity("bit error rate", _ber, "log"),
    "discarded": Quantity("discarded periods (%)", _discarded, "from_zero", least_top=1.0),
    "key_rate": Quantity("key rate (bit/s)", _key_rate, "from_zero"),
    "voltage_levels": Quantity("Alice's mean-square voltage / ideal", _levels("alice_voltage")),
    "current_levels": Quantity("Alice's mean-square current / ideal", _levels("alice_current")),
}
