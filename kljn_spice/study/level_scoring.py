"""Tallies the measured levels and their histograms, and reads them back from the totals."""

import numpy as np

from kljn_spice.signals.arrays import Floats, Ints
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.response import levels_of
from kljn_spice.signals.waveforms import PROBES
from kljn_spice.study.job import Job
from kljn_spice.study.tally import Totals

# Bins are even in asinh(z / 4), with z the log of a mean square over its predicted level, in
# standard deviations. So they are fine at the peak and still reach what a transient can do.
_BINS, _REACH, _KNEE = 96, 4.5, 4.0


def score_levels(job: Job, resistors: Ints, squares: Floats, weights: Floats) -> dict[str, Floats]:
    size = len(job.circuit.bank)
    pair = resistors[:, 0] * size + resistors[:, 1]

    def by_pair(values: Floats | None) -> Floats:
        return np.bincount(pair, values, size**2).reshape(size, size).astype(float)

    def by_probe(values: Floats) -> Floats:
        return np.stack([by_pair(column) for column in values.T], axis=-1)

    scaled = squares[:, :2] / _centres(job).reshape(-1, 2)[pair]
    place = np.arcsinh(np.log(scaled + 1e-300) / _spread(job)) / _REACH
    bins = np.clip((place + 1) * _BINS / 2, 0, _BINS - 1).astype(int) + _BINS * pair[:, None]
    histograms = [np.bincount(column, weights, _BINS * size**2) for column in bins.T]
    weighted = squares * weights[:, None]
    return {
        "draws": by_pair(None),
        "weights": np.array([by_pair(weights), by_pair(weights**2)]),
        "levels": np.array([by_probe(weighted), by_probe(weighted * squares)]),
        "histograms": np.reshape(histograms, (2, size, size, _BINS)),
    }


def measured_levels(job: Job, totals: Totals) -> tuple[Floats, Floats]:
    """Each pair's mean squares in V² and A², and their standard errors. NaN where not drawn."""
    weights, weight_squares = np.where(totals.sums["weights"], totals.sums["weights"], np.nan)
    mean, mean_square = totals.sums["levels"] / weights[..., None]
    effective = weights**2 / weight_squares
    freedom = np.where(effective > 1.5, effective - 1, np.nan)[..., None]
    units = signal_units(job.circuit)[: len(PROBES)] ** 2
    return mean * units, np.sqrt(np.maximum(mean_square - mean**2, 0) / freedom) * units


def histograms(job: Job, totals: Totals) -> tuple[Floats, Floats]:
    """Alice's mean squares: edges and shares as (quantity, her resistor, Bob's, bin)."""
    ratios = np.exp(_spread(job) * np.sinh(np.linspace(-_REACH, _REACH, _BINS + 1)))
    shares = totals.sums["histograms"] / totals.sums["weights"][0].sum()
    return np.moveaxis(_centres(job), -1, 0)[..., None] * ratios, shares


def _centres(job: Job) -> Floats:
    centres: Floats = levels_of(job.predicted)[..., :2] / signal_units(job.circuit)[:2] ** 2
    return centres


def _spread(job: Job) -> float:
    return float(_KNEE * np.sqrt(2 / job.circuit.samples))
