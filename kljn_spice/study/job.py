"""All that a worker needs to simulate any chunk, for the designs that share one circuit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from kljn_spice.design.design import PARAMETERS, Design
from kljn_spice.design.settings import Settings
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.engine import Engine
from kljn_spice.engines.linear import LinearEngine
from kljn_spice.engines.transient import TransientEngine
from kljn_spice.eve.alarm import alarm_levels
from kljn_spice.eve.attacks import ACTIVE, TRANSIENT
from kljn_spice.eve.eavesdropper import Eavesdropper
from kljn_spice.eve.templates import Templates, early_samples
from kljn_spice.protocol.decisions import needs_products
from kljn_spice.protocol.expectation import Expectation, expectations
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.response import Response
from kljn_spice.signals.waveforms import PROBES
from kljn_spice.study.identity import local_versions
from kljn_spice.study.streams import Purpose, stream
from kljn_spice.study.tilting import Mixture

_REHEARSED_PERIODS = 4000


@dataclass(frozen=True)
class Scorer:
    """One design's way of reading the shared waveforms."""

    design: Design
    expected: tuple[Expectation, Expectation]
    eve: Eavesdropper | None


@dataclass(frozen=True)
class Job:
    """`predicted` holds the mean products that the parties' instruments should report."""

    circuit: Design
    seed: int
    engine: Engine
    instrument: Instrument
    predicted: Floats
    scorers: tuple[Scorer, ...]
    mixture: Mixture | None
    alarm_levels: Floats | None
    versions: tuple[str, str] = field(default_factory=local_versions)


def circuit_of(design: Design) -> Design:
    """The design with every parameter that cannot change a waveform at its default."""
    return design.replace(**{n: p.default for n, p in PARAMETERS.items() if not p.simulated})


def prepare(designs: Sequence[Design], settings: Settings) -> tuple[Job, Response]:
    circuit = circuit_of(designs[0])
    response, instrument = measure_response(circuit), Instrument.of_parties(circuit)
    predicted = instrument.expected(response.moments)
    engine: Engine
    if settings.engine == "linear":
        all_signals = bool(settings.attack) or any(map(needs_products, designs))
        engine = LinearEngine.plan(circuit, response, all_signals=all_signals, rare=settings.rare)
    else:
        engine = TransientEngine.plan(
            circuit, response, for_eve=bool(settings.attack), rare=settings.rare
        )
    scorers = tuple(
        Scorer(design, expectations(design, predicted), _eve(design, response, settings))
        for design in designs
    )
    mixture = _mixture(circuit, response, scorers) if settings.rare else None
    alarm = alarm_levels(circuit, response) if ACTIVE in settings.attack else None
    job = Job(circuit, settings.seed, engine, instrument, predicted, scorers, mixture, alarm)
    return job, response


def _mixture(circuit: Design, response: Response, scorers: Sequence[Scorer]) -> Mixture:
    aims = {}
    for scorer in scorers:
        # Under `follow` a flagged period can part the states, by a wrong selective reading.
        follows = scorer.design.on_flag == "follow" and "flip" in scorer.design.scheme
        for name in (*scorer.design.detector, *["selective"] * follows):
            view = b"".join(e.thresholds.tobytes() + e.products.tobytes() for e in scorer.expected)
            aims[name, view] = (name, scorer.expected)
    return Mixture.aim(circuit, response, list(aims.values()))


def _eve(design: Design, response: Response, settings: Settings) -> Eavesdropper | None:
    if not settings.attack:
        return None
    rehearsed = _rehearse(design, response, settings.seed) if TRANSIENT in settings.attack else None
    return Eavesdropper.prepare(design, response, settings.attack, rehearsed)


def _rehearse(design: Design, response: Response, seed: int) -> Templates:
    """Eve's own ngspice run of the public design: other noise, and periods just long enough."""
    needed = 8 + 6 * response.delay + 3 * (design.break_time or 0) / design.sample_time
    trial = design.replace(samples=min(math.ceil(needed), design.period_samples), guard=0)
    engine = TransientEngine.plan(trial, response, for_eve=True)
    rng = stream(seed, 0, Purpose.REHEARSAL)
    instrument, units = Instrument.with_snr(design, design.eve_snr), signal_units(design)
    early, before, after = [], [], []
    for _ in range(math.ceil(_REHEARSED_PERIODS / engine.chunk_periods)):
        resistors = rng.integers(2, size=(engine.chunk_periods, 2))
        waveforms = instrument.measure(next(engine.simulate(resistors, len(resistors), rng)), rng)
        probes = (waveforms.signals / units[:, None, None])[: len(PROBES)]
        early.append(early_samples(probes)[waveforms.follows])
        before.append(np.roll(resistors, 1, axis=0)[waveforms.follows])
        after.append(resistors[waveforms.follows])
    return Templates.fit(np.concatenate(early), np.concatenate(before), np.concatenate(after))
