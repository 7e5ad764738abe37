"""Rates by counting, with Clopper-Pearson intervals widened for events that come in bursts.

The periods are cut into blocks, and block b holds e_b events in t_b trials. With p = Σe / Σt, the
method of batch means gives the *dispersion*, the true variance over the binomial one:

    D = Σ (e_b - p t_b)² / (p (1 - p) Σt) × blocks / (blocks - 1).

The counts are then worth k = Σe / D events in n = Σt / D independent trials, and the interval runs
between the quantiles of Beta(k, n - k + 1) and Beta(k + 1, n - k).
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy import special

from kljn_spice.values.arrays import Bools, Floats, Ints

# Periods per block: far longer than a burst, so that blocks are as good as independent.
BLOCK = 64
# The typical dispersion weighs as much as this many observed bursts.
_PRIOR_WEIGHT = 4
# Blocks that are shorter than this many bursts cut them apart, and understate the dispersion.
_BURSTS_PER_BLOCK = 8


class Estimate(Protocol):
    @property
    def value(self) -> float | None: ...
    def interval(self, confidence: float = 0.95) -> tuple[float, float] | None: ...


def with_interval(name: str, estimate: Estimate) -> dict[str, Any]:
    """An estimate and its 95% interval, under the keys `name`, `name_low` and `name_high`."""
    low, high = estimate.interval() or (None, None)
    return {name: estimate.value, f"{name}_low": low, f"{name}_high": high}


class Additive:
    """A base for dataclasses of sums, which makes `+` add two instances field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(**{n: add(value, getattr(other, n)) for n, value in vars(self).items()})


def add(first: Any, second: Any) -> Any:
    """The sum of two values.

    It adds dictionaries key by key, and takes None or a missing key as nothing.
    """
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {key: add(first.get(key), second.get(key)) for key in first | second}
    return first + second


@dataclass(frozen=True)
class EventCounts(Additive):
    """The counts behind a rate, such as errors (`events`) among bits read (`trials`).

    The squares and products are summed over blocks of periods, and give the rate's variance.
    """

    events: int = 0
    trials: int = 0
    events_squared: float = 0
    events_times_trials: float = 0
    trials_squared: float = 0
    blocks: int = 0
    periods: int = 0

    @property
    def rate(self) -> float | None:
        return self.events / self.trials if self.trials else None


@dataclass(frozen=True)
class Sums(Additive):
    """The total, sum of squares and count of some values, for a mean and its standard error."""

    total: float = 0
    squares: float = 0
    count: int = 0

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(float(values.sum()), float(values @ values), len(values))


def count_events(events: Ints | Bools, trials: Ints | Bools | None = None) -> EventCounts:
    """Total the events (such as errors) and the trials (chances for one) of a series of periods.

    Sums over blocks of `BLOCK` periods are kept for the variance. By default a period is one trial.
    """
    starts = np.arange(0, len(events), BLOCK)
    trials = np.ones_like(events) if trials is None else trials
    e, t = (np.add.reduceat(x, starts, dtype=float) for x in (events, trials))
    squares = float(e @ e), float(e @ t), float(t @ t)
    return EventCounts(int(e.sum()), int(t.sum()), *squares, len(starts), len(events))


@dataclass(frozen=True)
class CountedRate:
    """A rate estimated as events over trials, with a confidence interval that allows for bursts.

    `typical` is the dispersion (true over binomial variance) to assume while there are too few
    events to measure it. `burst` is the number of periods over which events are correlated.
    """

    counts: EventCounts
    typical: float = 1.0
    burst: float = 2.0

    @property
    def value(self) -> float | None:
        return self.counts.rate

    def dispersion(self) -> float:
        c = self.counts
        rate = c.events / c.trials
        if c.blocks < 2 or rate in (0, 1):
            return self.typical
        scatter = c.events_squared - 2 * rate * c.events_times_trials + rate**2 * c.trials_squared
        measured = scatter * c.blocks / (c.blocks - 1) / (c.trials * rate * (1 - rate))
        weight = min(c.blocks - 1, min(c.events, c.trials - c.events) / self.typical)
        blend = (weight * measured + _PRIOR_WEIGHT * self.typical) / (weight + _PRIOR_WEIGHT)
        cuts_bursts = c.periods / c.blocks < _BURSTS_PER_BLOCK * self.burst
        return float(max(blend, self.typical if cuts_bursts else 1))

    def interval(self, confidence: float = 0.95) -> tuple[float, float] | None:
        """The Clopper-Pearson interval, which is one-sided if there are no events."""
        if not self.counts.trials:
            return None
        hits = self.counts.events / self.dispersion()
        misses = (self.counts.trials - self.counts.events) / self.dispersion()
        if not hits:
            return 0.0, float(-np.expm1(np.log(1 - confidence) / misses))
        tail = (1 - confidence) / 2
        high = special.betainccinv(hits + 1, misses, tail) if misses else 1.0
        return float(special.betaincinv(hits, misses + 1, tail)), float(high)
