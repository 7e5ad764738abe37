"""Makes the solver's step fine enough for the precision that a run will reach.

The step's bias of each BER is held to a quarter of the half-width that its interval is expected to
have. The step is refined in large stages, so that a longer run can mostly add to a shorter one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from kljn_spice.link.analytic.markov_chain import Rates
from kljn_spice.link.analytic.settled_outcomes import trusted_rates
from kljn_spice.link.analytic.step_bias import largest_bias, step_biases
from kljn_spice.link.circuit.timing import Stepping
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.engines.step_size import step_error
from kljn_spice.link.engines.transient import TransientEngine
from kljn_spice.link.protocol.detectors import BOTH, FLAGGING_DETECTORS
from kljn_spice.link.signals.response import Response

_SHARE_OF_INTERVAL = 0.25
# Each stage holds the levels so many times closer than usual, with about twice the last one's
# steps.
_FINENESS = (1, 4, 16, 64)
# These err towards a narrow interval. Both parties tend to misread together, and importance
# sampling takes at least so many periods for an effective sample, or so many where there are flags.
_DISPERSION, _PERIODS_PER_SAMPLE, _PERIODS_WITH_FLAGS = 2, 8, 32


def plan_transient(
    designs: Sequence[Design], response: Response, settings: Settings
) -> TransientEngine:
    """The transient engine for designs that share a circuit."""
    circuit = simulated_circuit(designs[0])
    for fineness in _FINENESS:
        engine = TransientEngine.plan(
            circuit,
            response,
            for_eve=settings.is_attack,
            rare=settings.is_biased,
            fineness=fineness,
        )
        is_settled = circuit.oversample or not circuit.board.has_memory
        if is_settled or all(_suits(d, response, settings, engine.stepping) for d in designs):
            break
    return replace(engine, generator=settings.generator)


def _suits(design: Design, response: Response, settings: Settings, stepping: Stepping) -> bool:
    predicted = trusted_rates(design, response, BOTH)
    level_error = step_error(response, stepping.oversample, stepping.prewarp)
    for row, events in _expected_events(predicted, settings).items():
        allowed = _SHARE_OF_INTERVAL * 1.96 / math.sqrt(events)
        if largest_bias(predicted[row].ber or 0, design.samples, level_error) > allowed:
            biases = step_biases(design, response, stepping.oversample, stepping.prewarp)
            if abs(biases.get(row, 0)) > allowed:
                return False
    return True


def _expected_events(
    predicted: dict[tuple[str, str], Rates], settings: Settings
) -> dict[tuple[str, str], float]:
    """The number of independent errors that each row's measurement will be worth."""
    per_period = {
        row: 2 * rates.read * rates.ber / _DISPERSION
        for row, rates in predicted.items()
        if rates.ber and rates.read * rates.ber > 1e-280
    }
    if settings.is_biased:
        for row, events in per_period.items():
            has_flags = row[1] in FLAGGING_DETECTORS
            per_period[row] = max(
                events, 1 / (_PERIODS_WITH_FLAGS if has_flags else _PERIODS_PER_SAMPLE)
            )
    periods: float = settings.bits
    if settings.max_errors and per_period:
        periods = min(periods, settings.max_errors / min(per_period.values()))
    return {row: periods * events for row, events in per_period.items()}
