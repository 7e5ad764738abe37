"""A short transient that tests the AC prediction on periods too rare for a run to contain.

The trial has three kinds of period: ordinary ones, ones biased to the levels at which errors
happen, and, for a circuit with models, ones with a single large peak. Each is compared with its
steady state. The noise is fixed, so the findings do not depend on a run's seed.

By Rice's formula, a period of P samples has a peak of `a` standard deviations with a probability of
about P exp(-a²/2) / √12. A peak's contribution is this probability times the error probability that
it adds. A driver that merely clips therefore does no harm, but one that then sticks does.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.protocol.readings import own_moments
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.response import Response, bin_counts
from kljn_spice.link.signals.waveforms import PROBES, SIGNALS
from kljn_spice.link.simulate.rare.targets import ErrorBiases, error_biases
from kljn_spice.link.simulate.timestep.planning import transient_engine
from kljn_spice.link.simulate.transient import TransientEngine
from kljn_spice.link.simulate.trials import corner_pairs
from kljn_spice.link.statistics.residuals import (
    LARGEST_EXPONENT,
    ErrorEvents,
    TrialFindings,
    tally_residuals,
)
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.errors import SimulationError

# The periods near each detector's errors, and the extra ones run if their factors' standard
# deviation exceeds _NOTABLE_SCATTER while no factor reaches _FAR_OUT.
_NEAR_ERRORS, _MORE_NEAR_ERRORS, _NOTABLE_SCATTER, _FAR_OUT = 16, 64, 0.1, 20.0
_FEWEST_PER_LOOP = 8
# In standard deviations. Ordinary periods have the lower peaks.
_LOWEST_PEAK, _HIGHEST_PEAK, _PEAK_STEP = 3.0, 30.0, 0.5
_PEAKED = ("alice_generator", "bob_generator", "alice_voltage", "alice_current")
# As a fraction of a BER.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class _Trial:
    """Plays given windows of noise through a design's circuit."""

    design: Design
    response: Response
    engine: TransientEngine
    rng: np.random.Generator

    def paired_moments(self, resistors: Ints, windows: Floats) -> Floats:
        """Simulates `windows` of noise (period, source, sample), and returns the second moments.

        They are (transient or steady state, period, party, i, j), where i and j are a party's
        voltage, current and generator. The sources are the channels, then any instrument noise.
        """
        design, count, engine = self.design, len(resistors), self.engine
        loops = min(engine.loops, math.ceil(count / max(_FEWEST_PER_LOOP, 4 * engine.lead)))
        run = min(math.ceil(count / loops), engine.run)
        engine = replace(engine, loops=math.ceil(count / run), run=run)
        # In a random order, each period follows any pair of resistors.
        order = self.rng.permutation(count)
        chosen, drawn = engine.draw(
            resistors[np.resize(order, engine.chunk_periods)], count, self.rng
        )
        channels, (loop, place) = drawn.shape[1], divmod(np.argsort(order), run)
        drawn[loop, :, engine.lead + place, design.window] = windows[:, :channels]
        found = engine.waveforms(chosen, drawn)
        assert found.steady_state is not None
        signals = np.array([found.measured, found.steady_state])[:, :, np.argsort(order)]
        if windows.shape[1] > channels:
            instrument = Instrument.of_parties(design, self.response).with_resistors(resistors)
            signals[:, : len(PROBES)] += (instrument.sources @ windows[:, channels:]).swapaxes(0, 1)
        return np.array([own_moments(each, signal_units(design)) for each in signals])


@cache_per_ngspice(16)
def run_trial(
    design: Design, response: Response, periods: int, most_seconds: float
) -> TrialFindings:
    """Compares transient and steady state on `periods` of unbiased noise, and near errors.

    Raises `SimulationError` if the estimated CPU time exceeds `most_seconds`.
    """
    aims = error_biases(design, response)
    engine = transient_engine(simulated_circuit(design), response)
    ordinary = np.resize(response.pairs, (max(periods, len(response.pairs)), 2))
    if engine.cost * (len(ordinary) + _NEAR_ERRORS * len(aims.events.by_detector)) > most_seconds:
        raise SimulationError("A transient of this circuit would take too long.")
    engine = replace(engine, response=response, is_trial=True)
    trial = _Trial(design, response, engine, np.random.default_rng(0))

    paired, factors = _near_errors(trial, aims, _NEAR_ERRORS, ordinary)
    # Scattered factors leave the outcome open, unless one is already very large.
    if factors.max() < _FAR_OUT and factors.std(axis=1).max() > _NOTABLE_SCATTER:
        factors = np.hstack(
            [factors, _near_errors(trial, aims, _MORE_NEAR_ERRORS, ordinary[:0])[1]]
        )
    return TrialFindings(
        tally_residuals(aims.events, ordinary, paired),
        dict(zip(aims.events.by_detector, factors, strict=True)),
        _added_by_peaks(trial, aims.events) if models_of(design) else {},
    )


def _near_errors(
    trial: _Trial, aims: ErrorBiases, count: int, ordinary: Ints
) -> tuple[Floats, Floats]:
    """Simulates `count` periods biased towards each detector's errors, and some unbiased ones.

    `ordinary` holds the unbiased periods' resistors. Returns their second moments (transient and
    steady state), and each biased period's ratio of the transient's error probability to the steady
    state's, as (detector, period).
    """
    design, events = trial.design, aims.events
    aimed = np.concatenate([_likely_events(events, name, count) for name in events.by_detector])
    resistors = np.concatenate([ordinary, events.pairs[aimed]])
    sources = aims.biases[0].form.shape[-1]
    windows = trial.rng.standard_normal((len(resistors), sources, design.samples))
    windows[: len(ordinary), len(design.board.channels) :] = 0
    for window, event in zip(windows[len(ordinary) :, None], aimed, strict=True):
        window[:] = aims.biases[event].filtered(window, 1)
    first, rest = np.split(trial.paired_moments(resistors, windows), [len(ordinary)], axis=1)
    transient, steady = events.exponents(rest)
    factors = events.factors(transient - steady)[np.arange(len(aimed)), aimed]
    return first, factors.reshape(-1, count)


def _likely_events(events: ErrorEvents, detector: str, count: int) -> Ints:
    """The indices of `count` of a detector's error events, repeated according to probability."""
    places = np.searchsorted(
        np.cumsum(events.fractions(detector)), (np.arange(count) + 0.5) / count
    )
    return np.asarray(events.by_detector[detector][places])


def _added_by_peaks(trial: _Trial, events: ErrorEvents) -> dict[str, float]:
    """The relative increase in each detector's BER that large noise peaks may cause.

    Tests begin with a peak so high that it is too rare to matter, and lower it while it still adds
    errors. Each height has a separate transient, so a model that latches spoils no lower height.
    """
    design, names = trial.design, list(events.by_detector)
    resistors, shapes, exponents = _peaks(design, trial.response, events)
    log_rate = math.log(design.period_samples / math.sqrt(12))
    totals = np.array([events.log_total(name) for name in names])
    allowed = np.expm1(np.minimum([events.tolerance(name) for name in names], LARGEST_EXPONENT))
    height = min(math.sqrt(2 * (log_rate - math.log(_NEGLIGIBLE) - totals.min())), _HIGHEST_PEAK)
    added = np.zeros(len(names))
    while len(resistors) and height > _LOWEST_PEAK and (added <= allowed).all():
        windows = trial.rng.standard_normal(shapes.shape)
        windows += (height - (windows * shapes).sum(axis=(1, 2), keepdims=True)) * shapes
        transient, steady = events.exponents(trial.paired_moments(resistors, windows))
        if_linear = events.log_probabilities + height**2 * exponents
        as_found = np.minimum(if_linear + transient - steady, 0)
        # The prediction already includes a peak's effect on a linear circuit.
        is_harmful = events.are_possible(resistors) & (as_found > if_linear + math.log(2))
        log_harm = np.where(is_harmful, as_found, -np.inf)
        by_detector = [log_harm[:, events.by_detector[name]] for name in names]
        harm = np.array([np.logaddexp.reduce(own, axis=1) for own in by_detector]).T - totals
        height -= _PEAK_STEP
        added += np.exp(np.minimum(harm + log_rate - height**2 / 2, LARGEST_EXPONENT)).sum(axis=0)
        may_matter = harm.max(axis=1) + log_rate - _LOWEST_PEAK**2 / 2 > math.log(_NEGLIGIBLE)
        resistors, shapes, exponents = (each[may_matter] for each in (resistors, shapes, exponents))
    return dict(zip(names, added.tolist(), strict=True))


def _peaks(design: Design, response: Response, events: ErrorEvents) -> tuple[Ints, Floats, Floats]:
    """Noise waveforms that make a peak in a generator, the voltage or the current, in mid-window.

    Each is the signal's matched filter, the likeliest noise behind such a peak. Returns, by peak:
    the resistor pair, the unit-energy noise as (channel, sample), and what a unit height adds to
    the ln probability of each error event in a linear circuit.
    """
    samples, found = design.samples, []
    to_middle = np.exp(-2j * np.pi * (samples // 2) * np.fft.rfftfreq(samples))
    for pair in corner_pairs(design):
        gain = response.on_bins(pair, samples)[..., : len(design.board.channels)]
        gain[bin_counts(samples) == 1] = gain[bin_counts(samples) == 1].real
        for name in _PEAKED:
            shape = np.fft.irfft(gain[:, SIGNALS.index(name)].conj().T * to_middle, samples)
            shape /= np.linalg.norm(shape) or 1
            signals = np.fft.irfft(np.einsum("kic,ck->ik", gain, np.fft.rfft(shape)), samples)
            (exponent,) = events.exponents(own_moments(signals[:, None], signal_units(design)))
            found += [(pair, shape, exponent), (pair, -shape, exponent)]
    resistors, shapes, exponents = map(np.array, zip(*found, strict=True))
    return resistors, shapes, exponents
