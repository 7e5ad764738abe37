"""Measures the generators' noise above the band, and tests whether it is DAC quantisation noise.

Instrument noise is the same for every pair of resistors, whereas generator noise is divided by the
loop's resistors. In each band, non-negative least squares on the voltage and current spectra of all
pairs therefore separates the two. Powers are relative to the generator's in-band density.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from kljn_spice.bench.captures.silence import Measured
from kljn_spice.bench.captures.spectra import generator_gains
from kljn_spice.bench.generators.departures import (
    generator_name,
    generators_in_words,
    loss_from,
    new_departure,
)
from kljn_spice.bench.generators.recovery import Generators, evenly
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.noise_sources import power_spectrum
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.secrecy.eve.instruments import sampling_floor
from kljn_spice.values.arrays import Complexes, Floats
from kljn_spice.values.units import HERTZ, format_quantity

_MOST_RATE, _MOST_SAMPLES, _MOST_VALUES = 24, 48, 2**18
# Kaiser's taper, whose side lobes are 90 dB down, and the half-width of its main lobe in bins.
_TAPER, _LOBE = 12.0, 4.3
_BAND_RATIO = 1.5
# The model's least relative error in power, and the drop in χ² that generator noise must give.
_TOLERANCE, _EVIDENCE = 0.1, 40.0
# Tolerated power ratios: to the total from the design's DACs, and to a fitted DAC in each band.
_AS_DESIGNED, _ALIKE = 2.0, 5.0


@dataclass(frozen=True)
class Surplus:
    """The generators' noise density above the signal band, relative to their in-band density.

    Those frequencies are split into sub-bands, whose `edges` are in multiples of the bandwidth.
    `powers` is indexed by (sub-band, party, resistor).
    """

    generators: Generators
    edges: Floats
    powers: Floats

    @property
    def total(self) -> float:
        return float(np.diff(self.edges) @ self.powers.sum(axis=(1, 2)))

    def of_design(self, design: Design) -> "Surplus":
        """The out-of-band noise that `design`'s DACs would give, over the same frequency bands.

        It consists of their spectral images and their quantisation noise.
        """
        dac, powers = design.board.dac, np.zeros(self.powers.shape)
        if dac:
            band = np.linspace(self.edges[:-1], self.edges[1:], 64, axis=-1)
            from_image = abs(np.mod(band + dac.rate, 2 * dac.rate) - dac.rate)
            images, passed = power_spectrum(from_image, design.rolloff), abs(dac.gain(band)) ** 2
            rounding = dict(zip(design.board.channels, dac.rounding_densities(), strict=False))
            for party, resistor in np.ndindex(powers.shape[1:]):
                own = design.board.banks[party][resistor]
                share = sum(rounding[c] * (rms / own.rms) ** 2 for c, rms in own.sources)
                powers[:, party, resistor] = (passed * (images * (band > 2) + share)).mean(axis=1)
        return Surplus(self.generators, self.edges, powers)

    def squared_separation(self) -> float:
        """How well Eve can tell LH from HL in one period, by the out-of-band noise alone.

        The result is d², the squared distance between the two cases in standard deviations. Her
        probes have the design's `eve_floor`, or else the sampling Eve's noise.
        """
        design = self.generators.design
        floor = sampling_floor(design) if design.eve_floor is None else design.eve_floor
        noise = Instrument.with_snr(design, floor)
        total, high = 0.0, len(design.bank) - 1
        for powers, ends in zip(self.powers, itertools.pairwise(self.edges), strict=True):
            spectra = []
            for pair in ((0, high), (high, 0)):
                gain = _gains(self.generators, pair, ends)[1] / noise.noise[:, None]
                spectra.append(np.eye(len(PROBES)) + gain * powers[[0, 1], pair] @ gain.conj().T)
            first, second = (np.linalg.solve(each, spectra[1] - spectra[0]) for each in spectra)
            total += design.period_samples / 2 * (ends[1] - ends[0]) * abs(np.trace(first @ second))
        return total

    def as_rounding(self) -> tuple[dict[str, int], Measured] | None:
        """Fits the out-of-band noise as DAC quantisation noise. Returns None if no DAC fits.

        Otherwise returns (design parameters that describe the DAC, its estimated number of bits).
        """
        design = self.generators.design
        orders = [{}] if design.dac_filter_order == 0 else [{}, {"dac_filter_order": 0}]
        for changes in orders:
            twelve = self.of_design(design.replace(dac_bits=12, **changes))
            steps = twelve.powers - self.of_design(design.replace(dac_bits=32, **changes)).powers
            own, theirs = (
                p.sum(axis=2) * np.diff(self.edges)[:, None] for p in (self.powers, steps)
            )
            scale = own.sum() / theirs.sum()
            is_telling = np.maximum(own, scale * theirs) > 0.05 * own.sum()
            ratios = np.log((own + 1e-300) / (scale * theirs))[is_telling]
            bits = 12 - math.log(scale, 4)
            if abs(ratios).max() < math.log(_ALIKE) and bits > 2:
                # Fewer bits are the safe side.
                error = max(float(ratios.std()) / math.log(4) / 2, 0.1)
                return {"dac_bits": math.floor(bits + 2 * error), **changes}, Measured(bits, error)
        return None

    def departure(self) -> Finding:
        design = self.generators.design
        by_generator = np.einsum("b,bpr->pr", np.diff(self.edges), self.powers)
        loud = np.argwhere(by_generator > 0.1 * by_generator.max()).tolist()
        band = int(self.powers.max(axis=(1, 2)).argmax())
        whose = generators_in_words(design, [generator_name(design, *place) for place in loud])
        hertz = math.sqrt(self.edges[band] * self.edges[band + 1]) * design.bandwidth
        return new_departure(
            "above_the_band",
            loss_from(self.squared_separation()),
            f"the noise of {whose} reaches above the band, "
            f"{-10 * math.log10(self.powers.max()):.0f} dB down near "
            f"{format_quantity(hertz, HERTZ, 2)}, as a DAC's images would",
        )


def measure_surplus(generators: Generators) -> Surplus | None:
    """The generators' noise above the band, or None unless it clearly exceeds the design's."""
    design, periods = generators.design, generators.periods
    rate, samples = (
        min(int(1 / periods.step + 0.01), _MOST_RATE),
        min(design.samples, _MOST_SAMPLES),
    )
    lowest = 1.05 + 3.5 * design.spectral_edge + 2 * _LOBE / samples
    highest = min(0.8 * rate, generators.response.band[-1])
    if highest < _BAND_RATIO * lowest:
        return None
    edges = np.geomspace(lowest, highest, round(math.log(highest / lowest, _BAND_RATIO)) + 1)
    instants = design.window.start + (np.arange(samples * rate) + 0.5) / rate
    taper = np.kaiser(len(instants), _TAPER)
    bands = np.digitize(2 * rate * np.fft.rfftfreq(len(instants)), edges) - 1
    spectra = {}
    for pair in generators.response.pairs:
        held = np.flatnonzero((generators.resistors == pair).all(axis=1))
        if len(rows := evenly(held, _MOST_VALUES // len(instants) // len(design.bank))) < 3:
            return None
        probes = PROBES[generators.ends[0] :][:2]
        values = np.array([periods.read(p, periods.numbers[rows], instants, rate) for p in probes])
        spectra[pair] = np.fft.rfft(values * taper) / math.sqrt(rate * (taper @ taper))
    powers = [
        _fit_band(generators, ends, {pair: s[..., bands == n] for pair, s in spectra.items()})
        for n, ends in enumerate(itertools.pairwise(edges))
    ]
    # Interpolating a slowly sampled capture adds faint spectral images of its own.
    floor = (0.05 * (math.pi * periods.step) ** 4) ** 2 + 1e-8
    found = Surplus(generators, edges, np.maximum(np.array(powers) - floor, 0))
    return found if found.total > _AS_DESIGNED * found.of_design(design).total else None


def _gains(generators: Generators, pair: tuple[int, int], ends: tuple[float, float]) -> Complexes:
    """The gain from each party's generator to each probe, as (frequency, probe, party).

    There are three frequencies, spread evenly between `ends`, in multiples of the bandwidth.
    """
    band = np.linspace(*ends, 7)[1::2]
    return generator_gains(generators.design, generators.response, pair, band)


def _fit_band(
    generators: Generators, ends: tuple[float, float], bins: dict[tuple[int, int], Complexes]
) -> Floats:
    """Fits each generator's noise density between the frequencies `ends`, as (party, resistor).

    The result is relative to the in-band density, and is all 0 if it is not significant. `bins`
    maps each resistor pair to its FFT bins, as (voltage or current, period, bin).
    """
    size, end = len(generators.design.bank), generators.ends[0]
    rows, targets = [], []
    for pair, own in bins.items():
        if not own.size:
            return np.zeros((len(PARTIES), size))
        flat = own.reshape(2, -1)
        measured = (flat @ flat.conj().T).real / flat.shape[1]
        gains = _gains(generators, pair, ends)[:, end : end + 2]
        by_party = np.einsum("fip,fjp->ijp", gains, gains.conj()).real / len(gains)
        # The taper leaves about one bin in three independent.
        error = math.hypot(math.sqrt(3 / flat.shape[1]), _TOLERANCE)
        for (i, j), instrument in {
            (0, 0): (1, 0, 0, 0),
            (1, 1): (0, 1, 0, 0),
            (0, 1): (0, 0, 1, -1),
        }.items():
            terms = np.zeros((len(PARTIES), size))
            terms[[0, 1], pair] = by_party[i, j]
            scale = error * math.sqrt(measured[i, i] * measured[j, j]) + 1e-300
            rows.append(np.array([*terms.ravel(), *instrument]) / scale)
            targets.append(measured[i, j] / scale)
    norms = np.linalg.norm(rows, axis=0)
    matrix, count = rows / norms, len(PARTIES) * size
    powers, residual_norm = optimize.nnls(matrix, np.array(targets))
    without = optimize.nnls(matrix[:, count:], np.array(targets))[1]
    is_certain = without**2 - residual_norm**2 > _EVIDENCE
    return np.asarray((is_certain * powers / norms)[:count].reshape(len(PARTIES), size))
