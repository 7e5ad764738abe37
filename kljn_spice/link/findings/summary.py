"""From a design's total tally to the draft of its `Result`."""

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any

from kljn_spice.link.analytic.predictions import ideal_predictions
from kljn_spice.link.analytic.settled_outcomes import trusted_rates
from kljn_spice.link.analytic.step_bias import step_biases
from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.findings.advice import next_step
from kljn_spice.link.findings.circuit_checks import CircuitChecks
from kljn_spice.link.findings.comparison import disagreements, exactly, levels_differ, roughly
from kljn_spice.link.findings.design_warnings import design_warnings
from kljn_spice.link.findings.diagnosis import (
    fewer_samples,
    misplaced_thresholds,
    shifted_levels,
    stray_periods,
)
from kljn_spice.link.findings.finding import Draft, found
from kljn_spice.link.findings.follow_up import FollowUp, with_follow_up
from kljn_spice.link.findings.run_warnings import run_warnings, unsettled_states
from kljn_spice.link.findings.verdict import (
    Missed,
    NoTheory,
    against_circuit,
    against_ideal,
    cost_of_parasitics,
)
from kljn_spice.link.results.result import Levels, Prediction, Result, Row
from kljn_spice.link.scoring.bit_errors import MeasuredRates, measured_rates
from kljn_spice.link.scoring.counting import with_interval
from kljn_spice.link.scoring.levels import measured_levels
from kljn_spice.link.scoring.scorer import Scorer
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.link.signals.arrays import Floats
from kljn_spice.link.signals.instrument import ideal_levels
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.spice.process import ngspice_version
from kljn_spice.version import __version__


def summarise(
    scorer: Scorer,
    total: Tally,
    settings: Settings,
    checks: CircuitChecks,
    second: FollowUp | None = None,
) -> Draft:
    """A design's figures beside theory's, with what was found in comparing them."""
    assert total.levels is not None
    design, response = scorer.design, checks.response
    is_gaussian = settings.generator is None
    rows, off_ideal, off_circuit = _compared_rows(scorer, total, checks, is_gaussian)
    second = second or FollowUp()
    rows = tuple(with_follow_up(row, design, response, second) for row in rows)
    levels, level_errors = measured_levels(design, total.levels)
    ideal, predicted = ideal_levels(design), levels_of(scorer.predicted)

    agreed, on_ideal = against_ideal(rows, off_ideal, total.periods)
    strays = None
    if models_of(design) and checks.stepping and is_gaussian:
        strays = stray_periods(design, response, total.levels)
    differ = bool(strays) or levels_differ(levels, level_errors, predicted, total.levels.periods)
    source = _source(settings, checks)
    settled, on_circuit = against_circuit(rows, off_circuit, source, levels_differ=differ)

    verdict = found(on_ideal, cost_of_parasitics(rows), *on_circuit, second.finding)
    causes = found(misplaced_thresholds(design, scorer.predicted))
    if not is_gaussian:
        agreed, settled, verdict, causes = None, None, (NoTheory(),), ()
    if agreed is False:
        shifted = shifted_levels(design, response, (levels, level_errors), ideal, predicted)
        causes += found(shifted, fewer_samples(design, response))
    # The linear engine, importance sampling and Eve's tests rest on a settled circuit.
    assumes_settled = not checks.has_edges or settings.is_biased or settings.is_attack
    transient = checks.long_transient() if False in (agreed, settled) or assumes_settled else None
    if checks.has_edges:
        causes += found(transient)

    result = Result(
        design=design,
        settings=settings.to_dict(),
        engine=describe_engine_used(design, settings, checks)
        | {
            "rare_periods": second.tally.periods if second.tally else 0,
            "misses_transient": bool(transient) and not checks.has_edges,
        },
        seed=settings.seed,
        bits=total.periods,
        stopped="bits" if total.periods == settings.bits else "max_errors",
        levels=_by_name(design, levels),
        level_errors=_by_name(design, level_errors),
        predicted_levels=_by_name(design, predicted),
        ideal_levels=_by_name(design, ideal),
        results=_with_own_rows(scorer, total, rows),
        agrees=agreed,
        verdict="",
        diagnosis={},
        suggested_guard=checks.sufficient_guard() if transient else None,
        warnings=(),
        attacks=(),
        keys=(),
        parts=checks.parts,
        agrees_with_circuit=settled,
        predicted_line_levels=_by_name(design, levels_of(response.on_line.moments)),
    )
    return Draft(
        result,
        verdict=verdict,
        causes=causes,
        warnings=found(
            strays,
            *design_warnings(design),
            *run_warnings(settings, checks, rows, transient),
            *unsettled_states(scorer, total),
        ),
        next_step=next_step(result, causes, checks),
    )


def _source(settings: Settings, checks: CircuitChecks) -> str:
    return "capture" if checks.is_capture else settings.engine


def describe_engine_used(
    design: Design, settings: Settings, checks: CircuitChecks
) -> dict[str, Any]:
    return {
        "name": _source(settings, checks),
        "oversample": checks.stepping.oversample if checks.stepping else None,
        "prewarp": checks.stepping.prewarp if checks.stepping else None,
        "step_error": checks.step_error,
        "rare": settings.is_biased,
        "sections": design.board.sections,
        "version": __version__,
        "ngspice_version": ngspice_version(),
    }


def _compared_rows(
    scorer: Scorer, total: Tally, checks: CircuitChecks, is_gaussian: bool
) -> tuple[tuple[Row, ...], Missed, Missed]:
    """The rows, and for each what misses ideal theory and what misses the settled prediction."""
    design = scorer.design
    ideals = ideal_predictions(scorer.design, scorer.parties)
    predictions = {}
    if not is_gaussian:
        ideals = tuple(Prediction(row.scheme, row.detector, None, None, None) for row in ideals)
    elif not checks.nonlinearity:
        predictions = trusted_rates(design, checks.response, scorer.parties)
    step_error = checks.step_error or 0.0
    biases = {}
    if predictions and (stepping := checks.stepping):
        biases = step_biases(design, checks.response, stepping.oversample, stepping.prewarp)
    rows, off_ideal, off_circuit = [], [], []
    for ideal in ideals:
        measured = measured_rates(design, total, ideal.scheme, ideal.detector)
        rates = predictions.get((ideal.scheme, ideal.detector))
        ber, discarded = (rates.ber, rates.discarded) if rates else (None, None)
        compare = partial(disagreements, measured, rows=len(ideals), periods=total.periods)
        off_ideal.append(compare(exactly(ideal.exact_ber), exactly(ideal.exact_discarded)))
        off_circuit.append(
            compare(*(roughly(x, design.samples, step_error) for x in (ber, discarded)))
        )
        agrees, settled = (None if x is None else not x for x in (off_ideal[-1], off_circuit[-1]))
        row = _row(design, measured, ideal, agrees)
        rows.append(
            replace(
                row,
                predicted_ber=ber,
                predicted_discarded=discarded,
                predicted_mismatch=rates.mismatch if rates else None,
                agrees_with_circuit=settled,
                step_bias=biases.get((ideal.scheme, ideal.detector)),
            )
        )
    return tuple(rows), off_ideal, off_circuit


def _with_own_rows(scorer: Scorer, total: Tally, rows: tuple[Row, ...]) -> tuple[Row, ...]:
    """The rows, with those of the user's own detectors added.

    There is no theory for the user's own detectors, so they take no part in the verdict.
    """
    design, joined = scorer.design, list(rows)
    for scheme, function in itertools.product(design.scheme, scorer.own_detectors):
        measured = measured_rates(design, total, scheme, function.name)
        joined.append(
            _row(design, measured, Prediction(scheme, function.name, None, None, None), None)
        )
    return tuple(sorted(joined, key=lambda row: design.scheme.index(row.scheme)))


def _row(design: Design, measured: MeasuredRates, ideal: Prediction, agrees: bool | None) -> Row:
    counted, discarded = measured.decisions is not None, measured.discarded.value
    return Row(
        **vars(ideal),
        **with_interval("ber", measured.ber),
        **with_interval("discarded", measured.discarded),
        **with_interval("key_ber", measured.key_ber),
        **with_interval("mismatch", measured.mismatch),
        errors=int(measured.errors) if counted else None,
        decisions=measured.decisions,
        effective_samples=None if counted else measured.errors,
        key_rate=None if discarded is None else (1 - discarded) / design.clock_period,
        agrees=agrees,
    )


def _by_name(design: Design, levels: Floats) -> Levels:
    return {
        pair_name(design, a, b): {
            probe: None if math.isnan(value) else value
            for probe, value in zip(PROBES, levels[a, b].tolist(), strict=True)
        }
        for a in range(len(levels))
        for b in range(len(levels))
    }
