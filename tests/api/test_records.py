"""A record is data: showing or saving it in another process does no work behind the scenes."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import kljn_spice
from kljn_spice import Design
from tests.numpy_bench import NumpyBench
from tests.support import DATA

PROGRAM = """
import json, pickle, sys
def report_ngspice(event, arguments):
    if event == "subprocess.Popen" and "ngspice" in str(arguments):
        print("ngspice", file=sys.stderr)
sys.addaudithook(report_ngspice)
for record in pickle.load(open("records.pickle", "rb")):
    print(json.dumps([repr(record), str(record), record.to_dict()]))
print(*{name.split(".")[name.startswith("kljn_spice.")] for name in sys.modules})
"""
QUICK = Design(cable="ideal", samples=20, scheme="flip", detector="voltage")


def shown_elsewhere(*records):
    """The packages and subjects that a new process loads to show these records just as we do."""
    Path("records.pickle").write_bytes(pickle.dumps(records))
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    *lines, modules = done.stdout.splitlines()
    assert lines == [json.dumps([repr(r), str(r), r.to_dict()]) for r in records]
    return set(modules.split())


@pytest.mark.long
def test_a_run_and_a_sweep_are_shown_without_ngspice_plotting_or_other_subjects():
    vary = {"samples": [20, 40]}
    done = kljn_spice.sweep(QUICK, vary, bits=200, engine="linear", target_ber=0.15)
    assert done.crossings()[0].method == "predicted"
    loaded = shown_elsewhere(done, done.points[0])
    assert not loaded & {"matplotlib", "secrecy", "bench", "designing"}


@pytest.mark.long
def test_no_other_record_starts_ngspice_either():
    NumpyBench(periods=40, samples=20).save()
    party = QUICK.replace(party_model=DATA / "parties" / "parallel.lib", bandwidth=1e3)
    ramped, few = QUICK.replace(ramp=2, bandwidth=1e3), {"bits": 50, "target_ber": 0.3}
    shown_elsewhere(
        kljn_spice.sweep(party, {"bandwidth": [1e3, 2e3]}, **few),
        kljn_spice.attack(ramped, bits=50),
        kljn_spice.exchange(QUICK, bits=4),
        kljn_spice.budget(ramped.replace(shunt=10), **few),
        kljn_spice.limits(ramped, only="shunt", **few),
        kljn_spice.optimise(ramped, free={"samples": (20, 21)}, **few),
        kljn_spice.write_stimulus(QUICK, "drive", bits=2),
        kljn_spice.analyse("bench.npz", QUICK, sequence="sequence.csv", attacks=()),
    )
