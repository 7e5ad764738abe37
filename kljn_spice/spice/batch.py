"""Runs an ngspice deck in a temporary folder, or reads its cached output, and checks for errors."""

import itertools
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from kljn_spice.spice.cache import Output, entry_for, recall, remember
from kljn_spice.spice.process import find_ngspice, ngspice_identity, run_process
from kljn_spice.spice.raw import Raw, parse_plots
from kljn_spice.values.errors import SimulationError

T = TypeVar("T")
NETLIST, LOG = "loop.cir", "ngspice.log"
# ngspice reads the start-up file in its working folder in place of the user's own.
_START_UP = "set num_threads=1\nset filetype=binary\n"
_CAUSES = re.compile(r"error|too small|singular|unknown|unable|could not|can't", re.IGNORECASE)
# ngspice carries on after these, with a circuit that is not the one described.
_SILENT_FAULTS = re.compile(r"cannot open file|can't find model|is not a valid", re.IGNORECASE)
_NO_XSPICE = re.compile(r"unknown model type filesource|definition of model kljn_", re.IGNORECASE)
# What ngspice says when it cannot solve a circuit that it has read without fault.
_NO_CONVERGENCE = re.compile(
    r"timestep too small|singular matrix|no convergence|stepping failed", re.I
)


class ConvergenceError(SimulationError):
    """ngspice read the circuit without fault, but could not solve it."""


@dataclass(frozen=True)
class Deck:
    """The input of one ngspice run: a netlist, the files it reads, and extra .spiceinit lines.

    `cached` keeps the output on disk for later commands. `last_point` keeps only each plot's last
    point. `blame` takes the log of a convergence failure, and describes where it occurred.
    """

    netlist: str
    inputs: Mapping[str, bytes] = field(default_factory=dict)
    start_up: str = ""
    # Far more output than this means that the solver's time step has collapsed.
    expected_bytes: float = float("inf")
    cached: bool = False
    last_point: bool = False
    blame: Callable[[str], str] | None = None

    def files(self) -> dict[str, bytes]:
        text = {NETLIST: self.netlist, ".spiceinit": _START_UP + self.start_up}
        return {**{name: body.encode() for name, body in text.items()}, **self.inputs}


def simulate(deck: Deck, extract: Callable[[Raw], T]) -> T:
    """Run the deck and pass its output to `extract`, which may raise `SimulationError` too."""
    return simulate_analyses(deck, lambda plots: extract(plots[-1]))


def simulate_analyses(deck: Deck, extract: Callable[[list[Raw]], T]) -> T:
    """Runs a deck that writes several plots, and passes them all to `extract`."""
    return simulate_with_log(deck, extract)[0]


def simulate_with_log(deck: Deck, extract: Callable[[list[Raw]], T]) -> tuple[T, str]:
    files = deck.files()
    entry = entry_for(files, ngspice_identity()) if deck.cached else None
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
        if _NO_XSPICE.search(output.log):
            raise SimulationError(
                "This ngspice has not loaded XSPICE's code models, which play the noise. Install a "
                "build that has them, and check that SPICE_SCRIPTS, if it is set, holds a spinit "
                "that loads them.",
                files,
            ) from None
        kind = type(error)
        if kind is SimulationError and not output.stopped and _NO_CONVERGENCE.search(output.log):
            kind = ConvergenceError
        message = f"{error}{_cause(output.log)}"
        if kind is ConvergenceError and deck.blame:
            message = f"{deck.blame(output.log)}\n{message}"
        raise kind(message, files) from None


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
                stopped = outcome.crawled or outcome.hung
                return Output([], outcome.log, f"ngspice {problem}.", stopped, outcome.crawled)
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
    """Whether an output may be cached: a success, or a failure caused by the circuit itself."""
    return not output.problem or output.crawled or "Timestep too small" in output.log


def _cause(log: str) -> str:
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    for pattern, (index, line) in itertools.product((_SILENT_FAULTS, _CAUSES), enumerate(lines)):
        if pattern.search(line):
            # A line that ends in a colon only announces the cause.
            cause = " ".join(lines[index : index + 3]) if line.endswith(":") else line
            return f' Its log says: "{cause[:300]}".'
    return ""
