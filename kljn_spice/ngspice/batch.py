"""Runs one deck in a private folder, and checks the run before anything is read from it."""

import itertools
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from kljn_spice.errors import SimulationError
from kljn_spice.ngspice.executable import find_ngspice
from kljn_spice.ngspice.process import run_process
from kljn_spice.ngspice.raw import Raw, parse_plots

T = TypeVar("T")
NETLIST, LOG = "loop.cir", "ngspice.log"
# ngspice reads the start-up file in its working folder in place of the user's own.
_START_UP = "set num_threads=1\nset filetype=binary\n"
_CAUSES = re.compile(r"error|too small|singular|unknown|unable|could not|can't", re.IGNORECASE)
# ngspice carries on after these, with a circuit that is not the one described.
_SILENT_FAULTS = re.compile(r"cannot open file|can't find model|is not a valid", re.IGNORECASE)


@dataclass(frozen=True)
class Deck:
    """A netlist, the files that it reads, and start-up settings beyond our usual ones."""

    netlist: str
    inputs: Mapping[str, bytes] = field(default_factory=dict)
    start_up: str = ""
    # Far more output than this means that the solver is crawling.
    expected_bytes: float = float("inf")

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
    command = [find_ngspice(), "-b", "-r", "out.raw", NETLIST]
    files, log = deck.files(), ""
    try:
        with tempfile.TemporaryDirectory(prefix="kljn-spice-") as name:
            folder = Path(name)
            for file, body in files.items():
                (folder / file).write_bytes(body)
            raw = folder / "out.raw"
            raw.touch()
            most = 20 * deck.expected_bytes + 1e7
            outcome = run_process(command, folder, lambda: raw.stat().st_size, most)
            log = outcome.log
            if outcome.problem or _SILENT_FAULTS.search(log):
                raise SimulationError(
                    f"ngspice {outcome.problem or 'could not build the circuit'}."
                )
            return extract(parse_plots(raw.read_bytes())), log
    except OSError as error:
        raise SimulationError(f"ngspice's temporary folder failed: {error.strerror}.") from None
    except SimulationError as error:
        files[LOG] = log.encode()
        raise type(error)(f"{error}{_cause(log)}", files) from None


def _cause(log: str) -> str:
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    for pattern, (index, line) in itertools.product((_SILENT_FAULTS, _CAUSES), enumerate(lines)):
        if pattern.search(line):
            # A line that ends in a colon only announces the cause.
            cause = " ".join(lines[index : index + 3]) if line.endswith(":") else line
            return f' Its log says: "{cause[:300]}".'
    return ""
