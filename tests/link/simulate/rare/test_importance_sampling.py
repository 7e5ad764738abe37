from dataclasses import replace

import numpy as np
import pytest

from kljn_spice import Design, run
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.run import plan_run, simulate_chunk
from kljn_spice.link.signals.biased_span import BiasedNoise
from kljn_spice.link.statistics.bit_errors import measured_rates


@pytest.mark.long
def test_ngspice_reaches_the_exact_1e_minus_10():
    design = Design(cable="ideal", scheme="flip", detector="jvcd")
    (row,) = run(design, rare=True, bits=40_000).results
    assert row.ber == pytest.approx(9.526437e-11, rel=0.25, abs=0)
    assert row.ber_high < 1.3 * row.ber_low
    assert row.discarded == pytest.approx(0.0273, rel=0.1)


@pytest.mark.long
def test_weights_undo_the_bias():
    job = plan_run([Design(length=0.5, samples=9, snr=10)], Settings(rare=True)).job
    resistors = np.tile([0, 1], (200_000, 1))
    drawn, weights = job.biasing.draw(resistors, np.arange(200_000), np.random.default_rng(0))
    noise = np.hstack([drawn.channels, drawn.instruments])
    assert abs((noise**2).mean(axis=(0, 2)) - 1).max() > 0.05
    assert weights.mean() == pytest.approx(1, abs=0.01)
    assert weights @ (noise**2).mean(axis=2) / len(weights) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize(
    "changes",
    [
        {"detector": "voltage,selective,jvcd,ml", "on_flag": "follow"},
        {"detector": "jvcd,intelligent", "snr": 10, "thresholds": "calibrated"},
        {"resistors": "1k,5k,25k", "samples": 400, "detector": "voltage,jvcd"},
    ],
    ids=["follow", "noise", "multi"],
)
@pytest.mark.long
def test_every_kind_of_detector_reaches_its_exact_rate(changes):
    for row in run(
        Design(cable="ideal", **changes), engine="linear", rare=True, bits=30_000
    ).results:
        assert abs(row.ber - row.exact_ber) < row.ber_high - row.ber_low < 0.6 * row.ber


@pytest.mark.long
def test_with_capacitance_the_interval_holds_the_counted_rate_for_nine_seeds_in_ten():
    design = Design(length="50cm", samples=30, scheme="flip", detector="jvcd")
    (counted,) = run(design, engine="linear", bits=6_000_000).results
    job = plan_run([design], Settings(engine="linear", rare=True)).job
    intervals = []
    for seed in range(100):
        (totals,) = simulate_chunk(replace(job, seed=seed), 0, 3000)
        intervals.append(measured_rates(design, totals, "flip", "jvcd").ber.interval())
    assert counted.ber_high - counted.ber_low < 0.3 * np.diff(intervals).mean()
    assert sum(low <= counted.ber <= high for low, high in intervals) >= 90


@pytest.mark.long
def test_degenerate_weights_give_no_number(cli):
    outcome = cli("run --rare --bits 60 --scheme flip --detector jvcd --json")
    (row,) = outcome.json["results"]
    assert row["ber"] is None and row["rare_reason"] == "few_samples"
    assert row["rare_ber_high"] > 3 / 60
    assert "degenerate" in outcome.err


@pytest.mark.long
def test_a_rate_beyond_the_range_of_its_weights_gives_no_number():
    design = Design(cable="ideal", scheme="classic", detector="jvcd", samples=2000)
    assert run(design, engine="linear", rare=True, bits=3000).results[0].ber is None


@pytest.mark.long
def test_a_hopeless_link_still_gets_its_rate():
    design = Design(length="3m", scheme="classic", detector="voltage")
    assert run(design, engine="linear", rare=True).results[0].ber == pytest.approx(0.48, abs=0.01)


@pytest.mark.long
def test_with_no_guard_a_window_is_not_swayed_by_its_neighbours_bias(cli):
    """The true rate is from the eigenvalues of the window's covariance."""
    flags = "--alpha 30 --samples 32 --guard 0 --detector selective --scheme classic"
    outcome = cli(f"run {flags} --thresholds calibrated --engine linear --rare --bits 200k --json")
    (row,) = outcome.json["results"]
    assert abs(row["ber"] - 4.92e-7) < row["ber_high"] - row["ber_low"] < 0.05 * 4.92e-7


@pytest.mark.parametrize("engine", ["ngspice", "linear"])
def test_a_period_hears_its_own_biased_noise_alone(engine):
    """Every other period is given loud noise. Its sinc tails must not reach those between."""
    design = Design(alpha=30, samples=32, guard=0, wire_capacitance="2p")
    engine = plan_run([design], Settings(engine=engine, rare=True)).job.engine
    resistors = np.ones((engine.chunk_periods, 2), int)
    quiet = np.random.default_rng(1).standard_normal((len(resistors), 2, 32))
    loud = quiet * np.where(np.arange(len(resistors)) % 2, 1, 5)[:, None, None]
    first, second = (
        next(engine.simulate(resistors, 40, np.random.default_rng(0), BiasedNoise(noise))).signals[
            0, :40
        ]
        for noise in (quiet, loud)
    )
    assert second[::2].std() > 4 * first.std()
    assert (second - first)[1::2].std() < 0.005 * first.std()
