"""Tells a bench's faults from its instruments', and takes the instruments' out of the capture."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.captures.silence import Measured, noise_at_edges, steady_parts
from kljn_spice.bench.captures.spectra import Bands, measured_spectra
from kljn_spice.bench.captures.traces import noise_gain
from kljn_spice.bench.faults.built import built_design, mixed_siemens, series_ohms
from kljn_spice.bench.faults.catalogue import INSTRUMENTS, WIRE, Unknown, Values
from kljn_spice.bench.faults.findings import (
    ChannelOffsets,
    LoopOffset,
    NoiseAtEdges,
    ReversedProbe,
    SwappedEnds,
    fitted_fault,
    undone,
    worst_departure,
)
from kljn_spice.bench.faults.fit import Fit, Spectra, fit_faults
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.engines.ac_analysis import measure_response
from kljn_spice.link.findings.finding import Finding
from kljn_spice.link.signals.arrays import Floats, Ints
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import CURRENTS, PROBES, VOLTAGE
from kljn_spice.values.errors import InputError

# By kind: the least size at which a fault is worth naming. For a lag, that is in samples.
_NOTABLE = {"gain": 0.02, "lag": 0.01, "mix": 0.002, "noise": math.inf} | dict.fromkeys(WIRE, 0.03)
_NOTABLE_IN_A_BANK = 0.01
# Undoing an AC coupling may leave every rms off by this much of the corner over the bandwidth.
_CORNER_ERROR = 0.15
# Of the lowest rms. So much DC fills the silence by which the edges were found.
_LOUD_DC = 0.25
# Of the probe's lowest rms.
_NOTABLE_OFFSET, _NOTABLE_DC = 0.02, 1e-3
# Of a probe's rms: how closely two ends can agree, and where one had to be put on the other's time.
_BLUR, _RETIMED_BLUR = 0.01, 0.03
# In standard errors.
_CERTAIN = 3.7
# In χ². Other wiring must explain the capture so much better.
_WIRING_EVIDENCE = 16.0


@dataclass
class Inspection:
    """What a capture shows of its bench and its instruments.

    `design` is the hardware as fitted, and `periods` are freed of what `instrument` lists.

    `noise` is each probe's rms in one point of the capture, and `excess` the variance that the
    parties' readings have beyond the design's. `loop_dc` is what the capture shows beyond the
    fitted DC. `unexplained` says how the capture differs from any design that could be fitted.
    """

    design: Design
    periods: CapturedPeriods
    resistors: Ints
    noise: Floats
    excess: Floats
    hardware: list[Finding] = field(default_factory=list)
    instrument: list[Finding] = field(default_factory=list)
    wiring: list[Finding] = field(default_factory=list)
    unexplained: Finding | None = None
    loop_dc: Measured = field(default_factory=lambda: Measured(0.0, math.inf))
    noise_at_edges: float = 0.0

    @property
    def response(self) -> Response:
        return measure_response(simulated_circuit(self.design))


def inspect(periods: CapturedPeriods, resistors: Ints, response: Response) -> Inspection:
    """Finds the faults of a bench and of its recording.

    `response` is that of the design, which `periods` were cut by.
    """
    design, noise = periods.design, periods.noise_floor()
    found = Inspection(design, periods, resistors, noise, np.zeros(len(PROBES)))
    found.instrument += undone(periods)
    if _currents_disagree(periods, response):
        rewire(found, ["bob_current"])
    _fit_spectra(found, response)
    left = (
        noise_at_edges(found.periods, found.resistors, found.response.delay, found.noise)
        if design.ramp
        else 0.0
    )
    if left == 1:
        _make_abrupt(found)
    _fit_steady_parts(found)
    is_clear = abs(found.design.dc_offset) < _LOUD_DC * signal_units(design)[VOLTAGE]
    if 0 < left < 1 and is_clear and not found.unexplained:
        found.noise_at_edges = left
        found.hardware.append(NoiseAtEdges(left))
    return found


def rewire(found: Inspection, reversed_probes: list[str], *, swapped_ends: bool = False) -> None:
    """Puts right a mistake that the capture gives evidence of, and says so."""
    found.periods = found.periods.scaled(dict.fromkeys(reversed_probes, -1.0))
    wrong = {name for name in reversed_probes if name in found.periods.traces}
    for name in sorted(wrong):
        # Reversed twice, a probe is as it was given.
        if ReversedProbe(name) in found.wiring:
            found.wiring.remove(ReversedProbe(name))
        else:
            found.wiring.append(ReversedProbe(name))
    if swapped_ends:
        found.resistors = found.resistors[:, ::-1]
        found.wiring.append(SwappedEnds())


def _currents_disagree(periods: CapturedPeriods, response: Response) -> bool:
    alice, bob = periods.windows(periods.numbers[next(periods.chunks())])[CURRENTS]
    expected = response.moments[..., CURRENTS[0], CURRENTS[1]].mean()
    size = math.sqrt((alice**2).sum() * (bob**2).sum())
    return bool((alice * bob).sum() * expected < -0.5 * abs(expected) * size)


def _fit_spectra(found: Inspection, response: Response) -> None:
    design, periods = found.design, found.periods
    bands = Bands.for_capture(design.samples, len(found.resistors) / len(design.bank) ** 2)
    meters = Instrument.of_parties(design)
    designed = meters.noise**2 + meters.step**2 / 12
    noise = np.maximum(designed, (found.noise * noise_gain(periods.step, 1)) ** 2)
    found.excess = noise - designed
    if not bands.count or not meters.is_linear(response.moments):
        return
    spectra = Spectra(
        design,
        bands,
        periods.present,
        [PROBES.index(probe) for probe in periods.mixes],
        *measured_spectra(periods, found.resistors, bands),
        noise,
        _RETIMED_BLUR if periods.timing else _BLUR,
    )
    if not spectra.used.any():
        return
    spectra, fit = _best_wiring(found, spectra)
    if fit.explains_most:
        _apply(found, fit)
        found.excess = spectra.noise_with(fit.best.values) - designed
        if (found.excess > 2 * (noise - designed)).any():
            found.noise = np.maximum(found.noise, np.sqrt(found.excess - (noise - designed)))
    if not fit.is_good:
        found.unexplained = worst_departure(spectra, fit.best.values if fit.explains_most else {})


def _best_wiring(found: Inspection, spectra: Spectra) -> tuple[Spectra, Fit]:
    """The spectra and their fit, with whichever wiring explains the capture best.

    The levels cannot show reversed currents or swapped ends, but the cable's own effects can.
    """
    as_wired = fit_faults(spectra)
    best, lowest, mistakes = (spectra, as_wired), as_wired.best.cost, (False, False)
    wire = {u: x for u, x in as_wired.best.values.items() if u.kind in WIRE}
    guesses = [{}, wire] if as_wired.has_converged else [{}]
    for reverse, swap in ((True, False), (False, True), (True, True)):
        other = spectra.rewired(reversed_currents=reverse, swapped_ends=swap)
        price = _WIRING_EVIDENCE * (reverse + swap)
        if any(other.misfit(values) + price < spectra.misfit(values) for values in guesses):
            fit = fit_faults(other)
            if fit.is_good and (fit.best.cost + price < lowest or not best[1].is_good):
                best, lowest, mistakes = (other, fit), fit.best.cost + price, (reverse, swap)
    rewire(found, [PROBES[n] for n in CURRENTS if mistakes[0]], swapped_ends=mistakes[1])
    return best


def _apply(found: Inspection, fit: Fit) -> None:
    """The hardware's faults go into the design, and the instruments' come out of the periods."""
    design, periods = found.design, found.periods
    named: Values = {}
    series = 0.0
    for fault, sizes in fit.best.sizes.items():
        least = _NOTABLE.get(fault.kind, _NOTABLE_IN_A_BANK)
        if fault.is_common:
            least += _CORNER_ERROR * max(periods.corners.values(), default=0)
        if max(map(abs, sizes.values())) < least:
            continue
        faults = found.instrument if fault.kind in INSTRUMENTS else found.hardware
        faults.append(fitted_fault(periods, fit, fault))
        named |= {unknown: named.get(unknown, 0.0) + size for unknown, size in sizes.items()}
        if fault.kind == "series" and len({unknown.place for unknown in fault.unknowns}) > 1:
            series = series_ohms(design, sizes)
    found.design = built_design(design, named, series)
    gains, lags = (
        {p: fit.best.values.get(Unknown(kind, PROBES.index(p)), 0.0) for p in periods.traces}
        for kind in ("gain", "lag")
    )
    mixes = {
        p: mixed_siemens(design, fit.best.values[Unknown("mix", PROBES.index(p))])
        for p in periods.mixes
    }
    periods = periods.scaled({p: math.exp(-x) for p, x in gains.items()})
    found.periods = replace(periods, lags=lags, mixes=mixes)


def _make_abrupt(found: Inspection) -> None:
    design, found.noise_at_edges = found.design, 1.0
    found.hardware.append(NoiseAtEdges(1.0))
    found.design = design.replace(ramp=0, guard=design.guard + 2 * design.ramp)
    # A slow capture shows no jumps, and then the rough clock must do.
    with suppress(InputError):
        found.periods = found.periods.reclocked(found.design)


def _fit_steady_parts(found: Inspection) -> None:
    design, periods, response = found.design, found.periods, found.response
    lowest = np.sqrt(levels_of(response.moments).min(axis=(0, 1)))
    loop, steady = steady_parts(design, periods, found.resistors, response, found.noise)
    offsets = dict(periods.offsets)
    for probe, own in steady.items():
        total = Measured(own.value + offsets[probe] * periods.gains[probe], own.error)
        offsets[probe] = total.exceeds(_CERTAIN) * total.value / periods.gains[probe]
    found.periods, found.loop_dc = replace(periods, offsets=offsets), loop
    shown = {p: x * periods.gains[p] for p, x in offsets.items() if p not in periods.corners}
    if loop.exceeds(_CERTAIN) and abs(loop.value) > _NOTABLE_DC * lowest[0]:
        found.design = design.replace(dc_offset=float(f"{design.dc_offset + loop.value:.4g}"))
        found.hardware.append(LoopOffset(found.design.dc_offset, design.dc_offset))
        found.loop_dc = Measured(0.0, loop.error)
        # DC at Bob's end is the opposite DC at Alice's, with the whole loop shifted.
        volts = [probe for probe in shown if probe.endswith("voltage")]
        if all(math.isclose(shown[probe], -loop.value, rel_tol=0.2) for probe in volts):
            shown = {probe: x for probe, x in shown.items() if probe not in volts}
    shown = {p: x for p, x in shown.items() if abs(x) > _NOTABLE_OFFSET * lowest[PROBES.index(p)]}
    if shown:
        found.instrument.append(ChannelOffsets(shown))
