"""One chunk of clock periods, from its seed to a tally for each design."""

from collections.abc import Iterator

from kljn_spice.scoring.scorer import score_waveforms
from kljn_spice.scoring.tally import Tally
from kljn_spice.signals.arrays import Ints
from kljn_spice.signals.random_streams import ChunkStreams, Purpose
from kljn_spice.signals.waveforms import Batch, Recording
from kljn_spice.simulation.job import Job


def simulate_chunk(job: Job, number: int, periods: int) -> list[Tally]:
    streams = ChunkStreams(job.seed, number)
    resistors = draw_resistors(job, streams)
    recording = make_waveforms(job, resistors, periods, streams)
    return score_waveforms(job.scorers, recording, streams)


def draw_resistors(job: Job, streams: ChunkStreams) -> Ints:
    """Both parties' choices for a full chunk, as (period, party)."""
    size = (job.engine.chunk_periods, 2)
    return streams(Purpose.RESISTORS).integers(len(job.circuit.bank), size=size)


def make_waveforms(job: Job, resistors: Ints, periods: int, streams: ChunkStreams) -> Recording:
    """Draws a full chunk and keeps the first `periods`, so that a longer run extends a shorter."""
    generator_noise = instrument_noise = weights = None
    if job.biasing:
        noise, weights = job.biasing.draw(resistors, streams(Purpose.BIASING))
        channels = len(job.circuit.board.channels)
        generator_noise, instrument_noise = noise[:, :channels], noise[:, channels:]

    def batches() -> Iterator[Batch]:
        noise_rng, instrument_rng = streams(Purpose.NOISE), streams(Purpose.INSTRUMENT)
        for on_wire in job.engine.simulate(resistors, periods, noise_rng, generator_noise):
            biased = None if instrument_noise is None else instrument_noise[on_wire.periods]
            yield Batch(on_wire, job.instrument.measure(on_wire, instrument_rng, biased))

    return Recording(resistors[:periods], None if weights is None else weights[:periods], batches())
