"""Finds where a growing imperfection first misses a target.

The fraction of the design margin that an imperfection uses is roughly a power of its excess (how
much worse it is than the design's value). The search therefore takes secant steps on log-log axes,
with bisection as a fallback. Each search is a generator that yields parameter changes and is sent
their `Trial`, so that many searches can be assessed in parallel.
"""

import itertools
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kljn_spice.designing.limits.imperfections import Imperfection
from kljn_spice.designing.limits.trials import Tester, Trial

T = TypeVar("T")
Search = Generator[dict[str, Any], Trial, T]

_MOST_STEPS, _LONGEST_STEP = 24, math.log(40)
# Relative precision in the excess: for a limit, and for the point beyond which results are unknown.
_PRECISION, _ROUGH_PRECISION = 0.012, 0.3
# Outside these fractions of the design margin, a trial shows only its side of the limit.
_TELLING = (2e-3, 300.0)
_NEARLY_ALL = 0.9
# As fractions of a limit's excess: where a plot has points.
_TRACED = (0.2, 0.4, 0.6, 0.8, 1.2)


@dataclass(frozen=True)
class Point:
    """One `value` of a parameter that was tried in the search for its limit, and the result.

    `excess` is how much worse the value is than the search's start. `shares` maps each target (BER,
    key rate, leak) to the fraction of its design margin that the value uses.
    """

    value: float
    excess: float
    trial: Trial
    shares: dict[str, float]

    @property
    def target(self) -> str:
        return max(self.shares, key=self.shares.__getitem__)

    @property
    def share(self) -> float:
        return self.shares[self.target]


@dataclass
class Bracket:
    """The values tried in the search for a parameter's limit, its worst value that meets targets.

    The limit lies between the points `inside` (passes) and `outside` (fails). `side` is the
    direction of the search, 1 or -1.
    """

    imperfection: Imperfection
    side: int
    points: list[Point] = field(default_factory=list)

    @property
    def outside(self) -> Point | None:
        failed = (point for point in self.points if not point.trial.is_inside)
        return min(failed, key=lambda point: point.excess, default=None)

    @property
    def inside(self) -> Point | None:
        end = self.outside.excess if self.outside else math.inf
        before = (point for point in self.points if point.excess < end)
        return max(before, key=lambda point: point.excess, default=None)

    @property
    def excess(self) -> float:
        """The largest tried worsening of the parameter at which the targets are still met."""
        return self.inside.excess if self.inside else 0.0

    @property
    def is_found(self) -> bool:
        return self.outside is not None and self.outside.trial.known

    @property
    def target(self) -> str | None:
        """The name of the target (BER, key rate or leak) that sets the limit, or None."""
        nearest = self.inside if self.inside and self.inside.share > _NEARLY_ALL else self.outside
        return nearest.target if nearest else None

    @property
    def power(self) -> float:
        """The log-log slope, near the limit, of design margin used against the part's worsening."""
        if len(nearest := self._telling()) < 2:
            return 2.0
        first, second = nearest[:2]
        slope = math.log(first.share / second.share) / math.log(first.excess / second.excess)
        return min(max(slope, 0.2), 30.0)

    def next_excess(self) -> float | None:
        """How much worse than its start to make the parameter next. None if the limit is found."""
        inside, outside = self.inside, self.outside
        precision = _ROUGH_PRECISION if outside and not outside.trial.known else _PRECISION
        low = math.log(inside.excess) if inside else -math.inf
        high = math.log(outside.excess) if outside else math.inf
        if high - low < precision:
            return None
        guess = math.nan
        if telling := self._telling():
            guess = math.log(telling[0].excess) - math.log(telling[0].share) / self.power
            if inside and outside and len(telling) > 1 and 0 <= guess - low < precision:
                # The limit is near, but only a miss just beyond it shows that.
                if inside is telling[0] and outside.trial.known:
                    return None
                guess = low + precision
            guess -= precision / 3
        if not (inside and outside):
            end, way = (low, 1) if inside else (high, -1)
            step = way * (guess - end)
            step = (
                min(max(step, 3 * precision), _LONGEST_STEP) if step > -precision else _LONGEST_STEP
            )
            return math.exp(end + way * step)
        is_stalled = len(self.points) > 5 and len(self.points) % 2 == 0
        return math.exp(guess if low < guess < high and not is_stalled else (low + high) / 2)

    def _telling(self) -> list[Point]:
        """The tried points from which the limit can be extrapolated, the nearest to it first.

        They have a known result, and use neither a tiny nor a huge fraction of the design margin.
        """
        points = [p for p in self.points if p.trial.known and _TELLING[0] < p.share < _TELLING[1]]
        return sorted(points, key=lambda point: abs(math.log(point.share)))


def find_limit(
    tester: Tester, start: Trial, imperfection: Imperfection, side: int, opposite: Bracket | None
) -> Search[Bracket]:
    """Search in direction `side` for the worst value of a parameter that still meets the targets.

    `start` is the result before any worsening. Many limits are symmetric, so the search starts at
    the one found in the `opposite` direction, if any. Yields each parameter change, is sent its
    `Trial`, and returns all the points tried.
    """
    bracket, excess, beyond = Bracket(imperfection, side), imperfection.usual, None
    if opposite and opposite.is_found and opposite.inside and opposite.outside:
        excess, beyond = opposite.inside.excess, opposite.outside.excess
    while len(bracket.points) < _MOST_STEPS:
        value = _untried(imperfection, bracket, excess)
        if value is None:
            break
        trial = yield {imperfection.name: value}
        shares = tester.shares_used(trial, start)
        bracket.points.append(Point(value, imperfection.excess(value), trial, shares))
        following = bracket.next_excess()
        if following is None and not imperfection.is_whole:
            break
        excess = following or excess
        # The limit may be a sudden step, of which the first point shows no sign.
        if beyond and len(bracket.points) == 1 and bracket.points[0].share <= _TELLING[0]:
            excess = beyond if trial.is_inside else excess
    return bracket


def _untried(imperfection: Imperfection, bracket: Bracket, excess: float) -> float | None:
    """A parameter value to try next, worse than the search's start by about `excess`.

    It lies strictly between the last passing and the first failing value. None if none is left.
    """
    high = bracket.outside.excess if bracket.outside else math.inf
    # Rounding may have put it on one end. A whole number's neighbour is a factor of two away.
    for factor in (1, 1.01, 1 / 1.01, 1.1, 1 / 1.1, 2, 1 / 2, 4):
        value = imperfection.at(factor * excess, bracket.side)
        if bracket.excess < imperfection.excess(value) < high:
            return value
    return None


def trace(bracket: Bracket) -> Search[list[tuple[float, Trial]]]:
    """Try more values of a parameter, up to its limit and just past it, to fill in a plot.

    Yields each parameter change, is sent its `Trial`, and returns the (value, trial) pairs.
    """
    imperfection, tried = bracket.imperfection, {point.value for point in bracket.points}
    values = (imperfection.at(f * bracket.excess, bracket.side) for f in _TRACED if bracket.excess)
    found = []
    for value in (value for value in dict.fromkeys(values) if value not in tried):
        found.append((value, (yield {imperfection.name: value})))
    return found


def side_by_side(
    tester: Tester,
    searches: Sequence[Search[T]],
    on_done: Callable[[int, T], None] = lambda number, result: None,
    *,
    for_plot: bool = False,
) -> list[T]:
    """Run several limit searches in parallel, and return their results in order.

    `on_done(index, result)` is called as each ends. Only a few run at once, so that the first
    results come early. With `for_plot`, the trials only predict the BER and the key rate.
    """
    results: dict[int, T] = {}
    replies: dict[int, Any] = {}
    waiting = iter(range(len(searches)))
    while len(results) < len(searches):
        replies |= dict.fromkeys(itertools.islice(waiting, tester.width - len(replies)))
        asked = {}
        for number, reply in replies.items():
            try:
                asked[number] = searches[number].send(reply)
            except StopIteration as end:
                results[number] = end.value
                on_done(number, end.value)
        trials = tester.trials(
            list(asked.values()), may_measure=not for_plot, with_leak=not for_plot
        )
        replies = dict(zip(asked, trials, strict=True))
    return [results[number] for number in range(len(searches))]
