"""What attacks add to a sweep's table, plots, page and CSV."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from kljn_spice.link.design.notation import settings_of
from kljn_spice.link.results.result import Result, Row
from kljn_spice.report.quantities import Mark, Quantity, percentages
from kljn_spice.report.supplement import Supplement
from kljn_spice.secrecy.judgement import OBSTACLE, UNKNOWN, secrecy_of
from kljn_spice.secrecy.report.description import describe_eve, describe_eves, describe_perfect
from kljn_spice.secrecy.secret_rates import best_attack
from kljn_spice.sweeps.sweep import Sweep
from kljn_spice.values.formatting import bit_rate, percent, printable

_MOST_NAMED = 4
# The fields that become columns of the CSV.
_OF_AN_ATTACK = ("success", "success_low", "success_high", "doubt", "doubt_low", "doubt_high")
_NET_RATES = ("net_secret_bits_per_period", "secret_rate", "secret_rate_low", "secret_rate_high")


class LeakSupplement(Supplement):
    """Adds Eve's success, the secret rate and the margin to the reports of a sweep."""

    def quantities(self) -> dict[str, Quantity]:
        return {
            "eve_success": Quantity("Eve's success on mixed periods (%)", _success, caption=_eve),
            "secret_bits": Quantity(
                "net secret bits per period (estimate)", _secret_bits, "linear", caption=_eve
            ),
            "secret_rate": Quantity(
                "net secret rate (bit/s, estimate)", _secret_rate, caption=_eve
            ),
        }

    def cells(self, result: Result) -> dict[str, str]:
        if not result.attacks:
            return {}
        cells = dict.fromkeys(("Eve's best", "margin"), "-")
        if best := best_attack(result):
            cells["Eve's best"] = percent(best.success, best.success_low, best.success_high)
        if margin := result.margin:
            cells["margin"] = "none" if margin.floor is None else f"{margin.floor:.0f} dB"
        return cells | {f"{k.scheme} secret rate": bit_rate(k.secret_rate) for k in result.keys}

    def values(self, result: Result, row: Row) -> dict[str, Any]:
        values: dict[str, Any] = {"eve": describe_eve(result)} if result.attacks else {}
        for attack in result.attacks:
            prefix = f"eve_{attack.name.replace('-', '_')}"
            values |= {f"{prefix}_{name}": getattr(attack, name) for name in _OF_AN_ATTACK}
        is_known = secrecy_of(result).state != UNKNOWN
        for key in (key for key in result.keys if key.scheme == row.scheme):
            values["key_bits_per_period"] = key.key_bits_per_period
            values["secret_bits_per_period"] = key.secret_bits_per_period if is_known else None
            is_own = is_known and key.detector == row.detector
            values |= {name: getattr(key, name) if is_own else None for name in _NET_RATES}
        return values

    def conditions(self, sweep: Sweep) -> list[str]:
        return [f"Eve: {eve}" for eve in describe_eves(sweep.completed)]

    def conclusions(self, sweep: Sweep) -> list[str]:
        successes = [best.success or 0 for r in sweep.completed if (best := best_attack(r))]
        if not successes:
            return []
        ends = dict.fromkeys(f"{success:.1%}" for success in (min(successes), max(successes)))
        return [
            f"Eve's best attack guesses {' to '.join(ends)} of the mixed periods, where 50% is no "
            "leak.",
            *(
                f"Leak figures hold against an Eve who only listens, with {e}."
                for e in describe_eves(sweep.completed)
            ),
        ]

    def caveats(self, sweep: Sweep) -> list[str]:
        """The distinct warnings about secrecy in a sweep's results.

        A warning that applies to only some of the sweep's points names them.
        """
        points: dict[str, list[str]] = {}
        for result, cause in itertools.product(sweep.completed, ("edges", OBSTACLE)):
            if text := result.diagnosis.get(cause):
                points.setdefault(text, []).append(settings_of(result.design, sweep.vary))
        for result in sweep.completed:
            if result.margin and result.margin.perfect:
                where = settings_of(result.design, sweep.vary)
                points.setdefault(describe_perfect(result.margin), []).append(where)
        return [
            text if len(where) == len(sweep.completed) else f"At {_few(where)}: {text}"
            for text, where in points.items()
        ]


def _few(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return printable("; ".join(names[:_MOST_NAMED])) + more


def _eve(results: Sequence[Result]) -> str:
    eves = describe_eves(results)
    return f"Eve: {eves[0] if len(eves) == 1 else 'her rate and SNR vary with the sweep'}"


def _success(result: Result) -> Iterator[Mark]:
    for row in result.attacks:
        successes = percentages(row.success, row.success_low, row.success_high)
        yield Mark(row.name, *successes, topic=row.name)


def _secret_bits(result: Result) -> Iterator[Mark]:
    if secrecy_of(result).state == UNKNOWN:
        return
    for key in result.keys:
        bounds = (key.secret_rate_low, key.secret_rate_high)
        per_period = (None if x is None else x * result.design.clock_period for x in bounds)
        yield Mark(key.scheme, key.net_secret_bits_per_period, *per_period, scheme=key.scheme)


def _secret_rate(result: Result) -> Iterator[Mark]:
    for key in result.keys:
        if key.secret_rate is not None:
            rates = (key.secret_rate, key.secret_rate_low, key.secret_rate_high)
            yield Mark(key.scheme, *rates, scheme=key.scheme)
