"""A design's BER, leak and secret rate from its AC response alone, in a fraction of a second."""

from dataclasses import dataclass

from kljn_spice.analytic.settled_outcomes import predicted_rates
from kljn_spice.design.design import Design, simulated_circuit
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.modes import natural_modes
from kljn_spice.engines.wide_band import measure_wide_band
from kljn_spice.errors import InputError
from kljn_spice.eve.predicted_leak import predicted_leak
from kljn_spice.eve.secrecy import Leak, net_secret_bits
from kljn_spice.eve.wide_band import WideBandEve
from kljn_spice.protocol.detectors import check_protocol
from kljn_spice.results.designing import Performance
from kljn_spice.scoring.tally import row_name
from kljn_spice.signals.instrument import Instrument

MOST_RAMP = 64


@dataclass(frozen=True)
class Assessment:
    """`rows` is by `row_name`. `transient` bounds what an edge adds to a level, as a share.

    Where the ADCs are not `linear`, the BER is only a rough guide.
    """

    rows: dict[str, Performance]
    doubt: float
    transient: float
    linear: bool


def check_assessable(design: Design) -> None:
    check_protocol(design)
    if design.injection:
        raise InputError(
            "--injection is an active attack, but this command counts only what a passive Eve "
            "learns. Remove it, and try the result with `attack`."
        )
    if design.ramp > MOST_RAMP:
        raise InputError(f"--ramp is {design.ramp}, but this command's limit is {MOST_RAMP}.")


def assessed_leak(design: Design, samples: float | None = None) -> Leak:
    """To the wide-band Eve, if the design has a floor and a ramp, and otherwise to the sampling
    one.
    """
    response = measure_response(simulated_circuit(design)).on_line
    if design.eve_floor is None or not design.ramp:
        return predicted_leak(design, response, samples)
    return WideBandEve(design, response, measure_wide_band(design), samples).leak(design.eve_floor)


def assess(design: Design, samples: float | None = None) -> Assessment:
    """`samples` stands for N, and may be a fraction, so that a search can vary it smoothly."""
    response = measure_response(simulated_circuit(design))
    leak = assessed_leak(design, samples)
    seconds = (
        design.clock_period + ((samples or design.samples) - design.samples) * design.sample_time
    )
    rows = {}
    for (scheme, detector), rates in predicted_rates(design, response, samples).items():
        secret = net_secret_bits(design, scheme, leak, rates.kept, rates.hidden, rates.key_ber or 0)
        ber = 0.5 if rates.ber is None else rates.ber
        rows[row_name(scheme, detector)] = Performance(ber, leak.success, secret / seconds)
    transient = natural_modes(design).excess(design.window.start, design.samples)
    linear = Instrument.of_parties(design).is_linear(response.moments)
    return Assessment(rows, leak.doubt, transient, linear)
