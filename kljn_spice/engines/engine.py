"""What a simulation needs from an engine."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.waveforms import Waveforms


class Engine(Protocol):
    @property
    def chunk_periods(self) -> int:
        """How many periods one call of `simulate` is given."""

    def describe(self) -> dict[str, Any]:
        """The engine's name and choices, for the result."""

    def simulate(
        self, resistors: Ints, wanted: int, rng: np.random.Generator, noise: Floats | None = None
    ) -> Iterator[Waveforms]:
        """At least the first `wanted` periods of a chunk. Asking for more does not change them.

        `resistors` is (period, party). `noise`, as (period, channel, sample), takes the place of
        fresh noise in each period's own measured window. To its neighbours, that window still
        holds the fresh noise: a band-limited signal reaches far beyond its samples, and the
        weights of importance sampling allow for the period's own window only.
        """
