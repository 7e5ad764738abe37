"""A user's generator, and that edited code never gets old counts."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kljn_spice import (
    FLAG,
    Design,
    InputError,
    SimulationError,
    attack,
    run,
    sweep,
    waveforms,
    write_stimulus,
)
from kljn_spice.link.protocol.custom_detectors import detector_trial
from kljn_spice.link.signals.custom_generators import custom_generator
from kljn_spice.values.user_code import Behaviour, user_functions
from tests.support import COMMAND

LINK = Design(cable="ideal", bandwidth=1e3, generator_rms=1, samples=60, guard=0, ramp=4)
ENGINES = pytest.mark.parametrize("engine", ["linear", "ngspice"])


def uniform(source):
    return source.rng.uniform(-1, 1, source.noise.shape) * 3**0.5 * source.rms


def kurtosis(seen):
    ends = ((seen.alice_voltage, seen.alice_current), (seen.bob_voltage, seen.bob_current))
    guesses = [(v + ohms * i)[:, seen.window] for v, i in ends for ohms in seen.design.bank]
    return np.column_stack([stats.kurtosis(guess, axis=1) for guess in guesses])


@ENGINES
@pytest.mark.long
def test_uniform_noise_gives_the_key_away_and_gets_no_secret_rate(engine):
    design = LINK.replace(eve_rate=1)
    result = attack(
        design, bits=600, engine=engine, generator=uniform, attacks=["passive", kurtosis]
    )
    rows = {row.name: row for row in result.attacks}
    assert rows["kurtosis"].success_low > 0.9 and "learned" in rows
    assert result.margin is None and result.secrecy.reason == "generator"
    assert {key.secret_rate for key in result.keys} == {None}
    assert {(r.exact_ber, r.paper_ber, r.predicted_ber) for r in result.results} == {(None,) * 3}
    assert result.agrees is None and result.agrees_with_circuit is None


@pytest.mark.long
@ENGINES
def test_generator_that_returns_its_noise_gives_the_built_in_ber(engine):
    design = LINK.replace(samples=30, cable="cat5e", length=100, rolloff=0.2, scheme="classic")
    row = run(design, bits=3000, engine=engine, generator=lambda source: source.noise).results[0]
    assert (
        row.ber_low < run(design, bits=1, engine="linear").results[0].predicted_ber < row.ber_high
    )


def marked(source):
    size = source.rms * (1 + (source.party == "bob"))
    return size * np.sin(2 * np.pi * (100 + 200 * source.resistor) * source.time)


@pytest.mark.long
@ENGINES
@pytest.mark.parametrize("switch", ["ideal", "tmux6111"])
def test_each_party_and_resistor_plays_its_own_values(engine, switch):
    for part in waveforms(LINK.replace(switch=switch), bits=30, engine=engine, generator=marked):
        held = part.bob_resistor[:, None]
        true = 2 * 10 ** (held / 2) * np.sin(2 * np.pi * (100 + 200 * held) * part.time)
        assert part.bob_generator[:, part.window] == pytest.approx(true[:, part.window], abs=1e-6)


def test_stimulus_and_sweep_play_it_through_the_dacs():
    write_stimulus(LINK.replace(dac_bits=12), "drive", bits=2, generator=marked)
    time, volts = np.loadtxt("drive/alice_l.csv", delimiter=",", skiprows=1)[400:1200].T
    early = 1 / (2 * np.pi * 3e3 * np.sin(np.pi / 8))
    assert volts == pytest.approx(np.sin(2 * np.pi * 100 * (time + early)), abs=0.03)
    done = sweep(LINK, {"samples": [10, 20]}, bits=50, engine="linear", generator=uniform)
    assert [row["exact_ber"] for row in done.rows()] == [None] * 8


@pytest.mark.parametrize(
    ("generator", "options", "cause"),
    [
        (lambda source: source.noise[:, 1:], {}, "the shape"),
        (lambda source: 1e3 * source.noise, {}, "30 times the rms"),
        (uniform, {"rare": True}, "takes the noise as Gaussian"),
    ],
)
def test_misuse_is_refused(generator, options, cause):
    with pytest.raises(InputError, match=cause):
        run(LINK, bits=5, engine="linear", generator=generator, **options)


READ = "(own.voltage**2).mean(axis=1) > {}"
STALE = {
    "import in the body": "def f(own):\n    from helper import LIMIT\n    return "
    + READ.format("LIMIT"),
    "data file": "def f(own): return " + READ.format("float(open('limit.txt').read())"),
    "dotted import": "import lab.cfg\ndef f(own): return " + READ.format("lab.cfg.LIMIT"),
    "helper's import": "import outer\ndef f(own): return " + READ.format("outer.limit()"),
    "attribute of a module": "import math, helper\nmath.limit = helper.LIMIT\ndel helper\n"
    "def f(own): return " + READ.format("math.limit"),
}
RUN = "run --cable ideal --generator-rms 1 --samples 10 --engine linear --bits 400 --json"


def set_limit(limit):
    Path("lab").mkdir(exist_ok=True)
    Path("limit.txt").write_text(str(limit))
    Path("outer.py").write_text("import helper\ndef limit(): return helper.LIMIT")
    for name in ("helper.py", "lab/cfg.py"):
        Path(name).write_text(f"LIMIT = {limit}")


def in_new_process(flags):
    command = [sys.executable, "-B", *COMMAND[1:], *f"{RUN} {flags}".split()]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.long
@pytest.mark.parametrize("form", STALE)
def test_edit_behind_a_detector_never_gets_old_counts(form):
    Path("my.py").write_text(STALE[form])
    found = []
    for limit, store in ((0.7, "--store s.sqlite"), (0.72, "--store s.sqlite"), (0.72, "")):
        set_limit(limit)
        found.append(in_new_process(f"--detector my.py:f {store}")["results"][-1]["errors"])
    assert found[0] != found[1] == found[2]


@pytest.mark.parametrize("role", ["generator", "attacks", "detectors"])
@pytest.mark.long
def test_data_that_changes_within_one_process_changes_the_counts(role):
    data = {"gain": 1.0}
    functions = {
        "generator": lambda source: source.noise * data["gain"] ** (source.party == "bob"),
        "attacks": lambda seen: (seen.alice_voltage**2 - data["gain"] * seen.bob_voltage**2).sum(1),
        "detectors": lambda own: (own.voltage**2).mean(axis=1) > 0.7 * data["gain"],
    }
    design = LINK.replace(samples=10, ramp=0, wire_resistance=1e3, eve_rate=1)
    options = {"bits": 200, "engine": "linear", "attacks": "optimal", role: functions[role]}
    found = []
    for data["gain"], store in ((1.0, "s.sqlite"), (3.0, "s.sqlite"), (3.0, None)):
        result = attack(design, store=store, **options)
        found.append((result.results, result.attacks))
    assert found[0] != found[1] == found[2]


@pytest.mark.long
@pytest.mark.parametrize("samples", [10, 1681])
@pytest.mark.parametrize("moved", range(4))
def test_one_threshold_that_moves_by_a_thousandth_is_another_detector(samples, moved):
    # Of the voltage and of the current, for a party on L and on H.
    limits = np.array([0.67, 2.0, 2.7e-7, 6.7e-8])

    def joint(own):
        by_voltage = (own.voltage**2).mean(axis=1) > limits[own.resistor]
        by_current = (own.current**2).mean(axis=1) < limits[2 + own.resistor]
        return np.where(by_voltage == by_current, by_voltage, FLAG)

    (detector,) = user_functions("detector", [joint], (), detector_trial)
    keys = set()
    for _ in range(3):
        limits[moved] *= 1.001
        keys.add(Behaviour.of(detector, LINK.replace(samples=samples)).key)
    assert len(keys) == 3


def test_a_rare_spike_that_grows_is_another_generator():
    spikes = {}

    def spiky(source):
        is_hit = source.rng.random(source.noise.shape) < 5e-5
        return source.noise + is_hit * spikes["height"] * source.rms

    (generator,) = custom_generator(spiky)
    keys = {Behaviour.of(generator, LINK).key for spikes["height"] in (5, 6)}
    assert len(keys) == 2


@pytest.mark.long
def test_helper_edited_during_a_process_does_not_spoil_the_store(cli, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("my.py").write_text(STALE["helper's import"])
    flags = "--detector my.py:f --store s.sqlite"
    for limit in (0.7, 0.9):
        set_limit(limit)
        old = cli(f"{RUN} {flags}").json["results"]
    assert (
        old != in_new_process(flags)["results"] == in_new_process("--detector my.py:f")["results"]
    )


@pytest.mark.long
def test_worker_with_an_old_helper_is_refused(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("my.py").write_text("import gains\ndef f(source): return source.noise * gains.GAIN")
    Path("gains.py").write_text("GAIN = 1")
    options = {"bits": 200, "engine": "linear", "generator": str(Path("my.py").absolute()) + ":f"}
    with Client(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as client:
        there = run(LINK, executor=client.get_executor(), **options)
        assert there.levels == run(LINK, **options).levels
        monkeypatch.setattr(sys.modules["gains"], "GAIN", 2)
        with pytest.raises(SimulationError, match="other answers on a worker"):
            run(LINK, executor=client.get_executor(), **options)
