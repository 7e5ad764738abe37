"""Adapts the importance-sampling biases to a circuit that its AC response describes poorly.

A pilot run of some hundreds of periods first measures the levels. Each later round draws from every
bias, and `table_fit.py` fits the bias to the readings. `peak_search.py` adds biases for errors
caused by single peaks. The pilot is discarded, so the measurement that follows stays unbiased.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.signals.biased_span import BiasedSpan
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument, reported_moments
from kljn_spice.link.signals.random_streams import Purpose, stream
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.engines import Engine, plan_engine
from kljn_spice.link.simulate.rare.importance_sampling import COMMON, BiasingMixture
from kljn_spice.link.simulate.rare.peak_search import search_peaks
from kljn_spice.link.simulate.rare.pilot import Pilot, RunTasks
from kljn_spice.link.simulate.rare.table_fit import PilotPeriods, with_fitted_table
from kljn_spice.link.simulate.rare.targets import (
    Target,
    distinct_detectors,
    find_targets,
    has_long_memory,
)
from kljn_spice.link.theory.ac_prediction import has_linear_converters
from kljn_spice.values.arrays import Floats, Ints

# The limits for a Gaussian bias: DC and hum power over a level, and an ADC's step over an rms.
_MOST_DC, _MOST_STEP = 0.02, 0.25
# A round's approximate samples per resistor pair, and the limits on its periods per target.
_SAMPLES_PER_ROUND, _FEWEST_PER_TARGET, _MOST_PER_TARGET = 7000, 6, 40
_SURVEY_PERIODS, _MOST_ROUNDS = 16, 4
# A bias has converged once a round changes it by this Kullback-Leibler divergence of a period.
_CONVERGED = 0.5
# As ln: an error this much rarer than its detector's likeliest is not worth another round.
_MINOR = math.log(1e-3)


@dataclass(frozen=True)
class Aim:
    """The designs whose errors importance sampling is to measure, and facts about their circuit.

    `follows`: the transient agrees with the AC response. `is_shared`: the same periods also measure
    detectors beyond these designs'. `drifts`: a SPICE model changes slowly, as by self-heating, so
    that biasing one period's noise cannot provoke its errors.
    """

    designs: Sequence[Design]
    follows: bool
    is_shared: bool = False
    drifts: bool = False


def plan_sampling(
    aim: Aim, response: Response, settings: Settings, run_tasks: RunTasks, *, all_signals: bool
) -> tuple[Engine, BiasingMixture]:
    """Plans the engine and biases for importance sampling, with a pilot run only if needed."""
    circuit = simulated_circuit(aim.designs[0])
    # The linear engine is the steady state, whatever the circuit's transient does.
    follows, span = aim.follows or not settings.has_edges, BiasedSpan.of_windows(circuit)
    if settings.has_edges and (span.skew or (circuit.board.has_memory and not follows)):
        span = BiasedSpan.with_period_before(circuit)
    engine = plan_engine(aim.designs, response, settings, span, all_signals=all_signals)
    pilot = Pilot(
        span,
        engine,
        Instrument.of_parties(circuit, response),
        stream(settings.seed, 0, Purpose.PILOT),
        run_tasks,
    )

    reported = reported_moments(circuit, response)
    detectors = distinct_detectors(aim.designs, response)
    targets = list(find_targets(span, response, detectors, reported))
    covers_memory = not (aim.drifts or has_long_memory(circuit, response, targets))
    if covers_memory and (span.skew or not follows or not _is_gaussian(circuit, response)):
        reported, played = _survey(pilot, response.pairs, targets[0].gain.shape[-1])
        targets = list(find_targets(span, response, detectors, reported))
        peaks = search_peaks(pilot, targets) if span.leaves_window else []
        if covers_memory := peaks is not None:
            targets = [*_fitted(pilot, targets, played), *(peaks or [])]

    mixture = BiasingMixture.towards(span, targets, is_shared=aim.is_shared)
    if engine.spacing == 1 and (span.skew or (engine.stepping and engine.stepping.edge)):
        # Neighbouring periods' resistors affect a period, so pairs must be uniform, as in a run.
        mixture = replace(mixture, of_pairs=np.ones(mixture.of_pairs.shape))
    return engine, replace(mixture, pilot_periods=pilot.periods, covers_memory=covers_memory)


def _is_gaussian(circuit: Design, response: Response) -> bool:
    """Whether the readings are so nearly Gaussian that biases from the AC response will do.

    That needs little DC and hum, nearly linear converters, and a fine ADC step.
    """
    levels = levels_of(response.moments)
    return bool(
        has_linear_converters(circuit, response)
        and (response.steady_power[..., : len(PROBES)] <= _MOST_DC * levels).all()
        and (Instrument.of_parties(circuit, response).step <= _MOST_STEP * np.sqrt(levels)).all()
    )


Played = dict[tuple[int, int], PilotPeriods]


def _survey(pilot: Pilot, pairs: Sequence[tuple[int, int]], sources: int) -> tuple[Floats, Played]:
    """Simulates periods of unbiased noise with each of `pairs`, to measure the real levels.

    Returns the signals' second moments as (Alice's resistor, Bob's, signal, signal), and the
    periods' noise and readings by resistor pair.
    """
    design, units = pilot.span.design, signal_units(pilot.span.design)
    each = min(max(_SAMPLES_PER_ROUND // (4 * design.samples), _SURVEY_PERIODS), 128)
    resistors = pilot.rng.permutation(np.repeat(pairs, each, axis=0))
    noise = pilot.rng.standard_normal((len(resistors), sources, pilot.span.length))
    played = _extended({}, pilot, resistors, noise)
    sums = [np.einsum("ipn,jpn->ij", played[p].signals, played[p].signals) for p in pairs]
    moments = np.array(sums) * np.outer(units, units) / (each * design.samples)
    return moments.reshape(len(design.bank), -1, len(units), len(units)), played


def _extended(played: Played, pilot: Pilot, resistors: Ints, noise: Floats) -> Played:
    """Simulates periods with the given resistors and noise, and adds them to a copy of `played`.

    `played` holds the noise and readings of the periods simulated so far, by resistor pair.
    """
    hum, signals, extended = (
        pilot.hum_cycles(len(noise)),
        pilot.play(resistors, noise),
        dict(played),
    )
    for a, b in np.unique(resistors, axis=0).tolist():
        own = (resistors == (a, b)).all(axis=1)
        earlier = played.get((a, b)) or PilotPeriods(noise[:0], hum[:0], signals[:, :0])
        extended[a, b] = PilotPeriods(
            np.concatenate([earlier.noise, noise[own]]),
            np.concatenate([earlier.hum, hum[own]]),
            np.concatenate([earlier.signals, signals[:, own]], axis=1),
        )
    return extended


def _fitted(pilot: Pilot, targets: Sequence[Target], played: Played) -> list[Target]:
    """The `targets`, with their biases adapted to the simulated circuit's readings.

    Each round simulates periods from the current biases and refits their `SampleTable`s. `played`
    holds the periods simulated before. Targets that are flags stay as they are.
    """
    span, rng, fitted = pilot.span, pilot.rng, list(targets)
    # Flags are common enough for the Gaussian bias, however badly it aims.
    active = [n for n, target in enumerate(targets) if not target.event.is_flag]
    for _ in range(_MOST_ROUNDS):
        if not active:
            break
        each = _SAMPLES_PER_ROUND * len({targets[n].pair for n in active}) / span.design.samples
        each = min(max(round(each / len(active)), _FEWEST_PER_TARGET), _MOST_PER_TARGET)
        numbers = rng.permutation(np.repeat(active, each))
        resistors, hum = (
            np.array([targets[n].pair for n in numbers]),
            pilot.hum_cycles(len(numbers)),
        )
        noise = rng.standard_normal((len(numbers), targets[0].gain.shape[-1], span.length))
        for n in active:
            noise[numbers == n] = fitted[n].bias.draw(noise[numbers == n], hum[numbers == n], rng)
        played, before = _extended(played, pilot, resistors, noise), list(fitted)
        for n in active:
            own, is_new = played[targets[n].pair], (resistors == targets[n].pair).all(axis=1)
            is_own = np.append(np.zeros(len(own.noise) - is_new.sum(), bool), numbers[is_new] == n)
            fitted[n] = with_fitted_table(fitted[n], span, own, is_own)
        active = [n for n in active if _needs_more(fitted[n], before[n], fitted)]
    return fitted


def _needs_more(target: Target, before: Target, targets: Sequence[Target]) -> bool:
    errors = (t for t in targets if t.event.is_error and t.detector == target.detector)
    least = max(t.log_probability for t in errors) + _MINOR
    if not (table := target.bias.table) or not least < target.log_probability < COMMON:
        return False
    earlier = before.bias.table or replace(
        table, log_tilt=0 * table.log_tilt, with_hum=0 * table.with_hum
    )
    divergence = table.probabilities @ (table.log_tilt - earlier.log_tilt)
    divergence += ((table.with_hum - earlier.with_hum) ** 2).sum() / 4
    return bool(divergence * target.forms.counts.sum() > _CONVERGED)
