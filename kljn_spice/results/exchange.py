"""What a closed-loop exchange gives its caller."""

from dataclasses import asdict, dataclass
from typing import Any

from kljn_spice.design.design import Design
from kljn_spice.results.result import FORMAT


@dataclass(frozen=True)
class Period:
    """Pairs are Alice's then Bob's. `readings` are each party's reading of the other's bit.

    `level` is Alice's mean-square voltage, in units of the ideal LL level.
    """

    bits: tuple[int, int]
    states: tuple[int, int]
    resistors: str
    level: float
    readings: tuple[int, int]
    flagged: bool
    kept: bool


@dataclass(frozen=True)
class Exchange:
    """`differences` are places in the key. The received data is None in a key exchange."""

    design: Design
    seed: int
    periods: tuple[Period, ...]
    alice_key: str
    bob_key: str
    differences: tuple[int, ...]
    alice_received: bytes | None = None
    bob_received: bytes | None = None

    def to_dict(self) -> dict[str, Any]:
        plain = {k: v.hex() if isinstance(v, bytes) else v for k, v in asdict(self).items()}
        return {"format": FORMAT, **plain, "design": self.design.to_dict()}
