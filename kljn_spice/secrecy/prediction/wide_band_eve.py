"""An Eve who sees everything up to her bandwidth, through probes with white noise.

Her *floor* is D dB when that noise's one-sided density is the mean of a quantity's ideal levels
over B 10^(D/10). She is granted the resistors of the neighbouring periods. Her evidence has four
parts, which are taken as independent. With S her noise, over a period of T seconds:

- `generators` and `offset`: the exact Gaussian ratio of the ramped period, and of its mean;
- `thermal`: d² = T ∫ Σ (λ - 1)² / λ df, for the eigenvalues λ of the two spectra's ratio;
- `charge`: d² = 4 ∫ Σ |X|² / S df at each edge, for the difference X of the two orders' pulses.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.arrays import Complexes, Floats, read_only
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.noise_sources import (
    draws_per_sample,
    fade,
    generator_noise,
    odd_fft_length,
)
from kljn_spice.link.signals.response import SMOOTH, Response, bin_counts
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.secrecy.doubt import Leak
from kljn_spice.secrecy.prediction.sampling_eve import (
    Contrast,
    Orders,
    leak_of,
    mixed_orders,
    separation,
    settled_evidence,
    shortened,
    steady_shift,
)
from kljn_spice.secrecy.prediction.wide_band import WideBand

HIGHEST_FLOOR = 140.0
_LOUDEST = 10 ** (HIGHEST_FLOOR / 20)
# Of the window. Beside a sharp band edge, the spectrum alone tells too little.
_EXACT_SAMPLES, _EXACT_FOR_SHARP_EDGE = 16, 48
# Points per sample that hold the whole waveform: a sine ramp's spectrum falls far more slowly.
_POINTS = {"sine": 12, "erf": 6}
# Of the largest singular value. A source that is this much weaker is under every floor.
_UNSEEN = 1e-9
# In samples: the silence after a period, at least and at most, and for each time constant.
_LEAST_SILENCE, _MOST_SILENCE, _PER_DELAY = 32, 300, 25
# The noise repeats after the silence, so a sharp band edge needs a longer one to be resolved.
_SILENCE_FOR_SHARP_EDGE = 160


@dataclass(frozen=True)
class _Case:
    """Her evidence on one pair of orders. All is in units of her noise at a floor of 0 dB.

    `charges` holds d² for each pair of neighbours.
    """

    orders: Orders
    period: Contrast
    thermal: tuple[Complexes, Complexes]
    charges: list[float]


def noise_densities(design: Design, floor: float) -> Floats:
    """The noise of her four probes at this floor, in V/√Hz and A/√Hz."""
    return Instrument.with_snr(design, floor).noise / math.sqrt(design.bandwidth)


class WideBandEve:
    """The wide-band Eve's evidence on a ramped design.

    `samples` stands for N, and may be a fraction.
    """

    def __init__(
        self, design: Design, response: Response, wide: WideBand, samples: float | None = None
    ) -> None:
        exact = _EXACT_SAMPLES if design.rolloff else _EXACT_FOR_SHARP_EDGE
        short, self._further = shortened(design, samples, exact)
        self._samples = short.samples + self._further
        self._seconds = (short.period_samples + self._further) * design.sample_time
        self._noise, self._widths = Instrument.with_snr(design, 0).noise, wide.widths
        # The other channels stand for thermal noise, which is counted over the whole band.
        self._response = replace(response, gain=response.gain[..., design.board.generators])
        density = noise_densities(design, 0)
        spectra, pulses = wide.thermal / np.outer(density, density), wide.pulses / density[:, None]
        self._cases = [
            _Case(
                orders,
                self._ramped_period(short, orders),
                (spectra[orders[0]], spectra[orders[1]]),
                _charge_separations(orders, pulses, wide.widths),
            )
            for orders in mixed_orders(design)
        ]

    def leak(self, floor: float) -> Leak:
        return self.leak_and_cause(floor)[0]

    def leak_and_cause(self, floor: float) -> tuple[Leak, str]:
        """The cause is the part of her evidence that would tell her most by itself."""
        gain, totals = 10 ** (floor / 20), []
        parts: dict[str, list[Complexes]] = {
            "generators": [],
            "offset": [],
            "thermal": [],
            "charge": [],
        }
        for case in self._cases:
            found = case.period.evidence(gain / _LOUDEST)
            found += settled_evidence(
                self._response, case.orders, self._noise / gain, self._further
            )
            thermal = separation(self._thermal_separation(case, gain))
            charges = [separation(squared * gain**2) for squared in case.charges]
            totals += [found.powers + found.means + thermal + charge for charge in charges]
            for name, cases in zip(
                parts, ([found.powers], [found.means], [thermal], charges), strict=True
            ):
                parts[name] += cases
        return leak_of(totals), max(parts, key=lambda name: leak_of(parts[name]).success)

    def success_by_resistance(self, floor: float) -> float:
        """Her success from settled samples alone, if every frequency passed as DC does."""
        at_dc = np.broadcast_to(self._response.gain[:, :, :1].real + 0j, self._response.gain.shape)
        response, noise = replace(self._response, gain=at_dc), self._noise / 10 ** (floor / 20)
        found = (settled_evidence(response, c.orders, noise, self._samples) for c in self._cases)
        return leak_of([each.powers for each in found]).success

    def _ramped_period(self, design: Design, orders: Orders) -> Contrast:
        """The contrast in the bins of one period and the silence after it, at the highest floor."""
        least = _LEAST_SILENCE if design.rolloff else _SILENCE_FOR_SHARP_EDGE
        silence = np.clip(_PER_DELAY * self._response.delay, least, _MOST_SILENCE)
        length = odd_fft_length(design.period_samples + math.ceil(silence))
        shape = Design(
            samples=design.samples,
            guard=0,
            ramp=design.ramp,
            ramp_shape=design.ramp_shape,
            rolloff=design.rolloff,
        )
        band, sources, steady = _faded_sources(shape, length)
        seen = band * design.bandwidth <= design.widest_band
        scale = _LOUDEST / self._noise
        factors = []
        for order in orders:
            gain = (
                self._response.transfer(order, band[seen], SMOOTH)[:, : len(PROBES)]
                * scale[:, None]
            )
            factors.append(_real_rows(gain[..., None] * sources[seen, None, None]))
        shift = _real_rows(np.outer(steady[seen], steady_shift(self._response, orders) * scale))
        return Contrast.of(factors, shift[:, 0])

    def _thermal_separation(self, case: _Case, gain: float) -> float:
        first, second = (np.eye(len(PROBES)) + gain**2 * spectrum for spectrum in case.thermal)
        change = gain**2 * (case.thermal[1] - case.thermal[0])
        by_frequency = np.einsum(
            "fij,fji->f", np.linalg.solve(first, change), np.linalg.solve(second, change)
        )
        return float(self._seconds * self._widths @ abs(by_frequency))


@lru_cache(maxsize=16)
def _faded_sources(shape: Design, length: int) -> tuple[Floats, Complexes, Complexes]:
    """The bins over B, independent waveforms of one generator as (bin, source), and a steady 1 V.

    They are scaled so that noise with an rms of 1 within the band is 1 in each real part of a bin.
    """
    points = _POINTS[shape.ramp_shape]
    waveforms = generator_noise(shape, np.eye(length * draws_per_sample(shape)), points)
    fade(shape, waveforms, points, start=(shape.period_samples - length) / 2)
    _, sizes, axes = np.linalg.svd(waveforms, full_matrices=False)
    since = np.arange(length * points) - (length - shape.period_samples) * points / 2
    steady = (since >= 0) & (since < shape.period_samples * points)
    rows = np.vstack([(sizes[:, None] * axes)[sizes > _UNSEEN * sizes[0]], steady])
    bins = (
        np.fft.rfft(rows, norm="ortho").T * np.sqrt(bin_counts(length * points) / points)[:, None]
    )
    return read_only((2 * points * np.fft.rfftfreq(length * points), bins[:, :-1], bins[:, -1]))


def _real_rows(by_bin: Complexes) -> Floats:
    """The real and the imaginary part of each bin and probe, from (bin, probe, ...)."""
    flat = by_bin.reshape(len(by_bin) * len(PROBES), -1)
    return np.concatenate([flat.real, flat.imag])


def _charge_separations(orders: Orders, pulses: Complexes, widths: Floats) -> list[float]:
    """The d² of the injected charge, for each pair of neighbouring periods.

    Only a party that changes its resistor injects charge, into the loop as it then is.
    """

    def squared(difference: Complexes) -> float:
        return float(4 * widths @ (abs(difference) ** 2).sum(axis=1))

    if not pulses.any():
        return [0.0]
    opening, closing = [], []
    for neighbour in np.ndindex(pulses.shape[:2]):
        first, second = (np.not_equal(order, neighbour) * 1.0 for order in orders)
        opening.append(squared(pulses[orders[0]] @ first - pulses[orders[1]] @ second))
        closing.append(squared(pulses[neighbour] @ (first - second)))
    return [a + b for a, b in itertools.product(opening, closing)]
