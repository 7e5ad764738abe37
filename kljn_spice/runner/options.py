"""Where a sweep runs, what it keeps, and whom it tells. None of it changes a result."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from kljn_spice.results.result import Failure, Result
from kljn_spice.runner.failures import DEFAULT_FOLDER


@dataclass(frozen=True)
class RunOptions:
    """`jobs` is how many chunks run at once: by default, the cores available.

    `on_progress` is given a point's position in the sweep and the periods counted so far, and
    `on_finish` its position and outcome. `on_warning` is given what is known about a point
    before its simulation starts; the result holds that too. `on_step` is told each stage of a
    budget or a search. Without `reuse_results`, a stored result is worked out again from the stored
    chunks.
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
