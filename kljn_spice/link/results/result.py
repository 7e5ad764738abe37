"""The `Result` of a run and its rows of rates. A value of None is unknown or does not apply."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self, TypeVar

from numpy.typing import NDArray

from kljn_spice.link.design.design import Design
from kljn_spice.link.models.part_values import Parts
from kljn_spice.link.results.leaks import AttackRow, KeyRow, Margin, Secrecy
from kljn_spice.link.results.record import Plottable, Record
from kljn_spice.values.display import flat_rows, load_displays
from kljn_spice.values.errors import InputError
from kljn_spice.values.plain_data import from_plain

# By pair, such as "LH" for Alice on L and Bob on H, and then by probe. In V² and A².
Levels = dict[str, dict[str, float | None]]


# From this BER on, correcting the errors leaves next to nothing of a key.
USABLE_BER = 0.1


class RareReason(StrEnum):
    """Why importance sampling gave no BER for a scheme and detector.

    The first five members mean that it was not tried, and the rest that it gave no usable estimate.
    """

    ENOUGH_ERRORS = "enough_errors"
    SHORT_RUN = "short_run"
    ATTACK = "attack"
    GENERATOR = "generator"
    CUSTOM_DETECTOR = "custom_detector"
    FAILED = "failed"
    FEW_SAMPLES = "few_samples"
    HEAVY_TAIL = "heavy_tail"
    LONG_MEMORY = "long_memory"
    OFF_COUNT = "off_count"


@dataclass(frozen=True)
class Row:
    """The rates of one scheme and detector. `_low` and `_high` bound a 95% interval.

    `exact_` values are for an ideal wire, and `agrees` compares the measurement with them.
    `predicted_` values come from the circuit's AC response, and `agrees_with_circuit` compares the
    measurement with them. `rare_` values are a second measurement, by importance sampling. If it
    gives no BER, `rare_reason` is a `RareReason`'s value, and `rare_ber_high` may still be a bound.
    `mismatch` is the fraction of periods in which the parties' Flip states differ. `step_bias` is
    the fraction by which the solver's step is predicted to raise the BER. The predicted BER has
    bounds only if the result's `prediction_holds` is true.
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
    rare_ber: float | None = None
    rare_ber_low: float | None = None
    rare_ber_high: float | None = None
    rare_agrees_with_circuit: bool | None = None
    mismatch: float | None = None
    mismatch_low: float | None = None
    mismatch_high: float | None = None
    predicted_mismatch: float | None = None
    exact_mismatch: float | None = None
    paper_mismatch: float | None = None
    step_bias: float | None = None
    predicted_ber_low: float | None = None
    predicted_ber_high: float | None = None
    rare_reason: str | None = None
    predicted_key_rate: float | None = None


@dataclass(frozen=True, repr=False)
class Result(Plottable):
    """The outcome of simulating one design.

    `bits` is the number of periods counted, which is 0 for a prediction alone. `settings` holds the
    requested run settings. `eve` describes the eavesdropper behind `attacks` and `keys`: Eve's
    `rate`, her `snr`, and whether she saw the switching `edges`.

    `prediction_holds` says whether ngspice's transient followed the AC response on the same noise,
    closely enough to validate the predicted BERs. It is None if this was not tested.

    `periods` is not in the JSON. If it was asked for, it holds an array for each column of
    periods.csv, as `pandas.DataFrame` takes them.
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
    secrecy: Secrecy | None = None
    prediction_holds: bool | None = None
    periods: dict[str, NDArray[Any]] = field(default_factory=dict, compare=False, repr=False)

    def row(self, scheme: str, detector: str) -> Row:
        """The `Row` for this scheme and detector, with its `ber` and other rates."""
        rows = {f"{row.scheme}/{row.detector}": row for row in self.results}
        if f"{scheme}/{detector}" not in rows:
            raise InputError(f"There is no {scheme}/{detector}. The rows are: {', '.join(rows)}.")
        return rows[f"{scheme}/{detector}"]

    def rows(self) -> list[dict[str, Any]]:
        """A flat dict for each scheme and detector, as `pandas.DataFrame` takes them."""
        load_displays(self)
        return flat_rows(self)

    def to_dict(self) -> dict[str, Any]:
        plain = Record.to_dict(replace(self, periods={}))
        del plain["periods"]
        return plain

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return from_plain(cls, data | {"design": Design(**data["design"])})


# The fields of a new result that diagnostics and an attack fill in afterwards.
FILLED_IN_LATER: dict[str, Any] = {
    "verdict": "",
    "diagnosis": {},
    "warnings": (),
    "attacks": (),
    "keys": (),
}


@dataclass(frozen=True, repr=False)
class Failure(Record):
    """A point of a sweep that has no result."""

    design: Design
    error: str


@dataclass(frozen=True)
class Prediction:
    """The ideal-wire theoretical rates of one scheme and detector. None where no formula exists."""

    scheme: str
    detector: str
    paper_ber: float | None
    exact_ber: float | None
    exact_discarded: float | None
    exact_mismatch: float | None = None
    paper_mismatch: float | None = None


R = TypeVar("R", Prediction, Row)


def leading_row(rows: Sequence[R]) -> R:
    """The row to quote: the first scheme, with the detector that is best on an ideal wire.

    Where there is no ideal theory, as with a user's generator, the measured BER decides.
    """

    def rank(row: R) -> tuple[float, float]:
        measured = best_measurement(row)[0] if isinstance(row, Row) else None
        return 1 if row.exact_ber is None else row.exact_ber, 1 if measured is None else measured

    return min((row for row in rows if row.scheme == rows[0].scheme), key=rank)


def is_best_sampled(row: Row) -> bool:
    """Whether importance sampling measured a row's BER more precisely than plain counting did.

    The more precise interval has the smaller ratio of its upper to its lower bound.
    """
    if row.rare_ber is None or not row.rare_ber_low or not row.rare_ber_high:
        return False
    return (row.ber_high or 1) * row.rare_ber_low > (row.ber_low or 0) * row.rare_ber_high


def best_measurement(row: Row) -> tuple[float | None, float | None, float | None]:
    """A row's (BER, low, high), by counting or by importance sampling, whichever is tighter."""
    if is_best_sampled(row):
        return row.rare_ber, row.rare_ber_low, row.rare_ber_high
    return row.ber, row.ber_low, row.ber_high
