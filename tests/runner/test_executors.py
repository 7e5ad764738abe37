import json
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client

from tests.runner.test_store import stored_chunks
from tests.support import CIRCUITS, COMMAND, wait_until

SWEEP = "sweep --vary alpha=5,10 --bandwidth 10k --samples 10 --bits 6000 --json --cable-model"


@pytest.fixture
def cluster():
    """A real scheduler and two workers on loopback, in a folder where they see no model file."""
    Path("far").mkdir()
    processes = []

    def dask(arguments):
        command = [sys.executable, "-m", "dask", *arguments.split(), "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd="far", stderr=subprocess.DEVNULL))

    try:
        dask("scheduler --port 0 --scheduler-file address.json")
        file = Path("far/address.json")
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            dask(f"worker {address} --nthreads 1 --no-nanny")
        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_counts_even_when_a_worker_dies(cli, cluster):
    address, workers = cluster
    Path("cable.lib").write_text((CIRCUITS / "models" / "rc-ladder.lib").read_text())
    command = [*COMMAND, *SWEEP.split(), "cable.lib", "--scheduler", address, "--store", "s.sqlite"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    wait_until(lambda: stored_chunks() >= 2)
    workers[0].kill()
    assert stored_chunks() < 10
    assert json.loads(process.communicate(timeout=120)[0]) == cli(SWEEP, "cable.lib").json
