"""The timing of a transient: switching events, breakpoints and solver steps. Times are in samples.

Sample s falls at s + 1/2, so the first sample of a period comes half a sample after its clock edge.
An *output* is an instant at which the probes are read: a sample of the parties', or of Eve's.

Breakpoints are the one way to steer ngspice's steps. It lands on each, takes one backward-Euler
step of about a tenth of the last, and then doubles its trapezoidal steps up to the longest allowed.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.signals.sampling import sample_times
from kljn_spice.values.arrays import Bools, Floats

# Far shorter than any solver step, so a change made this long after a breakpoint is a clean step.
INSTANT = 1e-6
SETTLING_SAMPLES = 8
# ngspice 46 evens out its last two steps, so the run ends well after the last sample.
OVERRUN = 1.7137
# The first step after two close breakpoints, divided by their gap: up to ngspice 45, and in 46.
RESTART_RATIOS = (0.08, 0.07)
# A step that happens to end on a breakpoint makes ngspice overlook it. Odd factors prevent that.
_UNEVEN_SPACING, _UNEVEN_STEP = 0.9871, 1.00137
_ALIGNED_SAMPLE = 4.5
# In steps: a little under the half step on which the solver would otherwise end.
_BEFORE_EDGE = 0.4813
# In samples: the length of a charge pulse or a control ramp, and the shortest break.
_EDGE_WIDTH, _SHORTEST_BREAK = 0.002, 0.004
# How much shorter than the steps before it the last gap is. A model makes those steps differ from
# edge to edge, so it gets a wider margin.
_GAP_MARGIN, _GAP_MARGIN_FOR_MODELS = 16, 128


@dataclass(frozen=True)
class EdgeBreakpoints:
    """Extra breakpoints after each switching event, which shorten the steps and damp ringing.

    `first` is the number per sample up to the next output (an instant at which the probes are
    read). `later` is the number per sample for the `outputs` outputs after that.
    """

    first: int
    later: int = 1
    outputs: int = 0


@dataclass(frozen=True)
class Stepping:
    """The time-step plan that makes ngspice land on the samples, which `filesource` does not do.

    `restart_ratio` is ngspice's first step after two close breakpoints, divided by their gap. If it
    is given, there are breakpoints after the clock edges only, and the last of them puts the solver
    on a grid of `oversample` steps per sample. If it is None, every sample is a breakpoint. That
    costs about twice as much, but works on any ngspice and with any model.
    `edge` is None for a circuit with no memory, which needs no breakpoints at the edges. `rate` is
    the number of probe readings per sample, and divides `oversample`.

    The trapezoidal rule warps every frequency slightly upwards. To offset the warping across the
    band, a sample lasts `prewarp` times as long in the deck as in the design.
    """

    oversample: int
    edge: EdgeBreakpoints | None
    restart_ratio: float | None
    rate: int = 1
    prewarp: float = 1.0

    @property
    def on_grid(self) -> bool:
        return self.restart_ratio is not None

    @property
    def noise_points(self) -> int:
        """The number of points per sample at which the noise is generated.

        With three or more, local interpolation gives the noise between the points.
        """
        return self.oversample * (math.ceil(3 / self.oversample) if self.edge else 1)

    @property
    def longest_step(self) -> float:
        return (1 if self.on_grid else _UNEVEN_STEP) / self.oversample

    def seconds_per_sample(self, design: Design) -> float:
        return design.sample_time * self.prewarp

    def on_every_sample(self) -> Self:
        return replace(self, restart_ratio=None)


def edge_width(design: Design) -> float:
    """The length in samples of a charge pulse or a switch model's control ramp. 0 with neither."""
    return _EDGE_WIDTH if design.board.has_switch_models or design.board.switch.charge else 0.0


def break_width(design: Design) -> float:
    """The break-before-make time in samples, rounded and lengthened so that ngspice resolves it."""
    width = design.board.switch.break_time / design.sample_time
    return max(round(width, 3), _SHORTEST_BREAK) if width else 0.0


def edge_events(design: Design) -> list[float]:
    """The instants after each clock edge at which the solver must restart."""
    width = edge_width(design)
    gap = break_width(design)
    own = (0.0, width, gap, gap + width if design.board.has_switch_models else gap)
    return sorted({round(delay + event, 3) for delay in switch_delays(design) for event in own})


def switch_delays(design: Design) -> list[float]:
    """Each party's switching delay from clock skew, in samples, rounded so ngspice resolves it."""
    return [round(delay, 3) for delay in design.delays]


def next_output(instant: float, rate: int) -> float:
    """The first time after `instant` at which the probes are read, at `rate` readings per sample.

    >>> next_output(0.0, 1), next_output(0.5, 1), next_output(0.0, 4)
    (0.5, 1.5, 0.25)
    """
    return (math.floor((instant - 0.5) * rate + 1e-9) + 1) / rate + 0.5


def is_output(times: Floats, rate: int) -> Bools:
    counted = (times - 0.5) * rate
    near: Bools = abs(counted - counted.round()) < 1e-9
    return near


def subdivide(start: float, end: float, per_sample: int) -> Floats:
    """Equally spaced breakpoints from `start` to short of `end`, about `per_sample` per sample."""
    count = math.ceil((end - start) * per_sample - 1e-9) or 1
    return start + np.arange(count) * (end - start) / count * _UNEVEN_SPACING


def edge_breakpoints(design: Design, stepping: Stepping) -> Floats:
    """The breakpoints of one period, in order, as times after its clock edge."""
    edge = stepping.edge
    events = edge_events(design)
    if edge is None:
        return np.zeros(0)
    rate, period = stepping.rate, design.period_samples
    wanted = next_output(events[-1], rate) + edge.outputs / rate
    outputs = sample_times(min(math.ceil(wanted), period), rate)
    outputs = outputs[outputs < min(wanted + 1e-9, period)]
    marks = np.unique(np.round([*events, *outputs], 12)).tolist()
    parts = []
    for start, end in itertools.pairwise(marks):
        since = round((start - next_output(max(e for e in events if e <= start), rate)) * rate, 6)
        density = edge.first if since < 0 else edge.later if since < edge.outputs else 1
        parts.append(subdivide(start, end, density))
    times = np.concatenate([*parts, [marks[-1]]])
    last = marks[-1]
    if not stepping.on_grid or next_output(last, rate) >= period:
        return times
    restart = last + _restart_gap(design, stepping, last - times[-2])
    # With an even number of steps per sample, one of them would end on the next clock edge.
    early = [] if stepping.oversample % 2 else [period - _BEFORE_EDGE / stepping.oversample]
    return np.concatenate([times, [restart], early])


def _restart_gap(design: Design, stepping: Stepping, spacing: float) -> float:
    """The gap g, in samples, before one last breakpoint that puts the solver on its regular grid.

    The breakpoint before it is on the grid, and came `spacing` after its own predecessor. After a
    far shorter gap g, ngspice's first step is r g, where r is `stepping.restart_ratio`. Its m
    doubling steps then cover (2^m - 1) r g, and that plus g must be two grid steps.
    """
    assert stepping.restart_ratio is not None
    step = 1 / stepping.oversample
    longest = min(spacing, step) / (_GAP_MARGIN_FOR_MODELS if models_of(design) else _GAP_MARGIN)
    gaps = (2 * step / (1 + (2**m - 1) * stepping.restart_ratio) for m in itertools.count())
    return float(next(gap for gap in gaps if gap < longest))


def breakpoint_pulses(design: Design, stepping: Stepping, periods: int) -> list[Floats]:
    """The timings of dummy pulse sources, whose corners make ngspice set breakpoints.

    Each array is one source's (delay, rise, fall, width, period), in samples.
    """
    period = design.period_samples
    times = edge_breakpoints(design, stepping)
    pulses = []
    if not stepping.on_grid:
        times = times[~is_output(times, stepping.rate)]
        pulses.append(_evenly(0.5, 1 / stepping.rate))
    elif stepping.edge is None:
        # From full speed, the steps after a breakpoint are 0.1, 0.2, 0.4 and 0.8 of the longest.
        pulses.append(_evenly(_ALIGNED_SAMPLE - 1.5 / stepping.oversample, periods * period + 9))
    spare = len(times) % 4
    pulses += [_evenly(time + period, period) for time in times[:spare]]
    # ngspice 39 finds a corner to within 1e-7 of the width, which must therefore be neither tiny
    # nor far longer than the rise and the fall. So each source takes corners that lie well apart.
    pulses += [
        np.array([a + period, b - a, d - c, c - b, period])
        for a, b, c, d in times[spare:].reshape(4, -1).T
    ]
    return pulses


def _evenly(first: float, spacing: float) -> Floats:
    return np.array([first, spacing, spacing, spacing, 4 * spacing])


def steps_per_period(design: Design, stepping: Stepping) -> int:
    """Roughly how many steps a period takes. Each breakpoint costs about four."""
    on_samples = 0 if stepping.on_grid else design.period_samples * stepping.rate
    breakpoints = len(edge_breakpoints(design, stepping)) + on_samples
    return design.period_samples * stepping.oversample + 4 * breakpoints


def output_instants(design: Design, rate: int, first: int, periods: int) -> Floats:
    period = design.period_samples
    return first * period + sample_times((periods - first) * period, rate)
