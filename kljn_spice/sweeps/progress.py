"""Progress reporting, as lines on stderr or through a caller's function."""

import itertools
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from kljn_spice.sweeps.options import RunOptions

# True prints a line now and then. A function is given how much is done.
Progress = bool | Callable[[int], None] | None
# In seconds: until the first line, and between the later ones.
_FIRST_LINE, _BETWEEN_LINES = 2.0, 15.0


def progress_callback(
    progress: Progress, total: int, unit: str, first: float = _FIRST_LINE
) -> Callable[[int], None]:
    if callable(progress):
        return progress
    due = time.monotonic() + first

    def show(done: int) -> None:
        nonlocal due
        if progress and time.monotonic() >= due:
            due = time.monotonic() + _BETWEEN_LINES
            print(f"{done:,} of {total:,} {unit} done", file=sys.stderr, flush=True)

    return show


def showing_periods(options: RunOptions, progress: Progress, total: int) -> RunOptions:
    show, by_point = progress_callback(progress, total, "periods"), dict[int, int]()

    def advanced(position: int, periods: int) -> None:
        by_point[position] = periods
        show(sum(by_point.values()))

    return replace(options, on_progress=advanced)


def step_callback(progress: Progress) -> Callable[[str], None]:
    """A function to call with a description of each step, for work whose length is unknown.

    If `progress` is True, it prints the description to stderr. If `progress` is a function, it
    calls that with the number of steps so far. Otherwise it does nothing.
    """
    count = itertools.count(1)
    if callable(progress):
        return lambda step: progress(next(count))
    return partial(print, file=sys.stderr) if progress else lambda step: None
