"""Eve's own simulation of the public design, from which she learns what edges look like."""

import math

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.engines.transient import TransientEngine
from kljn_spice.eve.templates import Templates, early_samples
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.probes import PROBES
from kljn_spice.signals.random_streams import Purpose, stream
from kljn_spice.signals.response import Response

_TRAINING_PERIODS = 4000


def train_templates(design: Design, response: Response, seed: int) -> Templates:
    """Runs ngspice on noise of her own, with periods just long enough to settle."""
    needed = 8 + 6 * response.delay + 3 * (design.break_time or 0) / design.sample_time
    trial = design.replace(samples=min(math.ceil(needed), design.period_samples), guard=0)
    engine = TransientEngine.plan(trial, response, for_eve=True)
    rng = stream(seed, 0, Purpose.TRAINING)
    instrument, units = Instrument.with_snr(design, design.eve_snr), signal_units(design)
    early, before, after = [], [], []
    for _ in range(math.ceil(_TRAINING_PERIODS / engine.chunk_periods)):
        resistors = rng.integers(2, size=(engine.chunk_periods, 2))
        waveforms = instrument.measure(next(engine.simulate(resistors, len(resistors), rng)), rng)
        probes = (waveforms.signals / units[:, None, None])[: len(PROBES)]
        early.append(early_samples(probes)[waveforms.follows])
        before.append(np.roll(resistors, 1, axis=0)[waveforms.follows])
        after.append(resistors[waveforms.follows])
    return Templates.fit(np.concatenate(early), np.concatenate(before), np.concatenate(after))
