"""The result records of `budget`, `limits` and `optimise`."""

from dataclasses import dataclass
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.results.leaks import Margin, Secrecy
from kljn_spice.link.results.record import Plottable
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import key_name, suggest

# The `confirmation` of a target that neither a measurement nor a prediction shows to be met.
NONE = "none"


@dataclass(frozen=True)
class Performance:
    """One scheme and detector's BER, Eve's success, and net secret rate and key rate in bit/s.

    Unless `measured`, they are predicted from the AC response and have no sampling error. A
    measured `ber` of 0 means no errors, and then `ber_high` bounds it. A secret rate that is not
    known is None, and so is Eve's success after a search for the key rate alone.
    """

    ber: float
    success: float | None
    secret_rate: float | None
    measured: bool = False
    ber_low: float | None = None
    ber_high: float | None = None
    success_low: float | None = None
    success_high: float | None = None
    secret_rate_low: float | None = None
    secret_rate_high: float | None = None
    key_rate: float | None = None


@dataclass(frozen=True, kw_only=True)
class Effect(Performance):
    """A design's performance with the parasitic `name` removed, and what that parasitic costs.

    `ber_cost`, `leak_cost` and `secret_rate_cost` are the fractions by which the parasitic reduces
    -ln(2 BER), 1 - Eve's success, and the secret rate. The first grows in proportion to N.
    `margin_cost` is the dB by which it reduces the margin, if there is one. `cost` is the largest
    of the four as a fraction, or `ber_cost` if secrecy is not assessed. An unknown secret rate has
    a cost of None, and `cost` takes that rate as 0.

    `ber_factor` is the BER with the parasitic divided by the BER without it, if both are known.

    In `Budget.parts`, `name` is instead a resistor or capacitor. The figures are then for its value
    being off by the relative `error`, and the costs and the factor are due to that error.
    """

    name: str
    cost: float
    ber_cost: float
    leak_cost: float
    secret_rate_cost: float | None
    margin_cost: float | None = None
    ber_factor: float | None = None
    error: float | None = None


@dataclass(frozen=True, repr=False)
class Budget(Plottable):
    """The result of `budget`: a design's parasitics, ranked by how much each harms performance.

    `effects` has one entry per parasitic, the worst first. `baseline` is the performance of the
    design as it is, and `ideal` that with no parasitics. `parts` ranks a party model's resistors
    and capacitors by the harm that an error in each one's value does.

    With a `tolerance`, `boards` copies of the design are drawn with random part errors, and
    `board_yield` (`yield` in the JSON) is the fraction that meet the targets. Otherwise it is None.
    If `prediction_holds` is false, the baseline's BER is measured, and if it is None, no transient
    has checked any figure.

    Unless `secrecy_assessed`, the ranking and the yield ignore Eve, and her figures are for the
    steady state only.
    """

    design: Design
    scheme: str
    detector: str
    eve: dict[str, Any]
    baseline: Performance
    ideal: Performance
    effects: tuple[Effect, ...]
    target_ber: float
    max_leak: float
    warnings: tuple[str, ...]
    tolerance: float | None = None
    boards: int = 0
    board_yield: float | None = None
    board_yield_low: float | None = None
    board_yield_high: float | None = None
    boards_over_ber: int = 0
    boards_over_leak: int = 0
    margin: Margin | None = None
    secrecy: Secrecy | None = None
    prediction_holds: bool | None = None
    secrecy_assessed: bool = True
    min_key_rate: float | None = None
    boards_under_key_rate: int = 0
    parts: tuple[Effect, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        plain = super().to_dict()
        return {name.replace("board_yield", "yield"): value for name, value in plain.items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class Optimum(Performance, Plottable):
    """The result of `optimise`: the best design that its search found, and how it performs.

    `feasible` says whether `design` meets the targets. If not, it is the design that came closest.

    `predicted` is the performance from the AC response, and `confirmed` is ngspice's measurement.
    The BER and the other figures are the predicted ones, unless the measurement contradicts them.
    They are then the measured ones, and `measured` is true.

    `limited_by` names the targets and search ranges that prevent a better design, or the targets
    that fail. `free` holds each varied parameter's range, and `tried` counts the designs assessed.

    `confirmation` says how the targets were shown to be met: "measured", "predicted" (by a
    prediction that holds) or "none". It is the weaker of `ber_confirmation` and
    `leak_confirmation`. If `maximise` is the key rate, `max_leak` and Eve's figures are None.
    """

    design: Design
    feasible: bool
    limited_by: tuple[str, ...]
    predicted: Performance
    confirmed: Performance | None
    eve: dict[str, Any]
    target_ber: float
    max_leak: float | None
    free: dict[str, list[float]]
    tried: int
    warnings: tuple[str, ...]
    next_step: str | None = None
    margin: Margin | None = None
    secrecy: Secrecy | None = None
    room: float = 0.0
    prediction_holds: bool | None = None
    confirmation: str = NONE
    ber_confirmation: str = NONE
    leak_confirmation: str | None = None
    maximise: str = "secret-rate"
    engine: str = "ngspice"

    __repr__ = Plottable.__repr__


@dataclass(frozen=True)
class CurvePoint:
    """One point on a curve of BER and key rate (in bit/s) against one parameter's `value`."""

    value: float
    ber: float
    key_rate: float
    measured: bool = False


@dataclass(frozen=True)
class Limit:
    """The worst value that one parasitic parameter, `name`, may have within the design's targets.

    `value` is the design's own value, or None if it has no such part. `limit` is the worst value
    that meets the targets while all else stays as it is, and `set_by` is the target that fails
    beyond it: ber, leak or key_rate. Both are None unless `state` is "found". The other states are:

    - "free": the targets are met up to `holds_to`, beyond which no real part goes;
    - "unknown": they are met up to `holds_to`, and the tool cannot tell beyond;
    - "no_room": the design misses a target, whatever this parameter's value.

    If both too much and too little can fail, `opposite` is the limit in the other direction.
    `together` and `together_opposite` are the two limits when all parts are imperfect at once.
    `together` is None if the parameter then keeps the design's value, or is derived from the one
    that `follows` names. `measured` is true if the limit rests on a simulated BER. `curve` holds
    the values that were tried, in rising order.
    """

    name: str
    value: float | None
    state: str
    limit: float | None = None
    set_by: str | None = None
    together: float | None = None
    holds_to: float | None = None
    opposite: float | None = None
    follows: str | None = None
    measured: bool = False
    together_opposite: float | None = None
    curve: tuple[CurvePoint, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Specification(Plottable):
    """The result of `limits`: how large each parasitic may be before the design misses a target.

    It is for one scheme and detector. `baseline` is the performance of the design as it is.
    `missed` (the targets that fail) and `prediction_holds` also describe that design.

    `worst_case` is a design whose parts are all imperfect at once, by as much as the targets allow.
    It is None if no such design was shown to meet them. `predicted` and `confirmed` are its figures
    by prediction and on ngspice. `confirmation` says how it was shown to meet the targets:
    "measured", "predicted" or "none". If `engine` is "ac", all figures are predicted.

    `max_leak` is None if the limits are for the BER alone. Eve is then assumed to learn everything
    in the worst case.
    """

    design: Design
    scheme: str
    detector: str
    eve: dict[str, Any]
    target_ber: float
    max_leak: float | None
    baseline: Performance
    missed: tuple[str, ...]
    limits: tuple[Limit, ...]
    worst_case: Design | None
    predicted: Performance | None
    confirmed: Performance | None
    margin: Margin | None
    secrecy: Secrecy
    warnings: tuple[str, ...]
    prediction_holds: bool | None = None
    confirmation: str = NONE
    ber_confirmation: str = NONE
    leak_confirmation: str | None = None
    min_key_rate: float | None = None
    engine: str = "ngspice"

    def limit(self, name: str) -> Limit:
        """The `Limit` of the parameter `name`. Raises InputError if there is none."""
        rows = {row.name: row for row in self.limits}
        if key_name(name) not in rows:
            raise InputError(f"There is no limit for {name}. {suggest(name, rows)}.")
        return rows[key_name(name)]
