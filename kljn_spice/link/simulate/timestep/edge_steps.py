"""Chooses the breakpoints after a switching edge, from the solver's error in each natural mode.

More breakpoints both follow the slow modes more closely and remove the fast ones. We take the
fewest that leave every sample within its tolerance.

Over a step h, a mode exp(λt) is multiplied by (1 + λh/2) / (1 - λh/2) under the trapezoidal rule,
and by 1 / (1 - λh) under backward Euler. The first never damps a mode that is too fast for it. The
second does, and ngspice takes one such step after each breakpoint.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.netlist.timing import (
    EdgeBreakpoints,
    Stepping,
    edge_breakpoints,
    edge_events,
    is_output,
    next_output,
    subdivide,
)
from kljn_spice.link.simulate.timestep.modes import Modes, natural_modes
from kljn_spice.values.arrays import Complexes, Floats, Ints

# A sample may be wrong by this fraction of the signal's rms, plus this fraction of the true
# transient.
_OF_SIGNAL, _OF_TRANSIENT = 0.008, 0.03
# The largest phase per step of resolved ringing, and the total phase up to which phase must match.
_RESOLVED_RADIANS, _COHERENT_RADIANS = 0.5, 60
# Ringing that is too fast to resolve and is not damped may be this far from its true size.
_OF_ENVELOPE = 0.1
_NOTABLE = 0.02
_DENSITIES = (1, 2, 3, 4, 6, 9, 14, 20, 30, 45, 70, 110, 170, 260, 400, 600)
_DURATIONS = (1, 2, 3, 4, 5, 6, 8, 11, 16, 24, 36, 54, 80, 128)
_FEWEST_FIRST, _MOST_BREAKPOINTS = 4, 1500
# For a model, which may have fast modes of its own that its equivalent lacks.
_FEWEST_FIRST_FOR_MODELS = 14


@dataclass(frozen=True)
class Ringing:
    """Real ringing that lasts into the measured window, but that the solver damps numerically.

    `size` is relative to the signal's rms, and `guard` is the guard, in samples, that outlasts it.
    """

    hertz: float
    size: float
    guard: int


@dataclass(frozen=True)
class EdgePlan:
    """The solver's breakpoints after a switching edge, and the errors that remain.

    `residue` is the worst error in a measured sample, as a fraction of the signal's rms, or None if
    small. `is_enough` says that every sample, including the guard's, is within its tolerance.
    `damped` describes any real ringing that the solver wrongly removes.
    """

    breakpoints: EdgeBreakpoints
    is_enough: bool
    damped: Ringing | None
    residue: float | None


@lru_cache(maxsize=32)
def plan_edges(design: Design, oversample: int, rate: int = 1, prewarp: float = 1.0) -> EdgePlan:
    """Plans the fewest breakpoints that meet the tolerances, or else those that come nearest."""
    grid = Stepping(oversample, None, None, rate)
    transient = _Transient(design, natural_modes(design), grid)
    solver = ModeGains(design, transient.rates * prewarp, transient.outputs, grid)
    excess: dict[EdgeBreakpoints, float] = {}
    fewest = _FEWEST_FIRST_FOR_MODELS if models_of(design) else _FEWEST_FIRST
    for edge in _candidates(fewest, rate):
        if edge.outputs < 1.5 * design.period_samples * rate:
            excess[edge] = transient.excess(solver.estimated_gains(edge)) or transient.excess(
                solver.exact_gains(edge)
            )
            if excess[edge] == 0:
                break
    least = min(excess.values())
    best = next(edge for edge, value in excess.items() if value <= 1.05 * least)
    solved = solver.exact_gains(best)
    return EdgePlan(best, least == 0, transient.damped(solved), transient.residue(solved))


@cache
def _candidates(fewest: int, rate: int) -> list[EdgeBreakpoints]:
    def count(edge: EdgeBreakpoints) -> float:
        return edge.first * next_output(0, rate) + max(edge.later / rate, 1) * edge.outputs

    later = [(1, 0), *itertools.product(_DENSITIES, _DURATIONS)]
    edges = [
        EdgeBreakpoints(n, *after_first)
        for n in _DENSITIES
        if n * next_output(0, rate) >= fewest / 2
        for after_first in later
    ]
    return sorted((edge for edge in edges if count(edge) <= _MOST_BREAKPOINTS), key=count)


class _Transient:
    """The exact decay of each natural mode, at selected readout times after a switching edge.

    The methods compare it with `solved`, the decay that ngspice's time steps would give, as
    (ngspice's step rule, time, mode). Two rules cover the versions of ngspice.
    """

    def __init__(self, design: Design, modes: Modes, grid: Stepping) -> None:
        self._design, self._event = design, edge_events(design)[-1]
        self.rates, self._powers = modes.rates, modes.amplitudes.T**2
        first = next_output(self._event, grid.rate)
        skipped = max(round((design.window.start + 0.5 - first) * grid.rate), 0)
        last = max(round((design.period_samples - 0.5 - first) * grid.rate), skipped)
        spread = np.geomspace(1, last + 1, 24).astype(int) - 1
        self.outputs = np.unique([*range(min(last, 12)), *spread, skipped])
        self._measured = self.outputs >= skipped
        exponents = np.outer(first - self._event + self.outputs / grid.rate, self.rates)
        self._true = np.exp(exponents)
        self._coherent = abs(exponents.imag) <= _COHERENT_RADIANS
        self._resolved = abs(self.rates.imag) <= np.maximum(
            -self.rates.real, _RESOLVED_RADIANS * grid.oversample
        )
        self._allowed = _OF_SIGNAL + _OF_TRANSIENT * self._rms(self._true * self._resolved)

    def excess(self, solved: Complexes) -> float:
        """A score for how far the `solved` decay of the modes is out of tolerance. 0 is within it.

        It is the mean of ln max(error / tolerance, 1) over all the times, plus its mean over the
        times in the measured window.
        """
        over = np.log(np.maximum(self._errors(solved) / self._allowed, 1))
        return float(over[self._measured].mean() + over.mean())

    def residue(self, solved: Complexes) -> float | None:
        errors, allowed = self._errors(solved)[self._measured], self._allowed[self._measured]
        return float(errors[errors > allowed * _NOTABLE / _OF_SIGNAL].max(initial=0)) or None

    def damped(self, solved: Complexes) -> Ringing | None:
        true = abs(self._true) * ~self._resolved
        lost = np.where(abs(solved).min(axis=0) < true / 2, true, 0)[self._measured]
        size = float(self._rms(lost).max())
        if size < _NOTABLE:
            return None
        sizes = np.sqrt(self._powers.max(axis=1))
        strongest = self.rates[(lost * sizes).max(axis=0).argmax()]
        hertz = abs(strongest.imag) / (2 * math.pi * self._design.sample_time)
        lives = np.log(2 * sizes / _NOTABLE) / -self.rates.real
        guard = math.ceil(lives[~self._resolved].max() + self._event - 0.5) - self._design.ramp
        return Ringing(float(hertz), size, max(guard, self._design.guard + 1))

    def _errors(self, solved: Complexes) -> Floats:
        """The error in each probe from the solver's decay of the modes, `solved`, after an edge.

        It is a fraction of the probe's rms, as (time, combination of resistor pair and probe).
        """
        size, true = abs(solved), abs(self._true)
        followed = np.where(self._coherent, abs(solved - self._true), abs(size - true))
        # In the guard, fast ringing must only not be overstated. After it, it is gone or right.
        gone_or_right = np.minimum(size, abs(size - true) - _OF_ENVELOPE * true)
        fast = np.maximum(np.where(self._measured[:, None], gone_or_right, size - true), 0)
        worst: Floats = self._rms(np.where(self._resolved, followed, fast)).max(axis=0)
        return worst

    def _rms(self, by_mode: Complexes | Floats) -> Floats:
        total: Floats = np.sqrt(abs(by_mode) ** 2 @ self._powers)
        return total


class ModeGains:
    """Predicts the factor by which ngspice's steps after an edge multiply each natural mode.

    Gains are (ngspice's step rule, time, mode), with two rules for its different versions. The
    times are the probe readings numbered `outputs`, where 0 is the first after the edge.
    """

    def __init__(self, design: Design, rates: Complexes, outputs: Ints, grid: Stepping) -> None:
        self._design, self._rates, self._outputs, self._grid = design, rates, outputs, grid
        self._on_grid = _log_trapezoid(rates / grid.oversample) * grid.oversample / grid.rate
        self._to_first_output = cache(lambda density: self._to_outputs(EdgeBreakpoints(density)))
        self._between_outputs = cache(self._typical_interval)

    def exact_gains(self, edge: EdgeBreakpoints) -> Complexes:
        """The factor by which the solver has multiplied each natural mode by each readout time.

        The result is (ngspice's step rule, time, mode), for the breakpoints `edge`. Each time step
        depends on those before it, so all are followed from the clock edge on.
        """
        by_output = self._to_outputs(edge)
        close = np.minimum(self._outputs, by_output.shape[1] - 1)
        return self._onwards(by_output[:, close], close)

    def estimated_gains(self, edge: EdgeBreakpoints) -> Complexes:
        """A quick estimate of the solver's factor on each mode, as (step rule, readout time, mode).

        Unlike `exact_gains`, it assumes that the steps repeat between successive readout times.
        """
        close = np.minimum(self._outputs, edge.outputs)
        later = close[:, None] * self._between_outputs(edge.later)
        return self._onwards(self._to_first_output(edge.first) + later, close)

    def _onwards(self, log_gain: Complexes, close: Ints) -> Complexes:
        gain: Complexes = np.exp(log_gain + np.outer(self._outputs - close, self._on_grid))
        return gain

    def _to_outputs(self, edge: EdgeBreakpoints) -> Complexes:
        """The ln of the solver's factor on each natural mode since the edge's last switching event.

        It is (ngspice's step rule, time, mode), at each readout time that has a breakpoint.
        """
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
        """The ln of the solver's factor on each natural mode across each gap between breakpoints.

        `gaps` holds their lengths in samples. The result is (ngspice's step rule, gap, mode).
        """
        gains = []
        for evens_out in (False, True):
            steps, starts = _solver_steps(gaps, 1 / self._grid.oversample, evens_out=evens_out)
            products = np.outer(steps, self._rates)
            by_step = _log_trapezoid(products)
            by_step[starts] = -np.log(1 - products[starts])
            gains.append(np.add.reduceat(by_step, starts))
        return np.array(gains)


def _log_trapezoid(product: Complexes) -> Complexes:
    """The ln of the factor by which one trapezoidal step h multiplies a mode exp(λt).

    `product` is λh. The factor's magnitude is taken as at least 0.1: a step of exactly 2/|λ| would
    remove a mode, but the choice of breakpoints must not rely on such luck.
    """
    gain = (2 + product) / (2 - product)
    logarithm: Complexes = np.log(np.maximum(abs(gain), 0.1)) + 1j * np.angle(gain)
    return logarithm


def _solver_steps(
    gaps: Floats, longest: float, *, evens_out: bool
) -> tuple[list[float], list[int]]:
    """Predicts the time steps that ngspice takes across successive `gaps` between breakpoints.

    Returns the steps' lengths, and the index of the backward-Euler step that opens each gap.
    `evens_out` imitates ngspice 46, which evens out the last two steps before a breakpoint.
    """
    steps: list[float] = []
    starts, wanted = [], longest
    for left in gaps.tolist():
        starts.append(len(steps))
        steps.append(min(2 * steps[-1] if steps else longest, 0.1 * min(wanted, left)))
        left, wanted = left - steps[-1], 2 * steps[-1]
        while wanted < left:
            steps.append(left / 2 if evens_out and left < 1.9 * wanted else wanted)
            left = left - steps[-1]
            wanted = min(2 * steps[-1], longest)
        steps.append(left)
    return steps, starts
