"""Measures DC and residual noise near clock edges, where a ramp should leave the line silent.

DC in the loop shows as a voltage difference between LH and HL periods, and a generator offset that
differs between L and H shows as a current difference. An instrument's offset is common to LH and
HL. Noise that does not fade makes the voltage jump when a resistor changes, which no instrument
fault does.
"""

import math
from dataclasses import dataclass

import numpy as np

from kljn_spice.bench.captures.coupling import MEMORY
from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import CURRENTS, PROBES
from kljn_spice.values.arrays import Floats, Ints

_MOST_PERIODS = 20_000
# Instants in each ramp, and how far up the ramp they reach.
_INSTANTS, _REACH = 12, 0.6
# In multiples of the ADC's noise. With less signal, an ADC may stick on a code and hide a small DC.
DITHER = 1.4
# In samples: how far an edge may be from where the clock has it.
_CLOCK_ERROR = 0.1
# With this fraction of the level at the edges, the noise is taken not to fade at all.
_UNFADED = 0.25
_LEAST_JUMP = 1e-6
_FEWEST_EDGES = 8
# In standard errors.
_SURE_DC = 20.0
# The relative error of the design's gain from a DC or a hum in the loop to the probes.
GAIN_ERROR = 0.005


@dataclass(frozen=True)
class Measured:
    """A value with its standard error."""

    value: float
    error: float

    def exceeds(self, deviations: float) -> bool:
        return abs(self.value) > deviations * self.error

    def less(self, other: float) -> "Measured":
        return Measured(self.value - other, self.error)

    def over(self, divisor: float) -> "Measured":
        return Measured(self.value / divisor, self.error / abs(divisor))

    @property
    def most(self) -> float:
        """An upper bound on the magnitude: the absolute value plus two standard errors."""
        return abs(self.value) + 2 * self.error


@dataclass(frozen=True)
class SteadyParts:
    """The DC found in a capture beyond what the design predicts, each value with its error.

    `loop` is the DC voltage in the loop. `step` is a generator's DC offset with H connected minus
    that with L, in volts. `offsets` holds the instrument's offset on each probe, in V or A.
    """

    loop: Measured
    step: Measured
    offsets: dict[str, Measured]


def steady_parts(
    design: Design, periods: CapturedPeriods, resistors: Ints, response: Response, noise: Floats
) -> SteadyParts:
    found = _steady_parts(design, periods, resistors, response, noise, periods.nearest)
    if found.loop.exceeds(_SURE_DC):
        # A large DC blurs the clock, and a reading across its step at an edge would be far off.
        clear = periods.nearest + _CLOCK_ERROR
        found = _steady_parts(design, periods, resistors, response, noise, clear)
    unsure = GAIN_ERROR * found.loop.value
    loop, step = (Measured(x.value, math.hypot(x.error, unsure)) for x in (found.loop, found.step))
    return SteadyParts(loop, step, found.offsets)


def _steady_parts(
    design: Design,
    periods: CapturedPeriods,
    resistors: Ints,
    response: Response,
    noise: Floats,
    clear: float,
) -> SteadyParts:
    high = len(design.bank) - 1
    chosen = np.flatnonzero((np.sort(resistors) == (0, high)).all(axis=1)[1:-1])[:_MOST_PERIODS] + 1
    sides = np.sign(resistors[chosen, 0] - resistors[chosen, 1]) / 2
    if min((sides > 0).sum(), (sides < 0).sum()) < _FEWEST_EDGES:
        return SteadyParts(_pooled([]), _pooled([]), {})
    designed = response.offset[[0, high], [high, 0]]
    per_volt = np.array([_divided(design, 0, high), _divided(design, high, 0)])
    commons, contrasts = {}, {}
    for probe, n in zip(periods.traces, periods.present, strict=True):
        least = DITHER * noise[n] / math.sqrt(levels_of(response.moments)[0, high, n])
        instants = _quiet_instants(design, clear, response.delay, least, len(chosen))
        commons[probe], contrast = _regress(periods, probe, chosen, sides, instants)
        contrasts[n] = contrast.less(np.diff(designed[:, n])[0])
    (by_loop,), by_step = np.diff(per_volt, axis=0), per_volt.sum(axis=0)
    currents = {n: contrasts.pop(n) for n in CURRENTS if n in contrasts}
    loop = _pooled([each.over(by_loop[n]) for n, each in contrasts.items()])
    step = _pooled([c.less(loop.value * by_loop[n]).over(by_step[n]) for n, c in currents.items()])
    means = designed.mean(axis=0)[: len(PROBES)] + loop.exceeds(2) * loop.value * per_volt.mean(0)
    offsets = {probe: common.less(means[PROBES.index(probe)]) for probe, common in commons.items()}
    return SteadyParts(loop, step, offsets)


def _pooled(by_end: list[Measured]) -> Measured:
    """Averages the estimates of one quantity from Alice's and Bob's probes.

    Both ends see the same noise, so averaging does not shrink the error: the smaller one is kept.
    """
    if not by_end:
        return Measured(0.0, math.inf)
    return Measured(float(np.mean([x.value for x in by_end])), min(x.error for x in by_end))


def _divided(design: Design, alice: int, bob: int) -> Floats:
    """Each probe's value, in V or A, for 1 V DC in series with Alice's resistor.

    `alice` and `bob` are the indices of the connected resistors.
    """
    near, far = design.board.banks[0][alice].resistance, design.board.banks[1][bob].resistance
    series = design.board.series_resistance
    volts = far + series / 2
    return np.asarray(np.array([volts, 1, volts, -1]) / (near + far + series))


def _envelope(design: Design, time: float) -> float:
    return float(envelope(design, np.array(min(time, design.period_samples / 2))))


def _quiet_instants(design: Design, clear: float, delay: float, least: float, count: int) -> Floats:
    """Up to 24 times, in samples after a clock edge, at which the ramps keep the noise low.

    They lie at least `clear` samples from either edge, where the ramp's gain is at least `least`.
    The first 2 * `delay` samples are skipped. A small `count` of periods gives fewer times.
    """
    times = np.linspace(0, _REACH * design.ramp, 100)
    times = np.array([t for t in times if t >= clear and _envelope(design, t) >= least])
    wanted = min(_INSTANTS, count // 12)
    times = times[:: math.ceil(len(times) / wanted) or 1][:wanted]
    return np.concatenate([times[times > 2 * delay], design.period_samples - times])


def _regress(
    periods: CapturedPeriods, probe: str, chosen: Ints, sides: Floats, instants: Floats
) -> tuple[Measured, Measured]:
    """Estimates a probe's DC in the `chosen` mixed periods: (its mean, its value in HL minus LH).

    `sides` is +1/2 for HL and -1/2 for LH. Each period's mean is regressed on DC-free combinations
    of its values at `instants`, which cancels the generators' noise as well as any weighting can.
    """
    design, numbers = periods.design, periods.numbers[chosen]
    whole = np.arange(design.period_samples) + 0.5
    whole = whole if len(instants) else whole[design.window]
    blocks = np.array_split(numbers, math.ceil(len(numbers) * len(whole) / 2**18))
    means = np.concatenate([periods.read(probe, block, whole).mean(axis=1) for block in blocks])
    memory = MEMORY if probe in periods.corners else math.inf
    means /= np.exp(-whole / memory).mean()
    others = np.empty((len(numbers), 0))
    if len(instants):
        others = periods.read(probe, numbers, instants, 8) / np.exp(-instants / memory)
        others -= means[:, None]
    if probe in periods.corners and len(instants):
        baseline = periods.read(probe, numbers, np.array([-periods.nearest]), 8)
        others = np.column_stack([others, baseline - baseline.mean()])
    terms = np.column_stack([np.ones(len(means)), sides, others / (means.std() or 1)])
    inverse = np.linalg.pinv(terms, 1e-9)
    values = inverse @ means
    scatter = np.linalg.norm(means - terms @ values) / math.sqrt(len(means) - len(values))
    errors = scatter * np.linalg.norm(inverse, axis=1)
    return Measured(float(values[0]), float(errors[0])), Measured(
        float(values[1]), float(errors[1])
    )


def noise_at_edges(
    periods: CapturedPeriods, resistors: Ints, delay: float, noise: Floats, skew: float = 0.0
) -> float:
    """The fraction of the signal's rms that is left at the clock edges, where it should fade out.

    0 means no more than the design's ramp leaves, and 1 means no fade at all. `skew` is how far
    apart the parties' ramps are, in samples.
    """
    probe = min(periods.traces, key=lambda name: not name.endswith("voltage"))
    numbers, resistors = periods.numbers[:_MOST_PERIODS], resistors[:_MOST_PERIODS]
    near, design = periods.nearest, periods.design
    before, after = periods.read(probe, numbers[1:], np.array([-near, near]), 8).T
    middles = design.window.start + np.linspace(0.5, design.samples - 0.5, 8)
    pairs = resistors @ (len(design.bank), 1)
    level = _scatter(periods.read(probe, numbers, middles).ravel(), np.repeat(pairs, len(middles)))
    left = 3 * _envelope(design, near + _CLOCK_ERROR + 1.5 * delay + skew) ** 2
    floor = 12 * noise[PROBES.index(probe)] ** 2 / level
    if _scatter(before, pairs[:-1]) / level > max(_UNFADED, min(left + floor, 0.6)):
        return 1.0 if left + floor < 1.5 else 0.0
    # Edges without a change show the ramp's own foot. A change also discharges what the cable
    # holds.
    allowed = 3 * _envelope(design, 2 * delay + skew + near * bool(skew)) ** 2 + floor + _LEAST_JUMP
    same = pairs[1:] == pairs[:-1]
    if same.sum() < _FEWEST_EDGES or not probe.endswith("voltage"):
        return 0.0
    changes = pairs[:-1] * len(design.bank) ** 2 + pairs[1:]
    changed, kept = (_scatter((after - before)[x], changes[x]) / level for x in (~same, same))
    return math.sqrt(changed - kept) if changed > allowed + 3 * kept else 0.0


def _scatter(values: Floats, classes: Ints) -> float:
    """The pooled variance of `values`, each about the mean of those with its label in `classes`."""
    _, members, counts = np.unique(classes, return_inverse=True, return_counts=True)
    deviations = values - (np.bincount(members, values) / counts)[members]
    return float(deviations @ deviations / max(len(values) - len(counts), 1))
