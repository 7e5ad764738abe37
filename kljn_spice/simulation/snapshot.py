"""A close look at a run, for its figure."""

import numpy as np

from kljn_spice.eve.eavesdropper import Eavesdropper
from kljn_spice.protocol.detectors import needs_products
from kljn_spice.protocol.readings import NAMED_THRESHOLDS, Expectation, take_readings
from kljn_spice.protocol.schemes import flip_states
from kljn_spice.results.snapshot import EveSnapshot, Snapshot, Threshold
from kljn_spice.scoring.leaks import SCORE_EDGES
from kljn_spice.scoring.levels import level_histograms
from kljn_spice.scoring.tally import Tally
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.signals.waveforms import Waveforms, by_probe
from kljn_spice.simulation.chunk import Job, draw_resistors, make_waveforms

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
    states = flip_states(decisions, design.on_flag)[:-1] if "flip" in design.scheme else None
    histograms = level_histograms(design, scorer.predicted, total.levels)
    thresholds = _thresholds(scorer.expected[0])
    eve = None
    if scorer.eve and total.leaks:
        probes = _eves_probes(scorer.eve, parts, streams(Purpose.EVE))[order]
        scores = {name: counts.scores for name, counts in total.leaks.attacks.items()}
        eve = EveSnapshot(by_probe(probes), SCORE_EDGES, scores)
    return Snapshot(waveforms, recording.resistors, states, histograms, thresholds, eve)


def _eves_probes(eve: Eavesdropper, parts: list[Waveforms], rng: np.random.Generator) -> Floats:
    """As (period, sample, probe)."""
    views = [part.eve_view for part in parts if part.eve_view]
    return np.concatenate(
        [run for view in views for run in eve.observe(view, rng)[:, view.counted]]
    )


def _thresholds(expected: Expectation) -> tuple[Threshold, ...]:
    names = {place: name for name, place in NAMED_THRESHOLDS.items() if len(expected.bank) == 2}
    return tuple(
        Threshold(quantity, float(value), names.get((quantity, own)))
        for (quantity, own, _), value in np.ndenumerate(expected.thresholds)
    )
