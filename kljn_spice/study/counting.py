"""Counts that add, and intervals that allow for events coming in bursts."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from kljn_spice.signals.arrays import Bools, Floats, Ints

# Periods per block: far longer than a burst, so that blocks are as good as independent.
BLOCK = 64
# The typical dispersion weighs as much as this many observed bursts.
_PRIOR_WEIGHT = 4


class Estimate(Protocol):
    @property
    def value(self) -> float | None: ...
    def interval(self, confidence: float = 0.95) -> tuple[float, float] | None: ...


def with_interval(name: str, estimate: Estimate) -> dict[str, Any]:
    """The value and its 95% interval, under the names that results give them."""
    low, high = estimate.interval() or (None, None)
    return {name: estimate.value, f"{name}_low": low, f"{name}_high": high}


def count_events(events: Ints | Bools, trials: Ints | Bools) -> Floats:
    """From per-period numbers to the sums that `Count` reads. Those of two stretches add."""
    starts = np.arange(0, len(events), BLOCK)
    e, t = (np.add.reduceat(x, starts, dtype=float) for x in (events, trials))
    return np.array([e.sum(), t.sum(), e @ e, e @ t, t @ t, len(starts), len(events)])


@dataclass(frozen=True)
class Count:
    """A rate by counting.

    Its *dispersion* is the variance of the number of events over the binomial one. `typical` is
    what to assume while too few events have been seen to measure it.
    """

    sums: Floats
    typical: float = 1.0

    @property
    def events(self) -> int:
        return int(self.sums[0])

    @property
    def trials(self) -> int:
        return int(self.sums[1])

    @property
    def value(self) -> float | None:
        return self.events / self.trials if self.trials else None

    def dispersion(self) -> float:
        events, trials, ee, et, tt, blocks, periods = self.sums.tolist()
        rate = events / trials
        if blocks < 2 or rate in (0, 1):
            return self.typical
        scatter = (ee - 2 * rate * et + rate**2 * tt) * blocks / (blocks - 1)
        measured = scatter / (trials * rate * (1 - rate))
        weight = min(blocks - 1, min(events, trials - events) / self.typical)
        blend = (weight * measured + _PRIOR_WEIGHT * self.typical) / (weight + _PRIOR_WEIGHT)
        # Very long periods make for chunks, and so blocks, that cut bursts apart.
        return float(max(blend, self.typical if periods / blocks < BLOCK / 4 else 1))

    def interval(self, confidence: float = 0.95) -> tuple[float, float] | None:
        """Clopper-Pearson on the counts over their dispersion. With no events, one-sided."""
        if not self.trials:
            return None
        hits = self.events / self.dispersion()
        misses = (self.trials - self.events) / self.dispersion()
        if not hits:
            return 0.0, float(-np.expm1(np.log(1 - confidence) / misses))
        tail = (1 - confidence) / 2
        high = special.betainccinv(hits + 1, misses, tail) if misses else 1.0
        return float(special.betaincinv(hits, misses + 1, tail)), float(high)
