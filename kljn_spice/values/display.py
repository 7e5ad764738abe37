"""Generic functions that show a result record as text, one line, table rows or a figure.

Report modules import the records, so a record cannot import its report. Each package registers its
implementations with these functions instead.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

# Each of these imports the module that registers a record's displays, when one is first shown.
LOADERS: list[Callable[[object], None]] = []


@singledispatch
def summary(record: object) -> str:
    """The full text report that the command line prints for a result object."""
    return repr(record)


@singledispatch
def outline(record: object) -> str:
    """A one-line description of a result object, such as a run's result or a sweep."""
    raise TypeError(f"No outline is registered for {type(record).__name__}.")


@singledispatch
def draw(record: object, **options: Any) -> Any:
    """Plot a result object, and return the matplotlib figure."""
    raise TypeError(f"No figure is registered for {type(record).__name__}.")


@singledispatch
def flat_rows(record: object) -> list[dict[str, Any]]:
    """A result object as table rows, each a dict from column name to value."""
    raise TypeError(f"No rows are registered for {type(record).__name__}.")


def load_displays(record: object) -> None:
    for load in LOADERS:
        load(record)
