"""Finds joint limits: how imperfect all parts may be at once while the design meets its targets.

Each part may use an equal fraction of each target's design margin. The earlier search for that
part's limit alone converts the fraction to a value. The fractions are made as large as the targets
allow, with each error given its more harmful sign in turn. Each resistor of a bank, and each of a
party's two readings (voltage and current), has its own sign.
"""

import math
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from kljn_spice.designing.limits.imperfections import SLOW, Imperfection
from kljn_spice.designing.limits.search import Bracket, Point
from kljn_spice.designing.limits.trials import Tester, Trial
from kljn_spice.link.design.parameters import GAIN_ERRORS
from kljn_spice.values.parameter import Several

# The joint limits use this range of the design margin. The rest is for directions not tried.
_LEAST_USED, _MOST_USED = 0.7, 0.9
# No part may use more than this fraction of what it may use alone.
_MOST_SHARE, _MOST_STEPS = 0.5, 6
# The sign of one error: its parameter's name, and its index among that parameter's numbers.
_Sign = tuple[str, int]


@dataclass(frozen=True)
class Part:
    """An imperfect parameter, with the values tried (`bracket`) in the search for its own limit.

    If it can err both ways, `bracket` is for the direction in which it misses a target sooner.
    """

    imperfection: Imperfection
    bracket: Bracket

    def value(self, shares: dict[str, float], side: int) -> float | None:
        """The parameter's worst value, in direction `side`, within its allowance of design margin.

        `shares` maps each target to the fraction of its design margin that this part may use. The
        value is extrapolated from those tried, so it is approximate.
        """
        # Joint limits are found by prediction, so only the predicted points are used.
        tried = (p for p in self.bracket.points if p.excess <= self.bracket.excess)
        predicted = (point for point in tried if not point.trial.measured)
        if not (inside := max(predicted, key=lambda point: point.excess, default=None)):
            return self.imperfection.value
        allowed = (shares[target] / max(used, 1e-9) for target, used in inside.shares.items())
        share = min(*allowed, _MOST_SHARE, self._caution(shares))
        excess = inside.excess * share ** (1 / min(max(self._power(inside), 1), 2))
        value = self.imperfection.at(excess, side)
        # Rounding must not ask for a better part than the design has.
        return value if self.imperfection.excess(value) >= 0 else self.imperfection.value

    def _power(self, inside: Point) -> float:
        """The log-log slope of design margin used against the part's worsening, below `inside`."""
        smaller = [p for p in self.bracket.points if p.excess < inside.excess / 1.5]
        if not smaller or inside.share <= 0:
            return self.bracket.power
        other = max(smaller, key=lambda point: point.excess)
        return math.log(inside.share / max(other.share, 1e-9), inside.excess / other.excess)

    def _caution(self, shares: dict[str, float]) -> float:
        """The most that this part may use of the design margin that its worst passing value used.

        The fraction is 1 if the part's own limit was found, and otherwise the least of `shares`.
        """
        return 1.0 if self.bracket.is_found else min(shares.values())


class WorstCase:
    """Finds how imperfect all parts may be at once, while the design still meets its targets.

    It chooses each error's more harmful sign, and the fraction of the design margin for each part.
    """

    def __init__(self, tester: Tester, start: Trial, parts: list[Part]) -> None:
        self._tester, self._start = tester, start
        self._parts = {part.imperfection.name: part for part in parts}
        self._shares = dict.fromkeys(tester.shares_used(start, start), 1 / max(len(parts), 2))
        self._sides = {
            name: [part.bracket.side] * self._length(name) for name, part in self._parts.items()
        }

    def values(self, way: int = 1) -> dict[str, float | None]:
        """Each parameter's limit when all parts are imperfect at once, by name.

        With `way` 1, each errs in the direction in which it alone misses a target sooner. With -1,
        each errs the other way, and those that cannot are left out.
        """
        sides = {name: way * part.bracket.side for name, part in self._parts.items()}
        return {
            name: part.value(self._shares, sides[name])
            for name, part in self._parts.items()
            if sides[name] in part.imperfection.sides
        }

    def changes(self, turned: _Sign | None = None) -> dict[str, Any]:
        """The parameter values with all parts imperfect, and the sign `turned` reversed."""
        changes = {}
        for name, part in self._parts.items():
            sides = [-s if (name, n) == turned else s for n, s in enumerate(self._sides[name])]
            values = [part.value(self._shares, side) for side in sides]
            changes[name] = values if len(values) > 1 else values[0]
        return changes

    def tighten(self) -> None:
        """Make the limits stricter, after they have failed a check.

        Parts whose own limit is unknown go back to the design's values. If there are no such parts,
        each part's fraction of the design margin is divided by four.
        """
        known = {name: part for name, part in self._parts.items() if part.bracket.is_found}
        if len(known) == len(self._parts):
            self._shares = {target: share / 4 for target, share in self._shares.items()}
        self._parts = known

    def find(self) -> bool:
        """Choose each error's worse sign, and each part's fraction of the design margin.

        Returns False if no fractions were found that meet the targets with all parts imperfect.
        """
        turned = [name for name, part in self._parts.items() if len(part.imperfection.sides) > 1]
        # Hum and skew hardly bear on the other errors' worst sides.
        self._turn([name for name in turned if name not in SLOW], SLOW)
        for name in (name for name in turned if name in SLOW):
            self._turn([name], SLOW - {name})
        return self._fit_shares()

    def _turn(self, names: list[str], left_out: Set[str]) -> None:
        """Give each error in `names` the sign that uses more of the design margin.

        The parameters in `left_out` keep the design's values during the comparison.
        """
        signs = [(name, n) for name in names for n in range(len(self._sides[name]))]
        worst = sum(self._used(self._variant(left_out)).values()) if names else 0
        variants: list[dict[str, Any]] = []
        for place, (name, n) in enumerate(signs):
            # The next variants are known only until a sign is changed.
            if not variants:
                variants = [self._variant(left_out, sign) for sign in signs[place:]]
                variants = self._tester.prefetch(variants)
            if worst < (used := sum(self._used(variants.pop(0)).values())) < math.inf:
                worst, variants = used, []
                self._sides[name][n] *= -1

    def _fit_shares(self) -> bool:
        aim, best, most = (_LEAST_USED + _MOST_USED) / 2, None, -math.inf
        for step in range(2 * _MOST_STEPS):
            used = self._used(self.changes())
            if max(used.values()) <= _MOST_USED and sum(used.values()) >= most:
                best, most = self._shares, sum(used.values())
                if all(used[target] > _LEAST_USED or best[target] == 1 for target in used):
                    break
            if best and step >= _MOST_STEPS:
                break
            self._shares = {
                target: min(share * _factor(aim, used[target]), 1)
                for target, share in self._shares.items()
            }
        self._shares = best or self._shares
        return best is not None

    def _variant(self, left_out: Set[str], turned: _Sign | None = None) -> dict[str, Any]:
        return {name: v for name, v in self.changes(turned).items() if name not in left_out}

    def _used(self, changes: dict[str, Any]) -> dict[str, float]:
        (trial,) = self._tester.trials([changes], may_measure=self._start.measured)
        used = self._tester.shares_used(trial, self._start)
        return used if trial.known else dict.fromkeys(used, math.inf)

    def _length(self, name: str) -> int:
        """How many numbers the parameter `name` holds: usually one, or one for each resistor.

        A gain error has two, for the voltage and the current.
        """
        if not isinstance(self._parts[name].imperfection.parameter.kind, Several):
            return 1
        return 2 if name in GAIN_ERRORS else len(self._tester.design.bank)


def _factor(aim: float, used: float) -> float:
    """The factor by which to scale the parts' allowances, so that their total use nears `aim`.

    `aim` and `used` are fractions of the design margin. The factor is their ratio, damped because
    imperfections can reinforce each other.
    """
    return min(max(math.pow(aim / max(used, 1e-9), 0.75), 0.2), 4)
