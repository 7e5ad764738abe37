"""Reproducible random streams, each determined only by the seed, a chunk number and a purpose."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    RESISTORS = 0
    NOISE = 1
    INSTRUMENT = 2
    BIASING = 3
    EARLIER_KEY = 4
    EVE = 5
    TRAINING = 6
    EXCHANGE = 7
    BOARDS = 8
    SEARCH = 9
    PILOT = 10


def sequence(seed: int, number: int, purpose: Purpose) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), number))


def stream(seed: int, number: int, purpose: Purpose) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(sequence(seed, number, purpose)))


@dataclass(frozen=True)
class ChunkStreams:
    """One chunk's random streams. Each call returns a freshly seeded generator for a `Purpose`."""

    seed: int
    number: int

    def __call__(self, purpose: Purpose) -> np.random.Generator:
        return stream(self.seed, self.number, purpose)
