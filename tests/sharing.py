"""Lets the long tests of a session share what is costly and depends on its input alone.

Many of them train Eve on one design, or predict one circuit. Each distinct deck still runs on
ngspice, and each distinct prediction is still computed, but only once.
"""

import hashlib
import itertools
import os
import pickle
import shutil
from contextlib import suppress
from functools import cache, wraps

import pytest

from kljn_spice.designing import assessor
from kljn_spice.link.theory import ac_prediction
from kljn_spice.spice import batch

# The tests of how ngspice is run, and of what is kept, must see every run.
_UNSHARED = ("tests/spice/", "tests/sweeps/", "tests/link/simulate/")
_LARGEST_SHARED_BYTES, _MOST_BYTES = 20_000_000, 600_000_000
_PRUNE_EVERY, _written = 100, itertools.count()


def on_disk(folder, function, key_of, is_kept=lambda value: True):
    """The function, with its values kept where the other test processes find them."""

    @wraps(function)
    def shared(*arguments):
        key = pickle.dumps((function.__name__, key_of(*arguments)), protocol=5)
        path = folder / hashlib.sha256(key).hexdigest()
        with suppress(FileNotFoundError):
            os.utime(path)
            return pickle.loads(path.read_bytes())
        value = function(*arguments)
        if is_kept(value) and len(data := pickle.dumps(value)) < _LARGEST_SHARED_BYTES:
            # Under another name until it is whole.
            draft = path.with_suffix(f".{os.getpid()}-{id(value)}")
            draft.write_bytes(data)
            draft.replace(path)
            if next(_written) % _PRUNE_EVERY == 0:
                prune(folder)
        return value

    return shared


def prune(folder):
    """Removes the values that were used least recently. Another process may be doing so too."""
    with suppress(FileNotFoundError):
        entries, total = [(path.stat(), path) for path in folder.iterdir()], 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            total += status.st_size
            if total > _MOST_BYTES:
                path.unlink()


@pytest.fixture(scope="session")
def shared_functions(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "shared"
    folder.mkdir(exist_ok=True)
    usual, run = os.environ.get("KLJN_NGSPICE"), batch._run
    shared_run = on_disk(
        folder, run, lambda deck, files: (deck.last_point, files), lambda out: not out.problem
    )

    def run_once(deck, files):
        """A test that puts another executable in ngspice's place gets each of its runs."""
        return (shared_run if os.environ.get("KLJN_NGSPICE") == usual else run)(deck, files)

    functions = {(batch, "_run"): run_once, (assessor, "assess"): cache(assessor.assess)}
    for name in ("_threshold_readings", "_likelihood_readings"):
        functions[ac_prediction, name] = on_disk(folder, getattr(ac_prediction, name), lambda *a: a)
    return functions


@pytest.fixture(autouse=True)
def share_costly_results(request, monkeypatch):
    if request.node.get_closest_marker("long") and not request.node.nodeid.startswith(_UNSHARED):
        for (module, name), function in request.getfixturevalue("shared_functions").items():
            monkeypatch.setattr(module, name, function)


def pytest_sessionfinish(session):
    """pytest keeps its last temporary folders, and this one is large."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        shutil.rmtree(session.config._tmp_path_factory.getbasetemp() / "shared", ignore_errors=True)
