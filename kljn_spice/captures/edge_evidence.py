"""Three signs of a clock edge, each as a score that peaks there.

Each is given the traces and an even grid of times in samples, as (row, point), and gives a score at
every point of that grid.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kljn_spice.captures.traces import Trace
from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Floats

Evidence = Callable[[Design, Sequence[Trace], Floats], Floats]
# Of a probe's mean square. Anything quieter counts as silence.
_SILENCE = 1e-5


def level_change(design: Design, traces: Sequence[Trace], times: Floats) -> Floats:
    """The root of the log-likelihood ratio for a change of variance, which any capture shows."""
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
    """With a ramp, the line is quietest at the edge."""
    half = max(round(design.ramp / 8 / _step(times)), 2)
    quiet = -np.log(sum(values**2 + _SILENCE for values in _read(traces, _widened(times, half))))
    weights = np.bartlett(2 * half + 3)[1:-1]
    return np.asarray(sliding_window_view(quiet, len(weights), axis=1) @ weights)


def jump(design: Design, traces: Sequence[Trace], times: Floats) -> Floats:
    """Without one, the signals jump. A fifth difference passes that, and stops the band."""
    spacing = max(2 * _step(times), *(trace.step for trace in traces))
    taps = np.array([-1, 5, -10, 10, -5, 1])
    grid = times[..., None] + spacing * (np.arange(len(taps)) - 2.5)
    return np.asarray(sum(np.sqrt(abs(values @ taps)) for values in _read(traces, grid)))


def sharp_evidence(design: Design, traces: Sequence[Trace], step: float) -> Evidence | None:
    """The one that places an edge more finely than the levels do, if this step shows it."""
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
