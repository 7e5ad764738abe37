"""Short analyses that show what the settled, small-signal view of a circuit leaves out."""

import itertools
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.circuit.settled_decks import noise_deck
from kljn_spice.link.circuit.timing import Stepping, break_width
from kljn_spice.link.design.board import models_of
from kljn_spice.link.design.design import Design
from kljn_spice.link.engines.models.power_on import loop_at_rest
from kljn_spice.link.engines.solver import solve
from kljn_spice.link.engines.step_size import choose_oversample, choose_stepping, lead_periods
from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.noise_sources import fade
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.sampling import interpolate
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.spice.batch import simulate_analyses
from kljn_spice.spice.raw import Raw
from kljn_spice.values.errors import SimulationError

# The share of a measured level that a transient may add. A suggested guard aims lower.
TOLERATED, _AIM = 0.005, 0.001
LONGEST = 4096
# What bounds the cost of a trial: its edges, sections and steps, each times its samples.
_EDGE_SAMPLES, _SECTION_SAMPLES, _STEP_SAMPLES = 128, 4096, 2048
_SMALL_SIGNAL = 0.03
# The temperature at which ngspice evaluates devices.
DEVICE_KELVIN = 300.15
_TOTAL = "v(onoise_total)"


@dataclass(frozen=True)
class Settling:
    """The transient's energy in the measured window over the level's, and the guard that would do.

    `guard` is None where the transient outlasts the longest trial.
    """

    excess: float
    guard: int | None


def measure_settling(design: Design, response: Response) -> Settling:
    """Runs a loop that switches beside one that does not, on the same noise.

    With a ramp, only the first fades. Their difference is the switching transient and nothing else.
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
    """The shares by which a transient differs from the AC response, in shape and in level."""

    shape: float = 0.0
    level: float = 0.0


def measure_distortion(design: Design, response: Response) -> Distortion:
    """The worst distortion by the user's models, over the corner pairs of resistors."""
    if not models_of(design):
        return Distortion()
    trial = design.replace(samples=256, guard=0, ramp=0, break_time=None)
    stepping = choose_stepping(trial, response)
    lead = lead_periods(trial, response)
    worst = Distortion()
    for pair in _corner_pairs(design):
        resistors = np.broadcast_to(pair, (3, lead + 1, 2))
        noise = _trial_noise(trial, lead + 1)
        waveforms = np.multiply.outer(
            [1, _SMALL_SIGNAL, 0], interpolate(noise, stepping.noise_points)
        )
        full, small, silent = _solve(trial, stepping, resistors, waveforms, lead)
        offset = response.offset[pair][: len(PROBES), None, None]
        gain = response.transfer(pair, 2 * np.fft.rfftfreq(noise.shape[1]))[:, : len(PROBES)]
        filtered = np.fft.irfft(np.einsum("fpc,cf->pf", gain, np.fft.rfft(noise)))
        level = ((filtered[:, None, -trial.samples :] + offset) ** 2).mean(axis=(1, 2))
        # The waveform is compared with a scaled-down transient, whose step error is the same.
        stray = full - ((small - silent) / _SMALL_SIGNAL + offset)
        curved = np.sqrt((stray**2).mean(axis=(1, 2)) / level)
        shifted = abs((full**2).mean(axis=(1, 2)) / level - 1)
        worst = Distortion(
            max(worst.shape, float(curved.max())), max(worst.level, float(shifted.max()))
        )
    return worst


def _trial(design: Design, response: Response, span: int) -> Design:
    """The design of a trial that lasts `span` samples.

    Only the transient's size and length matter, so a long trial is made coarser.
    """
    sections = min(design.board.sections, max(4, _SECTION_SAMPLES // span))
    steps = min(choose_oversample(design, response), max(5, _STEP_SAMPLES // span))
    guard = min(design.guard, span - 1)
    return design.replace(samples=span - guard, guard=guard, sections=sections, oversample=steps)


def _transient_power(trial: Design, response: Response) -> Floats:
    """The transient's mean square over the level, as (pair and probe, sample after the edge)."""
    pairs = _corner_pairs(trial)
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
    """The probes as (loop, probe, period, sample)."""
    return solve(trial, stepping, resistors, noise, lead, trial=True)[: len(PROBES)].swapaxes(0, 1)


def _trial_noise(trial: Design, periods: int) -> Floats:
    shape = (len(trial.board.channels), periods * trial.period_samples)
    return np.random.default_rng(0).standard_normal(shape)


def _corner_pairs(design: Design) -> list[tuple[int, int]]:
    ends = (0, len(design.bank) - 1)
    return list(itertools.product(ends, ends))


def model_noise_share(design: Design, response: Response) -> float:
    """The largest share of any level, from ngspice's noise analysis, at --wire-temperature."""
    ends = (0, len(design.bank) - 1)
    pairs = itertools.product(ends, ends)
    levels = levels_of(response.moments)
    decks = (
        noise_deck(design, pair, loop_at_rest(design, pair).voltages, levels[pair].tolist())
        for pair in pairs
    )
    share = max(simulate_analyses(deck, _largest_share) for deck in decks)
    return share * design.wire_temperature / DEVICE_KELVIN


def _largest_share(plots: list[Raw]) -> float:
    totals = [plot.select([_TOTAL])[0, 0] for plot in plots if _TOTAL in plot.columns]
    if len(totals) != len(PROBES):
        raise SimulationError("ngspice did not finish its noise analyses.")
    return float(max(totals) ** 2)
