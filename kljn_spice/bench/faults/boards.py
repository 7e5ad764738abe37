"""Fits the design parameters for clock skew, DC offset, hum and DAC rounding to a capture.

Each is measured with its error. It is reported, and enters the fitted design, only if it is
statistically significant and large enough to matter.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kljn_spice.bench.captures.hum import Hum, HumSearch
from kljn_spice.bench.captures.silence import Measured, steady_parts
from kljn_spice.bench.faults.board_findings import clock_skew, dac_rounding, loop_hum, loop_offset
from kljn_spice.bench.faults.findings import channel_offsets, probe_hum
from kljn_spice.bench.faults.inspection import Inspection
from kljn_spice.bench.generators.above_band import measure_surplus
from kljn_spice.bench.generators.departures import (
    CERTAIN,
    NOTABLE_LOSS,
    generator_name,
    matters,
    new_departure,
)
from kljn_spice.bench.generators.fading import Fading
from kljn_spice.bench.generators.recovery import Generators
from kljn_spice.bench.generators.steadiness import measure_wander
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.secrecy.margin import design_leak
from kljn_spice.values.arrays import Floats
from kljn_spice.values.units import HERTZ, SECOND, VOLT, format_quantity

# Fractions of a probe's lowest rms: an offset, and a DC or hum, to report even if harmless.
_NOTABLE_OFFSET, _NOTABLE_VOLTS = 0.02, 1e-3
# In standard errors.
_CERTAIN_DC = 3.7


def loss_with(design: Design, **changes: Any) -> float:
    """The fraction of Eve's equivocation lost if the design's parameters take the values `changes`.

    0 means that she learns nothing more, and 1 that she learns everything or already nearly does.
    """
    usual, changed = (
        design_leak(d.replace(injection=0)).doubt for d in (design, design.replace(**changes))
    )
    # If Eve already knows nearly everything, the change cannot be judged, so assume the worst.
    return max(1 - changed / usual, 0.0) if usual > 0.01 else 1.0


def _could_leak(found: Inspection, **changes: Any) -> bool:
    return loss_with(found.periods.design, **changes) > NOTABLE_LOSS / 2


def _lowest_rms(found: Inspection) -> Floats:
    return np.asarray(np.sqrt(levels_of(found.response.moments).min(axis=(0, 1))))


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def fit_skew(found: Inspection, fading: Fading) -> None:
    design, tick = found.design, found.design.sample_time
    most = design.samples / 2 * tick
    skew = Measured(fading.skew.value * tick, fading.skew.error * tick)
    found.measured["clock_skew"] = skew
    stray, *whose = fading.worst_stray()
    if stray.exceeds(CERTAIN):
        seconds = min(abs(stray.value) * tick, most)
        loss = loss_with(found.periods.design, clock_skew=seconds)
        found.weigh(_unlike_fades(loss, f"{generator_name(design, *whose)} generator", seconds))
    if abs(skew.value) > most:
        found.weigh(_unlike_fades(1.0, "the generators", skew.value))
    elif skew.less(design.clock_skew).exceeds(CERTAIN) and _could_leak(
        found, clock_skew=skew.value
    ):
        found.design = design.replace(clock_skew=_short(skew.value))
        found.hardware.append(clock_skew(skew, design.clock_skew))


def _unlike_fades(loss: float, whose: str, seconds: float) -> Finding:
    apart = format_quantity(abs(seconds), SECOND, 2)
    message = f"the fades are not alike: a ramp of {whose} is {apart} off"
    return new_departure("unlike_fades", loss, message)


def check_wander(found: Inspection, generators: Generators, fading: Fading) -> Finding | None:
    """The finding that the skew between the parties' clocks drifts or jitters, or None.

    It carries the loss of Eve's equivocation, which is 0 if the design's skew is already as large.
    """
    if not (wander := measure_wander(generators, fading)):
        return None
    design, tick = found.design, found.design.sample_time
    rms = min(math.hypot(wander, fading.skew.value), design.samples / 2) * tick
    loss = loss_with(design, clock_skew=math.copysign(rms, design.clock_skew))
    size = format_quantity(wander * tick, SECOND, 2)
    message = f"the clocks drift or jitter, so that their skew varies by {size} rms"
    return new_departure("wandering_skew", loss, message)


def find_hums(found: Inspection) -> list[Hum]:
    """Returns a capture's hum tones, and stores the rms of the loop's hum in `found.measured`.

    The rms is stored even if it is too faint to be significant.
    """
    search = HumSearch(found.periods, found.resistors, found.response, found.noise)
    hums = search.tones()
    in_loop = sorted((hum.in_loop for hum in hums), key=lambda volts: -volts.most)
    # An AC coupling's baseline hides a faint hum from this search, but not from the edges' jumps.
    if not in_loop and not found.periods.corners and (mains := search.likeliest_mains()):
        in_loop = [mains.in_loop]
    if in_loop:
        found.measured["hum"] = in_loop[0]
    return hums


def fit_hums(found: Inspection, hums: list[Hum]) -> None:
    """Sets the hum of `found.design` to the loop's strongest tone, if that differs notably from it.

    Any further tones in the loop, and tones added by the instrument, are recorded as findings.
    """
    design, lowest = found.design, _lowest_rms(found)
    in_loop = sorted(
        (h for h in hums if h.in_loop.exceeds(CERTAIN)), key=lambda h: -h.in_loop.value
    )
    for hum in in_loop:
        volts, changes = hum.in_loop, {"hum": hum.in_loop.value, "hum_frequency": hum.hertz}
        if hum is not in_loop[0]:
            loss = loss_with(found.periods.design, **changes)
            size, tone = format_quantity(volts.value, VOLT, 2), format_quantity(hum.hertz, HERTZ, 3)
            message = f"there is a further {size} of hum at {tone} in the loop"
            found.weigh(new_departure("further_hum", loss, message))
            continue
        found.measured["hum"], found.hum_phases = volts, hum.phases
        # The response that divides the hum is itself known only to a few percent.
        is_more = volts.less(1.1 * design.hum).value > CERTAIN * volts.error
        is_other = not math.isclose(hum.hertz, design.hum_frequency, rel_tol=0.005)
        is_notable = volts.value > _NOTABLE_VOLTS * lowest[0] or _could_leak(found, **changes)
        if (is_more or is_other) and is_notable:
            hertz = float(f"{hum.hertz:.3g}") if is_other else design.hum_frequency
            found.design = design.replace(hum=_short(volts.value), hum_frequency=hertz)
            found.hardware.append(loop_hum(volts, hum.hertz, design.hum))
    for hum in hums:
        # Hum at Bob's end is the opposite hum at Alice's, with the whole loop shifted.
        shifted = 1.2 * hum.in_loop.value * _per_volt(found) * hum.in_loop.exceeds(CERTAIN)
        sizes = {
            probe: own.value
            for probe, own in hum.on_probes.items()
            if own.exceeds(CERTAIN)
            and own.value > (_NOTABLE_VOLTS * lowest + shifted)[PROBES.index(probe)]
        }
        if sizes:
            found.instrument.append(probe_hum(sizes, hum.hertz))


def _per_volt(found: Inspection) -> Floats:
    """The largest value, in V or A, that each probe can show for a 1 V source in the loop."""
    return np.array([1, 1 / (2 * found.design.r_low)] * len(PARTIES))


def fit_rounding(found: Inspection, generators: Generators) -> Finding | None:
    """Explains excess generator noise above the band as DAC quantisation, in `found.design`.

    Returns a finding instead if that noise is harmless or fits no DAC, and otherwise None.
    """
    surplus = measure_surplus(generators)
    if surplus is None:
        return None
    departure = surplus.departure()
    if not matters(departure) or not (rounding := surplus.as_rounding()):
        return departure
    changes, found.measured["dac_bits"] = rounding
    found.design = found.design.replace(**changes)
    found.hardware.append(dac_rounding(rounding[1], found.design.dac_filter_order != 0))
    return None


def fit_steady_parts(found: Inspection) -> None:
    """Measures the DC in the loop and the instrument's offsets, and records both in `found`.

    A notable loop DC goes into `found.design`. The offsets are subtracted from `found.periods`.
    """
    design, periods, lowest = found.design, found.periods, _lowest_rms(found)
    steady = steady_parts(design, periods, found.resistors, found.response, found.noise)
    loop, offsets = steady.loop, dict(periods.offsets)
    for probe, own in steady.offsets.items():
        total = Measured(own.value + offsets[probe] * periods.gains[probe], own.error)
        offsets[probe] = total.exceeds(_CERTAIN_DC) * total.value / periods.gains[probe]
    found.periods = replace(periods, offsets=offsets)
    volts = found.measured["dc_offset"] = loop.less(-design.dc_offset)
    shown = {p: x * periods.gains[p] for p, x in offsets.items() if p not in periods.corners}
    if loop.exceeds(_CERTAIN_DC) and (
        abs(loop.value) > _NOTABLE_VOLTS * lowest[0] or _could_leak(found, dc_offset=volts.value)
    ):
        found.design = design.replace(dc_offset=_short(volts.value))
        found.hardware.append(loop_offset(volts, design.dc_offset))
        # DC at Bob's end is the opposite DC at Alice's, with the whole loop shifted.
        voltages = [probe for probe in shown if probe.endswith("voltage")]
        if all(math.isclose(shown[probe], -loop.value, rel_tol=0.2) for probe in voltages):
            shown = {probe: x for probe, x in shown.items() if probe not in voltages}
    shown = {p: x for p, x in shown.items() if abs(x) > _NOTABLE_OFFSET * lowest[PROBES.index(p)]}
    if shown:
        found.instrument.append(channel_offsets(shown))
    if design.ramp and steady.step.exceeds(CERTAIN):
        found.weigh(_offset_step(found.design, steady.step.value))


def _offset_step(design: Design, volts: float) -> Finding:
    """The finding that a generator's DC offset is `volts` higher with H connected than with L.

    Such an offset shows in the current. Its leak is estimated as that of a DC source in the loop
    that would be equally visible in the voltage.
    """
    low, high = design.bank[0], design.bank[-1]
    as_dc = 2 * volts * math.sqrt(low * high) / (high - low)
    size, way = format_quantity(abs(volts), VOLT, 2), "higher" if volts > 0 else "lower"
    return new_departure(
        "offset_step",
        loss_with(design, dc_offset=math.hypot(design.dc_offset, as_dc)),
        f"the generators' offset is {size} {way} in H than in L, on average over the two ends",
    )
