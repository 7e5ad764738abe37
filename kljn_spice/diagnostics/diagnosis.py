"""Collects a run's findings: its verdict, why it differs from theory, warnings and next step."""

from kljn_spice.diagnostics.advice import board_step, next_step
from kljn_spice.diagnostics.board_faults import NOTABLE_PEAK, RARE_PEAK, clipping, may_clip
from kljn_spice.diagnostics.causes import (
    fewer_samples,
    misplaced_thresholds,
    outlier_periods,
    shifted_levels,
)
from kljn_spice.diagnostics.circuit_warnings import (
    circuit_warnings,
    long_transient,
    prediction_warnings,
)
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import Draft, Finding, drop_none
from kljn_spice.diagnostics.run_warnings import run_warnings
from kljn_spice.diagnostics.verdict import prediction_verdict, verdict
from kljn_spice.link.results.result import Result
from kljn_spice.link.run import Run
from kljn_spice.link.simulate.checks import CircuitChecks


def diagnose(run: Run) -> Draft:
    """Work out a run's verdict, the causes of any departure from theory, warnings and next step.

    The returned `Draft` holds these findings with the result, so that later analyses can add more.
    """
    design, checks = run.result.design, run.checks
    transient = long_transient(checks) if run.long_transient else None
    causes: tuple[Finding, ...] = ()
    if not run.settings.generator:
        causes += drop_none(misplaced_thresholds(design, checks.response))
    if run.result.agrees is False:
        causes += drop_none(shifted_levels(run), fewer_samples(design, checks.response))
    if checks.has_edges:
        causes += drop_none(transient)
    warnings = drop_none(
        outlier_periods(run.outliers),
        *design_warnings(design),
        *circuit_warnings(checks),
        *(() if checks.is_capture else _clipping(run.result, checks)),
        *run_warnings(run, transient),
    )
    step = board_step(run.result, warnings) or next_step(run.result, causes, checks)
    return Draft(run.result, verdict(run), causes, warnings, step)


def diagnose_prediction(result: Result, checks: CircuitChecks) -> Draft:
    """An AC prediction's result with its findings, for a run that simulates no transient."""
    design = result.design
    causes = drop_none(misplaced_thresholds(design, checks.response))
    warnings = (*design_warnings(design), *prediction_warnings(checks), *_clipping(result, checks))
    step = Finding("check_prediction", "without --engine ac, ngspice's transient checks this.")
    step = board_step(result, warnings) or step
    return Draft(result, prediction_verdict(result), causes, warnings, step)


def _clipping(result: Result, checks: CircuitChecks) -> tuple[Finding, ...]:
    """Warnings about nets of a party model that clip.

    Finding them takes extra transients, which run only if the result departs from the AC
    prediction, or if the model's gains suggest peaks beyond its supplies.
    """
    if False in (result.prediction_holds, result.agrees_with_circuit):
        return tuple(clipping(checks.circuit, RARE_PEAK))
    return tuple(clipping(checks.circuit, NOTABLE_PEAK)) if may_clip(checks.circuit) else ()
