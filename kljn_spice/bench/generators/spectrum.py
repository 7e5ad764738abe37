"""Tests each generator's spectrum, within the band and at its edge, and fits the rolloff.

The measurement windows are tapered, and the design's spectrum is smoothed by the same taper.
"""

import math
from dataclasses import dataclass

import numpy as np

from kljn_spice.bench.captures.silence import Measured
from kljn_spice.bench.generators.departures import (
    CERTAIN,
    generator_name,
    generators_in_words,
    loss_from,
    new_departure,
)
from kljn_spice.bench.generators.recovery import Generators
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.noise_sources import power_spectrum
from kljn_spice.values.arrays import Complexes, Floats
from kljn_spice.values.formatting import times
from kljn_spice.values.units import HERTZ, format_quantity

_FEWEST_SAMPLES, _MOST_SAMPLES, _MOST_PERIODS = 8, 48, 1000
_BAND = np.arange(0.1, 1.75, 0.05)
_ROLLOFFS = np.arange(0, 0.305, 0.01)
# A fraction of the in-band density. Where the spectrum is weaker, only excess power counts.
_FAINT = 0.01
# In ln power: the deviation tolerated within the band, and the extra tolerance at its edge.
_TOLERANCE, _EDGE_TOLERANCE = 0.1, 0.6
_LEAST_ROLLOFF_CHANGE = 0.04


@dataclass(frozen=True)
class GeneratorSpectra:
    """The generators' measured power spectra, each normalised to its mean within the band.

    `powers` is indexed by (generator, frequency), from 0.1 to about 1.7 times the bandwidth.
    `times` are the instants that were transformed, in samples. For each generator, `errors` holds
    the relative standard error of its powers, and `floors` the instrument and DAC noise in them.
    """

    design: Design
    names: list[str]
    times: Floats
    powers: Floats
    errors: Floats
    floors: Floats

    def designed(self, rolloff: float) -> Floats:
        """The normalised power spectrum that the design's generators should show, by frequency.

        `rolloff` sets how gradually the spectrum falls at the band's edge.
        """
        band = (np.arange(400) + 0.5) / 200
        shape, dac = power_spectrum(band, rolloff), self.design.board.dac
        shape = shape * (abs(dac.gain(band)) ** 2 if dac else 1)
        lags = np.subtract.outer(self.times, self.times)
        alike = np.cos(np.pi * np.multiply.outer(lags[0], band)) @ shape
        covariance = alike[np.abs(np.subtract.outer(*[np.arange(len(self.times))] * 2))]
        waves = _tapered_waves(self.times)
        return _over_band(
            np.einsum("if,ij,jf->f", waves.conj(), covariance, waves, optimize=True).real
        )

    def log_residuals(self, rolloff: float) -> Floats:
        """ln(measured power / power designed with this `rolloff`), as (generator, frequency).

        Differences that are too faint to measure, or that instrument noise explains, are removed.
        """
        least = self.designed(rolloff) + _FAINT
        # The instrument's noise may or may not reach this far down.
        nearest = np.clip(self.powers + _FAINT, least, least + self.floors[:, None])
        return np.asarray(np.log((self.powers + _FAINT) / nearest))

    def fitted_rolloff(self) -> Measured | None:
        """The rolloff fitted to all generators, or None unless it is clearly not the design's."""
        edge = _BAND > 0.7
        costs = {r: float((self.log_residuals(r)[:, edge] ** 2).mean()) for r in _ROLLOFFS.tolist()}
        best, own = min(costs, key=costs.__getitem__), self.design.rolloff
        is_better = costs[best] < (self.log_residuals(own)[:, edge] ** 2).mean() / 3
        if not is_better or abs(best - own) < _LEAST_ROLLOFF_CHANGE + 0.5 * self.errors.max():
            return None
        near = [rolloff for rolloff, cost in costs.items() if cost < 1.3 * costs[best]]
        return Measured(round(best, 2), (max(near) - min(near) + 0.01) / 4)

    def departure(self) -> Finding | None:
        log_residuals, designed = (
            self.log_residuals(self.design.rolloff),
            self.designed(self.design.rolloff),
        )
        allowed = _TOLERANCE + _EDGE_TOLERANCE * (designed < 0.8) + CERTAIN * self.errors[:, None]
        beyond = abs(log_residuals) - allowed
        if beyond.max() < 0:
            return None
        worst = np.unravel_index(beyond.argmax(), beyond.shape)
        whose = tuple(n for n, own in zip(self.names, beyond, strict=True) if own.max() > 0)
        # Each independent sample tells Eve about half the square of the log-power residual.
        seen = np.where(beyond > 0, log_residuals, 0) ** 2 * (_BAND[1] - _BAND[0])
        loss = loss_from(self.design.samples / 2 * float(seen.sum(axis=1).max()))
        ratio = float((self.powers / np.maximum(designed, _FAINT / 10))[worst])
        hertz = format_quantity(float(_BAND[worst[1]] * self.design.bandwidth), HERTZ, 2)
        message = (
            f"the spectrum of {generators_in_words(self.design, whose)} is not the design's: it "
            f"has {times(ratio)} times its power near {hertz}"
        )
        return new_departure("wrong_spectrum", loss, message)


def measure_spectra(generators: Generators) -> GeneratorSpectra | None:
    """Each generator's spectrum, or None if the window is too short or the sample rate too low."""
    design, rate = generators.design, min(generators.rate, 2)
    if design.samples < _FEWEST_SAMPLES or rate < 2:
        return None
    times = np.arange(min(design.samples, _MOST_SAMPLES) * rate) / rate
    names, powers, errors, floors = [], [], [], []
    for party, resistor, rows in generators.each(_MOST_PERIODS):
        values = generators.read(party, rows, design.window.start + 0.25 + times)
        bins = (values - values.mean()) @ _tapered_waves(times)
        powers.append(_over_band((abs(bins) ** 2).mean(axis=0)))
        names.append(generator_name(design, party, resistor))
        errors.append(1 / math.sqrt(len(rows)))
        floors.append((generators.noise_share(party, resistor) / values.std()) ** 2 / rate)
    return GeneratorSpectra(design, names, times, *map(np.array, (powers, errors, floors)))


def _tapered_waves(times: Floats) -> Complexes:
    taper = np.hanning(len(times) + 2)[1:-1, None]
    return np.asarray(taper * np.exp(-1j * np.pi * np.outer(times, _BAND)))


def _over_band(powers: Floats) -> Floats:
    return np.asarray(powers / powers[_BAND < 0.7].mean())
