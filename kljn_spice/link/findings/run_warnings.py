"""What is worth saying about the way that a run was made: its engine, its step and its weights."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from kljn_spice.link.design.settings import Settings
from kljn_spice.link.engines.step_size import PROMISED_ERROR
from kljn_spice.link.findings.circuit_checks import CircuitChecks
from kljn_spice.link.findings.comparison import is_unsettled
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.report.numbers import by_share
from kljn_spice.link.results.result import Row, best_measurement
from kljn_spice.link.scoring.bit_errors import measured_rates
from kljn_spice.link.scoring.scorer import Scorer
from kljn_spice.link.scoring.tally import Tally, row_name
from kljn_spice.link.scoring.weighting import FEWEST_EFFECTIVE


def run_warnings(
    settings: Settings, checks: CircuitChecks, rows: tuple[Row, ...], transient: Finding | None
) -> tuple[Finding, ...]:
    """The warnings of a run. `transient` is what was found to outlast the guard."""
    warnings = list(checks.warnings())
    if transient and not checks.has_edges:
        warnings.append(TransientLeftOut(transient))
    elif transient and settings.is_biased:
        warnings.append(DependentPeriods(transient))
    if settings.is_biased and settings.own("detector"):
        warnings.append(OwnErrorsMissed())
    if (error := checks.step_error or 0) > PROMISED_ERROR:
        warnings.append(CoarseStep(error))
    if biased := [row for row in rows if _shows_bias(row)]:
        warnings.append(BiasedByStep(max(biased, key=lambda row: abs(row.step_bias or 0))))
    for row in rows:
        if row.ber is None and row.effective_samples is not None:
            warnings.append(DegenerateWeights(row))
    return tuple(warnings)


def _shows_bias(row: Row) -> bool:
    """Whether the step's bias is over half of the interval's reach."""
    ber, low, high = best_measurement(row)
    if not ber or low is None or high is None:
        return False
    return abs(row.step_bias or 0) * ber > (high - low) / 4


def unsettled_states(scorer: Scorer, total: Tally) -> Iterator[Finding]:
    """A finding for each row whose states hardly ever forgot their past."""
    if total.outcomes:
        return
    for row in itertools.product(scorer.design.scheme, scorer.detectors):
        measured = measured_rates(scorer.design, total, *row)
        if measured.settling and is_unsettled(measured, total.periods):
            yield UnsettledStates(row_name(*row), int(total.resets[row[1]].min()), total.periods)


@dataclass(frozen=True)
class UnsettledStates(Finding):
    name: str
    resets: int
    periods: int

    def words(self) -> str:
        return (
            f"The counts say little about {self.name}'s long-run BER. Only a period that is read "
            f"as mixed brings unequal states together, and {self.resets} of {self.periods:,} were. "
            "Go by the predicted BER, or by importance sampling."
        )


@dataclass(frozen=True)
class BiasedByStep(Finding):
    row: Row

    def words(self) -> str:
        return (
            f"The solver's step is predicted to move {self.row.scheme}/{self.row.detector}'s BER "
            f"by {self.row.step_bias:+.1%}, which its interval does not allow for. Raise "
            "--oversample."
        )


@dataclass(frozen=True)
class TransientLeftOut(Finding):
    transient: Finding

    def words(self) -> str:
        return f"The linear engine leaves out what follows. {self.transient.words()}"


@dataclass(frozen=True)
class DependentPeriods(Finding):
    transient: Finding

    def words(self) -> str:
        return f"--rare takes periods as independent, but they are not. {self.transient.words()}"


class OwnErrorsMissed(Finding):
    def words(self) -> str:
        return (
            "--rare aims the noise at the errors of the built-in detectors. Errors of your own "
            "that come about in another way may be missed, so its BER can be too low."
        )


@dataclass(frozen=True)
class CoarseStep(Finding):
    error: float

    def words(self) -> str:
        return (
            f"The solver's step can falsify a level by {by_share(self.error)}. Raise --oversample."
        )


@dataclass(frozen=True)
class DegenerateWeights(Finding):
    row: Row

    def words(self) -> str:
        return (
            f"No BER for {self.row.scheme}/{self.row.detector}: the weights are degenerate, with "
            f"{self.row.effective_samples:.0f} effective samples of the {FEWEST_EFFECTIVE} needed. "
            "Raise --bits."
        )
