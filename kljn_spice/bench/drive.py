"""Renders the generator waveforms and switch controls at any rate, and writes them to files.

Times are in samples.
"""

import math
import wave
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from kljn_spice.bench.captures.traces import EvenTrace
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parties import Drive
from kljn_spice.link.signals.noise_sources import faded_waveform
from kljn_spice.link.signals.playback import hum_phases, hum_waveform, quantised
from kljn_spice.link.signals.sampling import interpolate
from kljn_spice.values.arrays import Bools, Floats, Ints

# Points per sample of the dense waveform from which every output rate is interpolated.
_POINTS = 16
# Samples per block, and extra samples on each side that prevent edge effects between blocks.
_BLOCK, _MARGIN = 2**15, 2**11
_CONTROL_RISE = 1e-3
# The fraction of a DAC update interval for which a PWL file holds the value constant.
_HELD = 0.99
WAV_FILE = "stimulus.wav"
_WAV_BYTES = 3


@dataclass(frozen=True)
class Playback:
    """The generator waveforms and switch control signals that drive hardware through some periods.

    `resistors` holds the index of each connected resistor, as (period, party). `drawn` holds the
    random samples from which the noise is interpolated, as (noise channel, period, sample).
    """

    design: Design
    resistors: Ints
    drawn: Floats

    @property
    def generators(self) -> dict[str, tuple[int, Drive]]:
        """Maps each generator's name to its party's index and `Drive` (noise channels, rms)."""
        parties = enumerate(self.design.board.parties)
        return {drive.name: (side, drive) for side, party in parties for drive in party.drives}

    @property
    def voltages(self) -> list[str]:
        """The names of the generators, and of the hum if there is any."""
        return [*self.generators, *(["hum"] if self.design.hum else [])]

    @property
    def controls(self) -> list[str]:
        return [name for party in self.design.board.parties for name, _ in party.controls]

    @property
    def length(self) -> int:
        return len(self.resistors) * self.design.period_samples

    def blocks(self, rate: float) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yields the stimulus in consecutive blocks, each as (times in samples, volts, controls).

        Volts has a row for each generator and any hum. Each switch control is a row of 0s and 1s.
        `rate` is in points per sample. The last point is at the end of the last period.
        """
        period, total = self.design.period_samples, len(self.resistors)
        step = max(int(_BLOCK / max(rate / _POINTS, 1)) // period, 1)
        for first in range(0, total, step):
            last = min(first + step, total)
            stop = math.ceil(last * period * rate - 1e-6) + (last == total)
            times = np.arange(math.ceil(first * period * rate - 1e-6), stop) / rate
            yield times, self._volts(first, last, times), self._closed(times)

    def peaks_and_rms(self, rate: float) -> tuple[Floats, Floats]:
        """The peak and the rms of each of the `voltages`, over all the points that are written."""
        blocks = [(abs(v).max(1), (v**2).sum(1), v.shape[1]) for _, v, _ in self.blocks(rate)]
        peaks, energies, counts = zip(*blocks, strict=True)
        return np.max(peaks, axis=0), np.sqrt(np.sum(energies, axis=0) / sum(counts))

    def _volts(self, first: int, last: int, times: Floats) -> Floats:
        design, period = self.design, self.design.period_samples
        margin = 1 if design.ramp else math.ceil(_MARGIN / period)
        # Beyond its ends the record repeats, so that it can be played in a loop.
        drawn = self.drawn.take(np.arange(first - margin, last + margin), axis=1, mode="wrap")
        if design.ramp:
            dense = faded_waveform(design, drawn, _POINTS)
        else:
            dense = interpolate(drawn.reshape(len(drawn), -1), _POINTS)
        start = (first - margin) * period + 0.5
        dac = design.board.dac
        lags = np.take(design.delays, design.board.sides) - (dac.delay if dac else 0)
        traces = (
            EvenTrace(start + lag, 1 / _POINTS, row) for lag, row in zip(lags, dense, strict=True)
        )
        unit: Floats = np.array([trace.at(times, _POINTS) for trace in traces])
        unit = quantised(dac, unit) if dac else unit
        rows = []
        for side, drive in self.generators.values():
            places = (design.board.channels.index(channel) for channel in drive.channels)
            by_state = [unit[place] * rms for place, rms in zip(places, drive.rms, strict=True)]
            rows.append(np.choose(self.resistors[self._periods(times, side)[0], side], by_state))
        if design.hum:
            peak = np.array([math.sqrt(2) * design.hum + 0j])
            rows.append(
                hum_waveform(design, peak, hum_phases(design, np.zeros(1, int)), times)[0, 0]
            )
        return np.array(rows)

    def _periods(self, times: Floats, side: int) -> tuple[Ints, Floats]:
        """A party's period number at each time, and the samples elapsed since that period began."""
        own = times - self.design.delays[side] + 1e-9
        numbers, after_edge = np.divmod(own, self.design.period_samples)
        return np.clip(numbers.astype(int), 0, len(self.resistors) - 1), after_edge

    def _closed(self, times: Floats) -> Floats:
        rows = []
        for side, state in self._states():
            numbers, after_edge = self._periods(times, side)
            now, before = state[numbers], state[np.maximum(numbers - 1, 0)]
            rows.append(now & (before | (after_edge >= self._break)))
        return np.array(rows, float)

    def control_corners(self) -> Iterator[tuple[Floats, Floats]]:
        """Yields the breakpoints (times, levels) of each piecewise-linear switch control."""
        for side, state in self._states():
            changes = np.flatnonzero(np.diff(state)) + 1
            starts = changes * self.design.period_samples + self._break * state[changes]
            starts = starts + self.design.delays[side]
            times = np.column_stack([starts, starts + _CONTROL_RISE]).ravel()
            levels = np.column_stack([state[changes - 1], state[changes]]).ravel()
            yield (
                np.array([0, *times, self.length]),
                np.array([state[0], *levels, state[-1]], float),
            )

    def _states(self) -> Iterator[tuple[int, Bools]]:
        """Yields each switch control's party index, and whether it is high in each period."""
        for side, party in enumerate(self.design.board.parties):
            yield from ((side, self.resistors[:, side] == state) for _, state in party.controls)

    @property
    def _break(self) -> float:
        return self.design.board.switch.break_time / self.design.sample_time


def write_tables(drive: Playback, rate: float, folder: Path, suffix: str) -> None:
    """Writes one CSV or PWL file of seconds and volts for each generator, control and hum signal.

    A PWL file has no header, and lists a switch control only at its breakpoints.
    """
    design, is_csv = drive.design, suffix == "csv"
    names = [*drive.voltages, *drive.controls]
    with ExitStack() as stack:
        files = [
            stack.enter_context((folder / f"{n}.{suffix}").open("w", encoding="ascii"))
            for n in names
        ]

        def write(file: TextIO, times: Floats, volts: Floats) -> None:
            pairs = np.column_stack([times * design.sample_time, volts]).ravel().tolist()
            file.write(("%.12g,%.7g\n" if is_csv else "%.12g %.7g\n") * len(times) % tuple(pairs))

        if is_csv:
            for file in files:
                file.write("Time (s),Voltage (V)\n")
        for times, volts, closed in drive.blocks(rate):
            signals = [*volts, *(closed * design.control_voltage if is_csv else ())]
            for file, name, signal in zip(files, names, signals, strict=False):
                if design.has_dac and not is_csv and name in drive.generators:
                    # A simulator joins the points by straight lines, so each value needs two.
                    write(file, np.add.outer(times, [0, _HELD / rate]).ravel(), signal.repeat(2))
                else:
                    write(file, times, signal)
        corners = () if is_csv else drive.control_corners()
        for file, (times, levels) in zip(files[len(drive.voltages) :], corners, strict=False):
            write(file, times, levels * design.control_voltage)


def write_wav(drive: Playback, rate: float, folder: Path, full_scale: float) -> None:
    """Writes all stimulus signals to one WAV file of 24-bit channels.

    The generators come first, then the controls, where full scale closes the switch.
    """
    top = 2 ** (8 * _WAV_BYTES - 1) - 1
    with wave.open(str(folder / WAV_FILE), "wb") as file:
        file.setnchannels(len(drive.voltages) + len(drive.controls))
        file.setsampwidth(_WAV_BYTES)
        file.setframerate(round(rate / drive.design.sample_time))
        for _, volts, closed in drive.blocks(rate):
            codes = (
                (np.vstack([volts / full_scale, closed]).T * top).round().astype("<i4", order="C")
            )
            file.writeframes(codes.view(np.uint8).reshape(-1, 4)[:, :_WAV_BYTES].tobytes())
