"""Reads the curves of one quantity out of a sweep's results."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from kljn_spice.results.result import Result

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


@dataclass(frozen=True)
class Quantity:
    title: str
    marks: Callable[[Result], Iterator[Mark]]
    logarithmic: bool = False
    depends_on_eve: bool = False


def _ber(result: Result) -> Iterator[Mark]:
    for r in result.results:
        yield Mark(
            f"{r.scheme}/{r.detector}", r.ber, r.ber_low, r.ber_high, r.exact_ber, r.paper_ber
        )


def _discarded(result: Result) -> Iterator[Mark]:
    for r in result.results:
        shares = (r.discarded, r.discarded_low, r.discarded_high, r.exact_discarded)
        yield Mark(f"{r.scheme}/{r.detector}", *_percentages(*shares))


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


def _eve(result: Result) -> Iterator[Mark]:
    for a in result.attacks:
        yield Mark(a.name, *_percentages(a.success, a.success_low, a.success_high))


def _secret(result: Result) -> Iterator[Mark]:
    for key in result.keys:
        bounds = (key.secret_rate_low, key.secret_rate_high)
        per_period = (None if x is None else x * result.design.clock_period for x in bounds)
        yield Mark(key.scheme, key.net_secret_bits_per_period, *per_period)


def _secret_rate(result: Result) -> Iterator[Mark]:
    for key in result.keys:
        if key.secret_rate is not None:
            yield Mark(key.scheme, key.secret_rate, key.secret_rate_low, key.secret_rate_high)


def _percentages(*shares: Value) -> list[Value]:
    return [None if share is None else 100 * share for share in shares]


QUANTITIES = {
    "ber": Quantity("bit error rate", _ber, logarithmic=True),
    "discarded": Quantity("discarded periods (%)", _discarded),
    "key_rate": Quantity("key rate (bit/s)", _key_rate),
    "voltage_levels": Quantity("Alice's mean-square voltage / ideal", _levels("alice_voltage")),
    "current_levels": Quantity("Alice's mean-square current / ideal", _levels("alice_current")),
    "eve_success": Quantity("Eve's success on mixed periods (%)", _eve, depends_on_eve=True),
    "secret_bits": Quantity("net secret bits per period (estimate)", _secret, depends_on_eve=True),
    "secret_rate": Quantity("net secret rate (bit/s, estimate)", _secret_rate, depends_on_eve=True),
}


def curve_names(results: list[Result], quantity: str) -> list[str]:
    return list(dict.fromkeys(m.name for r in results for m in QUANTITIES[quantity].marks(r)))
