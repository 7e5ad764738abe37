"""Tallies the measured levels and their histograms, and reads them back from the totals."""

import math

import numpy as np
from scipy import special

from kljn_spice.link.design.board import pair_name
from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.readings import Readings
from kljn_spice.link.results.result import Levels
from kljn_spice.link.results.snapshot import Histograms
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import PROBES, End, by_probe
from kljn_spice.link.statistics.tally import LevelSums, WeightSums
from kljn_spice.values.arrays import Floats, Ints

# Bins are uniform in asinh(z / 4), with z the log of a mean square over its predicted level, in
# standard deviations. They are narrow at the peak, yet still cover a transient's outliers.
_BINS, _REACH, _KNEE = 96, 4.5, 4.0
# An outlier is this many times beyond the level that noise reaches with this probability.
_OUTLIER_FACTOR, _OUTLIER_PROBABILITY = 2.0, 1e-12


def tally_levels(
    design: Design, predicted: Floats, resistors: Ints, readings: Readings, weights: Floats | None
) -> LevelSums:
    """Sum the measured levels by resistor pair, and bin Alice's into histograms.

    The bins are centred on `predicted`, the second moments that the instruments should report.
    """
    size = len(design.bank)
    squares = np.stack(readings.mean_squares, axis=1)
    pair = resistors[:, 0] * size + resistors[:, 1]
    weights = np.ones(len(pair)) if weights is None else weights

    def by_pair(values: Floats | None) -> Floats:
        return np.bincount(pair, values, size**2).reshape(size, size).astype(float)

    def by_pair_and_probe(values: Floats) -> Floats:
        return np.stack([by_pair(column) for column in values.T], axis=-1)

    histograms = []
    for square, centre in zip(
        readings.mean_squares.ends[0], _centres(design, predicted), strict=True
    ):
        place = (
            np.arcsinh(np.log(square / centre.ravel()[pair] + 1e-300) / _spread(design)) / _REACH
        )
        bins = np.clip((place + 1) * _BINS / 2, 0, _BINS - 1).astype(int) + _BINS * pair
        histograms.append(np.bincount(bins, weights, _BINS * size**2))
    weighted = squares * weights[:, None]
    return LevelSums(
        periods=by_pair(None),
        weights=WeightSums(by_pair(weights), by_pair(weights**2)),
        first_moments=by_pair_and_probe(weighted),
        second_moments=by_pair_and_probe(weighted * squares),
        histograms=np.reshape(histograms, (2, size, size, _BINS)),
    )


def measured_levels(design: Design, sums: LevelSums) -> tuple[Floats, Floats]:
    """Measured mean squares in V² and A², and their standard errors, by resistor pair and probe.

    A pair that never occurred has NaN.
    """
    weights, squares = (
        np.where(x, x, np.nan) for x in (sums.weights.weights, sums.weights.squares)
    )
    mean, mean_square = (x / weights[..., None] for x in (sums.first_moments, sums.second_moments))
    effective = weights**2 / squares
    freedom = np.where(effective > 1.5, effective - 1, np.nan)[..., None]
    units = signal_units(design)[: len(PROBES)] ** 2
    return mean * units, np.sqrt(np.maximum(mean_square - mean**2, 0) / freedom) * units


def level_histograms(design: Design, predicted: Floats, sums: LevelSums) -> Histograms:
    edges = np.array(_centres(design, predicted))[..., None] * _bin_edges(design)
    # Importance sampling draws some pairs more often than others.
    totals = sums.weights.weights
    return Histograms(edges, sums.histograms / np.where(totals, totals.size * totals, 1)[..., None])


def _centres(design: Design, predicted: Floats) -> End[Floats]:
    """Alice's predicted voltage and current levels by pair, on which the histograms are centred.

    Each is a multiple of that probe's lowest ideal level.
    """
    return by_probe(levels_of(predicted) / signal_units(design)[: len(PROBES)] ** 2).ends[0]


def _spread(design: Design) -> float:
    return float(_KNEE * np.sqrt(2 / design.samples))


def outlier_fraction(design: Design, response: Response, sums: LevelSums) -> float:
    """The fraction of periods whose level is far beyond what the noise can explain."""
    fewest = min(response.independent_fraction(pair).min() for pair in response.pairs)
    independent = max(fewest * design.samples, 1)
    low, high = (
        special.chdtri(independent, [1 - _OUTLIER_PROBABILITY, _OUTLIER_PROBABILITY]) / independent
    )
    ratios = _bin_edges(design)
    outlier = (ratios[1:] < low / _OUTLIER_FACTOR) | (ratios[:-1] > high * _OUTLIER_FACTOR)
    outlier[[0, -1]] = True
    by_quantity = sums.histograms[..., outlier].sum(axis=(1, 2, 3))
    return float(by_quantity.max() / sums.weights.weights.sum())


def _bin_edges(design: Design) -> Floats:
    """The edges of the level histogram's bins, as multiples of the predicted level."""
    return np.exp(_spread(design) * np.sinh(np.linspace(-_REACH, _REACH, _BINS + 1)))


def levels_by_name(design: Design, levels: Floats) -> Levels:
    return {
        pair_name(design, a, b): {
            probe: None if math.isnan(value) else value
            for probe, value in zip(PROBES, levels[a, b].tolist(), strict=True)
        }
        for a in range(len(levels))
        for b in range(len(levels))
    }
