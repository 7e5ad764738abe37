"""Models the generators' DACs: quantisation, clipping, zero-order hold and a low-pass filter.

Frequencies are in units of the bandwidth, and times in samples. Each value is held over an interval
centred on its nominal time. The values are advanced by the filter's delay, so that the line is
silent when the switches move.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.parameters import Parameters
from kljn_spice.link.design.parties import Party

USUAL_RATE, USUAL_RANGE, USUAL_CORNER, USUAL_ORDER = 48.0, 5.0, 3.0, 4
# Relative to the signal's rms. A DAC with a coarser step or a smaller range is far from linear.
_COARSEST_STEP, _LEAST_RANGE = 1.0, 3.3


@dataclass(frozen=True)
class Dac:
    """The DACs of both parties, which are updated `rate` times per sample (1/2B).

    `full_scales` holds each generator channel's full scale, divided by the channel's rms. `corner`,
    in units of the bandwidth B, and `order` describe the Butterworth low-pass after each DAC.
    """

    bits: int | None
    rate: float
    full_scales: tuple[float, ...]
    corner: float
    order: int

    @property
    def steps(self) -> NDArray[np.float64]:
        """Each channel's quantisation step (LSB) divided by its rms. 0 with no quantisation."""
        fraction = 2.0 ** (1 - self.bits) if self.bits else 0.0
        return np.array([fraction * scale for scale in self.full_scales])

    @property
    def delay(self) -> float:
        """The filter's group delay at DC, in samples."""
        if not self.order:
            return 0.0
        return 1 / (math.pi * self.corner * math.sin(math.pi / (2 * self.order)))

    @property
    def is_linear(self) -> bool:
        """Whether quantisation can be modelled as added noise, and clipping is rare."""
        return bool(self.steps.max() < _COARSEST_STEP and min(self.full_scales) > _LEAST_RANGE)

    def gain(self, band: NDArray[Any]) -> NDArray[Any]:
        """The complex gain of the zero-order hold and filter at frequencies `band`, in units of B.

        >>> abs(Dac(None, 24, (), 3, 4).gain(np.array([0.0, 3.0]))).round(3).tolist()
        [1.0, 0.703]
        """
        gain = np.sinc(band / (2 * self.rate)) + 0j
        for n in range(self.order):
            pole = 1j * np.exp(1j * np.pi * (2 * n + 1) / (2 * self.order))
            gain *= pole / (pole - 1j * band / self.corner)
        return np.asarray(gain)

    def rounding_densities(self) -> NDArray[np.float64]:
        """Each channel's quantisation noise power in a bandwidth B, relative to its signal power.

        For a step Δ, the total is Δ²/12, spread up to half the DAC rate. If the signal moves by
        less than a step between two updates, their errors are correlated, and more of the power
        falls in the band. Bennett's formula gives the correlation.
        """
        if not self.bits:
            return self.steps
        lags, harmonics = np.arange(1, 4 * math.ceil(self.rate))[:, None], np.arange(1, 9)
        apart = (1 - np.sinc(lags / self.rate)) * (2 * np.pi * harmonics) ** 2
        alike = np.exp(-apart / self.steps[:, None, None] ** 2) @ (6 / (np.pi * harmonics) ** 2)
        return np.asarray(self.steps**2 / 12 / self.rate * (1 + 2 * alike.sum(axis=1)))

    def clipping_probability(self, samples: float) -> float:
        """Rice's bound on the probability that either party's DAC clips within `samples`."""
        crossings = 2 * samples / math.sqrt(3) * math.exp(-(min(self.full_scales) ** 2) / 2)
        return -math.expm1(-crossings)


def dac_hertz(design: Parameters) -> float:
    """The requested DAC update rate in Hz, or the default rate for the design's bandwidth."""
    return design.dac_rate or USUAL_RATE * design.bandwidth


def build_dac(design: Parameters, parties: Sequence[Party]) -> Dac | None:
    """The design's DACs, or None. The update rate is rounded to a whole number per period."""
    if not design.has_dac:
        return None
    scales: dict[str, float] = {}
    for party in parties:
        played = {c: v for d in party.drives for c, v in zip(d.channels, d.rms, strict=True)}
        volts = (design.dac_range or USUAL_RANGE) * max(played.values())
        scales |= {channel: volts / rms for channel, rms in played.items()}
    return Dac(
        design.dac_bits,
        max(round(dac_hertz(design) * design.clock_period), 1) / design.period_samples,
        tuple(scales.values()),
        design.dac_filter / design.bandwidth if design.dac_filter else USUAL_CORNER,
        USUAL_ORDER if design.dac_filter_order is None else design.dac_filter_order,
    )
