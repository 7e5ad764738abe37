"""Turns what a caller or a flag gave into settings and callbacks."""

import itertools
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from kljn_spice.design.settings import Settings
from kljn_spice.eve.attacks import ATTACKS, PASSIVE
from kljn_spice.parsing.parameter import split_list
from kljn_spice.parsing.user_code import Function, names_code, user_functions
from kljn_spice.protocol.detectors import DETECTORS
from kljn_spice.scheduling.options import RunOptions

# Names, functions, or FILE.py:NAME.
Wanted = str | Function | Sequence[str | Function]
# True prints a line now and then. A function is given how much is done.
Progress = bool | Callable[[int], None] | None
# In seconds: until the first line, and between the later ones.
_FIRST_LINE, _BETWEEN_LINES = 2.0, 15.0


def with_functions(settings: Settings, detectors: Wanted = (), attacks: Wanted = ()) -> Settings:
    """Adds the named attacks, and the user's own functions of both kinds."""
    wanted = listed(attacks)
    own = user_functions("attack", filter(names_code, wanted), (*ATTACKS, PASSIVE))
    names = tuple(str(name) for name in wanted if not names_code(name))
    functions = (*user_functions("detector", listed(detectors), DETECTORS), *own)
    return replace(settings, attack=names if wanted else settings.attack, functions=functions)


def listed(wanted: Wanted) -> list[str | Function]:
    given = [wanted] if isinstance(wanted, str) or callable(wanted) else wanted
    return [
        part for each in given for part in (split_list(each) if isinstance(each, str) else [each])
    ]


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


def showing_steps(options: RunOptions, progress: Progress) -> RunOptions:
    """A search has no total, so True prints each step, and a function is given their count."""
    count = itertools.count(1)
    if callable(progress):
        return replace(options, on_step=lambda step: progress(next(count)))
    return replace(options, on_step=partial(print, file=sys.stderr)) if progress else options
