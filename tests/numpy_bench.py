"""An ideal link and an oscilloscope, in numpy and scipy alone, with none of the package."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import interpolate, signal

NAMES = ("alice_voltage", "alice_current", "bob_voltage", "bob_current")
BANK, TICK = np.array([1e3, 1e4]), 0.5e-6
RMS = np.sqrt(4 * 1.380649e-23 * 300 * BANK * 1e6)
# The lowest levels of the voltage and the current, and the thresholds in those units.
UNITS, NARROW, WIDE = (RMS[0] ** 2 / 2, RMS[1] ** 2 / 2e8), 1.3285, 3.7883


@dataclass(frozen=True)
class NumpyBench:
    """The default design on an ideal wire. Times are in samples of the link's own clock.

    `points` is the scope's rate per sample, `ppm` how fast the link runs, and `late` when the
    capture starts. Before time 0 the line is silent.
    """

    periods: int = 600
    samples: int = 100
    guard: int = 4
    ramp: int = 0
    points: float = 7.31
    ppm: float = 100
    late: float = 0.0
    adc_bits: int = 12
    full_scale: float = 5.0
    seed: int = 0

    @property
    def period(self):
        return self.samples + self.guard + 2 * self.ramp

    @cached_property
    def resistors(self):
        return np.random.default_rng(self.seed).integers(2, size=(self.periods, 2))

    @cached_property
    def _noise(self):
        # A ramp's fresh noise is had by skipping ahead in the stream at each edge.
        count = self.periods * (self.period + 40 * bool(self.ramp))
        white = np.random.default_rng(self.seed + 1000).standard_normal((count, 2))
        return interpolate.CubicSpline(np.arange(8 * count) / 8, signal.resample(white, 8 * count))

    def probes(self, times):
        number, within = np.divmod(times, self.period)
        number = np.clip(number.astype(int), 0, self.periods - 1)
        noise = (
            self._noise(np.maximum(times, 0) + 40 * number * bool(self.ramp))
            * (times >= 0)[..., None]
        )
        if self.ramp:
            nearer = np.minimum(np.minimum(within, self.period - within) / self.ramp, 1)
            noise *= np.sin(np.pi / 2 * nearer)[..., None] ** 2
        (a, b), (u, w) = (
            np.moveaxis(x, -1, 0)
            for x in (BANK[self.resistors[number]], noise * RMS[self.resistors[number]])
        )
        voltage, current = (u * b + w * a) / (a + b), (u - w) / (a + b)
        return dict(zip(NAMES, (voltage, current, voltage, -current), strict=True))

    def capture(self):
        times = np.arange(
            self.late, self.periods * self.period, (1 + self.ppm * 1e-6) / self.points
        )
        channels, half = self.probes(times), 2 ** (self.adc_bits - 1)
        for name, values in channels.items():
            step = self.full_scale * np.sqrt(10 * UNITS["current" in name]) / half
            channels[name] = np.clip(np.round(values / step), -half, half - 1) * step
        return np.arange(len(times)) * TICK / self.points - 1e-3, channels

    def save(self, names=NAMES):
        time, channels = self.capture()
        np.savez("bench.npz", time=time, **{name: channels[name] for name in names})
        rows = "".join(f"{'LH'[a]},{'LH'[b]}\n" for a, b in self.resistors)
        Path("sequence.csv").write_text(f"alice,bob\n{rows}")
        return self

    def mean_squares(self):
        instants = self.ramp + self.guard + np.arange(self.samples) + 0.5
        probes = self.probes(np.arange(self.periods)[:, None] * self.period + instants)
        return {name: (values**2).mean(axis=1) for name, values in probes.items()}


def decisions(squares, resistors, units=UNITS):
    """Whether each party reads H by the voltage, and whether either's current disagrees."""
    by_voltage, flags = [], False
    for party, own in zip(("alice", "bob"), resistors.T, strict=True):
        by_voltage.append(squares[f"{party}_voltage"] / units[0] > np.where(own, WIDE, NARROW))
        by_current = squares[f"{party}_current"] / units[1] < np.where(own, NARROW, WIDE)
        flags = flags | (by_voltage[-1] != by_current)
    return np.array([*by_voltage, flags])


def decisions_of(analysis):
    columns = analysis.periods
    reads = [columns[f"voltage_{party}_reads"] == "H" for party in ("alice", "bob")]
    return np.array([*reads, columns["jvcd_flag"]])
