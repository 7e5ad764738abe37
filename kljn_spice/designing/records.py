"""The figures by which a design is judged: its budget, its limits, and the best link found."""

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
    """How the design does with the parasitic `name` taken away.

    The three costs are shares of what it would then have: of -ln BER, which grows in proportion to
    N; of the margin between Eve's success and certainty; and of the secret rate. `margin_cost` is
    the dB that it takes of the margin, where there is one. `cost` is the largest share of the four.
    Where a secret rate is not known its cost is None, and `cost` takes that rate as 0. In a budget
    that does not assess secrecy, `cost` is `ber_cost`.

    `ber_factor` is the BER with the part over the BER without it, where both are known.

    In a budget's `parts`, the figures are those with the part `name` off its value by the relative
    `error`, and the costs and the factor are those of that error.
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
    """A design's parasitics, ranked by what they cost.

    `effects` start with the costliest. `baseline` is the design as it is, and `ideal` has none.
    `parts` ranks a party model's resistors and capacitors by what their tolerance costs.

    `board_yield`, which is `yield` in the JSON, is the share of `boards` that meet the targets. It
    is None without a `tolerance`. Where `prediction_holds` is false, the baseline's BER is
    measured, and where it is None, no transient has checked any figure.

    Unless `secrecy_assessed`, the ranking and the yield leave Eve out, and her figures are only
    those of the steady state.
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
    """The best link that a search found.

    `design` is the winner, or where nothing is `feasible`, the nearest miss.

    Its figures are the `predicted` ones, which have no sampling error, unless ngspice contradicts
    them. They are then ngspice's, which are in `confirmed` either way, and `measured` is true.
    `limited_by` names the targets and the ranges that bind the winner, or the targets that fail.
    `free` holds each range that was searched, and `tried` is how many designs were assessed.

    `confirmation` says what shows that the targets are met: measured, predicted (by a prediction
    that holds) or none. It is the weaker of `ber_confirmation` and `leak_confirmation`.

    Where it was to `maximise` the key rate, it has no `max_leak` and no figures of Eve's.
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
    """The BER and the key rate in bit/s, with one parameter at a `value`."""

    value: float
    ber: float
    key_rate: float
    measured: bool = False


@dataclass(frozen=True)
class Limit:
    """How bad the parameter `name` may be. `value` is the design's, or None for no such part.

    `limit` is the worst value that meets the targets while all else stays as it is, and `set_by`
    is the target that fails beyond it: ber, leak or key_rate. Both are None unless the `state` is
    found. The other states are:

    - free: the targets are met up to `holds_to`, beyond which no real part goes;
    - unknown: they are met up to `holds_to`, and the tool cannot tell beyond;
    - no_room: the design misses a target, whatever this part is.

    Where a part has a bound both ways, `opposite` is how far the other way is known to hold.
    `together` is its value in a set that holds all at once. It is None for a part that is left as
    the design has it, or that `follows` another. A `measured` limit rests on a simulated BER.
    `together_opposite` is the other end of that value, for a part that can err both ways. `curve`
    holds the values that were tried, in rising order.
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
    """The `limits` of a design's imperfections, for one scheme and detector.

    `baseline` is the design as it is, and `missed` names the targets that it fails. `max_leak` is
    None where the limits are for the BER alone. `worst_case` is the design with every part at its
    `together` value, in the directions that were found to do most harm. Its figures are
    `predicted`, and ngspice's are `confirmed`. `confirmation` is as for an `Optimum`, and where it
    is none there is no such set. `prediction_holds` is for the design as it is. With the ac
    `engine` nothing is confirmed, and the set is only predicted. Without a `max_leak`, Eve is taken
    to learn everything of the set.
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
        """The row of one parameter."""
        rows = {row.name: row for row in self.limits}
        if key_name(name) not in rows:
            raise InputError(f"There is no limit for {name}. {suggest(name, rows)}.")
        return rows[key_name(name)]
