"""A link's margin: the floor at which a wide-band Eve learns too much, and what sets it."""

import itertools
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from kljn_spice.diagnostics.advice import ADD_RAMP
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.protocol.detectors import BOTH
from kljn_spice.link.results.leaks import Margin, MarginPoint
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import CURRENT
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.equivalents import largest_charge, planning_equivalent
from kljn_spice.link.simulate.measured_parts import cancelled_offset
from kljn_spice.link.theory.ac_prediction import rates_if_linear
from kljn_spice.secrecy.advice import balance_advice, margin_advice, smoothness_advice
from kljn_spice.secrecy.doubt import Leak, net_secret_bits
from kljn_spice.secrecy.judgement import Judgement
from kljn_spice.secrecy.prediction.sampling_eve import predicted_leak
from kljn_spice.secrecy.prediction.wide_band import measure_wide_band
from kljn_spice.secrecy.prediction.wide_band_eve import HIGHEST_FLOOR, WideBandEve, noise_densities

_FLOORS = np.arange(20.0, HIGHEST_FLOOR + 1, 10).tolist()
# The margin is sought down to 0 dB, to about a tenth of a dB.
_LOWER_FLOORS, _HALVINGS = [0.0, 10.0], 3
# Independent leaks add as squares, so this fraction of Eve's excess over 50% is half her evidence.
_MOST_OF_LEAK = 0.7
# The gain in dB for which smoother noise is advised, and the longest ramp that is quick to try.
_WORTHWHILE, _LONGEST_DOUBLED = 3.0, 16
# A DC current below this fraction of the lowest level's rms counts as no offset.
_NO_OFFSET = 1e-8
# Beyond this success, a better floor changes nothing.
_CERTAIN = 1 - 1e-6


def judged_margin(
    design: Design, response: Response, max_leak: float, judgement: Judgement
) -> Margin | None:
    """The design's margin, or None if the secrecy judgement does not allow one to be reported."""
    if not judgement.allows_margin:
        return None
    margin = _within_reach(design, find_margin(design, response, max_leak), judgement.reach)
    if not design.ramp:
        return margin
    if volts := cancelled_offset(design):
        unmatched = design.replace(dc_offset=abs(design.dc_offset) + volts)
        floor = margin_floor(unmatched, max_leak)
        margin = replace(margin, offset=volts, unmatched_floor=floor)
    floor = margin.floor if design.eve_floor is None else design.eve_floor
    probe = None if floor is None else probe_current(design, floor)
    return replace(margin, probe_current=probe, perfect=left_perfect(design, response))


def probe_current(design: Design, floor: float) -> float:
    """The rms current in A that an active Eve must inject above the band for 99% success.

    The known current divides between the two ends. With γ = (R_H - R_L) / (R_H + R_L + R_w) and the
    noise density S of her current probes, her success over a period T is Φ(γ i √(T/S)).
    """
    between = planning_equivalent(design).board.series_resistance
    contrast = min(
        (high - low) / (high + low + between) for low, high in itertools.pairwise(design.bank)
    )
    density = noise_densities(design, floor)[CURRENT]
    return float(special.ndtri(0.99) * density / (contrast * math.sqrt(design.clock_period)))


def left_perfect(design: Design, response: Response) -> tuple[str, ...]:
    """The names of the real-board imperfections (skew, hum, ...) that the design leaves out."""
    dac = design.board.dac
    has = {
        "skew": design.clock_skew,
        "dac": dac,
        "rounding": not dac or dac.bits,
        "offset": abs(response.offset[..., CURRENT]).max()
        > _NO_OFFSET * signal_units(design)[CURRENT],
        "hum": design.hum,
        "charge": largest_charge(design),
    }
    return tuple(name for name, value in has.items() if not value)


def _within_reach(design: Design, margin: Margin, reach: float) -> Margin:
    """Cap the margin at `reach` dB, beyond which Eve sees the distortion of users' SPICE models."""
    if margin.floor is None or margin.floor <= reach:
        return margin
    volts, amperes = noise_densities(design, reach)[:2].tolist()
    return replace(
        margin,
        floor=reach,
        voltage_noise=volts,
        current_noise=amperes,
        limited_by="distortion",
        curve=tuple(point for point in margin.curve if point.floor <= reach),
        held=margin.held if margin.held and margin.held.floor <= reach else None,
        advice=margin_advice(design, "distortion"),
    )


def margin_floor(design: Design, max_leak: float) -> float | None:
    """A ramped design's margin in dB, without the curve and advice that `find_margin` adds."""
    response = measure_response(simulated_circuit(design))
    eve = WideBandEve(design, response.on_line, measure_wide_band(design))
    leaks = {}
    for floor in (*_LOWER_FLOORS, *_FLOORS):
        leaks[floor] = eve.leak(floor)
        if leaks[floor].success > max_leak:
            break
    return _crossing(eve, leaks, max_leak)[0]


@lru_cache(maxsize=8)
def find_margin(design: Design, response: Response, max_leak: float) -> Margin:
    """Predict the margin from a circuit's AC response, with its curve, cause and advice."""
    if not design.ramp:
        curve = tuple(MarginPoint(floor, 1.0, 0.0, 0.0) for floor in _FLOORS)
        held = None if design.eve_floor is None else replace(curve[0], floor=design.eve_floor)
        return Margin(
            None, None, None, "edges", curve, max_leak, design.widest_band, ADD_RAMP, held
        )
    eve = WideBandEve(design, response.on_line, measure_wide_band(design))
    predicted = rates_if_linear(design, response, BOTH)

    def point(floor: float, leak: Leak) -> MarginPoint:
        """Eve's success and equivocation at `floor` dB, with the best secret rate that they leave.

        The rate is None if no BER is predicted.
        """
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
        cause = _by_boards(design, response, margin or 0.0, max_leak) or cause
    if cause == "generators":
        advice = _against_generators(design, response, eve, margin or 0.0, max_leak)
    elif cause:
        advice = margin_advice(design, cause)
    return Margin(
        margin, noise[0], noise[1], cause, curve, max_leak, design.widest_band, advice, held
    )


def _by_boards(design: Design, response: Response, floor: float, max_leak: float) -> str | None:
    """Whether the clock skew ("skew") or the DACs' images ("dac") limit a margin of `floor` dB.

    One does if removing it would raise the margin by over 3 dB. Returns None if neither does.
    """
    line, wide, without = response.on_line, measure_wide_band(design), {}
    if design.clock_skew:
        without["skew"] = WideBandEve(design.replace(clock_skew=0), line, wide)
    if design.has_dac:
        without["dac"] = WideBandEve(design, line, wide, sees_images=False)
    successes = {name: eve.leak(floor + _WORTHWHILE).success for name, eve in without.items()}
    cause = min(successes, key=successes.__getitem__, default=None)
    return cause if cause and successes[cause] < max_leak else None


def _against_generators(
    design: Design, response: Response, eve: WideBandEve, floor: float, max_leak: float
) -> str:
    """Advice for raising a margin of `floor` dB that the generators' noise limits.

    Smoother noise also reaches higher frequencies and lasts longer, and can therefore leak more. It
    is advised only where it is predicted to raise the margin.
    """
    if eve.success_by_resistance(floor) - 0.5 > _MOST_OF_LEAK * (eve.leak(floor).success - 0.5):
        return balance_advice(design)
    if design.ramp > _LONGEST_DOUBLED:
        return smoothness_advice(design, None)
    trial = design.replace(ramp=2 * design.ramp, ramp_shape="erf", rolloff=design.rolloff or 0.2)
    line = replace(response.on_line, rolloff=trial.spectral_edge)
    leak = WideBandEve(trial, line, measure_wide_band(design)).leak(floor + _WORTHWHILE)
    return smoothness_advice(design, trial if leak.success < max_leak else None)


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


def design_leak(design: Design, samples: float | None = None) -> Leak:
    """Eve's predicted success and equivocation on a mixed period. `samples` overrides N.

    She is the wide-band Eve if the design has `eve_floor` and a ramp, or else the sampling Eve.
    """
    response = measure_response(simulated_circuit(design)).on_line
    if design.eve_floor is None or not design.ramp:
        return predicted_leak(design, response, samples)
    return WideBandEve(design, response, measure_wide_band(design), samples).leak(design.eve_floor)
