"""What ideal theory gives its caller."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prediction:
    """Ideal theory for one scheme and detector. None where there is no such formula."""

    scheme: str
    detector: str
    paper_ber: float | None
    exact_ber: float | None
    exact_discarded: float | None
