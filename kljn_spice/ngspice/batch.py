"""Runs one deck in a private folder, or recalls its output, and checks the run.

In the cache, an entry's name is a hash of the deck, of all that it reads, and of the executable. So
a changed model or a new ngspice never finds an old entry. The cache only saves time: any fault in
it counts as a miss.
"""

import hashlib
import itertools
import json
import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
from platformdirs import user_cache_path

from kljn_spice.errors import SimulationError
from kljn_spice.ngspice.process import CRAWLED, find_ngspice, run_process
from kljn_spice.ngspice.raw import Raw, parse_plots

# Beyond this, the entries that were used least recently go.
_MOST_BYTES = 500_000_000
T = TypeVar("T")
NETLIST, LOG = "loop.cir", "ngspice.log"
# ngspice reads the start-up file in its working folder in place of the user's own.
_START_UP = "set num_threads=1\nset filetype=binary\n"
_CAUSES = re.compile(r"error|too small|singular|unknown|unable|could not|can't", re.IGNORECASE)
# ngspice carries on after these, with a circuit that is not the one described.
_SILENT_FAULTS = re.compile(r"cannot open file|can't find model|is not a valid", re.IGNORECASE)
# What ngspice says when it cannot solve a circuit that it has read without fault.
NO_CONVERGENCE = re.compile(
    r"timestep too small|singular matrix|no convergence|stepping failed|far smaller steps|hung",
    re.I,
)


@dataclass(frozen=True)
class Output:
    """One run of ngspice. Where it has a `problem`, it has no plots."""

    plots: list[Raw]
    log: str
    problem: str = ""


def entry_for(files: Mapping[str, bytes], executable: str) -> Path | None:
    """None where `KLJN_CACHE` turns the cache off."""
    named = os.environ.get("KLJN_CACHE", "")
    if named.lower() == "off":
        return None
    status = Path(executable).stat()
    contents = {name: hashlib.sha256(body).hexdigest() for name, body in files.items()}
    key = json.dumps([contents, executable, status.st_size, status.st_mtime_ns], sort_keys=True)
    folder = Path(named) if named else user_cache_path("kljn-spice", appauthor=False)
    return folder / f"deck-{hashlib.sha256(key.encode()).hexdigest()}.npz"


def recall(entry: Path) -> Output | None:
    try:
        with entry.open("rb") as file, np.load(file) as saved:
            columns, log, problem = json.loads(saved["text"].tobytes())
            plots = [Raw(names, saved[f"arr_{n}"]) for n, names in enumerate(columns)]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    with suppress(OSError):
        entry.touch()
    return Output(plots, log, problem)


def remember(entry: Path, output: Output) -> None:
    text = json.dumps([[plot.columns for plot in output.plots], output.log, output.problem])
    with suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        # Under another name until it is whole, because other processes may be reading.
        with tempfile.NamedTemporaryFile(
            dir=entry.parent, prefix="deck-", suffix=".npz", delete=False
        ) as file:
            values = [plot.values for plot in output.plots]
            np.savez(file, *values, text=np.frombuffer(text.encode(), np.uint8))
        Path(file.name).replace(entry)
        _prune(entry.parent)


def _prune(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob("deck-*.npz")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()


@dataclass(frozen=True)
class Deck:
    """A netlist, the files that it reads, and start-up settings beyond our usual ones.

    The output of a `cached` deck is kept for later commands. With `last_point`, it is cut to that.
    """

    netlist: str
    inputs: Mapping[str, bytes] = field(default_factory=dict)
    start_up: str = ""
    # Far more output than this means that the solver is crawling.
    expected_bytes: float = float("inf")
    cached: bool = False
    last_point: bool = False

    def files(self) -> dict[str, bytes]:
        text = {NETLIST: self.netlist, ".spiceinit": _START_UP + self.start_up}
        return {**{name: body.encode() for name, body in text.items()}, **self.inputs}


def simulate(deck: Deck, extract: Callable[[Raw], T]) -> T:
    """Run the deck and pass its output to `extract`, which may raise `SimulationError` too."""
    return simulate_analyses(deck, lambda plots: extract(plots[-1]))


def simulate_analyses(deck: Deck, extract: Callable[[list[Raw]], T]) -> T:
    """As `simulate`, for a deck that writes several plots."""
    return simulate_with_log(deck, extract)[0]


def simulate_with_log(deck: Deck, extract: Callable[[list[Raw]], T]) -> tuple[T, str]:
    files = deck.files()
    entry = entry_for(files, find_ngspice()) if deck.cached else None
    output = recall(entry) if entry else None
    if output is None:
        output = _run(deck, files)
        if entry and _is_repeatable(output):
            remember(entry, output)
    try:
        if output.problem:
            raise SimulationError(output.problem)
        return extract(output.plots), output.log
    except SimulationError as error:
        files[LOG] = output.log.encode()
        raise type(error)(f"{error}{_cause(output.log)}", files) from None


def _run(deck: Deck, files: Mapping[str, bytes]) -> Output:
    command = [find_ngspice(), "-b", "-r", "out.raw", NETLIST]
    try:
        with tempfile.TemporaryDirectory(prefix="kljn-spice-") as name:
            folder = Path(name)
            for file, body in files.items():
                (folder / file).write_bytes(body)
            raw = folder / "out.raw"
            raw.touch()
            most = 20 * deck.expected_bytes + 1e7
            outcome = run_process(command, folder, lambda: raw.stat().st_size, most)
            if outcome.problem or _SILENT_FAULTS.search(outcome.log):
                problem = outcome.problem or "could not build the circuit"
                return Output([], outcome.log, f"ngspice {problem}.")
            data = raw.read_bytes()
    except OSError as error:
        raise SimulationError(f"ngspice's temporary folder failed: {error.strerror}.") from None
    try:
        plots = parse_plots(data)
    except SimulationError as error:
        return Output([], outcome.log, str(error))
    if deck.last_point:
        plots = [Raw(plot.columns, plot.values[-1:].copy()) for plot in plots]
    return Output(plots, outcome.log)


def _is_repeatable(output: Output) -> bool:
    """A failure is kept only where it is the circuit's, and no busy machine's or full disk's."""
    return not output.problem or CRAWLED in output.problem or "Timestep too small" in output.log


def _cause(log: str) -> str:
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    for pattern, (index, line) in itertools.product((_SILENT_FAULTS, _CAUSES), enumerate(lines)):
        if pattern.search(line):
            # A line that ends in a colon only announces the cause.
            cause = " ".join(lines[index : index + 3]) if line.endswith(":") else line
            return f' Its log says: "{cause[:300]}".'
    return ""
