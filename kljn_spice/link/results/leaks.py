"""The figures that an attack adds to a result, as plain data. `secrecy/` works them out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MarginPoint:
    """What a wide-band Eve with this `floor`, in dB, gets. `secret_rate` is in bit/s."""

    floor: float
    success: float
    doubt: float
    secret_rate: float | None


@dataclass(frozen=True)
class Margin:
    """The `floor` in dB at which her success passes `max_leak`, and that in V/√Hz and A/√Hz.

    The three are None for a link with no margin. `limited_by` is the cause that gives way first:
    edges, generators, thermal, charge, offset, skew, dac, hum or distortion. It is None where the
    link holds to the end of the `curve`, which `floor` then is. `held` is the point at the design's
    `eve_floor`. Where the parties' models have an `offset` that cancels, `unmatched_floor` is the
    margin with that much between them.

    `perfect` names what the design leaves out of clocks, generators, offset, hum and charge. An Eve
    who injects `probe_current`, in amperes rms, reads 99% at `eve_floor`, or else at the margin.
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
    offset: float | None = None
    unmatched_floor: float | None = None
    probe_current: float | None = None
    perfect: tuple[str, ...] = ()


@dataclass(frozen=True)
class AttackRow:
    """Eve's success on mixed periods. `detected` is the fraction of periods that raise the alarm.

    `doubt` is the bits that a mixed period hides from her. Results of version 1.0 have none.
    """

    name: str
    success: float | None
    success_low: float | None
    success_high: float | None
    trials: int
    detected: float | None
    doubt: float | None = None
    doubt_low: float | None = None
    doubt_high: float | None = None


@dataclass(frozen=True)
class KeyRow:
    """A scheme against Eve's best attack, after any XOR rounds.

    The first two rates suppose that every reading is right. The net one, and all below it, are
    measured with `detector`, and allow for its discards and for correcting its errors.
    `secret_rate` is the net one in bit/s. A rate that is not known is None.
    `neighbour_xor_success` is how often Eve gets the XOR of two neighbouring key bits, among the
    quarter of pairs in which both periods are L/L or H/H.
    """

    scheme: str
    key_bits_per_period: float
    secret_bits_per_period: float | None
    net_secret_bits_per_period: float | None
    detector: str
    attack: str
    bit_success: float | None
    bit_success_low: float | None
    bit_success_high: float | None
    neighbour_xor_success: float | None
    neighbour_xor_success_low: float | None
    neighbour_xor_success_high: float | None
    key_ber: float | None
    key_ber_low: float | None
    key_ber_high: float | None
    secret_rate: float | None = None
    secret_rate_low: float | None = None
    secret_rate_high: float | None = None
    # Of her best attack on the mixed periods that are kept, with the public flags.
    kept_success: float | None = None


@dataclass(frozen=True)
class Secrecy:
    """Whether a record's secret rates hold: the `state` is holds, lost or unknown.

    A lost rate is 0 and an unknown one is None, and `reason` then names the cause. Where a
    prediction limits Eve's doubt about a mixed period, `most_doubt` is that limit in bits, and
    `cap` names the prediction.
    """

    state: str
    reason: str | None = None
    cap: str | None = None
    most_doubt: float | None = None
