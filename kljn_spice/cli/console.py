"""Results go to stdout; progress, warnings and errors to stderr."""

import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager

from kljn_spice.link.results.record import Record
from kljn_spice.sweeps.progress import progress_callback
from kljn_spice.values.plain_data import json_text

# In seconds.
_FIRST_PIPED_LINE = 30.0
_warned: set[str] = set()


def say(text: str, label: str = "") -> None:
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in text.split("\n")]
    print(label + f"\n{' ' * len(label)}".join(lines), file=sys.stderr, flush=True)


def warn(notes: Iterable[str], prefix: str = "", *, in_result: Collection[str] = ()) -> None:
    """Print each warning once per command, skipping those `in_result`, which the result shows."""
    for note in notes:
        if note not in _warned and note not in in_result:
            say(prefix + note, "warning: ")
        _warned.add(note)


def forget_warnings() -> None:
    _warned.clear()


@contextmanager
def progress_bar(total: int, unit: str, *, quiet: bool) -> Iterator[Callable[[int], None]]:
    """Show progress, and yield a function to call with the amount done.

    If stderr is not a terminal, an occasional line replaces the bar.
    """
    if quiet or not sys.stderr.isatty():
        yield progress_callback(not quiet, total, unit, first=_FIRST_PIPED_LINE)
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), unit + ",")
    left = (progress.TimeRemainingColumn(), "left")
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(*columns, *left, console=console, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def heartbeat(work: str, *, quiet: bool) -> Iterator[None]:
    """Print "Still <work>" every 30 s, during work of unknown duration."""
    ended, start = threading.Event(), time.monotonic()

    def beat() -> None:
        while not quiet and not ended.wait(_FIRST_PIPED_LINE):
            say(f"Still {work} after {time.monotonic() - start:.0f} s")

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def show_result(record: Record, text: str, as_json: bool) -> None:
    """Print a command's result as text or JSON. Call it before saving files, which may fail."""
    shown = json_text(record.to_dict()) if as_json else text.rstrip("\n") + "\n"
    print(shown, end="", flush=True)
