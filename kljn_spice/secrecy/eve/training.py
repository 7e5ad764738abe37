"""Trains Eve on her own simulations of the public design, with noise independent of the run's."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.netlist.timing import Stepping
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.noise_sources import draw_noise, noise_waveform
from kljn_spice.link.signals.playback import play
from kljn_spice.link.signals.random_streams import Purpose, stream
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import eves_samples, resample
from kljn_spice.link.signals.waveforms import PROBES, Waveforms, on_line
from kljn_spice.link.simulate.engines import Engine
from kljn_spice.link.simulate.transient import solve
from kljn_spice.secrecy.eve.attacks import OPTIMAL, TRANSIENT
from kljn_spice.secrecy.eve.blocks import EdgeModel, edge_reach
from kljn_spice.secrecy.eve.learning import LEARNED
from kljn_spice.secrecy.eve.trained_eve import TrainedEve
from kljn_spice.values.arrays import Floats

_EXAMPLES = 32
# Custom and `learned` attacks train on this many times the periods that calibration needs.
_LEARNING = 4
# The most periods, and the most chunks, on which Eve's confidence is calibrated.
_CALIBRATION_PERIODS, _CALIBRATION_CHUNKS = 384, 2
# For an engine that takes no time steps.
_CHEAP_CALIBRATION_PERIODS = 2000


def train_eves(
    designs: Sequence[Design],
    response: Response,
    engine: Engine,
    settings: Settings,
    least_noise: Floats | float = 0.0,
) -> list[TrainedEve]:
    """A trained Eve for each of the designs, which share a circuit."""
    edges, outside, response = None, bool(response.outside), response.on_line
    if stepping := engine.stepping:
        edges = EdgeModel({}, {})
        if stepping.edge:
            response = response.under_trapezoidal_rule(stepping.oversample)
        if (stepping.edge or designs[0].clock_skew) and {TRANSIENT, OPTIMAL} & {*settings.attack}:
            rng = stream(settings.seed, 0, Purpose.TRAINING)
            edges = _learn_edges(simulated_circuit(designs[0]), stepping, response, rng, outside)
    views = _training_views(designs[0], response, engine, settings)
    return [
        TrainedEve.prepare(
            design, response, settings.attack, edges, least_noise, settings.custom("attack")
        ).calibrated(views, stream(settings.seed, 1, Purpose.TRAINING))
        for design in designs
    ]


def _training_views(
    design: Design, response: Response, engine: Engine, settings: Settings
) -> list[Waveforms]:
    rng = stream(settings.seed, 2, Purpose.TRAINING)
    left = _CALIBRATION_PERIODS if engine.stepping else _CHEAP_CALIBRATION_PERIODS
    instrument = Instrument.of_parties(design, response)
    views, chunks = [], _CALIBRATION_CHUNKS
    if LEARNED in settings.attack or settings.custom("attack"):
        left, chunks = _LEARNING * left, _LEARNING**2 * chunks
    for number in range(min(math.ceil(left / engine.chunk_periods), chunks)):
        resistors = rng.integers(len(design.bank), size=(engine.chunk_periods, 2))
        start = number * len(resistors)
        parts = engine.simulate(resistors, min(left, len(resistors)), rng, start=start)
        views += [instrument.with_resistors(resistors[p.periods]).measure(p, rng) for p in parts]
        left -= len(resistors)
    return views


def _learn_edges(
    design: Design, stepping: Stepping, response: Response, rng: np.random.Generator, outside: bool
) -> EdgeModel:
    """Fit Eve's model of the switching transient, by simulating each change of resistor pair.

    A run without noise gives the transient's mean, and one with noise gives its random part.
    """
    pairs, points = response.pairs, stepping.noise_points
    reach = edge_reach(design, response)
    needed = 2 * max(reach, math.ceil(max(design.delays))) + 8
    trial = design.replace(guard=0, samples=min(design.guard + design.samples, needed))
    earlier = list(itertools.islice(itertools.cycle(pairs), max(_EXAMPLES, len(pairs))))
    # As (loop, period, party). Each loop returns to its own pair in every other period.
    resistors = np.array(
        [[p for before in (pair, *earlier) for p in (before, pair)] for pair in pairs]
    )
    (drawn,) = draw_noise(trial, rng, resistors.shape[1])

    def after_edges(signals: Floats) -> Floats:
        """Eve's samples just after each switch to a loop's own pair, as (..., edge, sample, probe).

        `signals` is (signal, ..., period, sample). The first two periods, a lead-in, are skipped.
        """
        probes = signals[: len(PROBES), ..., 1 - 2 * len(earlier) :: 2, : reach * stepping.rate]
        return np.moveaxis(eves_samples(probes, design.eve_rate), 0, -1)

    waveform = play(trial, noise_waveform(trial, drawn, points), points)
    silent, noisy = (
        after_edges(
            on_line(
                solve(
                    trial,
                    stepping,
                    resistors,
                    np.array([noise] * len(pairs)),
                    lead=2,
                    trial=True,
                    outside=outside,
                )
            )
        )
        for noise in (0 * waveform, waveform)
    )
    if design.ramp:
        # Eve's steady-state model of a ramped period starts from silence.
        drawn[design.board.generators, ::2] = 0
        waveform = play(trial, noise_waveform(trial, drawn, points), points)
    model = EdgeModel({}, {})
    for loop, pair in enumerate(pairs):
        steady_state = response.filter(pair, waveform, stepping.noise_points)
        steady_state = resample(steady_state, stepping.noise_points, stepping.rate)
        steady_state = after_edges(steady_state.reshape(len(steady_state), resistors.shape[1], -1))
        model.residues[pair] = noisy[loop] - silent[loop] - steady_state
        model.means.update({(old, pair): silent[loop, n] for n, old in enumerate(pairs)})
    return model
