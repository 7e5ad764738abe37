"""The instruments on the four probes: white noise, then a gain error, then an ADC."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.models.party_file import OUTPUT_NETS
from kljn_spice.link.signals.ideal import ideal_moments
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import (
    CURRENT,
    OWN_SIGNALS,
    PROBES,
    SIGNALS,
    VOLTAGE,
    Waveforms,
)
from kljn_spice.values.arrays import Floats, Ints

_PROBES = np.arange(len(PROBES))

_LEAST_LINEAR_GAIN = 0.999
_HARMONICS = 200
_NORMAL = np.linspace(-8, 8, 16001)[:-1] + 0.0005
_WEIGHTS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


@dataclass(frozen=True)
class Instrument:
    """A model of the measuring instruments on the four probes: noise, gain error and ADC.

    `noise` is each probe's input-referred rms noise, and `step` its ADC's step. `codes` is the
    number of ADC codes, or 0 for no ADC. `scale` is each signal's gain before the ADC, ideally 1.

    A user's SPICE models may add noise that is correlated between probes. The matrix `mixing` then
    gives all the probes' noise, `noise` included, from four independent sources of rms 1. It is
    (Alice's resistor, Bob's, probe, source).
    """

    noise: Floats
    step: Floats
    codes: int = 0
    scale: Floats = field(default_factory=lambda: np.ones(len(SIGNALS)))
    mixing: Floats | None = None

    @classmethod
    def with_snr(cls, design: Design, snr: float | None) -> Self:
        """Instruments with white noise at `snr` dB (None for no noise), and no ADC.

        The SNR refers to each probe's ideal level, averaged over the unordered resistor pairs: LL,
        LH and HH with two resistors.
        """
        levels = levels_of(ideal_moments(design))
        distinct = (levels + levels.swapaxes(0, 1))[np.triu_indices(len(levels))] / 2
        fraction = 0.0 if snr is None else 10 ** (-snr / 10)
        return cls(np.sqrt(distinct.mean(axis=0) * fraction), np.zeros(len(PROBES)))

    @classmethod
    def before_adc(cls, design: Design) -> Self:
        """The parties' instruments with only their amplifiers' in-band noise, and no ADC."""
        if design.snr is not None:
            return cls.with_snr(design, design.snr)
        densities = np.array([design.voltage_noise or 0.0, design.current_noise or 0.0] * 2)
        return cls(densities * np.sqrt(design.bandwidth), np.zeros(len(PROBES)))

    @classmethod
    def of_parties(cls, design: Design, response: Response) -> Self:
        scale = np.ones(len(SIGNALS))
        scale[_PROBES] = design.reading_gains
        return replace(cls.as_calibrated(design, response), scale=scale)

    @classmethod
    def as_calibrated(cls, design: Design, response: Response) -> Self:
        """The parties' instruments as they believe them to be, with no gain error."""
        instrument = cls.before_adc(design)
        if (of_models := response.model_noise.covariance) is not None:
            instrument = replace(instrument, mixing=_root(of_models + instrument.covariance))
        if design.adc_bits is None:
            return instrument
        codes = 2**design.adc_bits
        return replace(
            instrument, step=2 * adc_ranges(design) * _largest_rms(design) / codes, codes=codes
        )

    def with_resistors(self, pair: tuple[int, int] | Ints) -> Self:
        """A copy with the noise of one resistor pair, or of each pair in a (period, party) array.

        The noise depends on the resistors only where a user's SPICE models add to it.
        """
        if self.mixing is None:
            return self
        return replace(self, mixing=self.mixing[tuple(np.transpose(pair))])

    @property
    def sources(self) -> Floats:
        """The matrix that turns four independent noises of rms 1 into the four probes' noise.

        It is (..., probe, source). Any leading axes are for resistor pairs or for periods.
        """
        return np.diag(self.noise) if self.mixing is None else self.mixing

    @property
    def covariance(self) -> Floats:
        """The measurement noise's covariance, as (probe, probe) after any resistor pair axes."""
        return self.sources @ self.sources.swapaxes(-1, -2)

    @property
    def mean_variance(self) -> Floats:
        """Each probe's noise variance, on average over the pairs of resistors."""
        return np.asarray(levels_of(self.covariance).reshape(-1, len(PROBES)).mean(axis=0))

    def measure(
        self, waveforms: Waveforms, rng: np.random.Generator, noise: Floats | None = None
    ) -> Waveforms:
        """The waveforms as these instruments report them.

        `noise`, as (period, probe, measured sample) of rms 1, replaces freshly drawn noise. If the
        noise depends on the resistors, first select those of these periods with `with_resistors`.
        """
        if not self.sources.any() and not self.codes and (self.scale == 1).all():
            return waveforms
        signals = waveforms.signals.copy()
        probes = signals[: len(PROBES)]
        if self.sources.any():
            # Periods lead, so that a shorter run draws the start of a longer one's noise.
            drawn = rng.standard_normal(probes.swapaxes(0, 1).shape, dtype=np.float32)
            if noise is not None:
                drawn[:, :, waveforms.window] = noise
            if self.mixing is None:
                probes += drawn.swapaxes(0, 1) * self.noise.astype(signals.dtype)[:, None, None]
            else:
                probes += (self.mixing @ drawn).swapaxes(0, 1)
        probes *= self.scale[_PROBES, None, None].astype(signals.dtype)
        if self.codes:
            step = self.step[:, None, None]
            probes[:] = self._quantise(probes / step) * step
        return replace(waveforms, signals=signals)

    def expected(self, moments: Floats) -> Floats:
        """The second moments after noise, gain error and ADC, of Gaussian inputs with `moments`."""
        reported = self._with_noise(moments)
        gain = self.gain(moments)
        reported *= gain[..., :, None] * gain[..., None, :]
        if self.codes:
            reported[..., _PROBES, _PROBES] = self._output(moments)[1] ** 2 @ _WEIGHTS
        return reported

    def gain(self, moments: Floats) -> Floats:
        """Each signal's linear gain: `scale` times the ADC's equivalent (Bussgang) gain."""
        gain = np.ones(moments.shape[:-1])
        if self.codes:
            rms, output = self._output(moments)
            gain[..., _PROBES] = (output * _NORMAL) @ _WEIGHTS / rms
        return gain * self.scale

    def shared_rounding(self, moments: Floats, lag: float) -> Floats:
        """The covariance between Alice's and Bob's ADC rounding errors, as (signal, signal).

        `moments` holds the signals' second moments for one resistor pair. One party samples `lag`
        samples after the other. Similar inputs round alike: if they differ by an rms of d ADC
        steps, the errors have the correlation (Σ exp(-2π²k²d²) / k²) / (Σ 1 / k²), for k ≥ 1.
        """
        shared = np.zeros(moments.shape)
        if not self.codes:
            return shared
        k = np.arange(1, _HARMONICS)
        moments = self._with_noise(moments) * np.outer(self.scale, self.scale)
        # Both currents flow into the cable, so they are opposite.
        for quantity, sign in ((VOLTAGE, 1), (CURRENT, -1)):
            alice, bob = (rows[quantity] for rows in OWN_SIGNALS)
            apart = moments[alice, alice] + moments[bob, bob]
            apart -= 2 * sign * moments[alice, bob] * np.sinc(lag)
            steps = self.step[alice] * self.step[bob]
            alike = np.exp(-2 * np.pi**2 * k**2 * max(apart, 0) / steps) @ k**-2.0 / (k**-2.0).sum()
            shared[alice, bob] = shared[bob, alice] = sign * alike * steps / 12
        return shared

    def is_linear(self, moments: Floats) -> bool:
        """Whether the ADCs act as additive white noise: little clipping, and fine enough steps."""
        if not self.codes:
            return True
        is_fine = (self.step < self._output(moments)[0]).all()
        return bool(is_fine and (self.gain(moments) / self.scale).min() > _LEAST_LINEAR_GAIN)

    def _with_noise(self, moments: Floats) -> Floats:
        noisy = moments.copy()
        noisy[..., : len(PROBES), : len(PROBES)] += self.covariance
        return noisy

    def _output(self, moments: Floats) -> tuple[Floats, Floats]:
        """Each ADC's rms input, and its transfer curve on the grid `_NORMAL` of ±8 times that rms.

        They are (..., probe) and (..., probe, grid point), for signals with these second moments.
        """
        rms = np.sqrt(levels_of(self._with_noise(moments))) * self.scale[_PROBES]
        return rms, self._quantise((rms / self.step)[..., None] * _NORMAL) * self.step[:, None]

    def _quantise(self, steps: Floats) -> Floats:
        """Mid-rise quantisation with clipping, in ADC steps: symmetric, with no code at zero."""
        codes: Floats = np.clip(np.floor(steps), -self.codes // 2, self.codes // 2 - 1)
        return codes + 0.5


def adc_ranges(design: Design) -> Floats:
    """Each ADC's full scale, as a multiple of its probe's largest ideal rms."""
    ranges = np.full(len(PROBES), design.adc_range)
    gains = (port.outputs.get(net) for port in design.ports for net in OUTPUT_NETS)
    for probe, gain in enumerate(gains):
        if design.adc_full_scale and gain:
            ranges[probe] = design.adc_full_scale / abs(gain) / _largest_rms(design)[probe]
    return ranges


def _largest_rms(design: Design) -> Floats:
    return np.asarray(np.sqrt(levels_of(ideal_moments(design)).max(axis=(0, 1))))


def _root(covariance: Floats) -> Floats:
    """A square root M of a covariance C, with M Mᵀ = C. Normalised first, as V and A are mixed."""
    rms = np.sqrt(levels_of(covariance))[..., None]
    correlation = covariance / (rms * rms.swapaxes(-1, -2) + 1e-300)
    variances, axes = np.linalg.eigh(correlation)
    scaled = axes * np.sqrt(np.maximum(variances, 0))[..., None, :]
    return np.asarray(rms * scaled @ axes.swapaxes(-1, -2))


def reported_moments(design: Design, response: Response) -> Floats:
    """The second moments that the parties' instruments report in the steady state."""
    return Instrument.of_parties(design, response).expected(response.moments)


def ideal_levels(design: Design) -> Floats:
    """The levels of an ideal wire by pair and probe, with the amplifiers' noise but no ADC."""
    return levels_of(Instrument.before_adc(design).expected(ideal_moments(design)))
