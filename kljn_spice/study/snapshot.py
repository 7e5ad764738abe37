"""A close look at a run, for its figure."""

import numpy as np

from kljn_spice.protocol.decisions import decide, needs_products
from kljn_spice.protocol.readings import read
from kljn_spice.protocol.schemes import flip_states
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.waveforms import Waveforms
from kljn_spice.study.chunk import draw_chunk
from kljn_spice.study.collector import Collector
from kljn_spice.study.level_scoring import histograms
from kljn_spice.study.result import Snapshot

_SHOWN = 8


def take_snapshot(collector: Collector) -> Snapshot:
    """Simulates the run's first periods again, which gives the same waveforms."""
    job, totals, scorer = collector.job, collector.totals[0], collector.job.scorers[0]
    count, design = min(_SHOWN, collector.periods(0)), scorer.design
    chunk = draw_chunk(job, 0, count)
    batches = [measured for _, measured in chunk.batches if measured.periods.min() < count]
    order = np.argsort(np.concatenate([batch.periods for batch in batches]))[:count]
    signals = np.concatenate([batch.signals for batch in batches], axis=1)[:, order]
    waveforms = Waveforms(np.arange(count), signals, batches[0].guard, np.ones(count, bool))
    readings = read(waveforms, signal_units(design), products=needs_products(design))
    decisions = decide(design.detector[0], chunk.resistors, readings, scorer.expected)
    states = flip_states(decisions, design.on_flag)[:-1] if "flip" in design.scheme else None
    thresholds = scorer.expected[0].thresholds
    return Snapshot(waveforms, chunk.resistors, states, *histograms(job, totals), thresholds)
