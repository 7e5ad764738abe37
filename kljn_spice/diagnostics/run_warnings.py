"""Warnings about a run's method: its engine, solver step and importance-sampling weights."""

import itertools
from collections.abc import Iterator

from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.results.result import RareReason, Row, best_measurement
from kljn_spice.link.run import Run
from kljn_spice.link.simulate.timestep.step_size import PROMISED_ERROR
from kljn_spice.link.statistics.bit_errors import measured_rates
from kljn_spice.link.statistics.comparison import is_too_short_to_mix
from kljn_spice.link.statistics.scorer import Scorer
from kljn_spice.link.statistics.tally import Tally, row_name
from kljn_spice.link.statistics.weighting import FEWEST_EFFECTIVE
from kljn_spice.values.formatting import by_fraction
from kljn_spice.values.units import SECOND, format_quantity


def run_warnings(run: Run, transient: Finding | None) -> Iterator[Finding]:
    """Warnings that a run's engine, solver step or sampling may make its results unreliable.

    `transient` is the finding, if any, that the switching transient outlasts the guard.
    """
    settings, rows = run.settings, [each.row for each in run.compared]
    if transient and not run.checks.has_edges:
        message = f"The linear engine leaves out what follows. {transient.message}"
        yield Finding("transient_left_out", message)
    has_nonlinear_parts = models_of(run.result.design) or run.result.design.has_dac
    is_unexplained = run.prediction.by_peaks or not transient
    if drift := run.prediction.drift:
        yield Finding(
            "drift",
            f"A model drifts under its signal, as a part does that heats itself. A level can move "
            f"by {by_fraction(drift.change)}, with a time constant of "
            f"{format_quantity(drift.time_constant, SECOND, 2)}. Each transient starts afresh, and "
            "does not follow that.",
        )
    elif run.prediction.follows is False and has_nonlinear_parts and is_unexplained:
        yield _not_linear(run)
    if settings.is_biased and settings.custom("detector"):
        yield Finding(
            "custom_errors_missed",
            "--rare aims the noise at the errors of the built-in detectors. Errors of your own "
            "that come about in another way may be missed, so its BER can be too low.",
        )
    yield from _coarse_step(run.checks.step_error or 0, rows)
    for row in rows:
        if row.rare_reason == RareReason.FEW_SAMPLES and row.effective_samples is not None:
            yield Finding(
                "degenerate_weights",
                f"No BER for {row.scheme}/{row.detector}: the weights are degenerate, with "
                f"{int(row.effective_samples)} effective samples of the {FEWEST_EFFECTIVE} needed. "
                "Raise --bits.",
            )
    if not run.total.outcomes:
        yield from _slow_mixing(run.scorer, run.total)


def _not_linear(run: Run) -> Finding:
    cause = (
        "is not linear at this signal level, has a source of its own, or remembers earlier "
        "periods, as a coupling capacitor can"
    )
    if run.prediction.by_peaks:
        cause = "is not linear at the noise's rare peaks, which may then cause errors"
    affected = "the predicted levels, calibrated thresholds and Eve's tests"
    if not run.checks.has_edges:
        affected = "all results of the linear engine. Use --engine ngspice"
    return Finding("not_linear", f"The circuit {cause}. That affects {affected}.")


def _coarse_step(level_error: float, rows: list[Row]) -> Iterator[Finding]:
    if level_error > PROMISED_ERROR:
        by = by_fraction(level_error)
        message = f"The solver's step can falsify a level by {by}. Raise --oversample."
        yield Finding("coarse_step", message)
    if biased := list(filter(_shows_bias, rows)):
        row = max(biased, key=lambda row: abs(row.step_bias or 0))
        yield Finding(
            "biased_by_step",
            f"The solver's step is predicted to move {row.scheme}/{row.detector}'s BER by "
            f"{row.step_bias:+.1%}, which its interval does not allow for. Raise --oversample.",
        )


def _shows_bias(row: Row) -> bool:
    """Whether the BER error due to the solver's time step exceeds 1/4 of the BER's 95% interval."""
    ber, low, high = best_measurement(row)
    if not ber or low is None or high is None:
        return False
    return abs(row.step_bias or 0) * ber > (high - low) / 4


def _slow_mixing(scorer: Scorer, total: Tally) -> Iterator[Finding]:
    """A warning for each scheme and detector for which the run is too short to give the BER.

    The parties' flip states form a Markov chain, and the run must span several of its mixing times.
    """
    for scheme, detector in itertools.product(counted_schemes(scorer.design), scorer.detectors):
        measured = measured_rates(scorer.design, total, scheme, detector)
        if is_too_short_to_mix(measured, total.periods):
            row = row_name(scheme, detector)
            yield Finding(
                "slow_mixing",
                f"The counts say little about {row}'s long-run BER. Only "
                f"{int(total.resets[row].min())} of {total.periods:,} periods were read in a way "
                "that brings unequal states together. Go by importance sampling, or by a "
                "prediction that holds.",
            )
