"""What is worth saying about the way that a run was made: its engine, its step and its weights."""

from dataclasses import dataclass

from kljn_spice.link.design.settings import Settings
from kljn_spice.link.engines.step_size import PROMISED_ERROR
from kljn_spice.link.findings.circuit_checks import CircuitChecks
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.results.result import Row
from kljn_spice.link.scoring.bit_errors import FEWEST_EFFECTIVE


def run_warnings(
    settings: Settings, checks: CircuitChecks, rows: tuple[Row, ...], transient: Finding | None
) -> tuple[Finding, ...]:
    """The warnings of a run. `transient` is what was found to outlast the guard."""
    warnings = list(checks.warnings())
    if transient and not checks.has_edges:
        warnings.append(TransientLeftOut(transient))
    elif transient and settings.rare:
        warnings.append(DependentPeriods(transient))
    if settings.rare and settings.own("detector"):
        warnings.append(OwnErrorsMissed())
    if (error := checks.step_error or 0) > PROMISED_ERROR:
        warnings.append(CoarseStep(error))
    for row in rows:
        if row.ber is None and row.effective_samples is not None:
            warnings.append(DegenerateWeights(row))
    return tuple(warnings)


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
        return f"The solver's step can falsify a level by {self.error:.1%}. Raise --oversample."


@dataclass(frozen=True)
class DegenerateWeights(Finding):
    row: Row

    def words(self) -> str:
        return (
            f"No BER for {self.row.scheme}/{self.row.detector}: the weights are degenerate, with "
            f"{self.row.effective_samples:.0f} effective samples of the {FEWEST_EFFECTIVE} needed. "
            "Raise --bits."
        )
