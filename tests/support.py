"""What many tests share: reference values, plain formulas, and ways to feed one layer."""

import codecs
import csv
import math
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from kljn_spice.link.protocol.detectors import decide
from kljn_spice.link.protocol.readings import Readings, expectations
from kljn_spice.link.signals.ideal import ideal_moments
from kljn_spice.link.signals.sampling import interpolate
from kljn_spice.link.signals.waveforms import by_probe
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.timestep.step_size import choose_stepping
from kljn_spice.link.simulate.transient import solve
from kljn_spice.link.statistics.bit_errors import tally_bits
from kljn_spice.spice.process import find_ngspice

ROOT = Path(__file__).parent.parent
DATA, CIRCUITS = ROOT / "tests" / "data", ROOT / "circuits"
COMMAND = [sys.executable, "-m", "kljn_spice"]
# Whether the studies over many seeds run at their full size.
MANY_SEEDS = os.environ.get("HYPOTHESIS_PROFILE") == "long"
K = 1.380649e-23
PROBES = ("alice_voltage", "alice_current", "bob_voltage", "bob_current")
PAIRS = {"LL": (0, 0), "LH": (0, 1), "HL": (1, 0), "HH": (1, 1)}

SAVED_AS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16-bare": lambda text: text.encode("utf-16-le"),
    "utf16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "latin1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
}


def reference(name):
    with (DATA / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def reference_cables():
    """Each noiseless cable's parameters, with its four levels by pair."""
    cables = {}
    for row in reference("cable_levels"):
        values = list(row.values())
        cables.setdefault(tuple(values[:4]), {})[row["pair"]] = np.array(values[5:], float)
    names = ("bandwidth", "wire_resistance", "wire_inductance", "wire_capacitance")
    return [
        (dict(zip(names, key, strict=True), wire_temperature=0), levels)
        for key, levels in cables.items()
    ]


def johnson_rms(resistance, temperature=300, bandwidth=1e6):
    return np.sqrt(4 * K * temperature * np.asarray(resistance) * bandwidth)


def normal_cdf(x):
    return math.erfc(-x / math.sqrt(2)) / 2


def transient(design, resistors, noise):
    """ngspice's probes as (probe, period, sample), less the first period.

    `noise` is (channel, sample).
    """
    stepping = choose_stepping(design, measure_response(design))
    waveform = interpolate(noise[None], stepping.noise_points)
    return solve(design, stepping, np.array([resistors]), waveform, lead=1)[:4, 0]


def near_count(observed, probability, trials, dispersion=1):
    """Within four standard deviations of a count with this much more than binomial variance."""
    return abs(observed - probability) <= 4 * math.sqrt(
        dispersion * probability * (1 - probability) / trials
    )


def fake_ngspice(folder, monkeypatch, on_transient):
    """The real ngspice, except that a transient of several loops runs these shell lines."""
    path = folder / "fake ngspice"
    path.write_text(
        f"#!/bin/sh\nreal={find_ngspice()}\n"
        "if grep -qs '^.tran' loop.cir && grep -qs '^X1 ' loop.cir; then\n"
        f'{on_transient}\nelse exec "$real" "$@"; fi\n'
    )
    path.chmod(0o755)
    monkeypatch.setenv("KLJN_NGSPICE", str(path))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.01)


LEVELS = np.array([[1, 10], [20 / 11, 20 / 11], [10, 1]])


def ideal_runs(design, periods, runs):
    expected = expectations(design, ideal_moments(design))
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        resistors = rng.integers(2, size=(periods, 2))
        squares = LEVELS[resistors.sum(axis=1)] * rng.chisquare(design.samples, (periods, 2))
        readings = Readings(by_probe(np.tile(squares / design.samples, 2)))
        decisions = {name: decide(name, resistors, readings, expected) for name in design.detector}
        yield tally_bits(design, decisions, np.zeros(periods, int))


def first_is_quick(cases):
    """The cases of a test, of which all but the first are left to the long tier."""
    first, *others = cases
    spread = (case if isinstance(case, tuple) else (case,) for case in others)
    return [first, *(pytest.param(*case, marks=pytest.mark.long) for case in spread)]
