"""What a chunk leaves behind: named arrays of sums."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from kljn_spice.signals.arrays import Floats


@dataclass(frozen=True)
class Tally:
    """A chunk cannot know the Flip states that it starts in, so it is scored for all four.

    `by_start[name][start]` holds the sums, and `ends[name][start]` the pair of states left behind.
    """

    sums: dict[str, Floats] = field(default_factory=dict)
    by_start: dict[str, Floats] = field(default_factory=dict)
    ends: dict[str, list[int]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {"sums": _lists(self.sums), "by_start": _lists(self.by_start), "ends": self.ends}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(_arrays(data["sums"]), _arrays(data["by_start"]), data["ends"])


@dataclass
class Totals:
    """Tallies added in chunk order, with the Flip states carried from each to the next."""

    periods: int = 0
    sums: dict[str, Floats] = field(default_factory=dict)
    states: dict[str, int] = field(default_factory=dict)

    def add(self, tally: Tally, periods: int) -> None:
        self.periods += periods
        additions = dict(tally.sums)
        for name, options in tally.by_start.items():
            start = self.states.get(name, 0)
            additions[name], self.states[name] = options[start], tally.ends[name][start]
        for name, values in additions.items():
            self.sums[name] = self.sums.get(name, 0) + values


def _lists(arrays: dict[str, Floats]) -> dict[str, Any]:
    return {name: values.tolist() for name, values in arrays.items()}


def _arrays(lists: dict[str, Any]) -> dict[str, Floats]:
    return {name: np.array(values, float) for name, values in lists.items()}
