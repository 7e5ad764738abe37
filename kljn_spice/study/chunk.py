"""One chunk from end to end: resistors, waveforms, readings, and a tally for each design."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kljn_spice.design.board import board_of
from kljn_spice.errors import SimulationError
from kljn_spice.eve.alarm import imbalance
from kljn_spice.eve.eavesdropper import Guesses
from kljn_spice.protocol.decisions import decide, needs_products
from kljn_spice.protocol.readings import join, read
from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.waveforms import Waveforms
from kljn_spice.study.identity import local_versions
from kljn_spice.study.job import Job
from kljn_spice.study.leak_scoring import score_leaks
from kljn_spice.study.level_scoring import score_levels
from kljn_spice.study.scoring import score_bits, score_outcomes
from kljn_spice.study.streams import Purpose, stream
from kljn_spice.study.tally import Tally


@dataclass(frozen=True)
class Chunk:
    """`batches` yields the true waveforms and those that the parties' instruments report."""

    resistors: Ints
    weights: Floats
    batches: Iterator[tuple[Waveforms, Waveforms]]


def draw_chunk(job: Job, number: int, periods: int) -> Chunk:
    """A shorter chunk is the start of the whole one."""
    size = (job.engine.chunk_periods, 2)
    resistors = stream(job.seed, number, Purpose.RESISTORS).integers(
        len(job.circuit.bank), size=size
    )
    weights: Floats = np.ones(len(resistors))
    generators = meters = None
    if job.mixture:
        noise, weights = job.mixture.draw(resistors, stream(job.seed, number, Purpose.TILT))
        generators, meters = np.split(noise, [len(board_of(job.circuit).channels)], axis=1)

    def batches() -> Iterator[tuple[Waveforms, Waveforms]]:
        rng, meter_rng = (stream(job.seed, number, p) for p in (Purpose.NOISE, Purpose.INSTRUMENT))
        for true in job.engine.simulate(resistors, periods, rng, generators):
            tilted = None if meters is None else meters[true.periods]
            yield true, job.instrument.measure(true, meter_rng, tilted)

    return Chunk(resistors[:periods], weights[:periods], batches())


def simulate_chunk(job: Job, number: int, periods: int) -> list[Tally]:
    """A tally for each of the job's designs."""
    if job.versions != local_versions():
        raise SimulationError(
            "A worker has kljn-spice {} and ngspice {}, but this machine has {} and {}. Install "
            "the same on all.".format(*local_versions(), *job.versions)
        )
    chunk, units = draw_chunk(job, number, periods), signal_units(job.circuit)
    products = any(needs_products(scorer.design) for scorer in job.scorers)
    eves = [(s.eve, stream(job.seed, number, Purpose.EVE)) for s in job.scorers if s.eve]
    places, parts, guesses, imbalances = [], [], [], []
    for true, measured in chunk.batches:
        places.append(true.periods)
        parts.append(read(measured, units, products=products))
        guesses.append([eve.guess(true, rng) for eve, rng in eves])
        if job.alarm_levels is not None:
            imbalances.append(imbalance(measured))
    order = np.argsort(np.concatenate(places), kind="stable")[:periods]
    readings, resistors = join(parts, order), chunk.resistors

    shared = score_levels(job, resistors, readings.squares, chunk.weights)
    if job.alarm_levels is not None:
        raised = np.concatenate(imbalances)[order] > job.alarm_levels[tuple(resistors.T)]
        shared["alarms"] = np.array([raised.sum(), periods], float)
    tallies = []
    for index, scorer in enumerate(job.scorers):
        design, key_rng = scorer.design, stream(job.seed, number, Purpose.EARLIER_KEY)
        decisions = {n: decide(n, resistors, readings, scorer.expected) for n in design.detector}
        earlier_key = key_rng.integers(2, size=periods + 1)
        if job.mixture:
            tally = score_outcomes(design, decisions, chunk.weights)
        else:
            tally = score_bits(design, decisions, earlier_key[1:])
        if scorer.eve:
            guessed = _join_guesses([batch[index] for batch in guesses], order)
            tally.sums.update(score_leaks(design, decisions, guessed, earlier_key))
        tally.sums.update(shared)
        tallies.append(tally)
    return tallies


def _join_guesses(parts: list[Guesses], order: Ints) -> Guesses:
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return Guesses(*(np.concatenate(column)[order] for column in columns))
