"""Scores captured periods with the same code that scores simulated periods."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.bench.analysis.attacks import captured_waveforms, eavesdrop
from kljn_spice.bench.analysis.secrecy import capture_leakage
from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.faults.inspection import Inspection
from kljn_spice.diagnostics.circuit_warnings import circuit_warnings
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.diagnosis import diagnose
from kljn_spice.diagnostics.finding import Draft, Finding
from kljn_spice.link.design.design import simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.results.result import FILLED_IN_LATER, Levels, Result
from kljn_spice.link.run import compare_with_theory, score_waveforms
from kljn_spice.link.signals.instrument import ideal_levels
from kljn_spice.link.signals.random_streams import ChunkStreams
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import PROBES, Batch, Recording
from kljn_spice.link.simulate.checks import CircuitChecks, engine_record
from kljn_spice.link.simulate.prediction_check import check_prediction
from kljn_spice.link.simulate.rare.rare_pass import RarePass
from kljn_spice.link.statistics.period_table import decision_columns, level_names
from kljn_spice.link.statistics.scorer import Scorer
from kljn_spice.link.statistics.tally import Tally
from kljn_spice.secrecy.leakage import with_leakage
from kljn_spice.values.arrays import Floats


def scored_result(
    scorer: Scorer, response: Response, found: Inspection, settings: Settings
) -> tuple[Draft, dict[str, NDArray[Any]]]:
    """Counts the bit errors and runs Eve's attacks, for a capture whose resistors are known.

    Returns the result with its findings not yet turned into text, and a table of each period's
    resistors and decisions, keyed by column name.
    """
    design, periods, resistors = scorer.design, found.periods, found.resistors
    total = Tally()
    for number, chunk in enumerate(periods.chunks()):
        waveforms = captured_waveforms(scorer, periods, chunk, resistors)
        recording = Recording(resistors[chunk], None, iter([Batch(waveforms, waveforms)]))
        total += score_waveforms([scorer], recording, ChunkStreams(0, number), with_log=True)[0]
    log, total = total.log, replace(total, log=None)
    assert log is not None
    attack = eavesdrop(scorer, found, settings)
    settings = replace(settings, bits=len(resistors), attack=attack.attacks)
    checks = CircuitChecks(simulated_circuit(design), response, None)
    prediction = check_prediction(design, response, is_quick=True)
    if prediction.follows:
        # The prediction was validated only for the design. The hardware's noise is not known.
        prediction = replace(prediction, follows=None)
    draft = diagnose(compare_with_theory(scorer, total, settings, checks, prediction, RarePass()))
    if attack.leaks:
        draft = with_leakage(draft, capture_leakage(found, attack, settings, total), attack.eve)
    result = replace(
        draft.result,
        settings={"bits": draft.result.bits, "attack": list(attack.attacks)},
        levels=_only(draft.result.levels, periods),
        level_errors=_only(draft.result.level_errors, periods),
    )
    draft = replace(
        draft, result=result, warnings=(*draft.warnings, *attack.warnings, *found.wiring)
    )
    return draft, decision_columns(design, log, scorer.parties)


def _only(levels: Levels, periods: CapturedPeriods) -> Levels:
    return {
        pair: {probe: value if probe in periods.traces else None for probe, value in row.items()}
        for pair, row in levels.items()
    }


def unsequenced_result(
    scorer: Scorer, response: Response, periods: CapturedPeriods, squares: Floats
) -> tuple[Draft, dict[str, NDArray[Any]]]:
    """Measures only the levels, for a capture in which the connected resistors are not known.

    Returns the result with its findings, and a one-column table that names each period's likeliest
    level. Assigning the periods in this way biases overlapping levels slightly apart.
    """
    design, present = scorer.design, periods.present
    predicted = levels_of(scorer.predicted)
    ideal = ideal_levels(design)
    own = predicted[..., present].reshape(-1, len(present))
    costs = squares[:, present] @ (1 / own.T) + np.log(own).sum(axis=1)
    names = level_names(design)
    likeliest = names.ravel()[costs.argmin(axis=1)]

    def by_level(values: Callable[[str], Floats | None]) -> Levels:
        found = {name: values(name) for name in dict.fromkeys(names.ravel().tolist())}
        return {
            name: dict(
                zip(PROBES, [None] * len(PROBES) if row is None else row.tolist(), strict=True)
            )
            for name, row in found.items()
        }

    def measured(name: str, figure: Callable[[Floats], Floats]) -> Floats | None:
        rows = squares[likeliest == name]
        return figure(rows) if len(rows) > 1 else None

    checks = CircuitChecks(simulated_circuit(design), response, None)
    errors = by_level(partial(measured, figure=lambda x: x.std(axis=0, ddof=1) / math.sqrt(len(x))))
    result = Result(
        design=design,
        settings={"bits": len(squares), "attack": []},
        engine=engine_record(Settings(), checks),
        seed=0,
        bits=len(squares),
        stopped="bits",
        levels=_only(by_level(partial(measured, figure=lambda x: x.mean(axis=0))), periods),
        level_errors=_only(errors, periods),
        predicted_levels=by_level(lambda name: predicted[names == name].mean(axis=0)),
        ideal_levels=by_level(lambda name: ideal[names == name].mean(axis=0)),
        results=(),
        agrees=None,
        suggested_guard=None,
        parts=checks.parts,
        **FILLED_IN_LATER,
    )
    warnings = (*design_warnings(design), *circuit_warnings(checks))
    message = "A BER needs to know what each party connected. Give that with --sequence."
    verdict = (Finding("needs_sequence", message),)
    return Draft(result, verdict, warnings=warnings), {"level": likeliest}
