"""Cuts a capture into the design's clock periods."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kljn_spice.bench.captures.alignment import align_ends
from kljn_spice.bench.captures.clock import Clock, find_clock
from kljn_spice.bench.captures.coupling import undo_coupling
from kljn_spice.bench.captures.probes import Channel, screen
from kljn_spice.bench.captures.traces import Trace, noise_gain
from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import sample_times
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Bools, Complexes, Floats, Ints
from kljn_spice.values.errors import InputError
from kljn_spice.values.formatting import times
from kljn_spice.values.units import SECOND, format_quantity

# A probe whose rms differs from its prediction by more than this factor has the wrong scale.
_MOST_SCALE_ERROR = 5.0
# As a fraction of the lowest level. A period below it on every probe has no signal.
_SILENT = 0.05
_SILENT_IN_A_ROW = 3
_SAMPLES_PER_CHUNK = 2**18
# The order of the difference that measures the noise floor, and the number of periods it uses.
_ORDER, _NOISE_PERIODS = 12, 500


@dataclass(frozen=True)
class Tone:
    """A hum tone to subtract from the traces. Its frequency, `cycles`, is in cycles per sample.

    `phasors` maps each probe to the tone's complex amplitude at each successive clock edge,
    starting with the edge numbered `first`.
    """

    cycles: float
    first: int
    phasors: dict[str, Complexes]

    def at(self, probe: str, numbers: Ints, instants: Floats, period: int) -> Floats:
        later, within = np.divmod(instants, period)
        phasors = self.phasors[probe].take(
            numbers[:, None] - self.first + later.astype(int), mode="clip"
        )
        return np.asarray((phasors * np.exp(2j * np.pi * self.cycles * within)).real)


@dataclass(frozen=True)
class CapturedPeriods:
    """A capture's traces, cut into clock periods, with the corrections for each probe.

    Each period starts at the edge of `clock` that `numbers` lists. A probe's value at time t is
    (trace(t + lag) - offset) * gain, from `lags`, `offsets` and `gains`. `corners` holds the corner
    frequency of any AC coupling that was undone, as a fraction of the noise bandwidth. `timing`
    maps Alice's time axis to Bob's, if they differ.
    """

    design: Design
    traces: dict[str, Trace]
    gains: dict[str, float]
    clock: Clock
    numbers: Ints
    offsets: dict[str, float]
    lags: dict[str, float]
    corners: dict[str, float]
    timing: Clock | None
    # For each current that is a difference of two channels: the conductance, in siemens, with
    # which the voltage leaks into the current's reading.
    mixes: dict[str, float]
    tones: tuple[Tone, ...] = ()

    @property
    def fine_rate(self) -> int:
        """The number of readings per sample, from 1 to 4, used to examine the ramps."""
        return min(max(int(1 / self.step + 0.01), 1), 4)

    @property
    def nearest(self) -> float:
        """How near a clock edge, in samples, interpolation can read without crossing the edge."""
        return max(0.07, 2.1 * self.step)

    @property
    def step(self) -> float:
        """The spacing of the slowest trace's points, in samples."""
        return max(trace.step for trace in self.traces.values())

    def chunks(self) -> Iterator[slice]:
        length = max(_SAMPLES_PER_CHUNK // self.design.period_samples, 1)
        return (slice(n, n + length) for n in range(0, len(self.numbers), length))

    def read(self, probe: str, numbers: Ints, instants: Floats, rate: int = 1) -> Floats:
        """A probe's corrected values in the periods `numbers`, as (period, instant).

        `instants` are in samples after each period's start, and `rate` is their number per sample.
        """
        times = self.clock.edges(numbers[:, None] + instants / self.design.period_samples)
        values = self.traces[probe].at(times + self.lags[probe], rate)
        for tone in self.tones:
            if probe in tone.phasors:
                shifted = instants + self.lags[probe]
                values = values - tone.at(probe, numbers, shifted, self.design.period_samples)
        values = (values - self.offsets[probe]) * self.gains[probe]
        if siemens := self.mixes.get(probe):
            values -= siemens * self.read(
                probe.replace("current", "voltage"), numbers, instants, rate
            )
        return values

    def samples(self, numbers: Ints, instants: Floats, rate: int = 1) -> Floats:
        """Every probe's values at these instants, as (probe, period, instant).

        A missing probe is 0.
        """
        values = np.zeros((len(PROBES), len(numbers), len(instants)))
        values[self.present] = [self.read(p, numbers, instants, rate) for p in self.traces]
        return values

    def scaled(self, factors: Mapping[str, float]) -> Self:
        return replace(self, gains={p: g * factors.get(p, 1) for p, g in self.gains.items()})

    def noise_floor(self) -> Floats:
        """The rms of each probe's instrument noise per recorded point, or 0 if unmeasurable.

        A high-order difference passes the noise far above the band, and almost none of the signal.
        """
        design, spacing = self.design, max(1 / 8, 1.01 * self.step)
        if spacing > 0.3 or _ORDER * spacing > design.samples - 1:
            return np.zeros(len(PROBES))
        count = min(int((design.samples - 1) / spacing), 8 * _ORDER) + 1
        instants = design.window.start + 0.5 + spacing * np.arange(count)
        values = self.samples(self.numbers[:_NOISE_PERIODS], instants, 8)
        gain = math.sqrt(math.comb(2 * _ORDER, _ORDER)) * noise_gain(self.step, 8)
        return np.asarray(np.diff(values, _ORDER).std(axis=(1, 2)) / gain)

    def reclocked(self, design: Design) -> Self:
        """A copy with the clock recovered again from the traces, assuming the ramp of `design`."""
        start, end = self.clock.edges(self.numbers[[0, -1]] + np.array([0.5, 1])).tolist()
        clock = find_clock(design, list(self.traces.values()), start, end)
        first = round((self.clock.edges(self.numbers[:1])[0] - clock.times[0]) / clock.period)
        return replace(self, clock=clock, numbers=self.numbers - self.numbers[0] + first)

    def windows(self, numbers: Ints) -> Floats:
        return self.samples(numbers, sample_times(self.design.period_samples)[self.design.window])

    def mean_squares(self) -> Floats:
        """The mean square of each measured window, as (period, probe)."""
        windows = (self.windows(self.numbers[chunk]) for chunk in self.chunks())
        return np.concatenate([(values**2).mean(axis=-1).T for values in windows])

    @property
    def present(self) -> list[int]:
        return [PROBES.index(probe) for probe in self.traces]


def cut_periods(
    design: Design, channels: Mapping[str, Channel], response: Response, levels: Floats
) -> tuple[CapturedPeriods, Floats, list[str]]:
    """Recovers a capture's clock, and cuts the recorded `channels` into periods.

    Returns the periods, their measured levels as (period, probe), and any warnings. `levels` are
    the predicted ones, as (Alice's resistor, Bob's resistor, probe).
    """
    screened = {probe: screen(design, channel) for probe, channel in channels.items()}
    traces, corners = undo_coupling({p: trace for p, (trace, _) in screened.items()}, response)
    steady = response.offset.mean(axis=(0, 1))
    offsets = {
        probe: _offset(trace, steady[PROBES.index(probe)] * channels[probe].divisor)
        for probe, trace in traces.items()
    }
    for probe, trace in traces.items():
        _check_scale(design, probe, trace, offsets[probe], channels[probe], levels)
    traces, timing = align_ends(design, traces, response.moments)
    start = max(t.start for t in traces.values())
    end = max(min(t.end for t in traces.values()), start)
    loud = [
        _loud_periods(design, probe, trace, offsets[probe], levels, (start, end))[0]
        for probe, trace in traces.items()
    ]
    alive = _alive(design, np.any(loud, axis=0), start, end)
    clock = find_clock(design, list(traces.values()), *alive)
    if design.ramp:
        # The silence by which the edges were found reaches the probes a little late.
        lag = np.mean([response.lags()[PROBES.index(probe)] for probe in traces])
        clock = replace(clock, times=clock.times - lag)

    period, window = design.period_samples, design.window
    numbers = np.arange(-2, (alive[1] - alive[0]) / clock.period + 2).astype(int)
    opens, closes = (
        clock.edges(numbers + n / period) for n in (window.start + 0.5, window.stop - 0.5)
    )
    numbers = numbers[(opens >= start - 0.3) & (closes <= end + 0.3)]
    gains = {probe: 1 / channel.divisor for probe, channel in channels.items()}
    lags = dict.fromkeys(traces, 0.0)
    mixes = {
        probe: 0.0
        for probe, channel in channels.items()
        if channel.terms
        and probe.endswith("current")
        and probe.replace("current", "voltage") in traces
    }
    periods = CapturedPeriods(
        design, traces, gains, clock, numbers, offsets, lags, corners, timing, mixes
    )
    squares = periods.mean_squares()
    kept = _with_signal(periods, squares, levels)
    notes = [note for _, found in screened.values() for note in found]
    return replace(periods, numbers=numbers[kept]), squares[kept], notes


def _offset(trace: Trace, designed: float) -> float:
    """A rough instrument offset: the trace's mean minus the `designed` DC, or 0 if within noise."""
    count = min(max(int(trace.end - trace.start), 2), _SAMPLES_PER_CHUNK)
    values = trace.rough(np.linspace(trace.start, trace.end, count))
    excess = float(values.mean() - designed)
    return excess if abs(excess) > 5 * values.std() / math.sqrt(count) else 0.0


def _loud_periods(
    design: Design,
    probe: str,
    trace: Trace,
    offset: float,
    levels: Floats,
    between: tuple[float, float],
) -> tuple[Bools, Floats]:
    """Cuts a trace, `between` two times in samples, into stretches that are one period long.

    Returns whether each stretch holds a signal rather than silence, and each one's mean square.
    """
    count = max(int((between[1] - between[0]) / design.period_samples), 1)
    places = np.arange(count)[:, None] + (np.arange(32) + 0.5) / 32
    powers = ((trace.rough(between[0] + design.period_samples * places) - offset) ** 2).mean(axis=1)
    own = levels[..., PROBES.index(probe)]
    return powers > np.quantile(powers, 0.99) * own.min() / own.max() * _SILENT, powers


def _alive(design: Design, loud: Bools, start: float, end: float) -> tuple[float, float]:
    """The start and end times of the signal, given which period-long stretches are `loud`."""
    if loud.sum() < 2:
        return start, end
    first, last = np.flatnonzero(loud)[[0, -1]].tolist()
    # A block at either end of the signal may be silent in part.
    last_time = end if last == len(loud) - 1 else start + last * design.period_samples
    return start + (first + (first > 0)) * design.period_samples, last_time


def _check_scale(
    design: Design, probe: str, trace: Trace, offset: float, channel: Channel, levels: Floats
) -> None:
    loud, powers = _loud_periods(design, probe, trace, offset, levels, (trace.start, trace.end))
    designed = np.median(levels[..., PROBES.index(probe)]) * channel.divisor**2
    ratio = math.sqrt(np.median(powers[loud]) / designed) if loud.any() else 0
    if len(loud) > 1 and not 1 / _MOST_SCALE_ERROR < ratio < _MOST_SCALE_ERROR:
        raise InputError(
            f"The scale of {channel.name} is off: as {probe.replace('_', '-')}, its rms is "
            f"{times(ratio)} times what the design predicts. Check the channel, the probe's "
            "attenuation, the divisor (which would have to be about "
            f"{channel.divisor * ratio:.2g}) and the design's generators."
        )


def _with_signal(periods: CapturedPeriods, squares: Floats, levels: Floats) -> slice:
    """The slice of periods that hold a signal, without the silence before and after them."""
    present = periods.present
    scale = np.median(squares[:, present], axis=0) / np.median(levels[..., present], axis=(0, 1))
    lowest = scale * levels[..., present].min(axis=(0, 1))
    alive = np.flatnonzero((squares[:, present] > _SILENT * lowest).any(axis=1))
    jumps = np.flatnonzero(
        np.diff(alive) > (_SILENT_IN_A_ROW if periods.design.samples < 10 else 1)
    )
    if len(jumps):
        at = periods.clock.edges(periods.numbers[alive[jumps[0]] + 1]) * periods.design.sample_time
        raise InputError(
            "The capture has a gap: the line falls silent at "
            f"{format_quantity(float(at), SECOND)}. Capture one unbroken stretch."
        )
    return slice(int(alive[0]), int(alive[-1]) + 1)
