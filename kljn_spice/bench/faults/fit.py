"""Fits a bench's faults to its capture's spectra, by Gauss-Newton steps on ngspice's AC analysis.

For each resistor pair and band, the residual is the matrix logarithm of the predicted spectral
matrix, whitened by the measured one. Over n bins, each entry has a variance of 1/n. Every step
selects the faults afresh, so a fault that only mimicked another is dropped again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kljn_spice.bench.captures.spectra import GRID, Bands, designed_spectra
from kljn_spice.bench.faults.built import built_design, mixed_siemens, wire_scales
from kljn_spice.bench.faults.catalogue import (
    INSTRUMENTS,
    WIRE,
    Explanation,
    Fault,
    LinearProblem,
    Unknown,
    Values,
    catalogue,
)
from kljn_spice.bench.generators.departures import loss_from
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.values.arrays import Bools, Complexes, Floats, read_only
from kljn_spice.values.errors import InputError, SimulationError

# No model of a bench is better than this fraction of a level.
_TOLERANCE = 0.01
# The relative error of the generators' bandwidth that does not count as a fault.
_BAND_TOLERANCE = 0.01
# Two converters round nearly equal signals alike, so their noise is known only roughly.
_NOISE_MARGIN = 30
_FEWEST_BINS = 8
# Finite-difference steps for the Jacobian. A part's must be large enough for ngspice's precision.
_PART_DIFFERENCE_STEP, _INSTRUMENT_DIFFERENCE_STEP = 0.01, 1e-6
# In χ². Further from a fit than this, small faults would only absorb the linearisation error.
_NEARLY_LINEAR = 500.0
_MOST_STEPS, _MOST_HALVINGS = 10, 5
# A step that leaves this fraction of the χ² has gained nothing.
_STALLED = 0.95
_LONGEST_STEP, _CONVERGED = 1.5, 0.06
# In standard deviations. One residual beyond this makes the fit a bad one.
_WILDEST = 5.0
# In ln power.
_FAR_OFF = 0.1


@dataclass(frozen=True)
class Spectra:
    """The probes' measured cross-spectra, with methods that compare them with a faulty design's.

    `matrices` is (Alice's resistor, Bob's resistor, band, probe, probe). `noise` is each probe's
    known noise variance. `blur` is the mismatch allowed between probes, as a fraction of their rms.
    """

    design: Design
    bands: Bands
    present: list[int]
    differences: list[int]
    matrices: Complexes
    counts: Floats
    noise: Floats
    blur: float

    @property
    def used(self) -> Bools:
        return self.counts >= _FEWEST_BINS

    def rewired(self, *, reversed_currents: bool, swapped_ends: bool) -> "Spectra":
        signs = np.array([1, -1, 1, -1]) if reversed_currents else np.ones(len(PROBES))
        matrices, counts = self.matrices * np.outer(signs, signs), self.counts
        if swapped_ends:
            matrices, counts = matrices.swapaxes(0, 1), counts.swapaxes(0, 1)
        return replace(self, matrices=matrices, counts=counts)

    def noise_with(self, values: Values) -> Floats:
        levels = np.einsum("bii->i", self.matrices[self.used]).real / self.used.sum()
        grown = np.expm1([values.get(Unknown("noise", n), 0.0) for n in range(len(PROBES))])
        return np.asarray(self.noise + _TOLERANCE**2 * levels * grown)

    def predicted(self, values: Values) -> Complexes:
        gains, lags = (
            np.array([values.get(Unknown(kind, n), 0.0) for n in range(len(PROBES))])
            for kind in ("gain", "lag")
        )
        channels = np.exp(gains - 1j * np.pi * np.outer(GRID, lags))
        on_wire = _spectra_of(simulated_circuit(built_design(self.design, values)))
        mixing = np.eye(len(PROBES))
        for n in self.differences:
            mixing[n, n - 1] = mixed_siemens(self.design, values.get(Unknown("mix", n), 0.0))
        seen = (mixing @ on_wire @ mixing.T) * (channels[:, :, None] * channels[:, None, :].conj())
        return self.bands.smeared(seen) + np.diag(self.noise_with(values))

    def chi_square(self, values: Values) -> float:
        """The χ² between the measured spectra and those predicted by the parameters `values`."""
        return float((self.residuals(values) ** 2).sum())

    def residuals(self, values: Values) -> Floats:
        """The errors of the spectra predicted by the parameters `values`, in standard deviations.

        There is a row for each resistor pair and frequency band that has enough data, and a column
        for each entry of the probes' cross-spectral matrix.
        """
        counts = self.counts[self.used]
        measured, predicted = (
            x[self.used][:, self.present][:, :, self.present]
            for x in (self.matrices, self.predicted(values))
        )
        levels = np.einsum("bii->bi", measured).real
        blur = (self.blur**2 * levels + _NOISE_MARGIN * self.noise[self.present])[:, None] * np.eye(
            len(self.present)
        )
        # The logarithm of a mean over n bins is low by 1/2n for each of the two generators.
        measured = measured * np.exp(min(len(self.present), 2) / (2 * counts))[:, None, None]
        unit = np.linalg.inv(np.linalg.cholesky(measured + blur))
        ratios, axes = np.linalg.eigh(unit @ (predicted + blur) @ unit.conj().swapaxes(1, 2))
        logarithm = axes * np.log(ratios)[:, None] @ axes.conj().swapaxes(1, 2)
        # One part is symmetric and the other antisymmetric, so their sum loses nothing.
        entries = (logarithm.real + logarithm.imag).reshape(len(counts), -1)
        return np.asarray(entries / np.sqrt(1 / counts + _TOLERANCE**2)[:, None])

    def unexplained_loss(self, values: Values) -> float:
        """The fraction of Eve's equivocation that could be lost to what the fit leaves unexplained.

        `values` are the fitted parameters. Only an error that differs between LH and HL can leak.
        Returns 1 if a level is far off, since the design is then wrong altogether.
        """
        variances = 1 / self.counts[self.used]
        residuals = np.zeros((*self.counts.shape, len(self.present) ** 2))
        residuals[self.used] = self.residuals(values) * np.sqrt(variances + _TOLERANCE**2)[:, None]
        if (abs(residuals[self.used]) > _FAR_OFF + _WILDEST * np.sqrt(variances)[:, None]).any():
            return 1.0
        scatter = residuals.shape[-1] * np.where(self.used, 1 / np.maximum(self.counts, 1), 0)
        squares = ((residuals - residuals.swapaxes(0, 1)) ** 2).sum(axis=-1)
        squares -= (
            min(len(self.present), 2) ** 2
            / residuals.shape[-1]
            * (scatter + scatter.swapaxes(0, 1))
        )
        bins = [
            len(own) * self.design.period_samples / self.bands.length for own in self.bands.bins
        ]
        return loss_from(max(float((squares @ bins).max()), 0.0))


@lru_cache(maxsize=32)
def _spectra_of(circuit: Design) -> Complexes:
    return read_only(designed_spectra(measure_response(circuit)))


@dataclass(frozen=True)
class Fit:
    """The outcome of fitting faults to a capture.

    `best` is the set chosen from the candidate `faults`, and `problem` the linearised least-squares
    problem of the last iteration. `at_first` is the χ² of the design without faults.
    """

    problem: LinearProblem
    faults: list[Fault]
    best: Explanation
    at_first: float
    has_converged: bool

    @property
    def _leaves_little(self) -> bool:
        entries = len(self.problem.target)
        return self.best.chi_square < entries + 6 * math.sqrt(2 * entries)

    @property
    def _tame(self) -> Bools:
        left = self.problem.target - self.problem.slopes @ list(self.best.values.values())
        return abs(left) < _WILDEST

    @property
    def is_good(self) -> bool:
        return self.has_converged and self._leaves_little and bool(self._tame.all())

    @property
    def explains_most(self) -> bool:
        if self.is_good or not self.has_converged:
            return self.is_good
        if self.best.chi_square < 0.1 * self.at_first:
            return True
        # A long capture shows slight unmodelled effects. The faults must not depend on outliers.
        problem, tame = self.problem, self._tame
        rest = replace(problem, slopes=problem.slopes[tame], target=problem.target[tame])
        return self._leaves_little and rest.best(self.faults).sizes.keys() == self.best.sizes.keys()


def fit_faults(spectra: Spectra) -> Fit:
    """Finds the faults that best explain a capture's spectra.

    A large instrument fault can mimic several hardware faults, so instruments are fitted first.
    """
    start = _converged(spectra, {}, ("gain", "lag", "mix"))
    fits = []
    if start.best.chi_square < start.at_first / 2 and start.has_converged:
        fits.append(_converged(spectra, start.best.values))
    if not fits or not fits[0].is_good or start.best.chi_square > start.at_first / 10:
        fits.append(_converged(spectra, {}))
    return min(fits, key=lambda fit: (not fit.is_good, fit.best.cost))


def _converged(spectra: Spectra, values: Values, kinds: Sequence[str] = ()) -> Fit:
    """Fits faults by Gauss-Newton steps from the parameters `values`, until done or stalled.

    If `kinds` is given, such as ("gain", "lag"), only faults of those types are tried.
    """
    fit, stalls = _step(spectra, values, kinds), 0
    for _ in range(_MOST_STEPS):
        if fit.has_converged:
            break
        try:
            before, values = spectra.chi_square(values), _towards(spectra, values, fit.best.values)
            fit = _step(spectra, values, kinds)
        except (InputError, SimulationError):
            # No circuit has such values, so the fit ends without having converged.
            break
        stalls += spectra.chi_square(values) > _STALLED * before
        if stalls == 2:
            break
    return fit


def _towards(spectra: Spectra, values: Values, aim: Values) -> Values:
    """Moves `values` one step towards `aim`, with a backtracking line search.

    Far from the optimum a full step overshoots, so the step is halved for as long as χ² falls.
    """
    changes = {u: x - values.get(u, 0.0) for u, x in aim.items()}
    whole = min(_LONGEST_STEP / (max(map(abs, changes.values())) or 1), 1)
    best, least = values, math.inf
    for share in (whole / 2**n for n in range(_MOST_HALVINGS)):
        tried = {u: values.get(u, 0.0) + share * change for u, change in changes.items()}
        if (chi_square := spectra.chi_square(tried)) >= least:
            break
        best, least = tried, chi_square
    return best


def _step(spectra: Spectra, values: Values, kinds: Sequence[str]) -> Fit:
    faults = catalogue(spectra.design, spectra.present, spectra.differences, values)
    faults = [fault for fault in faults if not kinds or fault.kind in kinds]
    unknowns = list(dict.fromkeys(u for fault in faults for d in fault.directions for u in d))
    residuals = spectra.residuals(values)
    slopes = np.column_stack([_slope(spectra, values, u, residuals).ravel() for u in unknowns])
    now = np.array([values.get(unknown, 0.0) for unknown in unknowns])
    lowest = _lowest(spectra.design, unknowns)
    chi_square = float((residuals**2).sum())
    inflation = max((chi_square - residuals.size) / _NEARLY_LINEAR, 1)
    slopes, left = _allow_for_band_edge(unknowns, slopes, residuals.ravel())
    problem = LinearProblem(unknowns, slopes, slopes @ now - left, lowest, inflation)
    best = problem.best(faults)
    change = abs(np.array(list(best.values.values())) - now).max()
    has_converged = change < _CONVERGED and (inflation == 1 or best.chi_square > 0.9 * chi_square)
    return Fit(problem, faults, best, spectra.chi_square({}), bool(has_converged))


def _allow_for_band_edge(
    unknowns: Sequence[Unknown], slopes: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """Reweights the Jacobian `slopes` and the `residuals` to allow an error common to all levels.

    Generators with the right rms but a slightly narrow bandwidth have a higher spectral density in
    every band. If the bands' errors counted as independent, this would bias every fitted fault.
    """
    shared = _BAND_TOLERANCE / 2 * slopes @ [unknown.kind == "generator" for unknown in unknowns]
    variance = 1 + shared @ shared
    scaled = shared / (variance + math.sqrt(variance))
    return slopes - np.outer(scaled, shared @ slopes), residuals - scaled * (shared @ residuals)


def _slope(spectra: Spectra, values: Values, unknown: Unknown, residuals: Floats) -> Floats:
    """One column of the Jacobian: the finite-difference derivative of the residuals by `unknown`.

    All of a party's resistors, or generators, are stepped together, so that they share one AC
    analysis. That is valid because only one of them is connected at a time.
    """
    moved, own = [unknown], np.ones(len(residuals), bool)
    if unknown.kind not in (*WIRE, *INSTRUMENTS):
        moved = [unknown._replace(resistor=n) for n in range(len(spectra.design.bank))]
        own = np.argwhere(spectra.used)[:, unknown.place] == unknown.resistor
    difference_step = (
        _INSTRUMENT_DIFFERENCE_STEP if unknown.kind in INSTRUMENTS else _PART_DIFFERENCE_STEP
    )
    stepped = values | {u: values.get(u, 0.0) + difference_step for u in moved}
    return np.asarray(own[:, None] * (spectra.residuals(stepped) - residuals) / difference_step)


def _lowest(design: Design, unknowns: Sequence[Unknown]) -> Floats:
    """The lower bound of each fit parameter in `unknowns`, or -inf if it has none.

    The cable's R, L and C cannot be negative, nor an instrument's noise below what was measured.
    """

    def bound(kind: str) -> float:
        if kind in WIRE:
            designed, slight = wire_scales(design, kind)
            return math.log(slight / (designed + slight))
        return 0.0 if kind == "noise" else -math.inf

    return np.array([bound(unknown.kind) for unknown in unknowns])
