"""The records of a simulated key or data exchange between Alice and Bob."""

from dataclasses import dataclass

from kljn_spice.link.design.design import Design
from kljn_spice.link.results.record import Record


@dataclass(frozen=True)
class Period:
    """One clock period of a key or data exchange.

    Each tuple is (Alice's, Bob's). `readings` are each party's reading of the other's bit.

    `level` is Alice's mean-square voltage, in units of the ideal LL level.
    """

    bits: tuple[int, int]
    states: tuple[int, int]
    resistors: str
    level: float
    readings: tuple[int, int]
    flagged: bool
    kept: bool


@dataclass(frozen=True, repr=False)
class Exchange(Record):
    """The outcome of a key or data exchange: both parties' keys, and every clock period.

    `differences` are the positions at which the keys differ. The received data is None in a key
    exchange.
    """

    design: Design
    seed: int
    periods: tuple[Period, ...]
    alice_key: str
    bob_key: str
    differences: tuple[int, ...]
    alice_received: bytes | None = None
    bob_received: bytes | None = None
