"""A design's BER, leak and secret rate from its AC response alone, in a fraction of a second."""

from dataclasses import dataclass

from kljn_spice.designing.records import Performance
from kljn_spice.diagnostics.circuit_warnings import edges_in_window
from kljn_spice.diagnostics.finding import Finding, drop_none
from kljn_spice.link.design.combinations import check_timing
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.parameters import PARAMETERS, READING_PARAMETERS
from kljn_spice.link.protocol.detectors import check_protocol
from kljn_spice.link.results.result import leading_row
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.checks import CircuitChecks
from kljn_spice.link.simulate.prediction_check import PredictionCheck, check_prediction
from kljn_spice.link.simulate.timestep.modes import natural_modes
from kljn_spice.link.statistics.tally import row_name
from kljn_spice.link.theory.ac_prediction import has_linear_converters, predicted_rates
from kljn_spice.link.theory.ideal_wire import theory
from kljn_spice.secrecy.doubt import Leak, net_secret_bits
from kljn_spice.secrecy.judgement import Judgement, judge, withholding
from kljn_spice.secrecy.margin import design_leak
from kljn_spice.values.errors import InputError

MOST_RAMP = 64
# The reason code for withholding a predicted secret rate when the ADCs clip or are too coarse.
NONLINEAR_ADC = "adc"
# As a fraction of a level. With a larger transient, a predicted BER may be wrong.
MOST_TRANSIENT = 0.005
# The instruments act after the circuit, so designs that differ only in them share its AC analysis.
_PERFECT_READINGS = {name: PARAMETERS[name].default for name in READING_PARAMETERS}


@dataclass(frozen=True)
class Metrics:
    """The BER, Eve's success, and the secret and key rates in bit/s, by which designs are ranked.

    The assumptions behind the secret rate are unchecked here. `judged` applies that check, so use
    it for any report. `ber_high` is the upper bound for a measured BER of 0.
    """

    ber: float
    success: float
    secret_rate: float
    ber_high: float | None = None
    key_rate: float = 0.0

    def judged(self, judgement: Judgement | None) -> Performance:
        """The figures to report, given a `judgement` of whether the secret rate is valid.

        The secret rate becomes 0 if secrecy is lost, and None if that is unknown. With no
        judgement, Eve's success and the secret rate are both None.
        """
        if judgement is None:
            return Performance(self.ber, None, None, key_rate=self.key_rate)
        secret_rate = judgement.rate(self.secret_rate)
        return Performance(self.ber, self.success, secret_rate, key_rate=self.key_rate)


@dataclass(frozen=True)
class Assessment:
    """A design's predicted BER, leak and rates, in `rows`: one for each scheme and detector.

    `doubt` is Eve's equivocation in bits per mixed period. `transient` bounds the relative error
    that switching adds to a level. The predicted BER holds only if `has_linear_adcs` is true.
    """

    rows: dict[str, Metrics]
    doubt: float
    transient: float
    has_linear_adcs: bool = True

    @property
    def only_row(self) -> Metrics:
        """The metrics of a design that has one scheme and one detector."""
        (metrics,) = self.rows.values()
        return metrics


def judge_prediction(design: Design, checks: CircuitChecks | None = None) -> Judgement:
    """Judge whether a design's predicted secret rate is valid.

    It needs a ramp, a circuit that Eve's linear model describes, and nearly linear ADCs.
    """
    judgement = judge(design, checks)
    if design.adc_bits is None:
        return judgement
    response = measure_response(simulated_circuit(design))
    if Instrument.of_parties(design, response).is_linear(response.moments):
        return judgement
    message = "No secret rate is predicted, because the ADCs are too far from linear."
    return judgement.withheld(withholding(NONLINEAR_ADC, message, spares_margin=True))


def check_design(design: Design) -> PredictionCheck:
    """Test whether a design's AC prediction holds, by a short transient instead of a full run."""
    return check_prediction(design, measure_response(simulated_circuit(design)))


def unchecked_warnings(design: Design) -> tuple[Finding, ...]:
    """A warning, if switching may disturb the window, for a prediction made with no transient run.

    Raises InputError if the ADCs or DACs are too far from linear for any prediction.
    """
    if not has_linear_converters(design, measure_response(simulated_circuit(design))):
        raise InputError(
            "--engine ac has no prediction for this design, because its converters are too far "
            "from linear. Use --engine ngspice."
        )
    return drop_none(edges_in_window(design))


def check_assessable(design: Design) -> None:
    # A search may yet find a bandwidth that suits the boards.
    check_protocol(design.replace(clock_skew=0, hum=0, dac_rate=None, dac_filter=None))
    if design.injection:
        raise InputError(
            "--injection is an active attack, but this command counts only what a passive Eve "
            "learns. Remove it, and try the result with `attack`."
        )
    if design.ramp > MOST_RAMP:
        raise InputError(f"--ramp is {design.ramp}, but this command's limit is {MOST_RAMP}.")


def with_leading_row(design: Design) -> Design:
    """A copy of the design with only its first scheme, and the detector of lowest ideal BER."""
    row = leading_row(theory(design))
    return design.replace(scheme=row.scheme, detector=row.detector, custom_schemes=())


def assess(design: Design, samples: float | None = None, with_leak: bool = True) -> Assessment:
    """A design's predicted BER, leak and secret rate.

    `samples` overrides N, and need not be an integer, so that a search can vary it smoothly. Unless
    `with_leak`, Eve is assumed to learn everything, which is quicker.
    """
    check_timing(design)
    response = measure_response(simulated_circuit(design).replace(**_PERFECT_READINGS))
    leak = design_leak(design, samples) if with_leak else Leak(1.0, 0.0)
    seconds = (
        design.clock_period + ((samples or design.samples) - design.samples) * design.sample_time
    )
    rows = {}
    for (scheme, detector), rates in predicted_rates(design, response, samples).items():
        secret = net_secret_bits(design, scheme, leak, rates.kept, rates.hidden, rates.key_ber or 0)
        ber = 0.5 if rates.ber is None else rates.ber
        rows[row_name(scheme, detector)] = Metrics(
            ber, leak.success, secret / seconds, key_rate=rates.kept / seconds
        )
    transient = natural_modes(design).excess(design.window.start, design.samples)
    is_linear = Instrument.of_parties(design, response).is_linear(response.moments)
    return Assessment(rows, leak.doubt, transient, is_linear)
