import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

from kljn_spice import Design, run
from tests.support import near_count

QUICK = Design(samples=20)


@pytest.mark.parametrize(
    "options",
    [{"bits": 2500}, {"engine": "linear", "bits": 100_000}, {"rare": True, "bits": 2100}],
    ids=str,
)
def test_a_seed_gives_the_same_result_with_any_number_of_jobs(options):
    assert run(QUICK, jobs=1, **options) == run(QUICK, jobs=2, **options)


def test_any_executor_gives_the_same_result():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert run(QUICK, bits=1500, executor=pool) == run(QUICK, bits=1500)


def test_seeds_and_chunks_draw_different_noise():
    one, other = (run(QUICK, bits=1024, seed=seed).levels for seed in (1, 2))
    assert one["LL"]["alice_voltage"] != other["LL"]["alice_voltage"]
    assert one["LL"]["alice_voltage"] != run(QUICK, bits=2048, seed=1).levels["LL"]["alice_voltage"]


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
    from scipy.stats import chi2

    row = run(Design(cable="ideal", samples=25), engine="linear", bits=400_000).row(
        "classic", "voltage"
    )
    wrong = (chi2.sf(25 * 1.3285, 25) + chi2.cdf(25 * 3.7883 / 10, 25)) / 4
    assert near_count(row.key_ber, wrong / (1 - 0.553171), 400_000 * 0.44)


def test_one_period_leaves_three_levels_unknown(cli):
    levels = cli("run --bits 1 --json").json["levels"]
    assert sum(pair["alice_voltage"] is None for pair in levels.values()) == 3
