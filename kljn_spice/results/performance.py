"""The three figures by which a design is judged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Performance:
    """Of one scheme and detector: the BER, Eve's success, and the net secret rate in bit/s.

    Unless `measured`, they are predicted from the AC response and have no sampling error. A
    measured `ber` of 0 means no errors, and then `ber_high` bounds it.
    """

    ber: float
    success: float
    secret_rate: float
    measured: bool = False
    ber_low: float | None = None
    ber_high: float | None = None
    success_low: float | None = None
    success_high: float | None = None
    secret_rate_low: float | None = None
    secret_rate_high: float | None = None
