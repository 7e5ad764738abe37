"""Inspects a capture: finds the bench's faults, and tests the assumptions behind secrecy."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.captures.silence import noise_at_edges
from kljn_spice.bench.faults.boards import (
    check_wander,
    find_hums,
    fit_hums,
    fit_rounding,
    fit_skew,
    fit_steady_parts,
)
from kljn_spice.bench.faults.findings import undone, unfaded_noise
from kljn_spice.bench.faults.inspection import Inspection, rewire
from kljn_spice.bench.faults.parts import fit_parts
from kljn_spice.bench.generators.departures import matters
from kljn_spice.bench.generators.fading import Fading, measure_fading
from kljn_spice.bench.generators.freshness import (
    check_fresh,
    check_repeats,
    check_spurs,
    check_unrelated,
)
from kljn_spice.bench.generators.gaussianity import check_gaussian
from kljn_spice.bench.generators.recovery import Generators, recover
from kljn_spice.bench.generators.spectrum import measure_spectra
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import CURRENTS, PROBES, VOLTAGE
from kljn_spice.values.arrays import Ints
from kljn_spice.values.errors import InputError

# As a fraction of the lowest rms. This much DC fills the silence by which the edges were found.
_LOUD_DC = 0.1


def inspect(
    periods: CapturedPeriods, resistors: Ints, response: Response, *, is_one_recording: bool
) -> Inspection:
    """Finds the faults of a bench and of its recording.

    `response` is the AC response of the design that was used to cut `periods`.
    """
    design, noise = periods.design, periods.noise_floor()
    found = Inspection(design, periods, resistors, noise, np.zeros(len(PROBES)))
    found.has_one_recording = is_one_recording
    found.instrument += undone(periods)
    if _currents_disagree(periods, response):
        rewire(found, ["bob_current"])
    if not design.ramp:
        fit_parts(found)
        fit_steady_parts(found)
        return found
    # Every other test is made without the hum. The loop's hum is restored for scoring and Eve.
    hums = find_hums(found)
    found.periods = replace(found.periods, tones=tuple(hum.whole for hum in hums))
    found, generators = _fit_unless_misled(found)
    if noise_at_edges(found.periods, found.resistors, found.response.delay, found.noise) == 1:
        _make_abrupt(found)
        fit_steady_parts(found)
        return found
    fading = _test_generators(found, generators) if generators else None
    if not any(departure.code == "repeats" for departure in found.broken):
        fit_steady_parts(found)
        fit_hums(found, hums)
    _check_edges(found, fading)
    found.periods = replace(found.periods, tones=tuple(hum.instrument for hum in hums))
    if fading and found.design.clock_skew:
        # A design's time runs from the earlier party's edge.
        clock, earlier = found.periods.clock, min(fading.lateness(n).value for n in (0, 1))
        found.periods = replace(found.periods, clock=replace(clock, times=clock.times + earlier))
    return found


def _currents_disagree(periods: CapturedPeriods, response: Response) -> bool:
    alice, bob = periods.windows(periods.numbers[next(periods.chunks())])[CURRENTS]
    expected = response.moments[..., CURRENTS[0], CURRENTS[1]].mean()
    size = math.sqrt((alice**2).sum() * (bob**2).sum())
    return bool((alice * bob).sum() * expected < -0.5 * abs(expected) * size)


def _recovered(found: Inspection) -> Generators | None:
    return recover(found.design, found.periods, found.resistors, found.noise)


def _fit_unless_misled(found: Inspection) -> tuple[Inspection, Generators | None]:
    """Fits the parts, unless the generators' noise departs too far from the design's.

    Returns the inspection, and the recovered generator signals or None. The fit assumes the
    design's noise, and with any other noise it would blame sound parts.
    """
    if generators := _recovered(found):
        if found.weigh(check_repeats(generators)) or found.weigh(check_spurs(generators)):
            return found, None
        spectra = measure_spectra(generators)
        if rolloff := spectra and spectra.fitted_rolloff():
            message = (
                f"the generators' spectrum has a rolloff of about {rolloff.value:.0%} "
                f"±{max(196 * rolloff.error, 1):.0f}, where the design has "
                f"{found.design.rolloff:.0%}"
            )
            found.hardware.append(Finding("rolloff", message))
            found.measured["rolloff"] = rolloff
            found.design = found.design.replace(rolloff=rolloff.value)
    fitted = found.copy()
    fit_parts(fitted)
    if not (generators := _recovered(fitted)):
        return fitted, None
    spectra = measure_spectra(generators)
    for departure in (spectra.departure() if spectra else None, check_unrelated(generators)):
        if departure and matters(departure):
            found.weigh(departure)
            return found, None
        fitted.weigh(departure)
    return fitted, generators


def _test_generators(found: Inspection, generators: Generators) -> Fading | None:
    # Noise that is not Gaussian, as when it clips, reaches above the band too.
    if not found.weigh(check_gaussian(generators)):
        found.weigh(fit_rounding(found, generators))
    if "dac_bits" in found.measured:
        generators = _recovered(found) or generators
    if fading := measure_fading(generators):
        found.are_tested = True
        if not found.weigh(fading.shape):
            fit_skew(found, fading)
            # Noise that is correlated across edges would be mistaken for jitter.
            found.weigh(check_fresh(generators, fading) or check_wander(found, generators, fading))
    return fading


def _check_edges(found: Inspection, fading: Fading | None) -> None:
    """Records a fault in `found` if noise remains at the edges and no other fault explains it."""
    design = found.design
    is_loud = abs(design.dc_offset) > _LOUD_DC * signal_units(design)[VOLTAGE]
    if is_loud or found.unexplained or found.broken or "dac_bits" in found.measured:
        return
    skew = abs(fading.skew.value) if fading and design.clock_skew else 0.0
    left = noise_at_edges(found.periods, found.resistors, found.response.delay, found.noise, skew)
    if left:
        found.noise_at_edges = left
        found.hardware.append(unfaded_noise(left, may_be_hum=bool(found.periods.corners)))


def _make_abrupt(found: Inspection) -> None:
    design, found.noise_at_edges = found.design, 1.0
    found.hardware.append(unfaded_noise(1.0))
    found.design = design.replace(ramp=0, guard=design.guard + 2 * design.ramp)
    found.periods = replace(found.periods, tones=())
    # A slow capture shows no jumps, and then the rough clock must do.
    with suppress(InputError):
        found.periods = found.periods.reclocked(found.design)
