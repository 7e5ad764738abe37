"""A close look at a run, for its figure."""

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import Decisions, needs_products
from kljn_spice.link.protocol.readings import NAMED_THRESHOLDS, Expectation, take_readings
from kljn_spice.link.protocol.schemes import schemes_of
from kljn_spice.link.protocol.state_machine import run_states
from kljn_spice.link.results.snapshot import Snapshot, Threshold
from kljn_spice.link.scoring.levels import level_histograms
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.link.signals.waveforms import Waveforms
from kljn_spice.link.simulation.chunk import Job, draw_resistors, make_waveforms

_SHOWN = 8


def take_snapshot(job: Job, total: Tally) -> Snapshot:
    """Simulates the run's first periods again, which gives the same waveforms."""
    assert total.levels is not None
    scorer = job.scorers[0]
    streams = ChunkStreams(job.seed, 0)
    count = min(_SHOWN, total.periods, job.engine.chunk_periods)
    design = scorer.design
    recording = make_waveforms(
        job, draw_resistors(job.circuit, job.engine, streams), count, streams
    )
    parts = [b.reported for b in recording.batches if b.reported.periods.min() < count]
    order = np.argsort(np.concatenate([part.periods for part in parts]))[:count]
    signals = np.concatenate([part.signals for part in parts], axis=1)[:, order]
    waveforms = Waveforms(np.arange(count), signals, parts[0].window)
    readings = take_readings(waveforms, signal_units(design), products=needs_products(design))
    decisions = scorer.decide(recording.resistors, readings)[design.detector[0]]
    states = _named_states(design, decisions)
    histograms = level_histograms(design, scorer.predicted, total.levels)
    thresholds = _thresholds(scorer.expected[0])
    overheard = None
    if scorer.observer:
        overheard = scorer.observer.snapshot(parts, order, total.leaks, streams(Purpose.EVE))
    return Snapshot(waveforms, recording.resistors, states, histograms, thresholds, overheard)


def _named_states(design: Design, decisions: Decisions) -> tuple[tuple[str, str], ...] | None:
    """Both parties' states in each period, in the first scheme that has any."""
    scheme = next((scheme for scheme in schemes_of(design) if scheme.has_state), None)
    if scheme is None:
        return None
    states = run_states(scheme, decisions, design.on_flag)[:-1].tolist()
    return tuple((scheme.states[alice], scheme.states[bob]) for alice, bob in states)


def _thresholds(expected: Expectation) -> tuple[Threshold, ...]:
    names = {place: name for name, place in NAMED_THRESHOLDS.items() if len(expected.bank) == 2}
    return tuple(
        Threshold(quantity, float(value), names.get((quantity, own)))
        for (quantity, own, _), value in np.ndenumerate(expected.thresholds)
    )
