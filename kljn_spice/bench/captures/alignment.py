"""Aligns Bob's channels with Alice's time axis, when two instruments recorded the two ends.

Both ends of the cable carry nearly the same noise. One stretch of Alice's record is located in
Bob's by cross-correlation, and the lag is tracked forwards and backwards. Times are in samples.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from kljn_spice.bench.captures.clock import Clock, find_clock
from kljn_spice.bench.captures.traces import Trace
from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError

_STRETCH = 192
# The correlation that counts as a match, and the predicted one above which a match is required.
_ALIKE, _SURE_TO_BE_ALIKE = 0.7, 0.9
_REACH, _STEP = 4.0, 0.25
# As a fraction of a whole record's rms.
_SILENT = 0.01
# Where in Alice's record a first stretch is tried.
_PLACES = (0.5, 0.3, 0.7, 0.15, 0.85, 0.05, 0.95, 0.4, 0.6)
_USUAL_STRETCHES, _LONGEST_STRIDE, _GROUP = 100, 4096, 8
_NEIGHBOURS = 14
# In samples: the largest constant lag that is left to the fault fit, and a lag too small to matter.
_SMALL_LAG, _NEGLIGIBLE = 0.2, 0.005
Ends = list[tuple[Trace, Trace]]


@dataclass(frozen=True)
class Retimed:
    """A trace read on a new time axis. `timing` maps each new time to the trace's own time."""

    trace: Trace
    timing: Clock

    @property
    def start(self) -> float:
        return self._on_new_axis(self.trace.start)

    @property
    def end(self) -> float:
        return self._on_new_axis(self.trace.end)

    @property
    def step(self) -> float:
        return self.trace.step

    def rough(self, times: Floats) -> Floats:
        return self.trace.rough(self.timing.edges(times))

    def at(self, times: Floats, rate: int = 1) -> Floats:
        return self.trace.at(self.timing.edges(times), rate)

    def _on_new_axis(self, own: float) -> float:
        return float(Clock(self.timing.times, self.timing.numbers).edges(np.array(own)))


def align_ends(
    design: Design, traces: Mapping[str, Trace], moments: Floats
) -> tuple[dict[str, Trace], Clock | None]:
    """Returns the traces with Bob's moved to Alice's time axis, and the map from her time to his.

    The map is None if no alignment was applied. `moments`, the probes' predicted second moments,
    say whether the ends should correlate. If they should and do not, it raises InputError.
    """
    shared = [n for n in (0, 1) if PROBES[n] in traces and PROBES[n + 2] in traces]
    ends = [(traces[PROBES[n]], traces[PROBES[n + 2]]) for n in shared]
    if not ends or min(t.end - t.start for end in ends for t in end) < 4 * _STRETCH:
        return dict(traces), None
    anchor = _anchor(ends)
    if anchor is None:
        total = moments.sum(axis=(0, 1))
        alike = [abs(total[n, n + 2]) / np.sqrt(total[n, n] * total[n + 2, n + 2]) for n in shared]
        if min(alike) > _SURE_TO_BE_ALIKE:
            # If the record has no clock either, that is the more useful error to raise.
            find_clock(design, [alice for alice, _ in ends], ends[0][0].start, ends[0][0].end)
            raise InputError(
                "Alice's and Bob's channels have no stretch of noise in common. Check that both "
                "ends were recorded at the same time, and which channel is which probe."
            )
        return dict(traces), None
    found = sorted([anchor, *_follow(ends, anchor, 1), *_follow(ends, anchor, -1)])
    times, lags = np.transpose(found)
    is_unresolved = _slowest_step(ends) > 0.5 and abs(lags).max() < _SMALL_LAG
    if is_unresolved or (timing := _timing(times, lags)) is None:
        return dict(traces), None
    return {p: Retimed(t, timing) if p.startswith("bob") else t for p, t in traces.items()}, timing


def _slowest_step(ends: Ends) -> float:
    return max(trace.step for end in ends for trace in end)


def _anchor(ends: Ends) -> tuple[float, float] | None:
    """A time on Alice's axis at which the two recordings match, and Bob's lag there, or None."""
    alice, bob = ends[0]
    times = [alice.start + _STRETCH + x * (alice.end - alice.start - 2 * _STRETCH) for x in _PLACES]
    for guess, time in itertools.product((0.0, bob.start - alice.start), times):
        if (lag := _lag_near(ends, time, guess, 0.0)) is not None:
            return time, lag
    for time in times:
        if (lag := _lag_near(ends, time, _lag_anywhere(ends, time), 0.0)) is not None:
            return time, lag
    return None


def _lag_anywhere(ends: Ends, time: float) -> float:
    from scipy import signal

    offsets = np.arange(-_STRETCH, _STRETCH) / 2
    grid = np.arange(ends[0][1].start, ends[0][1].end, 0.5)
    scores = np.zeros(len(grid) - len(offsets) + 1)
    for alice, bob in ends:
        hers, his = _standard(alice.rough(time + offsets)), _standard(bob.rough(grid))
        sums = np.cumsum(np.concatenate([[0], his**2]))
        energies = sums[len(offsets) :] - sums[: -len(offsets)]
        products = signal.correlate(his, hers, "valid", "fft")
        scores += abs(products) / np.sqrt(energies + 1e-6 * energies.max())
    # A stimulus that is played in a loop matches in several places.
    lags = grid[np.flatnonzero(scores > 0.95 * scores.max())] - offsets[0] - time
    return float(lags[abs(lags).argmin()])


def _lag_near(ends: Ends, time: float, guess: float, slope: float) -> float | None:
    offsets = np.arange(_STRETCH) - _STRETCH / 2
    own = time + guess + offsets * (1 + slope)
    # At the parties' own rate, `at` gives the nearest point, which cannot show a fraction.
    is_fast = _slowest_step(ends) < 0.99
    hers = [_standard((a.at if is_fast else a.rough)(time + offsets)) for a, _ in ends]

    if _is_silent(ends, time + offsets):
        return None

    def scores(shifts: Floats, *, finely: bool) -> Floats:
        his = ((bob.at if finely else bob.rough)(own + shifts[:, None]) for _, bob in ends)
        return np.asarray(
            np.mean([abs(_standard(b) @ a) for a, b in zip(hers, his, strict=True)], axis=0)
        )

    shifts = np.arange(-_REACH, _REACH + _STEP, _STEP)
    rough = scores(shifts, finely=False)
    if rough.max() < _ALIKE:
        return None
    shift = float(shifts[rough.argmax()])
    for step in (_STEP, _STEP / 4):
        before, middle, after = scores(shift + step * np.array([-1, 0, 1]), finely=is_fast)
        shift += step * np.clip((after - before) / (2 * (2 * middle - before - after) or 1), -2, 2)
    return float(guess + shift)


def _is_silent(ends: Ends, times: Floats) -> bool:
    """Whether Alice's traces are nearly constant at `times`, and so cannot show Bob's lag.

    A silent stretch of a simulated capture would correlate at any lag.
    """
    return all(
        np.median(abs(np.diff(alice.rough(times))))
        < _SILENT * alice.rough(np.linspace(alice.start, alice.end, 4 * _STRETCH)).std()
        for alice, _ in ends
    )


def _standard(values: Floats) -> Floats:
    """The rows, each scaled to a mean of 0 and a length of 1."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-300))


def _follow(ends: Ends, anchor: tuple[float, float], way: int) -> Iterator[tuple[float, float]]:
    alice, bob = ends[0]
    longest = np.clip((alice.end - alice.start) / _USUAL_STRETCHES, _STRETCH, _LONGEST_STRIDE)
    found, stride, slope = [anchor], _STRETCH / 2, 0.0
    time = anchor[0] + way * stride
    while alice.start + _STRETCH < time < alice.end - _STRETCH:
        guess = found[-1][1] + slope * (time - found[-1][0])
        is_held = bob.start + _STRETCH < time + guess < bob.end - _STRETCH
        if is_held and (lag := _lag_near(ends, time, guess, slope)) is not None:
            earlier = found[-min(_GROUP, len(found))]
            slope = (lag - earlier[1]) / (time - earlier[0])
            found.append((time, lag))
            yield time, lag
        stride = min(2 * stride, longest)
        time += way * stride


def _timing(times: Floats, lags: Floats) -> Clock | None:
    """Fits the map from Alice's time to Bob's, given his `lags` at her `times`, both in samples.

    The map is a straight line if one fits, and None if the lag is constant and negligible.
    """
    if len(times) < 4:
        return None if abs(lags.mean()) < _SMALL_LAG else _line(times[0], lags.mean())
    line = np.polynomial.Polynomial.fit(times, lags, 1)
    strays = lags - line(times)
    scatter = np.median(abs(np.diff(strays)))
    groups = np.array_split(np.arange(len(times)), max(len(times) // _GROUP, 1))
    if max(abs(strays[group].mean()) for group in groups) > _NEGLIGIBLE + 2 * scatter:
        # The outer knots carry on as the lag was changing at each end.
        knots = np.array([times[0] - 4 * _STRETCH, *times, times[-1] + 4 * _STRETCH])
        return Clock(knots, knots + [_smoothed(times, lags, knot) for knot in knots])
    knots = times[[0, -1]]
    uncertain = _NEGLIGIBLE + 20 * scatter / np.sqrt(len(times))
    if np.ptp(line(knots)) > uncertain:
        return Clock(knots, knots + line(knots))
    return None if abs(lags.mean()) < _SMALL_LAG + uncertain else _line(times[0], lags.mean())


def _smoothed(times: Floats, lags: Floats, time: float) -> float:
    """The lag at `time`, from a cubic fitted to the nearest measured `lags`."""
    near = np.argsort(abs(times - time))[:_NEIGHBOURS]
    return float(np.polynomial.Polynomial.fit(times[near], lags[near], 3)(time))


def _line(time: float, lag: float) -> Clock:
    knots = np.array([time, time + 1])
    return Clock(knots, knots + lag)
