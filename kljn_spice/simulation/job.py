"""All that a worker needs to simulate any chunk, for the designs that share one circuit."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from kljn_spice.design.design import Design
from kljn_spice.design.parameters import PARAMETERS
from kljn_spice.design.settings import Settings
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.engine import Engine
from kljn_spice.engines.linear import LinearEngine
from kljn_spice.engines.linear_periods import LinearPeriodEngine
from kljn_spice.engines.transient import TransientEngine
from kljn_spice.eve.alarm import alarm_levels
from kljn_spice.eve.attacks import ACTIVE
from kljn_spice.protocol.decisions import needs_products
from kljn_spice.protocol.expectation import expectations
from kljn_spice.scoring.scorer import Scorer
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.response import Response
from kljn_spice.simulation.eve_training import train_eves
from kljn_spice.simulation.importance_sampling import BiasingMixture


@dataclass(frozen=True)
class Job:
    """`biasing` is None without importance sampling."""

    circuit: Design
    seed: int
    engine: Engine
    instrument: Instrument
    scorers: tuple[Scorer, ...]
    biasing: BiasingMixture | None


def simulated_circuit(design: Design) -> Design:
    """The design with every parameter that cannot change a waveform at its default."""
    return design.replace(**{n: p.default for n, p in PARAMETERS.items() if not p.simulated})


def prepare_job(designs: Sequence[Design], settings: Settings) -> tuple[Job, Response]:
    circuit = simulated_circuit(designs[0])
    response, instrument = measure_response(circuit), Instrument.of_parties(circuit)
    engine = _plan_engine(circuit, response, settings, any(map(needs_products, designs)))
    predicted = instrument.expected(response.moments)
    alarm = alarm_levels(circuit, response) if ACTIVE in settings.attack else None
    eves = train_eves(designs, response, engine, settings) if settings.attack else []
    scorers = tuple(
        Scorer(design, predicted, expectations(design, predicted), eve, alarm)
        for design, eve in itertools.zip_longest(designs, eves)
    )
    biasing = _biasing(circuit, response, scorers) if settings.rare else None
    return Job(circuit, settings.seed, engine, instrument, scorers, biasing), response


def _plan_engine(circuit: Design, response: Response, settings: Settings, products: bool) -> Engine:
    for_eve = bool(settings.attack)
    if settings.engine == "linear" and (for_eve or circuit.ramp):
        return LinearPeriodEngine.plan(circuit, response, for_eve=for_eve)
    if settings.engine == "linear":
        return LinearEngine.plan(circuit, response, all_signals=products, rare=settings.rare)
    return TransientEngine.plan(circuit, response, for_eve=for_eve, rare=settings.rare)


def _biasing(circuit: Design, response: Response, scorers: Sequence[Scorer]) -> BiasingMixture:
    """Towards the errors of every distinct detector and set of thresholds."""
    detectors = {}
    for scorer in scorers:
        # Under `follow` a wrong selective reading in a flagged period makes the states differ.
        follows = scorer.design.on_flag == "follow" and "flip" in scorer.design.scheme
        for name in (*scorer.design.detector, *["selective"] * follows):
            view = b"".join(e.thresholds.tobytes() + e.products.tobytes() for e in scorer.expected)
            detectors[name, view] = (name, scorer.expected)
    return BiasingMixture.towards_errors(circuit, response, list(detectors.values()))
