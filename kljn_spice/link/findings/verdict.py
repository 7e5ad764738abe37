"""The verdict: whether a simulation agrees with ideal theory, and with its own prediction."""

from collections.abc import Sequence
from dataclasses import dataclass

from kljn_spice.link.findings.comparison import FEWEST_PERIODS
from kljn_spice.link.findings.finding import Finding, found
from kljn_spice.link.report.numbers import exact, percent
from kljn_spice.link.results.result import Result, Row, best_measurement, leading_row
from kljn_spice.link.scoring.tally import row_name

_NOTABLE_FACTOR, _LARGE_FACTOR, _NOTABLE_DISCARDS = 1.1, 3.0, 0.005
_SOURCES = {"ngspice": "The transient", "linear": "The simulation", "capture": "The capture"}
# For each row, what missed. None where it could not be compared.
Missed = Sequence[list[str] | None]
# The rows that missed, each with what it missed in.
Misses = tuple[tuple[Row, list[str]], ...]


def against_ideal(rows: Sequence[Row], missed: Missed, periods: int) -> tuple[bool | None, Finding]:
    """Whether the rows agree with ideal theory, and the finding that says so."""
    if misses := _misses(rows, missed):
        return False, OffIdeal(misses)
    if periods < FEWEST_PERIODS:
        return None, TooFewPeriods()
    if unknown := tuple(row for row, what in zip(rows, missed, strict=True) if what is None):
        return None, NotCompared(unknown)
    row = leading_row(rows)
    if row.exact_ber and (row.predicted_ber or 0) > _LARGE_FACTOR * row.exact_ber:
        return True, TooShortToTell()
    has_bounds = any(row.errors == 0 and row.rare_ber is None for row in rows)
    return True, AgreesWithIdeal(has_bounds, is_counted=row.errors is not None)


def against_circuit(
    rows: Sequence[Row], missed: Missed, source: str, *, levels_differ: bool
) -> tuple[bool | None, tuple[Finding, ...]]:
    """Whether the rows agree with the settled prediction, and the findings that say so."""
    misses = _misses(rows, missed)
    if misses or levels_differ:
        return False, (OffPrediction(source, misses, levels_differ),)
    if rare := tuple(
        (row, ["rare errors"]) for row in rows if row.rare_agrees_with_circuit is False
    ):
        return None if None in missed else True, (OffPrediction(source, rare, in_levels=False),)
    if all(row.predicted_discarded is None for row in rows):
        return None, (NoPrediction(),)
    if None in missed:
        return None, ()
    # The verdict allows more than the printed intervals do, as it compares many at once.
    unlucky = tuple(filter(_misses_prediction, rows))
    return True, found(MatchesPrediction(source), MissedByChance(unlucky) if unlucky else None)


def why_not_compared(result: Result) -> Finding:
    """Why a result neither agrees nor disagrees with its settled prediction."""
    if not result.results:
        return NothingCounted()
    if all(row.predicted_discarded is None for row in result.results):
        return NoPrediction()
    return TooLittleMeasured(tuple(r for r in result.results if r.agrees_with_circuit is None))


def cost_of_parasitics(rows: Sequence[Row]) -> Finding | None:
    """What the parasitics do to the leading row, if that is known and worth a word."""
    row = leading_row(rows)
    ideal, real = row.exact_ber, row.predicted_ber
    in_ber = bool(ideal and real and not 1 / _NOTABLE_FACTOR < real / ideal < _NOTABLE_FACTOR)
    ideal, real = row.exact_discarded, row.predicted_discarded
    in_discards = ideal is not None and real is not None and abs(real - ideal) > _NOTABLE_DISCARDS
    return CostOfParasitics(row, in_ber, in_discards) if in_ber or in_discards else None


def _misses_prediction(row: Row) -> bool:
    _, low, high = best_measurement(row)
    return row.predicted_ber is not None and not (low or 0) <= row.predicted_ber <= (high or 1)


def _misses(rows: Sequence[Row], missed: Missed) -> Misses:
    return tuple((row, what) for row, what in zip(rows, missed, strict=True) if what)


def _name(row: Row) -> str:
    return row_name(row.scheme, row.detector)


def _listed(misses: Misses) -> list[str]:
    return [f"{_name(row)} ({' and '.join(what)})" for row, what in misses]


@dataclass(frozen=True)
class OffIdeal(Finding):
    misses: Misses

    def words(self) -> str:
        return f"The circuit does not agree with ideal theory: {', '.join(_listed(self.misses))}."


class TooFewPeriods(Finding):
    def words(self) -> str:
        return f"A comparison with ideal theory needs at least {FEWEST_PERIODS} periods."


@dataclass(frozen=True)
class NotCompared(Finding):
    rows: tuple[Row, ...]

    def words(self) -> str:
        names = ", ".join(map(_name, self.rows))
        has_theory = all(row.exact_ber is not None for row in self.rows)
        reason = ", whose counts say too little" if has_theory else ""
        return f"The circuit could not be compared with ideal theory: {names}{reason}."


class TooShortToTell(Finding):
    reassures = True

    def words(self) -> str:
        return "The counts are too few to tell the circuit from an ideal wire."


@dataclass(frozen=True)
class AgreesWithIdeal(Finding):
    reassures = True
    has_bounds: bool
    is_counted: bool

    def words(self) -> str:
        subject = "As counted, the" if self.is_counted else "The"
        text = f"{subject} circuit agrees with ideal theory within sampling error"
        if self.has_bounds:
            text += ", though a row with no errors only bounds its BER"
        return f"{text}."


@dataclass(frozen=True)
class CostOfParasitics(Finding):
    row: Row
    in_ber: bool
    in_discards: bool

    def words(self) -> str:
        row, changes = self.row, []
        if self.in_ber:
            changes.append(f"BER from {exact(row.exact_ber, 2)} to {exact(row.predicted_ber, 2)}")
        if self.in_discards:
            ideal, real = percent(row.exact_discarded), percent(row.predicted_discarded)
            changes.append(f"discards from {ideal} to {real}")
        return f"The parasitics take {_name(row)}'s {' and its '.join(changes)}."


@dataclass(frozen=True)
class OffPrediction(Finding):
    source: str
    misses: Misses
    in_levels: bool

    def words(self) -> str:
        listed = _listed(self.misses)
        if self.in_levels:
            listed.insert(0, "the levels")
        return f"{_SOURCES[self.source]} differs from the settled prediction: {', '.join(listed)}."


class NoPrediction(Finding):
    def words(self) -> str:
        return (
            "There is no settled prediction, because the circuit or its converters are not linear."
        )


class NothingCounted(Finding):
    def words(self) -> str:
        return "No errors were counted, so there is nothing to compare with the prediction."


@dataclass(frozen=True)
class TooLittleMeasured(Finding):
    rows: tuple[Row, ...]

    def words(self) -> str:
        names = ", ".join(map(_name, self.rows))
        return f"Too little was measured to compare {names} with the prediction. Raise --bits."


class NoTheory(Finding):
    def words(self) -> str:
        return (
            "Theory and the prediction take the noise as Gaussian, so your generator has neither."
        )


@dataclass(frozen=True)
class MatchesPrediction(Finding):
    reassures = True
    source: str

    def words(self) -> str:
        return f"{_SOURCES[self.source]} matches the settled prediction."


@dataclass(frozen=True)
class MissedByChance(Finding):
    rows: tuple[Row, ...]

    def words(self) -> str:
        return (
            f"The 95% interval of {' and of '.join(map(_name, self.rows))} misses the predicted "
            "BER, as 1 in 20 does by chance."
        )
