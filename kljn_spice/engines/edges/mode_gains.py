"""What ngspice's steps after a switching edge do to each natural mode.

Over a step h, a mode exp(λt) is multiplied by (1 + λh/2) / (1 - λh/2) under the trapezoidal rule,
and by 1 / (1 - λh) under backward Euler. The first never damps a mode that is too fast for it. The
second does, and ngspice takes one such step after each breakpoint.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from kljn_spice.circuit.timing import (
    EdgeBreakpoints,
    Stepping,
    edge_breakpoints,
    edge_events,
    is_output,
    subdivide,
)
from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Complexes, Floats, Ints


class ModeGains:
    """Gives (kind of ngspice, output, mode), at `outputs` counted from the first after the edge."""

    def __init__(self, design: Design, rates: Complexes, outputs: Ints, grid: Stepping) -> None:
        self._design, self._rates, self._outputs, self._grid = design, rates, outputs, grid
        self._on_grid = _log_trapezoid(rates / grid.oversample) * grid.oversample / grid.rate
        self._to_first_output = cache(lambda density: self._to_outputs(EdgeBreakpoints(density)))
        self._between_outputs = cache(self._typical_interval)

    def exactly(self, edge: EdgeBreakpoints) -> Complexes:
        """Each step depends on those before it, so all are followed from the clock edge on."""
        by_output = self._to_outputs(edge)
        close = np.minimum(self._outputs, by_output.shape[1] - 1)
        return self._onwards(by_output[:, close], close)

    def roughly(self, edge: EdgeBreakpoints) -> Complexes:
        """Far quicker over many candidates, as it takes all later intervals to be alike."""
        close = np.minimum(self._outputs, edge.outputs)
        later = close[:, None] * self._between_outputs(edge.later)
        return self._onwards(self._to_first_output(edge.first) + later, close)

    def _onwards(self, log_gain: Complexes, close: Ints) -> Complexes:
        gain: Complexes = np.exp(log_gain + np.outer(self._outputs - close, self._on_grid))
        return gain

    def _to_outputs(self, edge: EdgeBreakpoints) -> Complexes:
        """The logarithm of the gain from the last event to each output that has a breakpoint."""
        times = edge_breakpoints(self._design, replace(self._grid, edge=edge))
        after = times[1:] > edge_events(self._design)[-1]
        total = np.cumsum(self._by_gap(np.diff(times)) * after[:, None], axis=1)
        # A period can be so short that its last output comes before the last event.
        return (
            total[:, after & is_output(times[1:], self._grid.rate)]
            if after.any()
            else total[:, -1:]
        )

    def _typical_interval(self, density: int) -> Complexes:
        length = 1 / self._grid.rate
        gaps = np.diff(subdivide(0, length, density), append=length)
        mean: Complexes = self._by_gap(np.tile(gaps, 3))[:, len(gaps) :].sum(axis=1) / 2
        return mean[:, None]

    def _by_gap(self, gaps: Floats) -> Complexes:
        """The logarithm of the gain across each gap between two breakpoints."""
        gains = []
        for evens_out in (False, True):
            steps, starts = _solver_steps(gaps, 1 / self._grid.oversample, evens_out=evens_out)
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
