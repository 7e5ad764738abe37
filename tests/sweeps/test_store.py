import contextlib
import csv
import json
import random
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from kljn_spice import Design, InputError, __version__, load_sweeps, run, sweep
from kljn_spice.sweeps.store import file_address
from tests.support import CIRCUITS, COMMAND, DATA, wait_until

SWEEP = "sweep --vary alpha=5,10 --vary thresholds=nominal,calibrated --cable ideal --samples 10"
LONG = f"{SWEEP} --bits 60000 --json"


class Counting(ThreadPoolExecutor):
    chunks = 0

    def submit(self, *task):
        self.chunks += 1
        return super().submit(*task)


def chunks_simulated(design, vary, **options):
    with Counting(2) as pool:
        sweep(design, vary, store="s.sqlite", executor=pool, **options)
    return pool.chunks


def stored_chunks():
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect("file:s.sqlite?mode=rw", uri=True)) as db,
    ):
        return db.execute("SELECT count(*) FROM chunks").fetchone()[0]
    return 0


def start(**options):
    command = [*COMMAND, *LONG.split(), "--store", "s.sqlite"]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


@pytest.fixture(scope="module")
def uninterrupted():
    return json.loads(
        subprocess.run([*COMMAND, *LONG.split()], capture_output=True, check=True).stdout
    )


@pytest.mark.long
def test_only_new_work_is_done():
    design, vary = Design(cable="ideal", samples=10), {"detector": "voltage,ml", "beta": [1.2, 1.3]}
    assert chunks_simulated(design, vary, bits=2048) == 2
    assert chunks_simulated(design, vary, bits=2048, jobs=1) == 0
    assert chunks_simulated(design.replace(label="renamed"), vary, bits=2048) == 0
    assert chunks_simulated(design, vary, bits=5120) == 3
    assert chunks_simulated(design, vary, bits=2048, seed=1) == 2
    assert run(design.replace(detector="ml", beta=1.2), bits=5000, store="s.sqlite") == run(
        design.replace(detector="ml", beta=1.2), bits=5000
    )


@pytest.mark.long
def test_a_model_is_known_by_its_contents_and_not_its_name():
    text = (CIRCUITS / "models" / "rc-ladder.lib").read_text()
    for name, body, chunks in (
        ("a", text, 1),
        ("b", text, 0),
        ("a", text.replace("150p", "99p"), 1),
    ):
        Path(name).write_text(body)
        assert chunks_simulated(Design(cable_model=name, bandwidth=1e4), {}, bits=10) == chunks


@pytest.mark.long
def test_ten_kills_change_no_count(cli, uninterrupted, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    moments = random.Random(0)
    for kill in range(10):
        before, process = stored_chunks(), start()
        # Most kills fall among the writes. The first falls while the store is being made.
        wait_until(lambda n=before, k=kill: stored_chunks() > n if k else Path("s.sqlite").exists())
        time.sleep(moments.uniform(0, 0.1) if kill else 0)
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
        assert stored_chunks() >= before
    assert cli(f"{LONG} --store s.sqlite").json == uninterrupted


@pytest.mark.long
def test_ctrl_c_and_a_full_disk_lose_nothing(cli, uninterrupted):
    process = start()
    wait_until(lambda: stored_chunks() > 10)
    process.send_signal(signal.SIGINT)
    process.communicate()
    assert process.returncode == 130
    assert "Not finished" in load_sweeps("s.sqlite")[0].points[-1].error

    # Padding makes the store the largest file, so that a limit on file size stops it alone.
    with contextlib.closing(sqlite3.connect("s.sqlite")) as db, db:
        db.execute("CREATE TABLE padding AS SELECT zeroblob(3000000)")
    before, room = stored_chunks(), Path("s.sqlite").stat().st_size + 20_000
    process = start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    message = process.communicate()[1]
    assert process.returncode == 1
    assert "What it held is intact" in message
    assert stored_chunks() > before
    assert cli(f"{LONG} --store s.sqlite").json == uninterrupted


@pytest.mark.long
def test_two_sweeps_on_one_store_count_nothing_twice(uninterrupted):
    rivals = [start(), start()]
    assert [json.loads(rival.communicate()[0]) for rival in rivals] == [uninterrupted] * 2
    assert stored_chunks() == 4 * 59


@pytest.mark.parametrize("kind", ["text", "database", "newer"])
def test_a_file_that_is_not_ours_to_write_is_left_untouched(kind):
    path = Path("s.sqlite")
    if kind == "text":
        path.write_text("alpha = 10")
    else:
        if kind == "newer":
            shutil.copy(DATA / "store-format-1.sqlite", path)
        with contextlib.closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(InputError, match="left untouched"):
        run(Design(), store=path)
    assert path.read_bytes() == before


def test_a_store_of_format_1_opens_whole_and_takes_more(cli):
    shutil.copy(DATA / "store-format-1.sqlite", "s.sqlite")
    expected = json.loads((DATA / "store-format-1.json").read_text())
    found = json.loads(json.dumps([stored.to_dict() for stored in load_sweeps("s.sqlite")]))
    assert contains(found, expected)
    assert cli("run --bits 10 --store s.sqlite").code == 0
    assert len(load_sweeps("s.sqlite")) == len(expected) + 1


def contains(found, expected):
    """Later versions may add keys."""
    if isinstance(expected, dict):
        return all(key in found and contains(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(contains, found, expected))
    return found == expected


def test_a_quick_look_does_not_displace_a_long_run():
    design = Design(cable="ideal", samples=10)
    long = run(design, bits=3000, store="s.sqlite")
    assert run(design, bits=100, store="s.sqlite").bits == 100
    (stored,) = load_sweeps("s.sqlite")
    assert (stored.points, stored.settings["bits"]) == ((long,), 3000)


@pytest.mark.long
def test_ctrl_c_ends_a_run_whose_store_is_locked():
    command = [
        *COMMAND,
        "run",
        "--samples",
        "10",
        "--bits",
        "1e7",
        "--quiet",
        "--store",
        "s.sqlite",
    ]
    process = subprocess.Popen(command)
    try:
        wait_until(lambda: stored_chunks() >= 1)
        with closing(sqlite3.connect("s.sqlite", isolation_level=None)) as rival:
            rival.execute("BEGIN EXCLUSIVE")
            # Long enough for another chunk to finish, and to wait for the lock.
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
    finally:
        process.kill()


def test_opening_a_store_keeps_the_locks_that_this_process_holds_on_it():
    run(Design(cable="ideal"), bits=10, store="s.sqlite")
    steal = "import sqlite3; sqlite3.connect('s.sqlite', timeout=0).execute('BEGIN IMMEDIATE')"
    with closing(sqlite3.connect("s.sqlite", isolation_level=None)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        assert len(load_sweeps("s.sqlite")) == 1
        thief = subprocess.run([sys.executable, "-c", steal], capture_output=True, text=True)
    assert "database is locked" in thief.stderr


@pytest.mark.long
def test_an_older_store_says_that_it_starts_again_and_each_row_names_its_version(cli, caplog):
    shutil.copy(DATA / "store-release-3.sqlite", "s.sqlite")
    outcome = cli("sweep --vary alpha=5 --bits 20 --engine linear --store s.sqlite")
    assert "another version (kljn-spice 3.1.0 with ngspice" in outcome.err
    run(Design(), bits=20, engine="linear", store="s.sqlite")
    assert "3.1.0" in caplog.text
    assert cli("report s.sqlite --out report").code == 0
    with Path("report/results.csv").open(encoding="utf-8-sig") as file:
        assert {row["version"] for row in csv.DictReader(file)} == {"3.1.0", __version__}
    for _ in range(2):
        assert "version" not in cli("run --bits 20 --engine linear --store new.sqlite").err


@pytest.mark.long
@pytest.mark.parametrize("release", [2, 3, 4])
def test_a_store_and_a_result_of_a_release_open_whole(cli, release):
    shutil.copy(DATA / f"store-release-{release}.sqlite", "s.sqlite")
    saved = json.loads((DATA / f"store-release-{release}.json").read_text())
    (stored,) = load_sweeps("s.sqlite")
    assert contains(stored.to_dict(), saved)
    assert cli("report s.sqlite --out report").code == 0
    Path("result.json").write_text(json.dumps(saved["points"][1]))
    assert contains(cli("theory result.json --json").json["design"], saved["points"][1]["design"])


def test_sqlite_takes_the_address_of_a_windows_share(tmp_path):
    assert file_address(PureWindowsPath(r"C:\a#b\s.sqlite")) == "file:///C:/a%23b/s.sqlite"
    assert file_address(PurePosixPath("/a?b/s.sqlite")) == "file:///a%3Fb/s.sqlite"
    # Here the share's server and name are the first two folders of a path that starts with //.
    address = file_address(PureWindowsPath(f"/{tmp_path}/s.sqlite"))
    with closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("CREATE TABLE t (x)")
    assert address.startswith("file:////") and Path("s.sqlite").exists()
