"""Predicts a design's rates and levels from its AC response alone, without simulating noise."""

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.settings import Settings
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.results.result import FILLED_IN_LATER, Result
from kljn_spice.link.signals.instrument import ideal_levels, reported_moments
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.simulate.checks import CircuitChecks, engine_record
from kljn_spice.link.statistics.comparison import unmeasured_rows
from kljn_spice.link.statistics.levels import levels_by_name
from kljn_spice.link.theory.ac_prediction import rates_if_linear
from kljn_spice.link.theory.ideal_wire import ideal_predictions


def predict_link(design: Design, settings: Settings, checks: CircuitChecks) -> Result:
    """The design's predicted rates and levels beside ideal theory."""
    response = checks.response
    predicted = rates_if_linear(design, response, BOTH)
    reported = reported_moments(design, response)
    ideal = levels_by_name(design, ideal_levels(design))
    return Result(
        design=design,
        settings=settings.to_dict(),
        engine=engine_record(settings, checks) | {"name": settings.engine},
        seed=settings.seed,
        bits=0,
        stopped="predicted",
        levels={pair: dict.fromkeys(probes) for pair, probes in ideal.items()},
        level_errors={pair: dict.fromkeys(probes) for pair, probes in ideal.items()},
        predicted_levels=levels_by_name(design, levels_of(reported)),
        predicted_line_levels=levels_by_name(design, levels_of(response.on_line.moments)),
        ideal_levels=ideal,
        results=unmeasured_rows(design, ideal_predictions(design, BOTH), predicted),
        agrees=None,
        suggested_guard=None,
        prediction_holds=None if predicted else False,
        parts=checks.parts,
        **FILLED_IN_LATER,
    )
