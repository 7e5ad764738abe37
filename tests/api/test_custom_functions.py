"""Detectors and attacks as a user would write them, and results in a notebook."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from kljn_spice import (
    FLAG,
    Design,
    analyse,
    attack,
    budget,
    load_design,
    run,
    sweep,
    waveforms,
)
from tests.numpy_bench import NumpyBench
from tests.support import MANY_SEEDS, ROOT, K, near_count

SOURCE = """
import numpy as np
from kljn_spice import FLAG

def far_by(own, signal, level):
    design, squares = own.design, (signal**2).mean(axis=1)
    mine = np.array(design.bank)[own.resistor]
    unit = 4 * 1.380649e-23 * design.temperature * design.bandwidth
    low, high = (unit * level(mine, far) for far in design.bank)
    return (squares > low * high * np.log(high / low) / (high - low)) == (high > low)

def by_voltage(own):
    return far_by(own, own.voltage, lambda a, b: a * b / (a + b))

def by_both(own):
    by_current = far_by(own, own.current, lambda a, b: 1 / (a + b))
    return np.where(by_voltage(own) == by_current, by_current, FLAG)

def drop(seen):
    return (seen.alice_voltage**2 - seen.bob_voltage**2)[:, seen.window].mean(axis=1)
"""
OWN = ["my.py:by_voltage", "my.py:by_both"]
TUTORIAL = {"cable": "cat5e", "length": 100, "switch": "adg413", "generator_rms": 0.2, "guard": 0}
TUTORIAL |= {"resistors": "560,11k", "bandwidth": 400, "samples": 34, "ramp": 5}


@pytest.fixture(autouse=True)
def own_file(in_own_folder):
    Path("my.py").write_text(SOURCE)


def assert_same_counts(rows):
    figures = {(r.scheme, r.detector): (r.ber, r.errors, r.discarded, r.key_ber) for r in rows}
    for scheme in ("flip", "classic"):
        assert figures[scheme, "by_voltage"] == figures[scheme, "voltage"]
        assert figures[scheme, "by_both"] == figures[scheme, "jvcd"]
    assert figures["flip", "voltage"][0] > 0


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{}, {"engine": "linear"}, {"engine": "linear", "rare": True}], ids=str
)
def test_detectors_written_again_give_the_counts_of_the_built_in_ones(options):
    result = run(Design(samples=16, on_flag="follow"), bits=1500, detectors=OWN, **options)
    assert_same_counts(result.results)
    assert result.agrees_with_circuit is True
    assert any("aims the noise" in text for text in result.warnings) == ("rare" in options)


@pytest.mark.long
def test_they_do_on_a_capture_too():
    NumpyBench(periods=300, samples=16).save()
    design = Design(cable="ideal", samples=16)
    assert_same_counts(
        analyse("bench.npz", design, sequence="sequence.csv", attacks=(), detectors=OWN).results
    )


@pytest.mark.long
def test_they_do_on_dask_workers_that_lack_the_file(tmp_path):
    from distributed import Client

    scale = 1.0
    with Client(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as client:
        own = [*OWN, lambda own: own.voltage.std(axis=1) > scale]
        result = run(Design(samples=16), bits=600, detectors=own, executor=client.get_executor())
    assert_same_counts(result.results)
    assert result.row("classic", "lambda").ber == pytest.approx(0.5, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("engine", ["linear", "ngspice"])
def test_the_wire_resistance_attack_written_again_agrees_within_its_interval(cli, engine):
    theirs, mine = cli(
        f"attack --cable ideal --wire-resistance 300 --temperature 1e15 --ramp 4 --engine {engine} "
        "--samples 60 --bits 2000 --attack wire-resistance --attack my.py:drop --json"
    ).json["attacks"]
    assert mine["name"] == "drop" and theirs["success_low"] > 0.55
    assert theirs["success_low"] < mine["success"] < theirs["success_high"]


@pytest.mark.long
def test_no_function_can_tell_the_truth_from_what_it_is_handed():
    def pooled(own):
        assert own.voltage.base is None and own.resistor.base is None
        return np.full(len(own.resistor), (own.current**2).mean() < 1.2e-18)

    def by_batch(seen):
        assert set(vars(seen)) - {"time", "window", "design"} == {
            f"{party}_{name}" for party in ("alice", "bob") for name in ("voltage", "current")
        }
        return np.arange(len(seen.alice_voltage))

    design = Design(cable="ideal", samples=10, ramp=2)
    result = attack(design, engine="linear", bits=2000, detectors=pooled, attacks=by_batch)
    assert near_count(result.row("classic", "pooled").ber, 0.5, 4000)
    assert near_count(result.attacks[0].success, 0.5, result.attacks[0].trials)


@pytest.mark.long
def test_a_changed_function_never_adds_to_old_counts():
    def always(answer):
        return lambda own: np.full(len(own.resistor), answer)

    def discarded(function):
        design = Design(samples=10, scheme="flip")
        return (
            run(design, engine="linear", bits=100, detectors=function, store="s.sqlite")
            .results[-1]
            .discarded
        )

    assert [discarded(always(answer)) for answer in (0, FLAG, 0)] == [0, 1, 0]
    for answer in (0, FLAG):
        Path("my.py").write_text(f"ANSWER = {answer}\ndef f(own): return 0 * own.resistor + ANSWER")
        assert discarded("my.py:f") == (answer == FLAG)


@pytest.mark.parametrize(
    ("flag", "body", "cause"),
    [
        ("run --detector", "x = 1\n    return own.volts", "my.py, line 3: .*AttributeError"),
        ("run --detector", "return [0, 1]", r"my.py, line 1: .*shape \(2,\) for 20"),
        ("run --detector", "return own.resistor + 2", "my.py, line 1: .*0 to 1 or FLAG"),
        ("attack --attack", "return own.alice_voltage * float('nan')", "my.py, line 1: .*NaN"),
        ("attack --attack", "return (", "my.py, line 2: SyntaxError"),
    ],
)
def test_a_fault_is_reported_with_the_users_file_and_line(cli, flag, body, cause):
    Path("my.py").write_text(f"def f(own):\n    {body}\n")
    outcome = cli(f"{flag} my.py:f --engine linear --samples 8 --bits 20")
    assert outcome.code == 2 and re.search(cause, outcome.err)


@pytest.mark.long
def test_no_file_but_a_flag_makes_code_run(cli):
    Path("my.py").write_text("open('ran', 'w')\ndef f(own): return own.resistor")
    Path("d.toml").write_text('detector = "my.py:f"\nattack = "my.py:f"')
    assert [cli(f"{command} d.toml").code for command in ("run", "attack")] == [2, 2]
    assert not Path("ran").exists()
    assert (
        cli("run --engine linear --bits 20 --detector my.py:f --out out --store s.sqlite").code == 0
    )
    Path("ran").unlink()
    Path("my.py").write_text("open('ran', 'w')")
    assert load_design("out/result.json") == Design()
    assert cli("report s.sqlite --out report").code == 0 and not Path("ran").exists()


@pytest.mark.long
def test_learned_stays_at_chance_on_an_ideal_wire_and_its_intervals_hold():
    design = Design(cable="ideal", ramp=4, samples=12, guard=0, detector="voltage", scheme="flip")
    (row,) = attack(design, attacks="learned", bits=8000).attacks
    assert near_count(row.success, 0.5, row.trials)
    rows = [
        attack(design, attacks="learned", engine="linear", bits=400, seed=n).attacks[0]
        for n in range(20 if MANY_SEEDS else 10)
    ]
    # At 95%, four misses in 20 have a probability of 1.6%, and three in 10 of 1.2%.
    assert sum(not r.success_low < 0.5 < r.success_high for r in rows) < 2 + len(rows) // 10


@pytest.mark.long
def test_learned_runs_by_default_and_sees_a_generators_distortion():
    Path("g.lib").write_text(".subckt s i o g\nB1 o g V=v(i)+0.5*v(i)*v(i)\n.ends")
    rows = attack(Design(**TUTORIAL, generator_model="g.lib"), bits=600).attacks
    assert next(row for row in rows if row.name == "learned").success_low > 0.9


@pytest.mark.long
def test_results_print_plot_and_become_rows(cli):
    Path("d.toml").write_text('samples = 20\ncable = "ideal"\nramp = 2')
    done = []
    result = run("d.toml", engine="linear", bits=200, rare="auto", progress=done.append)
    assert (f"{result}\n", done) == (cli("run d.toml --engine linear --bits 200").out, [200])
    grid = sweep("d.toml", {"alpha": [5, 10]}, engine="linear", bits=200)
    assert [(row["alpha"], row["detector"]) for row in grid.rows()][::3] == [
        (5, "voltage"),
        (5, "jvcd"),
        (10, "voltage"),
    ]
    for record in (result, grid, budget("d.toml", bits=50)):
        assert len(repr(record)) < 200
        assert record.plot()._repr_png_().startswith(b"\x89PNG")
    assert repr(result.design) == "Design(samples=20, ramp=2, cable='ideal')"


def test_samples_hold_the_generators_that_ohms_law_needs():
    (chunk,) = waveforms(Design(cable="ideal", samples=10), bits=20)
    ohms = np.array([1e3, 1e4])[chunk.bob_resistor, None]
    rms = np.sqrt(4 * K * 300 * 1e4 * 1e6)
    assert chunk.bob_generator == pytest.approx(
        chunk.bob_voltage + ohms * chunk.bob_current, abs=1e-4 * rms
    )


@pytest.mark.long
def test_text_values_pass_a_type_checker():
    Path("use.py").write_text(
        'import kljn_spice as k\nx: float = k.Design(r_low="4k7").r_low\nk.run("d.toml")'
    )
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--follow-imports=silent",
        "--ignore-missing-imports",
        "use.py",
    ]
    checked = subprocess.run(command, env=os.environ | {"MYPYPATH": str(ROOT)}, capture_output=True)
    assert checked.returncode == 0, checked.stdout
