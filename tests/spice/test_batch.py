import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import COMMAND, fake_ngspice, wait_until

RUN = "run --samples 20 --bits 200 --json"


def test_a_missing_ngspice_says_how_to_get_it_and_theory_still_works(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("KLJN_NGSPICE", raising=False)
    outcome = cli(RUN)
    assert outcome.code == 1
    assert "apt install ngspice" in outcome.err
    assert cli("theory").code == 0


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("echo 'Error: no more memory'; kill -SEGV $$", "crashed.*no more memory"),
        ("exit 3", "exit code 3"),
        ("sleep 100", "hung"),
        ("exit 0", "truncated"),
        ('"$real" "$@"; head -c 50000 out.raw > cut; cat cut > out.raw', "truncated"),
        (
            "awk '/^.tran/ {$3 = $3 / 2} 1' loop.cir > x.cir; \"$real\" -b -r out.raw x.cir",
            "stopped at",
        ),
        ('grep -v pulse loop.cir > x.cir; "$real" -b -r out.raw x.cir', "did not land"),
        ('rm noise1.txt; "$real" "$@"', "cannot open file|crashed"),
    ],
)
def test_a_failed_chunk_gives_no_number_and_keeps_its_files(
    cli, tmp_path, monkeypatch, fault, cause
):
    fake_ngspice(tmp_path, monkeypatch, fault)
    monkeypatch.setenv("KLJN_NGSPICE_TIMEOUT", "1" if "sleep" in fault else "30")
    outcome = cli(RUN)
    assert (outcome.code, outcome.out) == (1, "")
    assert re.search(cause, outcome.err), outcome.err
    assert "failed/chunk-0/" in outcome.err
    assert ".tran" in Path("failed/chunk-0/loop.cir").read_text()
    assert Path("failed/chunk-0/ngspice.log").exists()


@pytest.mark.long
def test_the_users_surroundings_change_nothing(cli, tmp_path, monkeypatch):
    clean = cli(RUN).json
    home = tmp_path / "My Home Földer"
    home.mkdir()
    (home / ".spiceinit").write_text("set filetype=ascii\noption method=gear rshunt=1000\n")
    monkeypatch.chdir(home)
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    for name in ("HOME", "SPICE_USERINIT_DIR"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.setenv("SPICE_ASCIIRAWFILE", "1")
    monkeypatch.setenv("LC_ALL", "de_DE.UTF-8")
    assert cli(RUN).json == clean


@pytest.mark.long
def test_ctrl_c_ends_the_children_and_leaves_no_files(tmp_path, monkeypatch):
    fake_ngspice(tmp_path, monkeypatch, f"echo $$ >> '{tmp_path}/pids'; exec sleep 100")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    process = subprocess.Popen([*COMMAND, "run", "--jobs", "2"], stderr=subprocess.PIPE, text=True)
    pids = Path("pids")
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 2)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=20)[1]
    assert process.returncode == 130
    assert not list(scratch.iterdir())
    assert not Path("failed").exists()
    for pid in pids.read_text().split():
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)


@pytest.mark.long
def test_a_model_that_the_watchdog_stops_is_not_said_to_diverge(cli, tmp_path, monkeypatch):
    Path("c.lib").write_text(".subckt c a b g\nR1 a b 1\n.ends")
    fake_ngspice(tmp_path, monkeypatch, "echo 'gmin stepping failed'; sleep 100")
    monkeypatch.setenv("KLJN_NGSPICE_TIMEOUT", "1")
    outcome = cli(f"{RUN} --cable-model c.lib")
    assert outcome.code == 1 and "raise KLJN_NGSPICE_TIMEOUT" in outcome.err
    assert "converge" not in outcome.err


@pytest.mark.long
def test_compiling_pyspice_afresh_warns_of_nothing(monkeypatch):
    monkeypatch.setenv("PYTHONPYCACHEPREFIX", "bytecode")
    # Python 3.11 hides these warnings unless it is asked for them, and later versions do not.
    python = [sys.executable, "-W", "always", "-c"]
    bare, ours = (
        subprocess.run([*python, f"import {name}"], capture_output=True, text=True, check=True)
        for name in (
            "sys; sys.dont_write_bytecode = True; import PySpice.Spice.Netlist",
            "kljn_spice.link.netlist.loop",
        )
    )
    assert "invalid escape" in bare.stderr and "invalid escape" not in ours.stderr
