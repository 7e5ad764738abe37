"""Decides whether a run adds a rare-event pass (importance sampling), and for how many periods."""

from dataclasses import dataclass
from typing import Self

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.netlist.timing import Stepping
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.results.result import RareReason
from kljn_spice.link.simulate.engines import Engine
from kljn_spice.link.statistics.bit_errors import FEW_ERRORS, measured_rates
from kljn_spice.link.statistics.tally import Tally

# A run with fewer periods is only a quick test, and gets no rare-event pass.
FEWEST_COUNTED = 1000
_FEWEST_PERIODS, _USUAL_PERIODS, _MOST_PERIODS = 2000, 3500, 20_000
# The pass's budget is the larger of this multiple of the counting's work, and these CPU seconds.
_OF_COUNTING, _CHEAP = 1.5, 6.0
# Factors on the planned periods: for a learnt bias, which is less exact, and the most for a pass
# that is close to giving a BER.
_IF_LEARNT, _IF_CLOSE = 2, 2
# The effective samples that are enough to stop early, and that count as close to giving a BER.
_ENOUGH_SAMPLES, _ENOUGH_IF_LEARNT, _CLOSE_SAMPLES = 400, 100, 8


@dataclass(frozen=True)
class RarePass:
    """The result of a rare-event pass: the importance sampling that follows a run's plain counting.

    It holds the tally and the solver's time-step plan, or the `reason` why no pass was run. `error`
    is any exception that stopped it. `pilot_periods` were simulated to learn the biases, for the
    pass or for the main run.
    """

    tally: Tally | None = None
    stepping: Stepping | None = None
    pilot_periods: int = 0
    reason: RareReason | None = None
    error: Exception | None = None


def detectors_to_sample(design: Design, counted: Tally) -> tuple[str, ...]:
    """The detectors that made too few errors to count."""
    return tuple(
        detector
        for detector in design.detector
        if any(
            measured_rates(design, counted, s, detector).errors < FEW_ERRORS
            for s in counted_schemes(design)
        )
    )


def reason_to_skip(design: Design, counted: Tally, settings: Settings) -> RareReason | None:
    """The reason to skip the rare-event pass after counting, or None if the pass should run."""
    if settings.is_attack or settings.generator:
        return RareReason.ATTACK if settings.is_attack else RareReason.GENERATOR
    if not detectors_to_sample(design, counted):
        return RareReason.ENOUGH_ERRORS
    return RareReason.SHORT_RUN if counted.periods < FEWEST_COUNTED else None


def usual_periods(counted_periods: int) -> int:
    return min(max(counted_periods // 2, _USUAL_PERIODS), _MOST_PERIODS)


@dataclass(frozen=True)
class PassLength:
    """The rule for when to stop the importance sampling that follows a run's plain counting.

    It stops after `planned` periods, or sooner once the weighted errors of each of `detectors` have
    an effective sample size of `enough`.
    """

    detectors: tuple[str, ...]
    planned: int
    enough: int

    @classmethod
    def after(
        cls,
        counted: Tally,
        counting: Engine,
        sampling: Engine,
        detectors: tuple[str, ...],
        *,
        is_learnt: bool,
    ) -> Self:
        """Plans how many periods of importance sampling follow the ordinary periods in `counted`.

        The CPU budget grows with the time that the `counting` engine took, but even a slow
        `sampling` engine gets a minimum. Biases fitted in a pilot run (`is_learnt`) get more.
        """
        seconds = max(_OF_COUNTING * counted.periods * counting.cost, _CHEAP)
        periods = min(usual_periods(counted.periods), round(seconds / sampling.cost))
        periods = max(periods * (_IF_LEARNT if is_learnt else 1), _FEWEST_PERIODS)
        # A pass ends with a whole chunk.
        planned = periods - min(sampling.chunk_periods, periods) // 2
        return cls(detectors, planned, _ENOUGH_IF_LEARNT if is_learnt else _ENOUGH_SAMPLES)

    @property
    def longest(self) -> int:
        return _IF_CLOSE * max(self.planned, _FEWEST_PERIODS)

    def is_reached(self, design: Design, total: Tally) -> bool:
        rows = [
            measured_rates(design, total, s, d)
            for s in counted_schemes(design)
            for d in self.detectors
        ]
        if total.periods < self.planned:
            return all(not row.reason and row.errors >= self.enough for row in rows)
        return not any(row.reason and row.errors >= _CLOSE_SAMPLES for row in rows)
