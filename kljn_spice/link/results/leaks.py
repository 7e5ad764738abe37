"""The figures that an attack adds to a result, as plain data. `secrecy/` works them out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MarginPoint:
    """The wide-band Eve's success and equivocation (`doubt`) at one noise `floor`, in dB.

    `secret_rate` is in bit/s.
    """

    floor: float
    success: float
    doubt: float
    secret_rate: float | None


@dataclass(frozen=True)
class Margin:
    """The security margin: the noise `floor` in dB at which the wide-band Eve passes `max_leak`.

    `voltage_noise` and `current_noise` give the floor in V/√Hz and A/√Hz. All three are None for a
    link with no margin. `limited_by` is the limiting cause: edges, generators, thermal, charge,
    offset, skew, dac, hum or distortion. It is None if Eve's success stays within `max_leak` over
    the whole `curve`, and `floor` is then the curve's end. `held` is the point at the design's
    `eve_floor`. If the DC offsets of the parties' models cancel, `unmatched_floor` is the margin
    with a mismatch of `offset` volts between them.

    `perfect` names which of clocks, generators, offset, hum and charge the design treats as ideal.
    `probe_current` is the injected current, in A rms, with which an active Eve has 99% success at
    `eve_floor`, or at the margin if no `eve_floor` is set.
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
    """The outcome of one attack: Eve's success on mixed periods, with its interval.

    `detected` is the fraction of periods in which the parties notice Eve's injected current.
    `doubt` is Eve's equivocation in bits per mixed period. Results of version 1.0 have no `doubt`.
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
    """One scheme's key rates and leakage against Eve's best attack, after privacy amplification.

    `key_bits_per_period` and `secret_bits_per_period` assume that every reading is right.
    `net_secret_bits_per_period` and the later fields are measured with `detector`, and allow for
    its discards and for correcting its errors. `secret_rate` is the net rate in bit/s. An unknown
    rate is None. `neighbour_xor_success` is how often Eve gets the XOR of two neighbouring key
    bits, counted where both of their periods are LL or HH, which is a quarter of the time.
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
    # The success of Eve's best attack on the kept mixed periods, given the public flags.
    kept_success: float | None = None


@dataclass(frozen=True)
class Secrecy:
    """The verdict on whether a result's secret rates are valid: `state` is holds, lost or unknown.

    A lost rate is 0 and an unknown one is None, and `reason` then names the cause. A rate that
    holds may rest on a predicted upper limit to Eve's equivocation, `most_doubt`, in bits per mixed
    period. `cap` then names what sets the limit: "eve_floor", "clipping" or "predicted".
    """

    state: str
    reason: str | None = None
    cap: str | None = None
    most_doubt: float | None = None
