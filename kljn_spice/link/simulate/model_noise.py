"""The noise that the user's models add to the parties' readings, from ngspice's noise analysis.

A converter samples at instants, so it folds the noise of every frequency into the band. The density
at a party's own `voltage` or `current` net is therefore integrated to the end. An ideal probe is
taken to have an ideal filter, and sees only the band.

Noise on the line reaches several probes at once. The cross spectrum of two probes x and y follows
from the analysis of their sum: S_xy = (S_{x+y} - S_x - S_y) / 2.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.models.party_file import OUTPUT_NETS
from kljn_spice.link.netlist.steady_state_decks import noise_deck
from kljn_spice.link.signals.ideal import ideal_moments
from kljn_spice.link.signals.response import ModelNoise, levels_of
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.spice.batch import simulate_analyses
from kljn_spice.spice.raw import Raw, noise_spectra
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import SimulationError

# The temperature at which ngspice evaluates devices.
DEVICE_KELVIN = 300.15
# In hertz. Where nothing in a model limits a net's noise, the converter's own input would.
_HIGHEST = 1e9
# Noise under this fraction of every level moves no BER by 1%, and is left out.
_NEGLIGIBLE = 1e-4


def highest_noise(design: Design) -> float:
    """The upper frequency limit, in hertz, for integrating the noise at a party's output net."""
    return max(_HIGHEST, 100 * design.bandwidth)


def measure_model_noise(design: Design) -> ModelNoise:
    """The noise of all the design's models, scaled to its `wire_temperature`."""
    if not (models_of(design) and design.wire_temperature):
        return ModelNoise()
    try:
        return _measured(design)
    except SimulationError as error:
        return ModelNoise(problem=str(error))


def _measured(design: Design) -> ModelNoise:
    levels, count = levels_of(ideal_moments(design)), len(PROBES)
    has_net = np.array([net in port.outputs for port in design.ports for net in OUTPUT_NETS])
    is_sampled = has_net if design.ports else np.zeros(count, bool)
    top = highest_noise(design) if is_sampled.any() else design.bandwidth
    hertz, own = _densities(design, [(probe,) for probe in range(count)], top)
    in_band = _integral(hertz, own, design.bandwidth)
    whole = np.where(is_sampled, _integral(hertz, own, top), in_band)
    top_decade = np.where(is_sampled, whole - _integral(hertz, own, top / 10), 0)
    scales = _scales(design)
    if (whole / scales**2 / levels).max() < _NEGLIGIBLE:
        return ModelNoise()
    covariance = whole[..., None] * np.eye(count)
    twos = list(itertools.combinations(range(count), 2))
    sums = np.moveaxis(_densities(design, twos, top)[1], -2, 0)
    for (x, y), both in zip(twos, sums, strict=True):
        end = top if is_sampled[x] and is_sampled[y] else design.bandwidth
        cross = _integral(hertz, both - own[..., x, :] - own[..., y, :], end) / 2
        covariance[..., x, y] = covariance[..., y, x] = cross
    inside, aliased, at_top = (
        tuple((part / scales**2 / levels).max(axis=(0, 1)).tolist())
        for part in (in_band, whole - in_band, top_decade)
    )
    return ModelNoise(covariance / np.outer(scales, scales), inside, aliased, at_top)


def _scales(design: Design) -> Floats:
    """A scale factor for each probe, which makes currents about as large as voltages."""
    return np.array([1.0, math.sqrt(design.bank[0] * design.bank[-1])] * 2)


def _densities(
    design: Design, sums: Sequence[tuple[int, ...]], top: float
) -> tuple[Floats, Floats]:
    """Runs ngspice's noise analysis up to `top` Hz, on sums of the probes' scaled signals.

    Each of `sums` lists the probes to add. Returns the frequencies in Hz, and the power spectral
    densities as (Alice's resistor, Bob's, sum, frequency).
    """

    def extract(plots: list[Raw]) -> list[tuple[Floats, Floats]]:
        if len(spectra := noise_spectra(plots)) != len(sums):
            raise SimulationError("ngspice did not finish its noise analyses.")
        return sorted(spectra, key=lambda spectrum: spectrum[0][0])

    # The generators are silent here. Designs that differ only in them then share cached decks.
    design = design.replace(alice_temperature_error=(), bob_temperature_error=())
    size, densities = len(design.bank), []
    for pair in itertools.product(range(size), range(size)):
        start = loop_operating_point(design, pair).start
        deck = noise_deck(design, pair, start, sums, _scales(design).tolist(), top)
        spectra = simulate_analyses(deck, extract)
        densities.append([density for _, density in spectra])
    warmth = design.wire_temperature / DEVICE_KELVIN
    return spectra[0][0], warmth * np.reshape(densities, (size, size, len(sums), -1))


def _integral(hertz: Floats, density: Floats, end: float) -> Floats:
    """The integral of a density up to a frequency, by the trapezoidal rule."""
    known = hertz <= end * (1 + 1e-6)
    weights = np.convolve(np.diff(hertz[known]), [0.5, 0.5])
    weights[[0, -1]] += hertz[0], end - hertz[known][-1]
    return np.asarray(density[..., known] @ weights)
