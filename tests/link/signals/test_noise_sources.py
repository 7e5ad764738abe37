"""The ramps, in every command that has them."""

import math
import re
import subprocess

import numpy as np
import pytest

from kljn_spice import Design, exchange, run, write_netlist
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.run import plan_run
from kljn_spice.link.simulate.checks import checks_of
from kljn_spice.spice.process import find_ngspice
from tests.support import johnson_rms, near_count

RAMPED = Design(cable="ideal", ramp=3, guard=2, samples=25)


@pytest.mark.parametrize("name", ["ngspice", "linear"])
def test_the_rms_follows_sine_squared_at_both_ends_of_every_period(name):
    engine = plan_run([RAMPED], Settings(engine=name)).job.engine
    held = np.zeros((engine.chunk_periods, 2), int)
    parts = engine.simulate(held, len(held), np.random.default_rng(0))
    voltage = np.concatenate([part.signals[0] for part in parts])
    rise = np.sin(np.pi * np.array([0.5, 1.5, 2.5]) / 6) ** 2
    expected = johnson_rms(500) * np.concatenate([rise, np.ones(27), rise[::-1]])
    assert voltage.std(axis=0) / expected == pytest.approx(1, abs=4 / np.sqrt(2 * len(voltage)))


@pytest.mark.parametrize("engine", ["ngspice", "linear"])
def test_a_ramp_costs_time_and_no_errors(engine):
    row = run(RAMPED, engine=engine, bits=4000).row("classic", "voltage")
    assert near_count(row.ber, 7.4576e-2, row.decisions, dispersion=2)
    assert row.key_rate == pytest.approx((1 - row.discarded) * 2e6 / (3 + 2 + 25 + 3))


@pytest.mark.long
@pytest.mark.parametrize("engine", ["ngspice", "linear"])
def test_importance_sampling_biases_the_window_between_the_ramps(engine):
    design = RAMPED.replace(samples=100, scheme="flip", detector="jvcd")
    (row,) = run(design, engine=engine, rare=True, bits=6000).results
    assert abs(row.ber - 9.526e-11) < row.ber_high - row.ber_low < 0.6 * row.ber


@pytest.mark.long
def test_a_ramp_lets_the_line_settle_without_a_guard():
    abrupt = Design(length="1m", guard=0, samples=20, bandwidth="2MHz")
    assert checks_of(abrupt).may_outlast_guard
    ramped = abrupt.replace(ramp=16)
    assert not checks_of(ramped).may_outlast_guard
    assert run(ramped, engine="linear", bits=10).warnings == ()


def test_the_closed_loop_reads_the_window_between_the_ramps():
    done = exchange(RAMPED.replace(samples=200, ramp=100), alice_bits="0" * 12, bob_bits="0" * 12)
    # Each level is a chi-square of 200 samples, in units of the ideal LL level.
    assert np.mean([p.level for p in done.periods]) == pytest.approx(1, abs=4 * np.sqrt(2 / 2400))


def test_the_written_deck_is_silent_at_its_edges_and_measures_between_the_ramps(tmp_path):
    deck = write_netlist(RAMPED.replace(samples=200, ramp=100), tmp_path, bits=3)
    edge = 402 * 0.5e-6
    probe = f".meas tran edge rms v(x0.alice) from={edge - 0.5e-6} to={edge + 0.5e-6}\n.end\n"
    deck.write_text(deck.read_text().removesuffix(".end\n") + probe)
    log = subprocess.run([find_ngspice(), "-b", deck.name], capture_output=True, text=True).stdout
    found = dict(re.findall(r"^(period1_\w\w_volts|edge)\s*=\s*(\S+)", log, re.MULTILINE))
    silent, ((name, level),) = float(found.pop("edge")), found.items()
    expected = johnson_rms({"ll": 500, "hh": 5000}.get(name[8:10], 10_000 / 11))
    assert float(level) == pytest.approx(expected, rel=4 / np.sqrt(400))
    assert silent < 1e-3 * expected


@pytest.mark.parametrize("name", ["ngspice", "linear"])
def test_the_erf_ramp_has_its_envelope(name):
    design = RAMPED.replace(ramp=8, ramp_shape="erf", guard=0, samples=10)
    engine = plan_run([design], Settings(engine=name)).job.engine
    held = np.zeros((engine.chunk_periods, 2), int)
    parts = engine.simulate(held, len(held), np.random.default_rng(0))
    voltage = np.concatenate([part.signals[0] for part in parts])[:, 1:-1]
    rise = np.array([math.erfc(3.5 - 5 * (n + 0.5) / 8) / 2 for n in range(1, 25)])
    expected = johnson_rms(500) * rise * rise[::-1]
    assert voltage.std(axis=0) / expected == pytest.approx(1, abs=4 / np.sqrt(2 * len(voltage)))
