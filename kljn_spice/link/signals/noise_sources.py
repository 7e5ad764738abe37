"""Draws the Gaussian noise of every channel (noise source), and applies the ramp envelopes.

Without a ramp, every channel is continuous across the clock edges. With one, each generator has
independent noise in each period, under the envelope sin²(π t / 2r), where t is the time to the
nearer edge and r the ramp. If the noise were continuous, Eve could divide the envelope out.

Smooth noise has the envelope e(t) e(P - t) in a period of P samples, with e(t) = erfc(3.5 - 5t/r) /
2, and the power spectrum erfc((f/B - 1)/ρ) / 2 for a rolloff ρ. The spectrum's edge is symmetrical
about B, so the rms is unchanged and the parties' samples stay independent.
"""

import itertools
import math

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.sampling import interpolate
from kljn_spice.values.arrays import Complexes, Floats

# In units of the bandwidth. A ramp spreads the noise above the band, but hardly beyond this.
RAMP_REACH = 8
# Drawn beyond each period, so that the end of its noise says nothing about the start.
_SPARE_SAMPLES = 32
# 4096 equally spaced phases have the moments of a uniform phase, below order 4096.
_PHASES = np.exp(2j * np.pi * np.arange(4096) / 4096).astype(np.complex64)


def fade(
    design: Design, waveform: Floats, points: int, *, start: float = 0.5, every: float = math.inf
) -> None:
    """Multiply a waveform of `points` per sample by the ramp envelope, in place.

    The waveform begins `start` samples after a clock edge. Edges are `every` samples apart.

    >>> ones = np.ones(110)
    >>> fade(Design(ramp=2), ones, 1, start=0)
    >>> ones[[0, 1, 2, 50, 107, 109]].round(2).tolist()
    [0.0, 0.5, 1.0, 1.0, 0.5, 0.0]
    """
    if design.ramp:
        times = np.fmod(start + np.arange(waveform.shape[-1]) / points, every)
        waveform *= envelope(design, times)


def envelope(design: Design, times: Floats) -> Floats:
    """The ramp envelope, from 0 to 1, at `times` in samples after a period's opening edge."""
    if not design.ramp:
        return np.ones(times.shape)
    left = design.period_samples - times
    if design.ramp_shape == "erf":
        return np.asarray(np.prod(_erfc(3.5 - 5 * np.array([times, left]) / design.ramp) / 2, 0))
    return np.asarray(np.sin(np.pi / 2 * np.clip(np.minimum(times, left) / design.ramp, 0, 1)) ** 2)


def power_spectrum(band: Floats, rolloff: float) -> Floats:
    """A generator's relative power spectrum at the frequencies `band` = f/B. Zero from 2B on."""
    if not rolloff:
        return (band <= 1).astype(float)
    return np.where(band < 2, _erfc((band - 1) / rolloff) / 2, 0.0)


def _erfc(values: Floats) -> Floats:
    # Imported here, because --help would otherwise wait for scipy.
    from scipy import special

    return np.asarray(special.erfc(values))


def generator_noise(design: Design, drawn: Floats, points: int) -> Floats:
    """Interpolate a generator's random samples into a periodic waveform, at `points` per sample.

    If the spectrum rolls off smoothly, `drawn` holds the samples and then as many extra values,
    whose FFTs are U and W. For the power spectrum S, the waveform's FFT is S U + j √(S (1 - S)) W.
    The term in W makes the noise stationary, and cancels at each sampling instant.
    """
    if not design.spectral_edge:
        return interpolate(drawn, points)
    own, between = (np.fft.fft(half) for half in np.split(drawn, 2, axis=-1))
    length, finer = own.shape[-1], math.ceil(3 / points)
    power = power_spectrum(2 * np.arange(length) / length, design.rolloff)
    power[0] = 1
    spectrum = power * own + 1j * np.sqrt(power * (1 - power)) * between
    return (np.fft.irfft(spectrum, length * points * finer) * points * finer)[..., ::finer]


def draws_per_sample(design: Design) -> int:
    return 2 if design.spectral_edge else 1


def drawn_samples(design: Design) -> int:
    """How many Gaussian random values each channel needs per period.

    That is one per sample. A ramp adds spare ones, and a ramp with a rolloff doubles the total.
    """
    period = design.period_samples
    return (
        odd_fft_length(period + _SPARE_SAMPLES) * draws_per_sample(design)
        if design.ramp
        else period
    )


def draw_noise(design: Design, rng: np.random.Generator, periods: int, loops: int = 1) -> Floats:
    """Normal values for `noise_waveform`, as (loop, channel, period, drawn sample)."""
    return rng.standard_normal((loops, len(design.board.channels), periods, drawn_samples(design)))


def draw_isolated_periods(
    design: Design, rng: np.random.Generator, periods: int, length: int
) -> Floats:
    """Draw Gaussian values, as (period, channel, value), for periods that are simulated singly.

    Each period gets enough for a periodic block of `length` samples.
    """
    return rng.standard_normal(
        (periods, len(design.board.channels), length * draws_per_sample(design))
    )


def draw_spectrum(rng: np.random.Generator, channels: int, blocks: int, bins: int) -> Complexes:
    """Draw the FFT of white noise directly, as (channel, block, bin), which saves a transform.

    Each complex normal value is drawn as an exponential power and a uniform phase, for speed.
    """
    shape = (channels, blocks, bins)
    spectrum: Complexes = _PHASES.take(rng.integers(len(_PHASES), size=shape, dtype=np.uint32))
    spectrum *= np.sqrt(rng.standard_exponential(shape, dtype=np.float32))
    # The inverse FFT keeps only the real part of the two end bins.
    spectrum[..., :: bins - 1] *= np.float32(math.sqrt(2))
    return spectrum


def noise_waveform(design: Design, drawn: Floats, points: int) -> Floats:
    """Interpolate and ramp the random values `drawn` into a noise waveform for each channel.

    `drawn` is (..., channel, period, drawn sample). The result is (..., channel, point), with
    `points` per sample. It starts at the first sample, half a sample after the clock edge.
    """
    own = drawn[..., : design.period_samples]
    if not design.ramp:
        return interpolate(own.reshape(*own.shape[:-2], -1), points)
    generators = design.board.generators
    others = own[..., generators.stop :, :, :]
    others = others.reshape(*others.shape[:-2], own.shape[-2] * own.shape[-1])
    faded = faded_waveform(design, drawn[..., generators, :, :], points)
    return np.concatenate([faded, interpolate(others, points)], axis=-2)


def faded_waveform(design: Design, drawn: Floats, points: int, held_until: float = 0.0) -> Floats:
    """The generators' noise waveforms, faded in and out each period, as (..., channel, point).

    `drawn` holds their random values, as (..., channel, period, drawn sample). For the first
    `held_until` samples of each period, the ramp envelope is held at its value for that time.
    """
    before, length = points // 2, design.period_samples * points
    own = np.roll(generator_noise(design, drawn, points), before, axis=-1)[..., :length]
    own *= envelope(design, np.maximum(0.5 + (np.arange(length) - before) / points, held_until))
    return np.roll(own.reshape(*own.shape[:-2], -1), -before, axis=-1)


def isolated_period(
    design: Design, drawn: Floats, points: int, *, with_neighbours: bool = False
) -> Floats:
    """The noise waveform of one period, in a longer periodic block, as (..., channel, point).

    `drawn` holds the random values, as (..., channel, drawn sample). With a ramp, the generators
    are silent outside the period, unless `with_neighbours` ramps them as in the adjacent periods.
    """
    length = drawn.shape[-1] // draws_per_sample(design)
    generators = design.board.generators
    waveform = np.empty((*drawn.shape[:-1], length * points))
    waveform[..., generators, :] = generator_noise(design, drawn[..., generators, :], points)
    waveform[..., generators.stop :, :] = interpolate(
        drawn[..., generators.stop :, :length], points
    )
    times, period = np.mod(0.5 + np.arange(length * points) / points, length), design.period_samples
    if with_neighbours:
        times = np.mod(np.where(times > (length + period) / 2, times - length, times), period)
    waveform[..., generators, :] *= envelope(design, times)
    return waveform


def odd_fft_length(least: int) -> int:
    """The smallest odd, fast FFT length ≥ `least`. An even length's top bin is not stationary.

    >>> odd_fft_length(144)
    147
    """
    powers = itertools.product(range(14), range(6), range(4))
    return min(n for a, b, c in powers if (n := int(3**a * 5**b * 7**c)) >= least)
