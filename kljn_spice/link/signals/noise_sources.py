"""The one source of the channels' noise: how it is drawn, and the ramps that fade it.

Without a ramp, every channel runs on through the clock edges. With one, each generator has noise of
its own in each period, under the envelope sin²(π t / 2r), where t is the time to the nearer edge.
Were the noise to run on under the envelope, Eve could divide the envelope out.

Smooth noise has the envelope e(t) e(P - t) in a period of P samples, with e(t) = erfc(3.5 - 5t/r) /
2, and the power spectrum erfc((f/B - 1)/ρ) / 2. That is symmetrical about B, so the rms is
unchanged and the parties' samples stay independent.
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
# So many even steps have all the moments of a continuous phase, up to that order.
_PHASES = np.exp(2j * np.pi * np.arange(4096) / 4096).astype(np.complex64)


def fade(
    design: Design, waveform: Floats, points: int, *, start: float = 0.5, every: float = math.inf
) -> None:
    """Puts a period's envelope on a waveform of `points` per sample, in place.

    It begins `start` samples after the opening edge. Periods open `every` so many samples.

    >>> ones = np.ones(110)
    >>> fade(Design(ramp=2), ones, 1, start=0)
    >>> ones[[0, 1, 2, 50, 107, 109]].round(2).tolist()
    [0.0, 0.5, 1.0, 1.0, 0.5, 0.0]
    """
    if design.ramp:
        times = np.fmod(start + np.arange(waveform.shape[-1]) / points, every)
        waveform *= envelope(design, times)


def envelope(design: Design, times: Floats) -> Floats:
    """A period's envelope at these times after its opening edge."""
    if not design.ramp:
        return np.ones(times.shape)
    left = design.period_samples - times
    if design.ramp_shape == "erf":
        return np.asarray(np.prod(_erfc(3.5 - 5 * np.array([times, left]) / design.ramp) / 2, 0))
    return np.asarray(np.sin(np.pi / 2 * np.clip(np.minimum(times, left) / design.ramp, 0, 1)) ** 2)


def power_spectrum(band: Floats, rolloff: float) -> Floats:
    """A generator's power spectrum at these frequencies over B. It is cut at 2 B."""
    if not rolloff:
        return (band <= 1).astype(float)
    return np.where(band < 2, _erfc((band - 1) / rolloff) / 2, 0.0)


def _erfc(values: Floats) -> Floats:
    # Imported here, because --help would otherwise wait for scipy.
    from scipy import special

    return np.asarray(special.erfc(values))


def generator_noise(design: Design, drawn: Floats, points: int) -> Floats:
    """A repeating waveform through the drawn samples, at `points` per sample.

    With a rolloff, the samples u are only the first half of `drawn`, and the second is w. The
    spectrum is then S U + j √(S (1 - S)) W. That is stationary, and w cancels at each sample.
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
    """How many normal values each channel draws for a period. Its own samples come first."""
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
    """Normal values for an `isolated_period` of `length`, as (period, channel, drawn sample)."""
    return rng.standard_normal(
        (periods, len(design.board.channels), length * draws_per_sample(design))
    )


def draw_spectrum(rng: np.random.Generator, channels: int, blocks: int, bins: int) -> Complexes:
    """White noise as (channel, block, bin). It is white in any basis, so this saves an FFT.

    A complex normal value is an exponential power with an even phase, which is quicker to draw.
    """
    shape = (channels, blocks, bins)
    spectrum: Complexes = _PHASES.take(rng.integers(len(_PHASES), size=shape, dtype=np.uint32))
    spectrum *= np.sqrt(rng.standard_exponential(shape, dtype=np.float32))
    # The inverse FFT keeps only the real part of the two end bins.
    spectrum[..., :: bins - 1] *= np.float32(math.sqrt(2))
    return spectrum


def noise_waveform(design: Design, drawn: Floats, points: int) -> Floats:
    """The channels' waveforms from time 1/2 on, as (..., channel, point).

    `drawn` is (..., channel, period, drawn sample).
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
    """The `noise_waveform` of generators alone, each period under its envelope.

    Up to the time `held_until`, the envelope keeps the value that it has then.
    """
    before, length = points // 2, design.period_samples * points
    own = np.roll(generator_noise(design, drawn, points), before, axis=-1)[..., :length]
    own *= envelope(design, np.maximum(0.5 + (np.arange(length) - before) / points, held_until))
    return np.roll(own.reshape(*own.shape[:-2], -1), -before, axis=-1)


def isolated_period(
    design: Design, drawn: Floats, points: int, *, with_neighbours: bool = False
) -> Floats:
    """One period's noise and then silence, as (..., channel, point).

    `drawn` is (..., channel, drawn sample). `with_neighbours`, the start of the next period and the
    end of the last take the place of the silence.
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
    """The next quick length that is odd. An even one has a top bin that is not stationary.

    >>> odd_fft_length(144)
    147
    """
    powers = itertools.product(range(14), range(6), range(4))
    return min(n for a, b, c in powers if (n := int(3**a * 5**b * 7**c)) >= least)
