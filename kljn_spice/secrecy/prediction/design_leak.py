"""A design's predicted leak, to the Eve that its secret rates must hold against."""

from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.engines.ac_analysis import measure_response
from kljn_spice.secrecy.doubt import Leak
from kljn_spice.secrecy.prediction.sampling_eve import predicted_leak
from kljn_spice.secrecy.prediction.wide_band import measure_wide_band
from kljn_spice.secrecy.prediction.wide_band_eve import WideBandEve


def design_leak(design: Design, samples: float | None = None) -> Leak:
    """The leak to the wide-band Eve, given a floor and a ramp, or else to the sampling one."""
    response = measure_response(simulated_circuit(design)).on_line
    if design.eve_floor is None or not design.ramp:
        return predicted_leak(design, response, samples)
    return WideBandEve(design, response, measure_wide_band(design), samples).leak(design.eve_floor)
