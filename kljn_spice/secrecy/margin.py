"""A link's margin: the floor at which a wide-band Eve learns too much, and what sets it."""

import itertools
from dataclasses import replace

import numpy as np

from kljn_spice.link.analytic.settled_outcomes import trusted_rates
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.engines.ac_analysis import measure_response
from kljn_spice.link.engines.models.datasheet import cancelled_offset
from kljn_spice.link.findings.advice import ADD_RAMP
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.results.leaks import Margin, MarginPoint
from kljn_spice.link.signals.response import Response
from kljn_spice.secrecy.advice import BalanceLoop, RaiseMargin, SmoothNoise
from kljn_spice.secrecy.doubt import Leak, net_secret_bits
from kljn_spice.secrecy.judgement import Judgement
from kljn_spice.secrecy.prediction.wide_band import measure_wide_band
from kljn_spice.secrecy.prediction.wide_band_eve import HIGHEST_FLOOR, WideBandEve, noise_densities

_FLOORS = np.arange(20.0, HIGHEST_FLOOR + 1, 10).tolist()
# The margin is sought down to 0 dB, to about a tenth of a dB.
_LOWER_FLOORS, _HALVINGS = [0.0, 10.0], 3
# Independent leaks add as squares, so this share of her edge over 50% is half of her evidence.
_MOST_OF_LEAK = 0.7
# The gain in dB for which smoother noise is advised, and the longest ramp that is quick to try.
_WORTHWHILE, _LONGEST_DOUBLED = 3.0, 16
# Beyond this success, a better floor changes nothing.
_CERTAIN = 1 - 1e-6


def judged_margin(
    design: Design, response: Response, max_leak: float, judgement: Judgement
) -> Margin | None:
    """The margin, unless the judgement withholds it."""
    if not judgement.allows_margin:
        return None
    margin = find_margin(design, response, max_leak)
    if design.ramp and (volts := cancelled_offset(design)):
        unmatched = design.replace(dc_offset=abs(design.dc_offset) + volts)
        floor = margin_floor(unmatched, max_leak)
        margin = replace(margin, offset=volts, unmatched_floor=floor)
    if margin.floor is None or margin.floor <= judgement.reach:
        return margin
    volts, amperes = noise_densities(design, judgement.reach)[:2].tolist()
    return replace(
        margin,
        floor=judgement.reach,
        voltage_noise=volts,
        current_noise=amperes,
        limited_by="distortion",
        curve=tuple(point for point in margin.curve if point.floor <= judgement.reach),
        held=margin.held if margin.held and margin.held.floor <= judgement.reach else None,
        advice=RaiseMargin(design, "distortion").words(),
    )


def margin_floor(design: Design, max_leak: float) -> float | None:
    """A ramped design's margin in dB, and nothing else."""
    response = measure_response(simulated_circuit(design))
    eve = WideBandEve(design, response.on_line, measure_wide_band(design))
    leaks = {}
    for floor in (*_LOWER_FLOORS, *_FLOORS):
        leaks[floor] = eve.leak(floor)
        if leaks[floor].success > max_leak:
            break
    return _crossing(eve, leaks, max_leak)[0]


def find_margin(design: Design, response: Response, max_leak: float) -> Margin:
    """The margin of a circuit that its AC response describes."""
    if not design.ramp:
        curve = tuple(MarginPoint(floor, 1.0, 0.0, 0.0) for floor in _FLOORS)
        held = None if design.eve_floor is None else replace(curve[0], floor=design.eve_floor)
        return Margin(
            None, None, None, "edges", curve, max_leak, design.widest_band, ADD_RAMP, held
        )
    eve = WideBandEve(design, response.on_line, measure_wide_band(design))
    predicted = trusted_rates(design, response, BOTH)

    def point(floor: float, leak: Leak) -> MarginPoint:
        """The curve at one floor. With no predicted BER, its secret rate is not known."""
        rates = (
            net_secret_bits(design, scheme, leak, own.kept, own.hidden, own.key_ber or 0)
            / design.clock_period
            for (scheme, _), own in predicted.items()
        )
        return MarginPoint(floor, leak.success, leak.doubt, max(rates, default=None))

    leaks = {_FLOORS[0]: eve.leak(_FLOORS[0])}
    for lower, floor in itertools.pairwise(_FLOORS):
        leaks[floor] = leaks[lower] if leaks[lower].success > _CERTAIN else eve.leak(floor)
    curve = tuple(point(*item) for item in leaks.items())
    if curve[0].success > max_leak:
        leaks = {floor: eve.leak(floor) for floor in _LOWER_FLOORS} | leaks
    margin, cause = _crossing(eve, leaks, max_leak)
    noise = [None, None] if margin is None else noise_densities(design, margin)[:2].tolist()
    held = None if design.eve_floor is None else point(design.eve_floor, eve.leak(design.eve_floor))
    advice = ""
    if cause == "generators":
        advice = _against_generators(design, response, eve, margin or 0.0, max_leak).words()
    elif cause:
        advice = RaiseMargin(design, cause).words()
    return Margin(
        margin, noise[0], noise[1], cause, curve, max_leak, design.widest_band, advice, held
    )


def _against_generators(
    design: Design, response: Response, eve: WideBandEve, floor: float, max_leak: float
) -> Finding:
    """What would help at this floor.

    Smoother noise also reaches higher frequencies and lasts longer, and can leak more for that. So
    it is advised only where it is predicted to gain.
    """
    if eve.success_by_resistance(floor) - 0.5 > _MOST_OF_LEAK * (eve.leak(floor).success - 0.5):
        return BalanceLoop(design)
    if design.ramp > _LONGEST_DOUBLED:
        return SmoothNoise(design, None)
    trial = design.replace(ramp=2 * design.ramp, ramp_shape="erf", rolloff=design.rolloff or 0.2)
    line = replace(response.on_line, rolloff=trial.spectral_edge)
    leak = WideBandEve(trial, line, measure_wide_band(design)).leak(floor + _WORTHWHILE)
    return SmoothNoise(design, trial if leak.success < max_leak else None)


def _crossing(
    eve: WideBandEve, leaks: dict[float, Leak], max_leak: float
) -> tuple[float | None, str | None]:
    high = next((floor for floor, leak in leaks.items() if leak.success > max_leak), None)
    if high is None:
        return HIGHEST_FLOOR, None
    if high == min(leaks):
        return None, eve.leak_and_cause(high)[1]
    low = max(floor for floor in leaks if floor < high)
    below, above = leaks[low].success, leaks[high].success
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        leak, cause = eve.leak_and_cause(middle)
        if leak.success > max_leak:
            high, above = middle, leak.success
        else:
            low, below = middle, leak.success
    return low + (high - low) * (max_leak - below) / (above - below), cause
