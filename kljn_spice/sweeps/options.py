"""Run options that never change a result: parallelism, the store and progress callbacks."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from kljn_spice.link.results.result import Failure, Result
from kljn_spice.sweeps.executors import available_cores, local_executor
from kljn_spice.sweeps.store import Store
from kljn_spice.values.errors import SimulationError

DEFAULT_FOLDER = Path("failed")


def keep_files(error: SimulationError, folder: Path) -> str:
    """Saves a failed simulation's netlist and log, and returns an error message that says where."""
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


@dataclass(frozen=True)
class RunOptions:
    """Options for how a simulation is executed, stored and reported.

    `jobs` is how many chunks run at once: by default, the cores available. Without `reuse_results`,
    a stored result is recomputed from the stored chunks. `predictor`, if given, takes a design
    study's AC predictions in place of `executor`.

    `on_progress` receives a point's position in the sweep and the periods counted so far, and
    `on_finish` its position and its result or failure. `on_warning` receives each warning known
    before a point is simulated; the result holds these warnings too. `on_step` receives a line of
    text for each stage of a longer task, such as a design search, and `on_note` any message that
    concerns no single point.
    """

    jobs: int | None = None
    executor: Executor | None = None
    store: str | os.PathLike[str] | None = None
    failed_folder: Path = DEFAULT_FOLDER
    on_progress: Callable[[int, int], None] = lambda position, periods: None
    on_finish: Callable[[int, Result | Failure], None] = lambda position, outcome: None
    on_warning: Callable[[int, str], None] = lambda position, warning: None
    on_step: Callable[[str], None] = lambda step: None
    reuse_results: bool = True
    on_note: Callable[[str], None] = logging.getLogger("kljn_spice").warning
    predictor: Executor | None = None

    @property
    def cores(self) -> int:
        return self.jobs or available_cores()


@contextmanager
def open_resources(options: RunOptions) -> Iterator[tuple[Store | None, Executor]]:
    with ExitStack() as stack:
        path = options.store
        store = None if path is None else stack.enter_context(Store(path, create=True))
        if others := store and store.other_versions():
            names = "; ".join("kljn-spice {} with ngspice {}".format(*each) for each in others)
            options.on_note(
                f"{path} holds counts of another version ({names}). Those are never added to, so "
                "what they covered is simulated again. Their results still open."
            )
        yield store, options.executor or stack.enter_context(local_executor(options.cores))
