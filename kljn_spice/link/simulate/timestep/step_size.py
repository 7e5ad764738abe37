"""Chooses the solver's step from the AC response, and a stepping that hits every sample time."""

import math
from dataclasses import replace

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import flat_models, models_of
from kljn_spice.link.netlist.timing import (
    RESTART_RATIOS,
    SETTLING_SAMPLES,
    EdgeBreakpoints,
    Stepping,
    edge_events,
    steps_per_period,
)
from kljn_spice.link.netlist.transient_deck import transient_deck
from kljn_spice.link.signals.playback import least_points
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.sampling import (
    USUAL_EVE_SNR,
    Sampling,
    interpolate,
)
from kljn_spice.link.signals.waveforms import CURRENTS, PROBES, by_probe
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.link.simulate.timestep.edge_steps import EdgePlan, plan_edges
from kljn_spice.link.simulate.transient import solve_without_fallback
from kljn_spice.link.simulate.transient_samples import MissedSampleError
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.values.arrays import Floats

PROMISED_ERROR = 0.005
_WAVEFORM_TOLERANCE = 0.01
_CHARGING_TOLERANCE = 0.015
# As a fraction of the loop current's mean square. No two ammeters agree well enough to see less.
_NEGLIGIBLE_CHARGING = 1e-6
_STEPS = (3, 5, 7, 9, 11, 13, 15, 17, 21, 25, 29, 33, 41, 49, 65, 97, 129)
# A prewarp shortens every decay by as much as it slows the clock, so it is kept small.
_MOST_PREWARP = 1.01
# Time constants after which the circuit has forgotten its start, to a part in a million.
_FORGETTING = 14
# The steps that suit the parties also suit the usual Eve at this ramp. The trapezoidal rule's error
# goes as the square of the step, so each further 40 dB takes ten times the steps, up to a limit.
_USUAL_RAMP, _MOST_SHARPNESS = 4, 4
# If the solver adds this fraction to the planned steps, they are refined, up to a limit per sample.
_COLLAPSING, _REFINEMENT, _MOST_FOR_A_MODEL = 0.5, 4, 64
_ONE_OUTPUT = Sampling()
_TRIAL_RESISTORS = np.array([[(0, 0), (1, 1), (0, 1), (1, 0), (0, 0)]])


def choose_oversample(
    design: Design, response: Response, sampling: Sampling = _ONE_OUTPUT, fineness: int = 1
) -> int:
    """The fewest solver steps per sample that keep level errors under half of `PROMISED_ERROR`.

    Eve's attacks and the parties' alarm depend on the cable's charging current, which is too small
    to show in the levels. If Eve samples the line, the charging current must be accurate too.
    `fineness` divides the tolerance on the levels.
    """

    def is_enough(steps: int) -> bool:
        if not _suits_parties(response, steps, 1.0, fineness):
            return False
        return not sampling.has_eve or (
            _waveform_error(response.on_line, steps) <= _WAVEFORM_TOLERANCE
            and _charging_error(response.on_line, steps) <= _CHARGING_TOLERANCE
        )

    rate, least = sampling.rate, least_points(design, sampling.eve_snr)
    if not design.board.has_memory:
        return rate * math.ceil(max(design.oversample or 1, least) / rate)
    steps = design.oversample or next(filter(is_enough, _STEPS), _STEPS[-1])
    if sampling.eve_snr is not None and design.ramp and not design.oversample:
        # A shorter ramp or a better probe shows Eve more of what lies above the band.
        sharpness = _USUAL_RAMP / design.ramp * 10 ** ((sampling.eve_snr - USUAL_EVE_SNR) / 40)
        steps = math.ceil(steps * min(max(sharpness, 1), _MOST_SHARPNESS))
    steps = steps if design.oversample else max(steps, least)
    # Between two outputs, the solver needs room to leave its grid and to return to it.
    fewest = 1 if rate == 1 else 2 + rate % 2
    return rate * max(math.ceil(steps / rate), fewest)


def edge_plan(design: Design, oversample: int, rate: int, prewarp: float = 1.0) -> EdgePlan | None:
    return plan_edges(design, oversample, rate, prewarp) if design.board.has_memory else None


def choose_stepping(
    design: Design, response: Response, sampling: Sampling | None = None, fineness: int = 1
) -> Stepping:
    """Chooses the solver's stepping for a circuit, by default for the parties' samples alone.

    It uses a fixed grid of steps if a short trial shows that the grid hits the sample times, and
    otherwise a breakpoint on every sample. It is prewarped where prewarping saves steps.
    """
    sampling = sampling or Sampling.of_parties(design)
    oversample, rate = choose_oversample(design, response, sampling, fineness), sampling.rate
    while True:
        plan = edge_plan(design, oversample, rate)
        stepping = Stepping(oversample, plan.breakpoints if plan else None, restart_ratio(), rate)
        if (
            design.oversample
            or oversample > _MOST_FOR_A_MODEL
            or not _timestep_collapses(design, stepping)
        ):
            break
        oversample *= _REFINEMENT
    # Eve's figures, an injected charge's decay, hum and a model's sources all need the true clock.
    needs_true_clock = (
        sampling.has_eve or design.board.switch.charge or design.hum or models_of(design)
    )
    if plan and rate == 1 and not (design.oversample or needs_true_clock):
        stepping = _prewarped(design, response, stepping, fineness) or stepping
    # The return to the grid takes two steps, and must be over before the next sample.
    if plan and stepping.on_grid and (oversample < 3 or not hits_sample_times(design, stepping)):
        return stepping.on_every_sample()
    return stepping


def _prewarped(
    design: Design, response: Response, plain: Stepping, fineness: int
) -> Stepping | None:
    """A quicker time-step plan than `plain` that still meets the tolerances, or None.

    It prewarps: it stretches time slightly, to offset the trapezoidal rule's frequency warping.
    """
    for steps in range(_STEPS[0], plain.oversample):
        prewarp = _best_prewarp(response, steps)
        if prewarp <= _MOST_PREWARP and _suits_parties(response, steps, prewarp, fineness):
            plan = plan_edges(design, steps, 1, prewarp)
            stepping = replace(plain, oversample=steps, edge=plan.breakpoints, prewarp=prewarp)
            is_quicker = steps_per_period(design, stepping) < steps_per_period(design, plain)
            return stepping if plan.is_enough and is_quicker else None
    return None


def _best_prewarp(response: Response, oversample: int) -> float:
    """The factor on the deck's time scale that best offsets the trapezoidal rule's warping.

    It minimises the worst error in a level, at `oversample` steps per sample. The errors are taken
    to be linear in the factor.
    """
    half_step = math.pi / (2 * oversample)
    right_at_band_edge = math.tan(half_step) / half_step
    first, last = (_level_errors(response, oversample, end) for end in (1.0, right_at_band_edge))
    worst = abs(np.linspace(first, last, 101)).max(axis=(1, 2, 3))
    return round(float(np.linspace(1, right_at_band_edge, 101)[worst.argmin()]), 6)


def _suits_parties(response: Response, oversample: int, prewarp: float, fineness: int) -> bool:
    return (
        step_error(response, oversample, prewarp) < PROMISED_ERROR / 2 / fineness
        and _waveform_error(response, oversample, prewarp) < _WAVEFORM_TOLERANCE
    )


def hits_sample_times(design: Design, stepping: Stepping) -> bool:
    """Whether ngspice hits every sample time with `stepping`, in a trial of a few short periods."""
    trial, noise = _short_trial(design, stepping)
    try:
        solve_without_fallback(trial, stepping, _TRIAL_RESISTORS, noise, lead=1, trial=True)
    except MissedSampleError:
        return False
    return True


def _timestep_collapses(design: Design, stepping: Stepping) -> bool:
    """Whether an active model makes ngspice take many more time steps than planned.

    The cause is abrupt behaviour such as an amplifier's crossover, which the AC response does not
    show. Long steps then fail to converge, and exaggerate the distortion.
    """
    if not any(flat.is_active for flat in flat_models(design).values()):
        return False
    trial, noise = _short_trial(design, stepping)
    start = loop_operating_point(trial, (0, 0)).start

    def steps(played: Floats) -> int:
        deck = transient_deck(trial, stepping, _TRIAL_RESISTORS, played, [start])
        return simulate(deck, lambda raw: len(raw.scale))

    planned = trial.samples * _TRIAL_RESISTORS.shape[1] * stepping.oversample
    return bool(steps(noise) - steps(0 * noise) > _COLLAPSING * planned)


def _short_trial(design: Design, stepping: Stepping) -> tuple[Design, Floats]:
    needed = 2 * math.ceil(edge_events(design)[-1])
    if stepping.edge:
        needed += stepping.edge.outputs // stepping.rate
    trial = design.replace(samples=min(needed + 8, design.period_samples, 100_000), guard=0, ramp=0)
    shape = (1, len(trial.board.channels), _TRIAL_RESISTORS.shape[1] * trial.samples)
    noise = np.random.default_rng(0).standard_normal(shape)
    return trial, interpolate(noise, stepping.noise_points)


@cache_per_ngspice(4)
def restart_ratio() -> float | None:
    """The installed ngspice's first time step after two close breakpoints, divided by their gap.

    It is the first of `RESTART_RATIOS` with which a trial hits every sample time, or None.
    """
    steppings = (Stepping(5, EdgeBreakpoints(4), ratio) for ratio in RESTART_RATIOS)
    return next((s.restart_ratio for s in steppings if hits_sample_times(Design(), s)), None)


def step_error(response: Response, oversample: int, prewarp: float = 1.0) -> float:
    """The largest relative error that the solver's time step causes in any level."""
    return float(abs(_level_errors(response, oversample, prewarp)).max())


def _level_errors(response: Response, oversample: int, prewarp: float) -> Floats:
    return response.solved_levels(oversample, prewarp) / response.noise_levels - 1


def _waveform_error(response: Response, oversample: int, prewarp: float = 1.0) -> float:
    """The rms error that the time step causes in the worst probe, as a fraction of the probe's rms.

    It compares waveforms sample by sample, so it includes errors of phase.
    """
    (points, weights), worst = response.grid, 0.0
    for pair in response.pairs:
        true = response.at(pair, points)[:, : len(PROBES)]
        error = response.at(pair, points, oversample, prewarp)[:, : len(PROBES)] - true
        powers = [weights @ (abs(gain) ** 2).sum(axis=-1) for gain in (error, true)]
        worst = max(worst, float((powers[0] / powers[1]).max()))
    return math.sqrt(worst)


def _charging_error(response: Response, oversample: int) -> float:
    """The largest relative error that the time step causes in the cable's charging current.

    The error is in the mean square of that current, which is the sum of the two ends' currents.
    """
    true, solved = (
        covariance[..., CURRENTS, :][..., CURRENTS].sum(axis=(-2, -1))
        for covariance in map(response.noise_covariance, (None, oversample))
    )
    floor = _NEGLIGIBLE_CHARGING * by_probe(levels_of(response.moments)).alice_current
    return float((abs(solved - true) / (true + floor)).max())


def lead_periods(design: Design, response: Response) -> int:
    """The number of lead-in periods that a transient needs to forget its initial state."""
    samples = max(SETTLING_SAMPLES, _FORGETTING * response.delay)
    return math.ceil(samples / design.period_samples)
