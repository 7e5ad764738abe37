import json
import subprocess
import sys
from concurrent.futures import Executor, Future
from pathlib import Path
from threading import Event
from unittest.mock import MagicMock

import pytest
from distributed import Client

from kljn_spice import Design, SimulationError, run
from kljn_spice.sweeps import collector
from kljn_spice.sweeps.executors import dask_executor
from tests.support import CIRCUITS, COMMAND, wait_until
from tests.sweeps.test_store import stored_chunks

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
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.long
def test_a_cluster_gives_the_local_counts_even_when_a_worker_dies(cli, cluster):
    address, (_, *workers) = cluster
    Path("cable.lib").write_text((CIRCUITS / "models" / "rc-ladder.lib").read_text())
    command = [*COMMAND, *SWEEP.split(), "cable.lib", "--scheduler", address, "--store", "s.sqlite"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    wait_until(lambda: stored_chunks() >= 2)
    workers[0].kill()
    assert stored_chunks() < 10
    assert json.loads(process.communicate(timeout=120)[0]) == cli(SWEEP, "cable.lib").json


@pytest.mark.long
def test_losing_the_workers_is_said_and_losing_the_scheduler_ends_the_run(cluster):
    address, (scheduler, *workers) = cluster
    command = [
        *COMMAND,
        "run",
        "--bits",
        "1e6",
        "--quiet",
        "--scheduler",
        address,
        "--store",
        "s.sqlite",
    ]
    with Path("errors").open("w") as errors:
        process = subprocess.Popen(command, stderr=errors)
    try:
        wait_until(lambda: stored_chunks() >= 1)
        for worker in workers:
            worker.kill()
        wait_until(lambda: "has no workers" in Path("errors").read_text())
        scheduler.kill()
        assert process.wait(timeout=90) == 1
    finally:
        process.kill()
    said = Path("errors").read_text()
    assert "scheduler was lost" in said and "fault" not in said and "Traceback" not in said


@pytest.mark.long
def test_a_task_that_dask_never_ends_fails_once_the_scheduler_is_lost(monkeypatch):
    submitted = Event()

    def nthreads():
        if submitted.is_set():
            raise OSError("closed")
        return {"worker": 1}

    client = MagicMock(nthreads=nthreads)
    client.get_executor().submit.return_value = Future()
    monkeypatch.setattr("distributed.Client", lambda *arguments, **keywords: client)
    said = []
    with dask_executor("unused", said.append) as (executor, _):
        future = executor.submit(print)
        submitted.set()
        assert isinstance(future.exception(timeout=30), ConnectionError)
        with pytest.raises(ConnectionError):
            executor.submit(print)
    assert said == ["The Dask scheduler no longer answers."]


def test_an_executor_that_refuses_work_in_its_own_way_is_no_fault_of_ours():
    class Closed(Executor):
        def submit(self, *task):
            raise LookupError("closed")

    with pytest.raises(SimulationError, match="was lost: LookupError: closed"):
        run(Design(cable="ideal"), bits=10, executor=Closed())


def test_a_programming_error_on_a_worker_is_not_called_a_lost_scheduler(cli, monkeypatch):
    def mistaken(*chunk):
        return {}["missing"]

    monkeypatch.setattr(collector, "simulate_chunk", mistaken)
    with pytest.raises(Exception, match="KeyError") as raised:
        cli("run --cable ideal --bits 10")
    assert "in mistaken" in raised.value.__notes__[0]
    monkeypatch.delenv("KLJN_DEBUG")
    said = cli("run --cable ideal --bits 10").err
    assert "A fault in kljn-spice" in said and "scheduler" not in said


@pytest.mark.long
def test_a_cluster_learns_the_same_biases_as_this_machine(cli, cluster):
    command = "run --cable ideal --samples 50 --detector jvcd --adc-bits 5 --bits 1000 --json"
    local = cli(command).json
    assert local["engine"]["pilot_periods"] and local["results"][0]["rare_ber"]
    assert cli(command, "--scheduler", cluster[0]).json == local
