"""What a capture file holds, and the limit on its size."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kljn_spice.signals.arrays import Floats

# Of all channels and the time together. That is 8 GB of memory, or 200 million rows of four
# channels.
MAX_VALUES = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Capture:
    """`time` is in seconds, and `channels` holds an array in SI units for each, in the file's
    order.

    `notes` tell of anything that had to be assumed in reading the file.
    """

    time: Floats
    channels: dict[str, Floats]
    notes: tuple[str, ...] = ()


def check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise ValueError(
            f"it holds over {MAX_VALUES:,} values, which is the limit. Save less of it"
        )


def distinct_names(names: Sequence[str]) -> list[str]:
    """
    >>> distinct_names(["Volt", "Volt", "CH3"])
    ['Volt', 'Volt (2)', 'CH3']
    """
    taken: dict[str, None] = {}
    for name in names:
        spellings = (name if n == 1 else f"{name} ({n})" for n in itertools.count(1))
        taken[next(spelling for spelling in spellings if spelling not in taken)] = None
    return list(taken)


def even_time(count: int, interval: float | None, start: float = 0.0) -> Floats:
    if not interval or not 0 < interval < math.inf:
        raise ValueError(
            "it has no time base: neither a time column nor a sample rate. Give the rate with "
            "--rate, or save the file with its times"
        )
    time = np.arange(count, dtype=float)
    time *= interval
    time += start
    return time
