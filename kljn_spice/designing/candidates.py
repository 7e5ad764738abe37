"""The designs that the optimiser tries, and how far each is from the targets.

Each target gives a constraint margin, which is positive where the target is met. These are
logarithms of quantities that go roughly as powers of the parameters, so they are nearly linear for
the optimiser: -ln BER, which grows with N; and Φ⁻¹(Eve's success), which grows with the bandwidth.
Φ is the standard normal distribution function.
"""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from kljn_spice.designing.assessment import MOST_TRANSIENT, Assessment, Metrics
from kljn_spice.designing.assessor import Assessor, Refusal
from kljn_spice.designing.ranges import Range
from kljn_spice.designing.targets import Targets
from kljn_spice.link.design.design import Design
from kljn_spice.link.simulate.timestep.modes import natural_modes
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError, SimulationError

LIMITS = ("target_ber", "max_leak", "guard")
# The transient that may remain after a guard that the search chooses, as a fraction of a level.
_GUARDED_TRANSIENT = 0.001
# A margin that is missed by 1 weighs as much as this much in the rate's natural logarithm.
_PENALTY = 5.0
_WORST = -10.0
# Tolerances for an equivalent model: relative in -ln BER, and absolute in Eve's success.
_ALIKE_EXPONENT, _ALIKE_SUCCESS = 0.02, 0.005


@dataclass(frozen=True)
class Candidate:
    """A design that the optimiser has tried, with its predicted figures.

    `values` holds the parameters that are varied, where N may be fractional. `design` has N rounded
    to an integer, and a single scheme and detector.
    """

    values: dict[str, float]
    design: Design
    metrics: Metrics
    transient: float
    failure: Refusal | None = None

    @property
    def is_whole(self) -> bool:
        return self.values.get("samples", 0) % 1 == 0

    def log_rate(self, aim: Targets) -> float:
        """The search's objective: the logarithm of the secret rate or the key rate.

        A small fraction of the clock rate is added, to keep a gradient where the rate is 0.
        """
        if self.failure:
            return 5 * _WORST
        rate = self.metrics.secret_rate if aim.seeks_secrecy else self.metrics.key_rate
        return math.log(rate + 1e-4 / self.design.clock_period)

    def margins(self, aim: Targets) -> Floats:
        """How far the design is inside its limits on the (BER, leak, switching transient).

        Each is the logarithm of a ratio, and is negative if the limit is exceeded.
        """
        if self.failure:
            return np.full(len(LIMITS), _WORST)
        exponents = -np.log(np.clip([self.metrics.ber, aim.target_ber], 1e-300, 0.6))
        own, allowed = map(sensitivity, (self.metrics.success, aim.max_leak))
        leak = allowed / own if aim.seeks_secrecy else math.e
        settling = MOST_TRANSIENT / (self.transient + MOST_TRANSIENT / 10)
        return np.log([exponents[0] / exponents[1], leak, settling**0.25])

    def shortfall(self, aim: Targets) -> float:
        return float(np.maximum(-self.margins(aim), 0).sum())

    def merit(self, aim: Targets) -> float:
        return self.log_rate(aim) - _PENALTY * self.shortfall(aim)


def sensitivity(success: float) -> float:
    return float(np.clip(special.ndtri(success), 1e-5, 7))


def are_alike(first: Metrics, second: Metrics) -> bool:
    """Whether two predictions agree closely in the BER and in Eve's success.

    This decides whether a faster built-in equivalent may replace a user's SPICE model.
    """
    exponents = [-math.log(min(max(each.ber, 1e-300), 0.5)) for each in (first, second)]
    return (
        math.isclose(*exponents, rel_tol=_ALIKE_EXPONENT)
        and abs(first.success - second.success) < _ALIKE_SUCCESS
    )


class Trials:
    """Builds designs from the optimiser's parameter values, and predicts their performance.

    `all` keeps every candidate that has been tried.
    """

    def __init__(
        self,
        design: Design,
        ranges: dict[str, Range],
        assessor: Assessor,
        *,
        with_leak: bool = True,
    ) -> None:
        self.with_leak = with_leak
        self.design, self.ranges, self._assessor = design, ranges, assessor
        self.all: list[Candidate] = []

    def assess(
        self, points: Sequence[dict[str, float]], detectors: Sequence[str]
    ) -> list[list[Candidate]]:
        """Assess each point (a set of parameter values): one candidate per scheme and detector."""
        points = [{name: _tidy(v, self.ranges[name]) for name, v in p.items()} for p in points]
        designs = [self._build(values, detectors) for values in points]
        requests = [
            (design, values.get("samples"))
            for design, values in zip(designs, points, strict=True)
            if isinstance(design, Design)
        ]
        outcomes = iter(self._assessor.assess(requests, with_leak=self.with_leak))
        found = [
            self._candidates(
                values, design, design if isinstance(design, Refusal) else next(outcomes)
            )
            for values, design in zip(points, designs, strict=True)
        ]
        self.all += itertools.chain(*found)
        return found

    def _build(self, values: dict[str, float], detectors: Sequence[str]) -> Design | Refusal:
        """The design with the given parameter values, or a `Refusal` if it cannot be built.

        If the guard may vary, it is set to the shortest in which the switching transient dies away,
        since a longer one only costs time.
        """
        whole = {"samples": round(values["samples"])} if "samples" in values else {}
        try:
            design = self.design.replace(**values | whole, detector=detectors)
            if "guard" not in self.ranges:
                return design
            modes = natural_modes(design)
            allowed = self.ranges["guard"]
            guards = range(int(allowed.low), int(allowed.high))

            def is_enough(guard: int) -> bool:
                return modes.excess(design.ramp + guard, design.samples) < _GUARDED_TRANSIENT

            return design.replace(guard=guards.start + bisect.bisect(guards, False, key=is_enough))
        except (InputError, SimulationError) as error:
            return Refusal(str(error))

    def _candidates(
        self, values: dict[str, float], design: Design | Refusal, outcome: Assessment | Refusal
    ) -> list[Candidate]:
        if isinstance(outcome, Refusal):
            return [Candidate(values, self.design, Metrics(0.5, 1, 0), 0, outcome)]
        assert isinstance(design, Design)
        return [
            Candidate(
                values,
                design.replace(scheme=scheme, detector=detector),
                outcome.rows[row_name(scheme, detector)],
                outcome.transient,
            )
            for scheme, detector in itertools.product(design.scheme, design.detector)
        ]


def _tidy(value: float, allowed: Range) -> float:
    """The value, rounded within its range.

    Four digits are finer than any step of the search, and make a readable design file.
    """
    return value if value % 1 == 0 else min(max(float(f"{value:.4g}"), allowed.low), allowed.high)
