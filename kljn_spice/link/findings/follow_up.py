"""What importance sampling adds to a run that has been counted."""

from dataclasses import dataclass, replace

from kljn_spice.link.analytic.step_bias import step_biases
from kljn_spice.link.circuit.timing import Stepping
from kljn_spice.link.design.design import Design
from kljn_spice.link.engines.step_size import step_error
from kljn_spice.link.findings.comparison import fits, roughly
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.results.result import Row
from kljn_spice.link.scoring.bit_errors import measured_rates
from kljn_spice.link.scoring.counting import with_interval
from kljn_spice.link.scoring.tally import Tally
from kljn_spice.link.signals.response import Response

_OBSTACLES = {
    "nonlinear": "the circuit or its converters are not linear",
    "skew": "the two parties' windows lie half a sample or more apart",
    "mean": "it cannot aim at the errors that DC or hum causes",
    "transient": "the switching transient outlasts the guard",
    "cost": "it would take longer than the counting. --rare does it all the same",
}


@dataclass(frozen=True)
class FollowUp:
    """The tally of a second measurement and the solver's stepping in it, or why there is none."""

    tally: Tally | None = None
    stepping: Stepping | None = None
    finding: Finding | None = None


@dataclass(frozen=True)
class NotFollowedUp(Finding):
    obstacle: str

    def words(self) -> str:
        return f"Importance sampling was left out, because {_OBSTACLES[self.obstacle]}."


@dataclass(frozen=True)
class FollowUpFailed(Finding):
    error: Exception

    def words(self) -> str:
        return f"The counts stand, but importance sampling failed: {self.error}"


def with_follow_up(row: Row, design: Design, response: Response, second: FollowUp) -> Row:
    """The row with its second measurement, if it has one."""
    if not second.tally or row.detector not in second.tally.outcomes:
        return row
    ber = measured_rates(design, second.tally, row.scheme, row.detector).ber
    error, bias = 0.0, None
    if stepping := second.stepping:
        error = step_error(response, stepping.oversample, stepping.prewarp)
        biases = step_biases(design, response, stepping.oversample, stepping.prewarp)
        bias = biases.get((row.scheme, row.detector))
    allowed = roughly(row.predicted_ber, design.samples, error)
    rows = len(design.scheme) * len(design.detector)
    agrees = fits(ber, allowed, rows)
    if ber.value is None:
        return row
    return replace(
        row, **with_interval("rare_ber", ber), rare_agrees_with_circuit=agrees, step_bias=bias
    )
