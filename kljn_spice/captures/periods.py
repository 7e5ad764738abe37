"""Cuts a capture into the design's clock periods."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.captures.clock import Clock, find_clock
from kljn_spice.captures.probes import Channel, screen
from kljn_spice.captures.traces import Trace
from kljn_spice.design.design import Design
from kljn_spice.errors import InputError
from kljn_spice.parsing.units import SECOND, format_quantity
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.sampling import sample_times
from kljn_spice.signals.waveforms import PROBES

# In rms. A probe that is further than this from its prediction has the wrong scale.
_MOST_SCALE_ERROR = 5.0
# Of the lowest level. A period below it on every probe has no signal.
_SILENT = 0.05
_SILENT_IN_A_ROW = 3
_SAMPLES_PER_CHUNK = 2**18


@dataclass(frozen=True)
class CapturedPeriods:
    """`numbers` are the clock's numbers for the periods. `gains` take each trace to V or A."""

    design: Design
    traces: dict[str, Trace]
    gains: dict[str, float]
    clock: Clock
    numbers: Ints

    def chunks(self) -> Iterator[slice]:
        length = max(_SAMPLES_PER_CHUNK // self.design.period_samples, 1)
        return (slice(n, n + length) for n in range(0, len(self.numbers), length))

    def samples(self, numbers: Ints, instants: Floats, rate: int = 1) -> Floats:
        """As (probe, period, instant), at these samples after each edge. A missing probe is 0."""
        times = self.clock.edges(numbers[:, None] + instants / self.design.period_samples)
        values = np.zeros((len(PROBES), *times.shape))
        for probe, trace in self.traces.items():
            values[PROBES.index(probe)] = trace.at(times, rate) * self.gains[probe]
        return values

    def windows(self, numbers: Ints) -> Floats:
        return self.samples(numbers, sample_times(self.design.period_samples)[self.design.window])

    def mean_squares(self) -> Floats:
        """As (period, probe)."""
        windows = (self.windows(self.numbers[chunk]) for chunk in self.chunks())
        return np.concatenate([(values**2).mean(axis=-1).T for values in windows])

    @property
    def present(self) -> list[int]:
        return [PROBES.index(probe) for probe in self.traces]


def cut_periods(
    design: Design, channels: Mapping[str, Channel], levels: Floats, lags: Floats
) -> tuple[CapturedPeriods, Floats, list[str]]:
    """`levels` and `lags` are the predicted ones. Also gives the periods' mean squares, and any
    warnings."""
    screened = {probe: screen(design, channel) for probe, channel in channels.items()}
    traces = {probe: trace for probe, (trace, _) in screened.items()}
    gains = {probe: 1 / channel.divisor for probe, channel in channels.items()}
    start = max(t.start for t in traces.values())
    end = min(t.end for t in traces.values())
    alive = _alive(design, traces, channels, levels, start, end)
    clock = find_clock(design, list(traces.values()), *alive)
    if design.ramp:
        # The silence by which the edges were found reaches the probes a little late.
        lag = np.mean([lags[PROBES.index(probe)] for probe in traces])
        clock = replace(clock, times=clock.times - lag)

    period, window = design.period_samples, design.window
    numbers = np.arange(-2, (alive[1] - alive[0]) / clock.period + 2).astype(int)
    opens, closes = (
        clock.edges(numbers + n / period) for n in (window.start + 0.5, window.stop - 0.5)
    )
    numbers = numbers[(opens >= start - 0.3) & (closes <= end + 0.3)]
    periods = CapturedPeriods(design, traces, gains, clock, numbers)
    squares = periods.mean_squares()
    kept = _with_signal(periods, squares, levels)
    notes = [note for _, found in screened.values() for note in found]
    return replace(periods, numbers=numbers[kept]), squares[kept], notes


def _alive(
    design: Design,
    traces: Mapping[str, Trace],
    channels: Mapping[str, Channel],
    levels: Floats,
    start: float,
    end: float,
) -> tuple[float, float]:
    """The times between which there is a signal. Refuses a probe of the wrong scale."""
    count = int((end - start) / design.period_samples)
    if count < 2:
        return start, max(end, start)
    times = start + design.period_samples * (np.arange(count)[:, None] + (np.arange(32) + 0.5) / 32)
    alive = np.zeros(count, bool)
    for probe, trace in traces.items():
        own, channel = levels[..., PROBES.index(probe)], channels[probe]
        powers = (trace.rough(times) ** 2).mean(axis=1) / channel.divisor**2
        loud = powers > np.quantile(powers, 0.99) * own.min() / own.max() * _SILENT
        _check_scale(
            probe, channel, math.sqrt(np.median(powers[loud]) / np.median(own)) if loud.any() else 0
        )
        alive |= loud
    first, last = np.flatnonzero(alive)[[0, -1]].tolist()
    # A block at either end of the signal may be silent in part.
    last_time = end if last == count - 1 else start + last * design.period_samples
    return start + (first + (first > 0)) * design.period_samples, last_time


def _check_scale(probe: str, channel: Channel, ratio: float) -> None:
    if not 1 / _MOST_SCALE_ERROR < ratio < _MOST_SCALE_ERROR:
        raise InputError(
            f"The scale of {channel.name} is off: as {probe.replace('_', '-')}, its rms is "
            f"{ratio:.2g} times what the design predicts. Check the channel, the probe's "
            "attenuation, the divisor (which would have to be about "
            f"{channel.divisor * ratio:.2g}) and the design's generators."
        )


def _with_signal(periods: CapturedPeriods, squares: Floats, levels: Floats) -> slice:
    """Silence before the link starts and after it ends is left out."""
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
