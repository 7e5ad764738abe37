"""Results go to stdout; progress, warnings and errors to stderr."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from kljn_spice.api.requests import progress_callback
from kljn_spice.plain_data import json_text
from kljn_spice.results.result import Record

# In seconds.
_FIRST_PIPED_LINE = 30.0


def say(text: str, label: str = "") -> None:
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in text.split("\n")]
    print(label + f"\n{' ' * len(label)}".join(lines), file=sys.stderr, flush=True)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        say(note, "warning: ")


def warner() -> Callable[[Iterable[str], str], None]:
    """Gives a function that shows each warning only once, after a prefix."""
    shown: set[str] = set()

    def warn_once(notes: Iterable[str], prefix: str) -> None:
        fresh = [note for note in notes if note not in shown]
        shown.update(fresh)
        warn(prefix + note for note in fresh)

    return warn_once


@contextmanager
def progress_bar(total: int, unit: str, *, quiet: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the amount done. A pipe gets a line now and then."""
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


def show_result(record: Record, text: str, as_json: bool) -> None:
    print(json_text(record.to_dict()) if as_json else text.rstrip("\n") + "\n", end="")
