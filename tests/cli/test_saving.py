"""A result is never lost to the folder that it was meant for."""

import errno
import os
import tempfile
from pathlib import Path

import pytest

from tests.support import first_is_quick

RUN = "run --cable ideal --samples 10 --bits 20 --out out"
PARTY = """* R_L in parallel
Rhigh noise_h line 10k
Rlow noise_l a 1k/0.25W
S1 a line l_on 0 contact
.model contact sw (vt=2.5 ron=1 roff=1e12)
"""


def test_a_folder_that_cannot_be_written_is_refused_before_the_run(cli, monkeypatch):
    def read_only(**_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    # The tests may run as root, whom no permission stops.
    monkeypatch.setattr(tempfile, "TemporaryFile", read_only)
    outcome = cli(RUN)
    assert (outcome.code, outcome.out) == (2, "")
    assert "--out is out, but nothing can be written there: Read-only" in outcome.err


@pytest.mark.parametrize(
    ("command", "file"),
    first_is_quick(
        [
            (RUN, "result.json"),
            (RUN, "periods.csv"),
            (RUN, "run.png"),
            (RUN.replace("run", "attack --attack dc-offset"), "result.json"),
            (RUN.replace("run", "exchange"), "exchange.json"),
            (RUN.replace("run", "sweep --vary alpha=5,10"), "report.html"),
        ]
    ),
)
def test_on_a_full_disk_the_result_is_printed_and_the_file_is_named(
    cli, monkeypatch, command, file
):
    Path("out").mkdir()
    Path("out", file).symlink_to("/dev/full")
    monkeypatch.setattr(Path, "unlink", lambda *_, **__: None)
    outcome = cli(f"{command} --json")
    assert outcome.code == 1 and '"design"' in outcome.out
    assert f"out/{file}: No space left" in outcome.err


@pytest.mark.long
@pytest.mark.parametrize("command", ["run --bits 10", "sweep --vary samples=10,20 --bits 10"])
def test_a_model_whose_name_is_not_utf8_is_saved_under_a_readable_one(cli, command):
    name = os.fsdecode("verstärker.cir".encode("latin-1"))
    Path(name).write_text(PARTY)
    outcome = cli(f"{command} --bandwidth 1k --generator-rms 0.3 --out out --party-model", name)
    assert outcome.code == 0, outcome.err
    (schematic,) = Path("out").glob("*schematic.svg")
    assert "verstärker.cir" in schematic.read_text()
