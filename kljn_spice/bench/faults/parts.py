"""Fits component and instrument faults to a capture's spectra, and corrects the instruments'."""

import math
from dataclasses import replace

import numpy as np

from kljn_spice.bench.captures.spectra import Bands, measured_spectra
from kljn_spice.bench.captures.traces import noise_gain
from kljn_spice.bench.faults.built import built_design, mixed_siemens, series_ohms
from kljn_spice.bench.faults.catalogue import BANKS, INSTRUMENTS, WIRE, Unknown, Values
from kljn_spice.bench.faults.findings import fitted_fault, unclear_banks, worst_departure
from kljn_spice.bench.faults.fit import Fit, Spectra, fit_faults
from kljn_spice.bench.faults.inspection import Inspection, rewire
from kljn_spice.bench.generators.departures import NOTABLE_LOSS
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.waveforms import CURRENTS, PROBES

# By kind: the least size at which a fault is worth naming. For a lag, that is in samples.
_NOTABLE = {"gain": 0.02, "lag": 0.01, "mix": 0.002, "noise": math.inf} | dict.fromkeys(WIRE, 0.03)


_NOTABLE_IN_A_BANK = 0.01


# Undoing an AC coupling may leave every rms off by this factor times corner / bandwidth.
_CORNER_ERROR = 0.15


# The mismatch allowed between the ends, as a fraction of the rms: normally, and after alignment.
_BLUR, _RETIMED_BLUR = 0.01, 0.03


# Other wiring is assumed only if it lowers χ² by this much.
_WIRING_EVIDENCE = 16.0


def fit_parts(found: Inspection) -> None:
    """Fits faults of the generator levels, resistors, cable and channels, and updates `found`."""
    design, periods, response = found.design, found.periods, found.response
    bands = Bands.for_capture(design.samples, len(found.resistors) / len(design.bank) ** 2)
    meters = Instrument.of_parties(design, response)
    designed = meters.mean_variance + meters.step**2 / 12
    noise = np.maximum(designed, (found.noise * noise_gain(periods.step, 1)) ** 2)
    found.excess = noise - designed
    if not bands.count or not meters.is_linear(response.moments):
        return
    present = periods.present
    if found.has_one_recording:
        # Ends that are equal would only say that there is no cable.
        present = [n for n in present if n - 2 not in present]
    spectra = Spectra(
        design,
        bands,
        present,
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
        values = fit.best.values if fit.explains_most else {}
        if (loss := spectra.unexplained_loss(values)) > NOTABLE_LOSS:
            found.unexplained = worst_departure(spectra, values)
        else:
            found.harmless_loss += loss


def _best_wiring(found: Inspection, spectra: Spectra) -> tuple[Spectra, Fit]:
    """Fits the faults as wired, and also with the currents reversed or Alice and Bob swapped.

    Returns the spectra and fit of the best wiring, and corrects `found` to it. The levels cannot
    reveal these mistakes, but the small differences that the cable makes between its ends can.
    """
    as_wired = fit_faults(spectra)
    best, lowest, mistakes = (spectra, as_wired), as_wired.best.cost, (False, False)
    wire = {u: x for u, x in as_wired.best.values.items() if u.kind in WIRE}
    guesses = [{}, wire] if as_wired.has_converged else [{}]
    for reverse, swap in ((True, False), (False, True), (True, True)):
        other = spectra.rewired(reversed_currents=reverse, swapped_ends=swap)
        price = _WIRING_EVIDENCE * (reverse + swap)
        if any(other.chi_square(values) + price < spectra.chi_square(values) for values in guesses):
            fit = fit_faults(other)
            if fit.is_good and (fit.best.cost + price < lowest or not best[1].is_good):
                best, lowest, mistakes = (other, fit), fit.best.cost + price, (reverse, swap)
    rewire(found, [PROBES[n] for n in CURRENTS if mistakes[0]], swapped_ends=mistakes[1])
    return best


def _apply(found: Inspection, fit: Fit) -> None:
    """Updates `found` with a fit's faults, and adds a finding for each notable one.

    Hardware faults change `found.design`. Instrument faults are taken out of `found.periods`.
    """
    design, periods = found.design, found.periods
    named: Values = {}
    unclear: Values = {}
    chosen: Values = {}
    series = 0.0
    for fault, sizes in fit.best.sizes.items():
        least = _NOTABLE.get(fault.kind, _NOTABLE_IN_A_BANK)
        if fault.is_common:
            least += _CORNER_ERROR * max(periods.corners.values(), default=0)
        if max(map(abs, sizes.values())) < least:
            continue
        _add(chosen, sizes)
        if fault.kind in BANKS and fit.problem.is_thin(fit.best, fault, fit.faults):
            _add(unclear, _as_temperatures(sizes))
            continue
        if len(fault.directions) > 1:
            blamed = fit.problem.surely_off(fit.best, fault)
            _add(named, _as_temperatures({u: x for u, x in sizes.items() if u not in blamed}))
            sizes = blamed
        faults = found.instrument if fault.kind in INSTRUMENTS else found.hardware
        faults.append(fitted_fault(periods, fit, fault))
        _add(named, sizes)
        if fault.kind == "series" and len({unknown.place for unknown in fault.unknowns}) > 1:
            series = series_ohms(design, sizes)
    if unclear:
        found.hardware.append(unclear_banks(design, unclear))
        _add(named, unclear)
    found.design = built_design(design, named, series)
    if chosen != named:
        fitted, likeliest = (vars(d) for d in (found.design, built_design(design, chosen, series)))
        found.likeliest = {n: v for n, v in likeliest.items() if v != fitted[n]}
    gains, lags = (
        {p: fit.best.values.get(Unknown(kind, PROBES.index(p)), 0.0) for p in periods.traces}
        for kind in ("gain", "lag")
    )
    mixes = {
        p: mixed_siemens(design, fit.best.values.get(Unknown("mix", PROBES.index(p)), 0.0))
        for p in periods.mixes
    }
    periods = periods.scaled({p: math.exp(-x) for p, x in gains.items()})
    found.periods = replace(periods, lags=lags, mixes=mixes)


def _as_temperatures(sizes: Values) -> Values:
    """Converts resistor errors to the generator rms errors that give the same noise temperatures.

    Errors are log(real / designed), and those of generators pass unchanged. A capture shows the
    temperature, which is proportional to rms² / R, far better than it shows the rms or R alone.
    """
    return {
        unknown._replace(kind="generator"): size if unknown.kind == "generator" else -size / 2
        for unknown, size in sizes.items()
    }


def _add(total: Values, sizes: Values) -> None:
    total.update({unknown: total.get(unknown, 0.0) + size for unknown, size in sizes.items()})
