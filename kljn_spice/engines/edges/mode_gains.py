"""What ngspice's steps after a switching edge do to each natural mode.

Over a step h, a mode exp(λt) is multiplied by (1 + λh/2) / (1 - λh/2) under the trapezoidal rule,
and by 1 / (1 - λh) under backward Euler. The first never damps a mode that is too fast for it. The
second does, and ngspice takes one such step after each breakpoint.
"""

from functools import cache

import numpy as np

from kljn_spice.circuit.timing import (
    EdgeBreakpoints,
    Stepping,
    edge_breakpoints,
    edge_events,
    subdivide,
)
from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Complexes, Floats, Ints


class ModeGains:
    """Gives (kind of ngspice, sample, mode), at `samples` counted from the first after the edge."""

    def __init__(self, design: Design, rates: Complexes, samples: Ints, oversample: int) -> None:
        self._design, self._rates, self._samples = design, rates, samples
        self._oversample = oversample
        self._on_grid = _log_trapezoid(rates / oversample) * oversample
        self._to_first_sample = cache(lambda density: self._to_samples(EdgeBreakpoints(density)))
        self._across_a_sample = cache(self._typical_sample)

    def exactly(self, edge: EdgeBreakpoints) -> Complexes:
        """Each step depends on those before it, so all are followed from the clock edge on."""
        by_sample = self._to_samples(edge)
        close = np.minimum(self._samples, by_sample.shape[1] - 1)
        return self._onwards(by_sample[:, close], close)

    def roughly(self, edge: EdgeBreakpoints) -> Complexes:
        """Far quicker over many candidates, as it takes all later samples to be alike."""
        close = np.minimum(self._samples, edge.samples)
        later = close[:, None] * self._across_a_sample(edge.later)
        return self._onwards(self._to_first_sample(edge.first) + later, close)

    def _onwards(self, log_gain: Complexes, close: Ints) -> Complexes:
        gain: Complexes = np.exp(log_gain + np.outer(self._samples - close, self._on_grid))
        return gain

    def _to_samples(self, edge: EdgeBreakpoints) -> Complexes:
        """The logarithm of the gain from the last event to each sample that has a breakpoint."""
        times = edge_breakpoints(self._design, Stepping(self._oversample, edge, None))
        after = times[1:] > edge_events(self._design)[-1]
        total = np.cumsum(self._by_gap(np.diff(times)) * after[:, None], axis=1)
        # A period can be so short that its last sample comes before the last event.
        return total[:, after & (times[1:] % 1 == 0.5)] if after.any() else total[:, -1:]

    def _typical_sample(self, density: int) -> Complexes:
        gaps = np.diff(subdivide(0, 1, density), append=1)
        mean: Complexes = self._by_gap(np.tile(gaps, 3))[:, len(gaps) :].sum(axis=1) / 2
        return mean[:, None]

    def _by_gap(self, gaps: Floats) -> Complexes:
        """The logarithm of the gain across each gap between two breakpoints."""
        gains = []
        for evens_out in (False, True):
            steps, starts = _solver_steps(gaps, 1 / self._oversample, evens_out=evens_out)
            products = np.outer(steps, self._rates)
            by_step = _log_trapezoid(products)
            by_step[starts] = -np.log(1 - products[starts])
            gains.append(np.add.reduceat(by_step, starts))
        return np.array(gains)


def _log_trapezoid(product: Complexes) -> Complexes:
    """A step of exactly 2/|λ| would remove a mode, but that is luck, so it counts for little."""
    gain = (2 + product) / (2 - product)
    logarithm: Complexes = np.log(np.maximum(abs(gain), 0.1)) + 1j * np.angle(gain)
    return logarithm


def _solver_steps(
    gaps: Floats, longest: float, *, evens_out: bool
) -> tuple[list[float], list[int]]:
    """ngspice's steps, and the places of the backward-Euler ones that open each gap.

    Version 46 evens out the last two steps before a breakpoint.
    """
    steps: list[float] = []
    starts, wanted = [], longest
    for left in gaps.tolist():
        starts.append(len(steps))
        steps.append(min(2 * steps[-1] if steps else longest, 0.1 * min(wanted, left)))
        left, wanted = left - steps[-1], 2 * steps[-1]
        while wanted < left:
            steps.append(left / 2 if evens_out and left < 1.9 * wanted else wanted)
            left, wanted = left - steps[-1], min(2 * steps[-1], longest)
        steps.append(left)
    return steps, starts
