"""Recovers the clock's edges from a capture's signals alone. Times are in samples.

`level_change`, `silence` and `jump` are the "evidence" functions. Each takes the traces and an even
grid of times, as (row, point), and returns scores that peak where a clock edge is likely.

The scores of the capture's first part are summed modulo many candidate periods (epoch folding), and
the highest peak gives a coarse clock. Each following segment is then fitted with the evenly spaced
edges that maximise the summed score, on ever finer grids.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kljn_spice.bench.captures.traces import Trace
from kljn_spice.link.design.design import Design
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.units import SECOND, format_quantity

FEWEST_PERIODS, _PERIODS_FOR_A_RATE = 8, 16
# The periods that a first search folds, and the error of the clock that it allows for.
_SEARCHES = ((100, 0.025), (1000, 0.0025))
_MOST_BINS = 512
# In standard deviations: a fold's peak among some 1e5 trials, and a segment's among a few.
_FOUND, _HELD = 5.5, 3.5
_LONGEST_SEGMENT, _EDGES_PER_SEGMENT, _GROUPS = 400, 400, 16
# Each round searches this many steps either way, and the next round's step is finer by this factor.
_REACH, _REFINEMENT, _FINEST_STEP = 16, 5, 0.012
# How far segments may deviate from one straight line before the clock is taken to wander.
_SHARP_WANDER, _ROUGH_WANDER = 0.2, 2.0
Evidence = Callable[[Design, Sequence[Trace], Floats], Floats]
# As a fraction of a probe's mean square. Anything quieter counts as silence.
_SILENCE = 1e-5


@dataclass(frozen=True)
class Clock:
    """A piecewise-linear map from edge number to time: edge `numbers[k]` falls at `times[k]`."""

    numbers: Floats
    times: Floats

    @property
    def period(self) -> float:
        return float((self.times[-1] - self.times[0]) / (self.numbers[-1] - self.numbers[0]))

    def edges(self, numbers: Floats | Ints) -> Floats:
        """The times of the edges `numbers`, which may be fractional or beyond either end."""
        line = self.times[0] + self.period * (self.numbers - self.numbers[0])
        wander = np.interp(numbers, self.numbers, self.times - line)
        return np.asarray(self.times[0] + self.period * (numbers - self.numbers[0]) + wander)


@dataclass(frozen=True)
class _Segment:
    """A stretch of the recovered clock: the numbers and times of its first and last edge.

    `sharp` is True if `silence` or `jump` located the edges, and False if only `level_change` did.
    """

    numbers: Floats
    times: Floats
    sharp: bool


def find_clock(design: Design, traces: Sequence[Trace], start: float, end: float) -> Clock:
    """Recovers the clock from the signal between `start` and `end`. Edge 0 follows `start`."""
    first, period, length = _acquire(design, traces, start, end)
    last = math.floor((end - first) / period - 0.05)
    clock = Clock(np.array([0.0, 1.0]), np.array([first, first + period]))
    done = 0
    segments: list[_Segment] = []
    while done < last:
        stop = last if done + 1.5 * length > last else done + length
        segment = _track(design, traces, clock, done, stop)
        slip = abs(segment.times[0] - segments[-1].times[1]) if segment and segments else 0
        if segment is None or slip > 5 * _wander([*segments[-1:], segment]):
            at = format_quantity(float(clock.edges(np.array(done))) * design.sample_time, SECOND)
            raise InputError(
                f"The clock is lost after {at}, so the capture has a gap there, or the link "
                "stopped. Cut the capture before that."
            )
        segments.append(segment)
        clock = _join(segments)
        done = stop
        length = min(max(length, done), max(_LONGEST_SEGMENT, length))
    return _nominal_if_unresolved(design, clock)


def _nominal_if_unresolved(design: Design, clock: Clock) -> Clock:
    """The clock with the design's nominal period, if the capture is too short to measure a drift.

    A few edges cannot resolve a drift that is small beside the ramp, and would only add scatter.
    """
    since = clock.numbers - clock.numbers.mean()
    drift = abs(clock.period - design.period_samples) * np.ptp(since)
    if np.ptp(since) >= _PERIODS_FOR_A_RATE or drift >= design.ramp / 2:
        return clock
    return Clock(clock.numbers, clock.times.mean() + since * design.period_samples)


def _acquire(
    design: Design, traces: Sequence[Trace], start: float, end: float
) -> tuple[float, float, int]:
    """Estimates the clock roughly, from the first part of the signal after `start`.

    Returns the first edge's time and the period, both in samples, and the number of periods used.
    """
    period = design.period_samples
    held = int((end - start) / design.period_samples)
    step = max(0.25, period / _MOST_BINS)
    for most, error in _SEARCHES:
        if held < FEWEST_PERIODS:
            break
        count = min(most, held)
        times = start + step * np.arange(int(count * period / step))[None]
        kinds = [level_change, *filter(None, [sharp_evidence(design, traces, step)])]
        folds = [_best_fold(kind(design, traces, times)[0], period / step, error) for kind in kinds]
        height, phase, bins = max(folds)
        if height > _FOUND:
            return start + phase * step, bins * step, count
        if count == held:
            break
    expected = format_quantity(design.clock_period, SECOND)
    raise InputError(
        f"The clock cannot be found: the capture shows no switching every {expected}, which is the "
        f"design's period. It is about {held:,} such periods long, and at least {FEWEST_PERIODS} "
        "are needed, or 40 for a slow capture. Check the design's bandwidth, samples, guard and "
        "ramp."
    )


def _best_fold(scores: Floats, nominal: float, error: float) -> tuple[float, float, float]:
    """Finds the period at which `scores` peak, within the relative `error` of `nominal`.

    The scores are summed modulo each candidate period (epoch folding). Returns the highest peak as
    (height in standard deviations, phase, period), with the last two in points of `scores`.
    """
    count = int(len(scores) / (nominal * (1 + error))) - 1
    scores = (scores - scores.mean()) / (scores.std() or 1)
    periods = sliding_window_view(scores, math.ceil(nominal * (1 + error)))
    best = (0.0, 0.0, nominal)
    for period in (
        nominal + np.arange(-int(error * nominal * count), error * nominal * count) / count
    ):
        fold = periods[(period * np.arange(count)).round().astype(int)].sum(axis=0)
        best = max(
            best, (float(fold.max() / math.sqrt(count)), float(fold.argmax()), float(period))
        )
    return best


def _track(
    design: Design, traces: Sequence[Trace], clock: Clock, first: int, last: int
) -> _Segment | None:
    numbers = np.unique(np.linspace(first, last, _EDGES_PER_SEGMENT).round())
    ends = np.array([first, last], float)
    shares = (numbers - first) / (last - first)
    times = clock.edges(ends)
    is_sharp = False
    held = False
    step = min(max(0.25, design.period_samples / _MOST_BINS), design.period_samples / (4 * _REACH))
    while step > _FINEST_STEP / _REFINEMENT:
        edges = times[0] + shares * (times[1] - times[0])
        grid = edges[:, None] + step * np.arange(-_REACH, _REACH + 1)
        evidence = sharp_evidence(design, traces, step)
        height, shifts = (
            _best_line(evidence(design, traces, grid), shares) if evidence else (0, times)
        )
        is_sharp |= height > _FOUND
        if not is_sharp and (step > 0.2 or not held):
            shifts = _best_line(level_change(design, traces, grid), shares)[1]
            held = _levels_change(design, traces, edges + step * np.interp(shares, [0, 1], shifts))
        elif not is_sharp:
            break
        times, step = times + step * shifts, step / _REFINEMENT
    return _Segment(ends, times, is_sharp) if is_sharp or held else None


def _levels_change(design: Design, traces: Sequence[Trace], edges: Floats) -> bool:
    """Whether the signal levels change more at `edges` than halfway between them."""
    step = max(0.25, design.period_samples / _MOST_BINS)
    times = np.concatenate([edges, edges + design.period_samples / 2])[:, None] + [0, step]
    on_edges, between = np.split(level_change(design, traces, times)[:, 0], 2)
    gains = on_edges - between
    return bool(gains.mean() > min(_HELD / math.sqrt(len(gains)), 0.5) * gains.std())


def _best_line(scores: Floats, shares: Floats) -> tuple[float, Floats]:
    """Finds how far to shift the first and last of some evenly spaced clock edges to fit best.

    `scores` rates each shift of each edge, as (edge, shift). `shares` places the edges from 0 to 1.
    Returns the best total score in standard deviations, and the two shifts in steps of `scores`.
    """
    groups = np.array_split(np.arange(len(scores)), min(_GROUPS, len(scores)))
    sums = np.array([scores[group].sum(axis=0) for group in groups])
    middles = np.array([shares[group].mean() for group in groups])
    places = np.arange(0, scores.shape[1] - 0.9, 0.5)
    lines = places[:, None, None] * (1 - middles) + places[None, :, None] * middles
    totals = sum(np.interp(lines[..., n], np.arange(len(row)), row) for n, row in enumerate(sums))
    totals = np.asarray(totals)
    spread = (scores - scores.mean(axis=1, keepdims=True)).std() * math.sqrt(len(scores))
    best = np.array(np.unravel_index(totals.argmax(), totals.shape))
    return float((totals.max() - sums.sum(axis=0).mean()) / (spread or 1)), places[best] - _REACH


def _wander(segments: list[_Segment]) -> float:
    return _SHARP_WANDER if all(segment.sharp for segment in segments) else _ROUGH_WANDER


def _join(segments: list[_Segment]) -> Clock:
    """Joins segments into one clock, with a constant period unless they clearly deviate from it."""
    numbers, times = (
        np.array([getattr(s, name) for s in segments]) for name in ("numbers", "times")
    )
    weights = np.repeat(np.sqrt(np.diff(numbers)), 2)
    line = np.polynomial.Polynomial.fit(numbers.ravel(), times.ravel(), 1, w=weights)
    strays = (times - line(numbers)).mean(axis=1)
    knots = np.array([numbers[0, 0], *numbers.mean(axis=1), numbers[-1, 1]])
    if abs(strays).max() < _wander(segments):
        return Clock(knots, line(knots))
    return Clock(knots, np.array([times[0, 0], *times.mean(axis=1), times[-1, 1]]))


def level_change(design: Design, traces: Sequence[Trace], times: Floats) -> Floats:
    """Scores each of `times` as a clock edge, by how much the signals' variance changes there.

    The score is the square root of a log-likelihood ratio. It works at any sample rate or ramp.
    """
    step = _step(times)
    half = max(round(min(design.period_samples / 3, max(24, 48 * step)) / step), 1)
    total = np.zeros(times.shape)
    for values in _read(traces, _widened(times, half)):
        # The trapezoidal rule keeps the two windows symmetrical about each point.
        sums = np.cumsum(values**2 + _SILENCE, axis=1) - (values**2 + _SILENCE) / 2
        means = sums[:, half:] - sums[:, :-half]
        before, after = means[:, :-half], means[:, half:]
        total += np.log((before + after) ** 2 / (4 * before * after))
    return np.sqrt(np.maximum(total, 0))


def silence(design: Design, traces: Sequence[Trace], times: Floats) -> Floats:
    """Scores each of `times` as a clock edge, by how quiet the signals are around it.

    With a ramp, the line is quietest at the edge.
    """
    # An erf ramp's silence is flat, so only a window that reaches its walls can place it.
    reach = design.ramp * (0.6 if design.ramp_shape == "erf" else 1 / 8)
    half = max(round(reach / _step(times)), 2)
    quiet = -np.log(sum(values**2 + _SILENCE for values in _read(traces, _widened(times, half))))
    weights = np.bartlett(2 * half + 3)[1:-1]
    return np.asarray(sliding_window_view(quiet, len(weights), axis=1) @ weights)


def jump(design: Design, traces: Sequence[Trace], times: Floats) -> Floats:
    """Scores each of `times` as a clock edge without a ramp, by how far the signals jump there.

    A fifth-order difference passes the jump and rejects the in-band noise.
    """
    spacing = max(2 * _step(times), *(trace.step for trace in traces))
    taps = np.array([-1, 5, -10, 10, -5, 1])
    grid = times[..., None] + spacing * (np.arange(len(taps)) - 2.5)
    return np.asarray(sum(np.sqrt(abs(values @ taps)) for values in _read(traces, grid)))


def sharp_evidence(design: Design, traces: Sequence[Trace], step: float) -> Evidence | None:
    """Chooses the function that locates clock edges precisely: `silence` with a ramp, else `jump`.

    Returns None if the traces, or a search grid with a `step` in samples, are too coarse for it.
    """
    if design.ramp:
        return silence if step <= design.ramp else None
    return jump if max(2 * step, *(trace.step for trace in traces)) <= 0.51 else None


def _step(times: Floats) -> float:
    return float(times[0, 1] - times[0, 0])


def _widened(times: Floats, points: int) -> Floats:
    return times[:, :1] + _step(times) * np.arange(-points, times.shape[1] + points)


def _read(traces: Sequence[Trace], times: Floats) -> Iterator[Floats]:
    for trace in traces:
        values = trace.rough(times)
        yield (values - values.mean()) / (values.std() or 1)
