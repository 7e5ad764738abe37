"""How good an eavesdropper's instruments may be before a link gives way."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MarginPoint:
    """What a wide-band Eve with this `floor`, in dB, gets. `secret_rate` is in bit/s."""

    floor: float
    success: float
    doubt: float
    secret_rate: float


@dataclass(frozen=True)
class Margin:
    """The `floor` in dB at which her success passes `max_leak`, and that in V/√Hz and A/√Hz.

    The three are None for a link with no margin. `limited_by` is the cause that gives way first:
    edges, generators, thermal, charge or offset. It is None where the link holds to the end of the
    `curve`, which `floor` then is. `held` is the point at the design's `eve_floor`.
    """

    floor: float | None
    voltage_noise: float | None
    current_noise: float | None
    limited_by: str | None
    curve: tuple[MarginPoint, ...]
    max_leak: float
    bandwidth: float
    advice: str
    held: MarginPoint | None = None
