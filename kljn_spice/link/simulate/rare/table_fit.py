"""Fits a bias's tabulated noise density (`SampleTable`) to the readings of the simulated circuit.

The ideal bias is p(x) exp(θ·Q), where p is the density of the noise x, Q holds the circuit's true
readings, and θ is the exponential tilt that makes the error likely. The Gaussian bias q already
covers a linear circuit, so the table has to supply exp(θ·Q - L), where L = ln q/p. Both Q and L are
sums over a window's samples. Ridge regression fits each as a sum of one function per sample, on
short blocks of samples so that a little memory does no harm. θ is then the saddle point of the
fitted functions. In a linear circuit θ·Q and L cancel, and the table stays flat.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from kljn_spice.link.signals.biased_span import BiasedSpan
from kljn_spice.link.signals.waveforms import CURRENT, OWN_SIGNALS, VOLTAGE
from kljn_spice.link.simulate.rare.biases import (
    CELL_MEANS,
    CELL_PROBABILITIES,
    CELLS,
    SampleTable,
    cells_of,
)
from kljn_spice.link.simulate.rare.targets import Target
from kljn_spice.link.theory.saddle_point import find_saddle
from kljn_spice.values.arrays import Bools, Floats, Ints

_BLOCK, _MOST_SAMPLES, _KNOTS, _POLYNOMIALS = 8, 24_000, 13, 6
# Prior variances of the table's ln: from one cell to the next, and from knot to knot.
_FINE_VARIANCE, _COARSE_VARIANCE = 0.02, 0.2
# A block is an outlier if its residual exceeds both this multiple of the median and this minimum.
_OUTLIER_FACTOR, _LEAST_OUTLIER = 5.0, 1.0
_NORMAL = np.outer(CELL_PROBABILITIES, CELL_PROBABILITIES).ravel()
_PLANE = np.reshape(np.meshgrid(CELL_MEANS, CELL_MEANS, indexing="ij"), (2, -1))


@dataclass(frozen=True)
class PilotPeriods:
    """The periods simulated to learn the biases for one resistor pair, oldest first.

    `noise` is (period, source, sample), and `hum` the hum's cosine and sine as (period, 2, sample).
    `signals` holds the instruments' readings, as (signal, period, sample).
    """

    noise: Floats
    hum: Floats
    signals: Floats


def with_fitted_table(
    target: Target, span: BiasedSpan, periods: PilotPeriods, is_own: Bools
) -> Target:
    """A copy of `target` with its bias's tabulated density refitted to the simulated `periods`.

    `is_own` marks the periods whose noise was drawn from the target's current bias.
    """
    bias, samples = target.bias, span.design.samples
    table = bias.table or SampleTable(
        _axes(target), np.zeros(CELLS**2), np.zeros((2, periods.hum.shape[1]))
    )
    latest = slice(-max(_MOST_SAMPLES // samples, len(is_own) - int(is_own.argmax())), None)
    noise, hum = periods.noise[latest], periods.hum[latest, :, bias.window]
    white = bias.filtered(noise, -1)[..., bias.window] - table.axes.T @ table.with_hum @ hum
    log_ratio = (noise[..., bias.window] ** 2 - white**2).sum(axis=1) / 2 - bias.log_scale / samples
    lags = (span.window_start(c.side) - bias.window.start for c in target.event.conditions)
    terms = target.terms(periods.signals[:, latest])
    terms = np.array([*map(np.roll, terms, lags, [-1] * len(terms)), log_ratio])

    statistics = _regress(terms, target.theta, table.axes @ white, hum, is_own[latest])
    limits = samples * np.array([condition.limit for condition in target.event.conditions])
    if not (saddle := find_saddle(statistics, limits, 1e-3)):
        return replace(target, log_probability=-math.inf)
    log_probability = min(saddle.log_scale - float(saddle.theta @ limits) - saddle.log_width, 0.0)
    log_tilt = statistics.log_tilt(saddle.theta)[0]
    # A linear term in the exponent moves the centre by the covariance times its coefficient.
    spread = np.cov(_PLANE, aweights=_NORMAL * np.exp(log_tilt), bias=True)
    moved = spread @ (np.append(saddle.theta, -1) @ statistics.by_hum).reshape(2, -1)
    table = SampleTable(table.axes, log_tilt, table.with_hum + moved)
    fitted = replace(bias, table=table)
    return replace(target, theta=saddle.theta, bias=fitted, log_probability=log_probability)


def _axes(target: Target) -> Floats:
    """The two combinations of noise sources that drive a target's voltage and current readings.

    They are made orthonormal, as (axis, source), and apply to the noise before the bias filters it.
    """
    gain = np.tensordot(target.forms.counts, target.gain @ target.bias.colouring(), 1).real
    sides = {condition.side for condition in target.event.conditions}
    voltage = sum(gain[OWN_SIGNALS[side][VOLTAGE]] for side in sides)
    # Both currents flow into the cable, so they are opposite.
    current = sum(gain[OWN_SIGNALS[side][CURRENT]] * (-1) ** side for side in sides)
    return np.asarray(np.linalg.qr(np.transpose([voltage, current]))[0].T)


@dataclass(frozen=True)
class _TabledStatistics:
    """A fitted model of an error event's statistics, as sums of one term per independent sample.

    The statistics are the readings that the event compares with limits, then the Gaussian bias's
    log-likelihood ratio. `by_cell` (statistic, cell) holds a sample's term in each cell of the
    noise grid. `by_hum` holds the coefficients of a sample's grid coordinates times the hum's
    cosine and sine, and `constant` is added to the whole sum. The search for the saddle point
    starts from `last_theta`.
    """

    samples: int
    by_cell: Floats
    by_hum: Floats
    constant: Floats
    last_theta: Floats

    def slight_tilt(self) -> Floats:
        return self.last_theta

    def log_tilt(self, theta: Floats) -> tuple[Floats, float]:
        """The ln of the factor on the normal density in each grid cell, for the tilt `theta`.

        Also returns the ln of the constant that was divided out to normalise the tilted density.
        """
        exponent = np.append(theta, -1) @ self.by_cell
        total = math.log(_NORMAL @ np.exp(exponent - exponent.max())) + exponent.max()
        return exponent - total, total

    def log_scale(self, theta: Floats) -> float:
        weights = np.append(theta, -1)
        of_hum = ((weights @ self.by_hum) ** 2).sum() / 4
        return float(self.samples * (self.log_tilt(theta)[1] + of_hum) + weights @ self.constant)

    def moments(self, theta: Floats) -> tuple[Floats, Floats]:
        weighted = self.by_cell * (_NORMAL * np.exp(self.log_tilt(theta)[0]))
        mean, of_hum = weighted.sum(axis=1), self.by_hum @ self.by_hum.T / 2
        covariance = weighted @ self.by_cell.T - np.outer(mean, mean) + of_hum
        mean = self.samples * (mean + of_hum @ np.append(theta, -1)) + self.constant
        return mean[:-1], self.samples * covariance[:-1, :-1]


@cache
def _basis() -> tuple[Any, Floats]:
    """Basis functions for regression on the 2-D grid of noise values, and their prior variances.

    The basis is a sparse (cell, function). It has the polynomials up to the second degree, an
    indicator of each row and column to fit an ADC's steps, and bilinear hats to fit clipping.
    """
    from scipy import sparse

    a, b = _PLANE
    knots = np.linspace(0, CELLS - 1, _KNOTS)
    hats = np.maximum(1 - abs(np.arange(CELLS)[:, None] - knots) / knots[1], 0)
    each, ones = sparse.eye(CELLS), np.ones((CELLS, 1))
    parts = [np.transpose([a**0, a, b, a * a, a * b, b * b])]
    parts += [sparse.kron(each, ones), sparse.kron(ones, each)]
    parts.append(sparse.kron(sparse.csr_array(hats), sparse.csr_array(hats)))
    counts = [_POLYNOMIALS, 2 * CELLS, _KNOTS**2]
    variances = np.repeat([1e3, _FINE_VARIANCE, _COARSE_VARIANCE], counts)
    return sparse.hstack([sparse.csr_array(part) for part in parts], "csr"), variances


def _regress(
    terms: Floats, theta: Floats, plane: Floats, hum: Floats, is_own: Bools
) -> _TabledStatistics:
    """Fits each sample's contribution to an event's statistics as a function of its noise.

    `terms` (statistic, period, sample) holds the contributions, and `plane` (period, axis, sample)
    the noise's two grid coordinates. `theta` is the current bias's exponential tilt, and `is_own`
    marks the periods drawn from that bias.
    """
    basis, variances = _basis()
    (periods, _, samples), cells = plane.shape, cells_of(plane)
    starts = np.arange(0, samples, _BLOCK)
    with_hum = (plane[:, :, None] * hum[:, None]).reshape(periods, -1, samples)

    def in_blocks(values: Floats) -> Floats:
        sums = np.add.reduceat(values, starts, axis=-1).swapaxes(1, 2)
        return np.asarray(sums.reshape(periods * len(starts), -1))

    # The hum's own power comes and goes from block to block.
    of_hum = in_blocks(np.hstack([with_hum, hum, hum * hum[:, :1]]))
    functions = np.hstack([(_block_counts(cells) @ basis).toarray(), of_hum])
    variances = np.append(variances, [variances[0]] * of_hum.shape[1])
    sums = in_blocks(terms.swapaxes(0, 1))
    coefficients = _robust_ridge(functions, variances, sums, np.append(theta, -1))

    by_cell = (basis @ coefficients[: basis.shape[1]]).T
    # The polynomials must not carry a reading beyond all that was seen.
    seen = by_cell[:-1, cells.ravel()]
    by_cell[:-1] = by_cell[:-1].clip(seen.min(1, keepdims=True), seen.max(1, keepdims=True))
    by_hum = coefficients[basis.shape[1] :][: with_hum.shape[1]].T
    # What the fit leaves out is taken to stay as it is under the present bias.
    left = (terms[:, is_own] - by_cell[:, cells[is_own]]).sum(axis=-1)
    left -= by_hum @ with_hum[is_own].sum(axis=-1).T
    exponents = np.append(theta, -1) @ left
    constant = left[:, _are_typical(exponents - np.median(exponents))].mean(axis=1)
    return _TabledStatistics(samples, np.ascontiguousarray(by_cell), by_hum, constant, theta)


def _block_counts(cells: Ints) -> Any:
    """A histogram of the grid `cells` (period, sample) for each short block of consecutive samples.

    Returns a sparse array of counts, as (block, cell).
    """
    from scipy import sparse

    periods, samples = cells.shape
    firsts = np.add.outer(samples * np.arange(periods), np.arange(0, samples, _BLOCK))
    entries = np.ones(cells.size), cells.ravel(), np.append(firsts, cells.size)
    return sparse.csr_array(entries, (firsts.size, CELLS**2))


def _robust_ridge(functions: Floats, variances: Floats, sums: Floats, exponent: Floats) -> Floats:
    """Ridge regression of `sums` (block, statistic) on `functions` (block, function).

    Returns coefficients as (function, statistic), whose prior `variances` are given. The residuals
    of `sums @ exponent` set the penalty, and pick out the outliers to leave out: blocks of samples
    spoilt by a switching edge or an overload.
    """
    smooth, wanted = functions[:, variances == variances[0]], sums @ exponent
    kept = np.ones(len(sums), bool)
    for _ in range(2):
        kept = _are_typical(wanted - smooth @ np.linalg.lstsq(smooth[kept], wanted[kept])[0])
    functions, sums, wanted = functions[kept], sums[kept], wanted[kept]
    gram, projected, noise = functions.T @ functions, functions.T @ sums, 0.1
    for _ in range(2):
        coefficients = np.linalg.solve(gram + np.diag(noise / variances), projected)
        noise = max(float(np.var(wanted - functions @ (coefficients @ exponent))), 0.01)
    return np.asarray(coefficients)


def _are_typical(residuals: Floats) -> Bools:
    sizes = abs(residuals)
    return np.asarray(sizes <= max(_OUTLIER_FACTOR * float(np.median(sizes)), _LEAST_OUTLIER))
