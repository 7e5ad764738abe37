"""Where ngspice is, and which version."""

import os
import re
import shutil
from functools import cache
from pathlib import Path

from kljn_spice.errors import SimulationError
from kljn_spice.ngspice.process import run_process

OLDEST = 36


def find_ngspice() -> str:
    """The absolute path of the executable: `KLJN_NGSPICE`, or else the one on the PATH."""
    named = os.environ.get("KLJN_NGSPICE")
    # On Windows, ngspice.exe opens a window and ngspice_con.exe is the console program.
    found = shutil.which(named) if named else shutil.which("ngspice_con") or shutil.which("ngspice")
    if found:
        return str(Path(found).absolute())
    if named:
        raise SimulationError(f"KLJN_NGSPICE is {named}, but that is not an ngspice executable.")
    raise SimulationError(
        "ngspice was not found on the PATH. Install it (apt install ngspice, brew install "
        "ngspice), or set KLJN_NGSPICE to the executable."
    )


def ngspice_version() -> str:
    return _version_of(find_ngspice())


@cache
def _version_of(executable: str) -> str:
    outcome = run_process([executable, "--version"])
    found = re.search(r"ngspice-((\d+)\S*)", outcome.log)
    if outcome.problem or not found:
        problem = outcome.problem or "did not name its version"
        raise SimulationError(
            f"ngspice ({executable} --version) {problem}. Reinstall it, or correct KLJN_NGSPICE."
        )
    if int(found[2]) < OLDEST:
        raise SimulationError(f"ngspice is version {found[1]}, but {OLDEST} or newer is needed.")
    return found[1]
