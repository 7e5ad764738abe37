import multiprocessing
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import chi2

from kljn_spice import Design, SimulationError, run
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.run import make_waveforms, plan_run
from kljn_spice.link.signals.random_streams import ChunkStreams
from kljn_spice.link.signals.waveforms import SIGNALS
from kljn_spice.link.simulate.engines import draw_resistors
from tests.support import near_count

QUICK = Design(samples=20)


@pytest.mark.parametrize(
    "options",
    [{"bits": 2500}, {"engine": "linear", "bits": 100_000}, {"rare": True, "bits": 2100}],
    ids=str,
)
@pytest.mark.long
def test_a_seed_gives_the_same_result_with_any_number_of_jobs(options):
    assert run(QUICK, jobs=1, **options) == run(QUICK, jobs=2, **options)


@pytest.mark.long
def test_any_executor_gives_the_same_result():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert run(QUICK, bits=1500, executor=pool) == run(QUICK, bits=1500)


def test_seeds_and_chunks_draw_different_noise():
    def generator(seed, number):
        job = plan_run([QUICK], Settings(seed=seed)).job
        streams = ChunkStreams(job.seed, number)
        batch = next(
            make_waveforms(
                job, draw_resistors(job.circuit, job.engine, streams), 1, streams
            ).batches
        )
        return np.sign(batch.on_wire.signals[SIGNALS.index("alice_generator")]).ravel()

    correlations = np.corrcoef([generator(1, 0), generator(1, 1), generator(2, 0)])
    assert abs(correlations - np.eye(3)).max() < 4 / np.sqrt(len(generator(1, 0)))


@pytest.mark.long
def test_a_row_does_not_depend_on_which_others_are_scored():
    design = QUICK.replace(snr=10)
    for engine in ("ngspice", "linear"):
        alone = run(design.replace(scheme="flip", detector="voltage"), bits=700, engine=engine)
        among = run(design.replace(detector="ml,voltage"), bits=700, engine=engine)
        assert alone.results[0].errors == among.row("flip", "voltage").errors


def test_max_errors_stops_at_the_same_place_with_any_number_of_jobs_and_says_so():
    design = QUICK.replace(cable="ideal", detector="voltage")
    one, two = (run(design, bits=10**9, max_errors=400, jobs=jobs) for jobs in (1, 2))
    assert one == two
    assert one.stopped == "max_errors"
    assert 400 <= one.row("classic", "voltage").errors < 700
    assert run(design, bits=100, max_errors=400).stopped == "bits"


def test_key_ber_of_classic_needs_both_parties_to_be_wrong():
    """With voltage alone on an ideal wire, a kept period differs only if it was LL or HH."""
    row = run(Design(cable="ideal", samples=25), engine="linear", bits=400_000).row(
        "classic", "voltage"
    )
    wrong = (chi2.sf(25 * 1.3285, 25) + chi2.cdf(25 * 3.7883 / 10, 25)) / 4
    assert near_count(row.key_ber, wrong / (1 - 0.553171), 400_000 * 0.44)


def test_one_period_leaves_three_levels_unknown(cli):
    levels = cli("run --bits 1 --json").json["levels"]
    assert sum(pair["alice_voltage"] is None for pair in levels.values()) == 3


class FailingLate(ThreadPoolExecutor):
    """Every chunk but the first fails, and does so before the first has finished."""

    def submit(self, function, *arguments):
        if arguments[-2]:
            raise BrokenExecutor("gone")
        return super().submit(function, *arguments)


@pytest.mark.long
def test_a_failure_counts_only_if_its_chunk_is_needed():
    design = QUICK.replace(detector="voltage")
    with FailingLate(2) as pool:
        assert run(design, max_errors=5, executor=pool) == run(design, max_errors=5)
        with pytest.raises(SimulationError, match="A worker failed"):
            run(design, executor=pool)
