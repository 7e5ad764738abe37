"""Theory for a design that a sweep did not simulate, which gives its curves and its crossings."""

from contextlib import suppress
from dataclasses import fields
from functools import lru_cache
from typing import Any

from kljn_spice.link.analytic.predictions import theory
from kljn_spice.link.analytic.settled_outcomes import trusted_rates
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.engines.ac_analysis import measure_response
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.results.result import Row
from kljn_spice.values.errors import InputError, SimulationError


@lru_cache(maxsize=1024)
def theory_at(design: Design, predict: bool) -> tuple[Row, ...]:
    """Rows with no measurement: ideal theory, and if wanted and ngspice is at hand, the
    prediction.
    """
    predicted = {}
    if predict:
        with suppress(InputError, SimulationError):
            predicted = trusted_rates(design, measure_response(simulated_circuit(design)), BOTH)
    rows = []
    for ideal in theory(design):
        values: dict[str, Any] = dict.fromkeys(field.name for field in fields(Row)) | vars(ideal)
        if rates := predicted.get((ideal.scheme, ideal.detector)):
            values |= {"predicted_ber": rates.ber, "predicted_discarded": rates.discarded}
        rows.append(Row(**values))
    return tuple(rows)
