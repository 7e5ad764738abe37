"""Results as callers get them. None is a value that does not exist or is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from kljn_spice.design.design import Design
from kljn_spice.errors import InputError
from kljn_spice.plain_data import from_plain, json_text, to_plain
from kljn_spice.results.margin import Margin
from kljn_spice.results.parts import Parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
# The row among a capture's attacks that holds the prediction for the fitted hardware.
PREDICTED = "predicted"
# By pair, such as "LH" for Alice on L and Bob on H, and then by probe. In V² and A².
Levels = dict[str, dict[str, float | None]]


def display() -> Any:
    """Reports are made from records, so records can reach them only as the program runs."""
    return import_module("kljn_spice.report.display")


class Record:
    """What a public function returns. It prints as its command's summary."""

    def __str__(self) -> str:
        return str(display().summary(self))

    def __repr__(self) -> str:
        return str(display().outline(self))

    def to_dict(self) -> dict[str, Any]:
        """In JSON types, as `--json` prints it."""
        return {"format": FORMAT, **to_plain(self)}


class Plottable(Record):
    def plot(self, **options: Any) -> "Figure":
        """A matplotlib figure, which a notebook shows. A sweep takes `plot_sweep`'s options."""
        figure: Figure = display().draw(self, **options)
        return figure


@dataclass(frozen=True)
class Row:
    """One scheme and detector. `_low` and `_high` bound a 95% interval.

    `exact_` values are for an ideal wire, and `agrees` compares with those. `predicted_` values are
    what the settled circuit's AC response gives, and `agrees_with_circuit` compares with them.
    """

    scheme: str
    detector: str
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    errors: int | None
    decisions: int | None
    effective_samples: float | None
    discarded: float | None
    discarded_low: float | None
    discarded_high: float | None
    key_ber: float | None
    key_ber_low: float | None
    key_ber_high: float | None
    key_rate: float | None
    paper_ber: float | None
    exact_ber: float | None
    exact_discarded: float | None
    agrees: bool | None
    predicted_ber: float | None = None
    predicted_discarded: float | None = None
    agrees_with_circuit: bool | None = None


@dataclass(frozen=True)
class AttackRow:
    """Eve's success on mixed periods. `detected` is the share of periods that raise the alarm.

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
    `secret_rate` is the net one in bit/s.
    """

    scheme: str
    key_bits_per_period: float
    secret_bits_per_period: float
    net_secret_bits_per_period: float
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


@dataclass(frozen=True, repr=False)
class Result(Plottable):
    """One design, simulated. `bits` is what was counted; `settings` is what was asked for.

    `eve` is the eavesdropper that `attacks` and `keys` hold against: her `rate`, her `snr`, and
    whether she saw the `edges`.
    """

    design: Design
    settings: dict[str, Any]
    engine: dict[str, Any]
    seed: int
    bits: int
    stopped: str
    levels: Levels
    level_errors: Levels
    predicted_levels: Levels
    ideal_levels: Levels
    results: tuple[Row, ...]
    agrees: bool | None
    verdict: str
    diagnosis: dict[str, str]
    suggested_guard: int | None
    warnings: tuple[str, ...]
    attacks: tuple[AttackRow, ...]
    keys: tuple[KeyRow, ...]
    eve: dict[str, Any] | None = None
    parts: Parts | None = None
    agrees_with_circuit: bool | None = None
    next_step: str | None = None
    # At the cable's ends, outside any terminals and without the instruments' noise.
    predicted_line_levels: Levels | None = None
    margin: Margin | None = None

    def row(self, scheme: str, detector: str) -> Row:
        """The one of `results` for this scheme and detector, with its `ber` and other rates."""
        rows = {f"{row.scheme}/{row.detector}": row for row in self.results}
        if f"{scheme}/{detector}" not in rows:
            raise InputError(f"There is no {scheme}/{detector}. The rows are: {', '.join(rows)}.")
        return rows[f"{scheme}/{detector}"]

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return from_plain(cls, data | {"design": Design(**data["design"])})


@dataclass(frozen=True, repr=False)
class Failure(Record):
    """A point of a sweep that has no result."""

    design: Design
    error: str


def save_json(record: Record, path: Path) -> None:
    path.write_text(json_text(record.to_dict()), encoding="utf-8")


@dataclass(frozen=True)
class Prediction:
    """Ideal theory for one scheme and detector. None where there is no such formula."""

    scheme: str
    detector: str
    paper_ber: float | None
    exact_ber: float | None
    exact_discarded: float | None


R = TypeVar("R", Prediction, Row)


def leading_row(rows: Sequence[R]) -> R:
    """The one to quote: the first scheme, with the detector that is best on an ideal wire."""
    first = [row for row in rows if row.scheme == rows[0].scheme]
    return min(first, key=lambda row: 1 if row.exact_ber is None else row.exact_ber)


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


@dataclass(frozen=True, repr=False)
class Exchange(Record):
    """`differences` are places in the key. The received data is None in a key exchange."""

    design: Design
    seed: int
    periods: tuple[Period, ...]
    alice_key: str
    bob_key: str
    differences: tuple[int, ...]
    alice_received: bytes | None = None
    bob_received: bytes | None = None


def best_attack(result: Result) -> AttackRow | None:
    """The one to quote. It is `optimal` unless another is clearly better, and not just luckier.

    Where her model does not hold, `optimal` has no such right.
    """
    rows, model_holds = result.attacks, "model" not in result.diagnosis
    measured = [row for row in rows if row.success is not None and row.name != PREDICTED]
    best = max(measured, key=lambda row: row.success_low or 0, default=None)
    favourite = next((row for row in measured if row.name == "optimal"), None)
    if (
        model_holds
        and best
        and favourite
        and (best.success_low or 0) <= (favourite.success_high or 1)
    ):
        best = favourite
    # A prediction has no luck in it.
    rivals = [*filter(None, [best]), *(row for row in rows if row.name == PREDICTED)]
    return max(rivals, key=lambda row: row.success or 0, default=None)
