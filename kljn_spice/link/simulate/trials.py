"""Short transients that measure settling and distortion, which the AC analysis leaves out."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.netlist.timing import Stepping, break_width
from kljn_spice.link.signals.noise_sources import fade
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.sampling import interpolate
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.timestep.step_size import (
    choose_oversample,
    choose_stepping,
    lead_periods,
)
from kljn_spice.link.simulate.transient import solve
from kljn_spice.values.arrays import Floats, Ints

# The fraction of a measured level that a transient may add. A suggested guard aims lower.
TOLERATED, _AIM = 0.005, 0.001
LONGEST = 4096
# Cost limits of a trial: its edges, cable sections and steps per sample, each times its samples.
_EDGE_SAMPLES, _SECTION_SAMPLES, _STEP_SAMPLES = 128, 4096, 2048
# The periods of a trial of linearity, the samples of each, and the delays of each channel that a
# linear fit may use.
_FITTED_PERIODS, _FITTED_PERIOD, _FITTED_LAGS = 10, 32, range(-2, 3)


@dataclass(frozen=True)
class Settling:
    """The size and length of the switching transient.

    `excess` is the fraction that the transient adds to a measured level. `guard` is a sufficient
    guard in samples, or None if the transient outlasts the longest trial.
    """

    excess: float
    guard: int | None


def measure_settling(design: Design, response: Response) -> Settling:
    """Measures the switching transient, as the difference of two loops on the same noise.

    One loop switches its resistors and applies any ramp. The other does neither.
    """
    if not design.board.has_memory:
        return Settling(0.0, 0)
    span = int(min(max(16, 16 * response.delay), LONGEST) + 4 * break_width(design))
    while True:
        power = _transient_power(_trial(design, response, span), response)
        remaining = np.cumsum(power[:, ::-1], axis=1)[:, ::-1] / design.samples
        remaining = np.pad(remaining, ((0, 0), (0, design.period_samples)))
        excess = (remaining[:, : -design.samples] - remaining[:, design.samples :]).max(axis=0)
        # A transient that is still there at the end of the trial would fill the rest of the window.
        finished = power[:, -span // 4 :].mean(axis=1).max() < _AIM / 2
        if finished:
            too_much = np.flatnonzero(excess > _AIM)
            guard = int(too_much[-1]) + 1 if len(too_much) else 0
            return Settling(float(excess[design.guard]), guard)
        if span >= LONGEST:
            return Settling(float(max(excess[design.guard], power[:, -1].max())), None)
        span = min(4 * span, LONGEST)


@dataclass(frozen=True)
class Distortion:
    """The nonlinearity of a circuit, measured in a transient.

    `shape` is the residual of the best linear fit, as a fraction of a probe's rms. `level` is the
    fraction by which a probe's level differs from the AC prediction.
    """

    shape: float = 0.0
    level: float = 0.0

    @property
    def worst(self) -> float:
        return max(self.shape, self.level)


def measure_distortion(design: Design, response: Response) -> Distortion:
    """Measure the nonlinearity of the user's SPICE models in a short transient.

    It returns the worst case among the pairs of each party's lowest and highest resistors.
    """
    if not models_of(design):
        return Distortion()
    trial = design.replace(samples=_FITTED_PERIOD, guard=0, ramp=0, break_time=None, clock_skew=0)
    stepping = choose_stepping(trial, response)
    response = replace(response, rolloff=0.0, boards=None)
    # The lead-in is the end of the same repeating noise.
    lead, pairs = lead_periods(trial, response), corner_pairs(design)
    spectrum = np.fft.rfft(_trial_noise(trial, _FITTED_PERIODS))
    spectrum[:, -1] = 0
    each = _FITTED_PERIOD * stepping.noise_points
    points = np.arange(-lead * each, (_FITTED_PERIODS + 1) * each)
    waveform = interpolate(np.fft.irfft(spectrum), stepping.noise_points).take(
        points, 1, mode="wrap"
    )
    resistors = np.repeat(np.array(pairs)[:, None], lead + _FITTED_PERIODS + 1, axis=1)

    solved = _solve(trial, stepping, resistors, np.array([waveform] * len(pairs)), lead)[:, :, :-1]
    solved = solved.reshape(len(pairs), len(PROBES), -1)
    band, levels = 2 * np.fft.rfftfreq(solved.shape[-1]), []
    shapes: list[float] = []
    for pair, probes in zip(pairs, solved, strict=True):
        gain = response.at(pair, band, stepping.oversample)[:, : len(PROBES)]
        by_channel = np.fft.irfft(gain.transpose(1, 2, 0) * spectrum)
        linear = by_channel.sum(axis=1) + response.offset[pair][: len(PROBES), None]
        levels.append(abs((probes**2).mean(axis=1) / (linear**2).mean(axis=1) - 1).max())
        shapes += map(_left_by_linear_fit, probes, by_channel)
    return Distortion(max(shapes), float(max(levels)))


def _left_by_linear_fit(probe: Floats, by_channel: Floats) -> float:
    """The rms error of the best linear fit to a probe's waveform, as a fraction of its rms.

    `by_channel` is the waveform that each noise source would cause in a linear circuit. The fit
    combines those, at any gain and at small delays, with a constant.
    """
    loud = by_channel[by_channel.std(axis=1) > 1e-7 * probe.std()][: len(probe) // 20]
    delayed = [np.roll(loud, lag, axis=1) for lag in _FITTED_LAGS]
    terms = np.vstack([np.ones(len(probe)), *delayed]).T
    terms /= np.linalg.norm(terms, axis=0)
    left = probe - terms @ np.linalg.lstsq(terms, probe)[0]
    return math.sqrt(left @ left / (len(probe) - terms.shape[1]) / (probe.var() + 1e-300))


def _trial(design: Design, response: Response, span: int) -> Design:
    """A copy of the design for a settling trial, whose guard and window total `span` samples.

    The trial needs only the transient's rough amplitude and duration, so a long one gets fewer
    cable sections and fewer solver steps per sample.
    """
    sections = min(design.board.sections, max(4, _SECTION_SAMPLES // span))
    steps = min(choose_oversample(design, response), max(5, _STEP_SAMPLES // span))
    guard = min(design.guard, span - 1)
    return design.replace(
        samples=span - guard, guard=guard, sections=sections, oversample=steps, clock_skew=0
    )


def _transient_power(trial: Design, response: Response) -> Floats:
    """The mean square of the switching transient, as a fraction of the steady-state level.

    There is a row for each resistor pair and probe, and a column for each sample after the ramp.
    """
    pairs = corner_pairs(trial)
    rows = []
    stepping = choose_stepping(trial, response)
    edges = max(1, _EDGE_SAMPLES // trial.period_samples)
    steady = interpolate(_trial_noise(trial, 2 * edges), stepping.noise_points)
    faded = steady.copy()
    fade(trial, faded[trial.board.generators], stepping.noise_points, every=trial.period_samples)
    waveforms = np.array([*[faded] * len(pairs), steady])
    for pair in pairs:
        resistors = np.array([[earlier, pair] * edges for earlier in (*pairs, pair)])
        after = _solve(trial, stepping, resistors, waveforms, lead=1)
        after = after[:, :, ::2, trial.ramp : trial.window.stop]
        power = ((after[:-1] - after[-1]) ** 2).mean(axis=(0, 2))
        rows.append(power / levels_of(response.moments)[pair][:, None])
    return np.concatenate(rows)


def _solve(trial: Design, stepping: Stepping, resistors: Ints, noise: Floats, lead: int) -> Floats:
    """Run a trial in ngspice, and return its waveforms as (loop, probe, period, sample)."""
    return solve(trial, stepping, resistors, noise, lead, trial=True)[: len(PROBES)].swapaxes(0, 1)


def _trial_noise(trial: Design, periods: int) -> Floats:
    shape = (len(trial.board.channels), periods * trial.period_samples)
    return np.random.default_rng(0).standard_normal(shape)


def corner_pairs(design: Design) -> list[tuple[int, int]]:
    """The four resistor pairs, as indices, in which each party holds its lowest or its highest."""
    ends = (0, len(design.bank) - 1)
    return list(itertools.product(ends, ends))
