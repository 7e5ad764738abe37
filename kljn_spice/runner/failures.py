"""Keeps the netlist and log of a failed simulation where the user can find them."""

import tempfile
from pathlib import Path

from kljn_spice.errors import SimulationError

DEFAULT_FOLDER = Path("failed")


def keep_files(error: SimulationError, folder: Path) -> str:
    """The error's message, with where its files now are."""
    if not error.files:
        return str(error)
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            folder = Path(tempfile.mkdtemp(prefix="kljn-spice-failed-"))
        for name, body in error.files.items():
            (folder / name).write_bytes(body)
    except OSError as problem:
        return f"{error}\nNothing from it was counted. Its files were lost: {problem.strerror}."
    return f"{error}\nNothing from it was counted. The netlist and log are in {folder}/."
