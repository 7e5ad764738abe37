"""Applies the parties' playback hardware to the generators' noise: clock skew, DACs, and hum.

A DAC's staircase has spectral images round each multiple of its rate F. A time grid represents them
only if it has several points per DAC value. On such a grid the steps are smoothed over four points,
by the window 1 - sin⁴, because the trapezoidal rule would ring after a sharper step. A coarser grid
keeps all that lies below its own Nyquist frequency, and is used only where the rest is negligible.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.link.design.dac import Dac
from kljn_spice.link.design.design import Design
from kljn_spice.values.arrays import Complexes, Floats, Ints

_POINTS_PER_VALUE = 6
# Points per sample between which a ramped waveform can be interpolated.
_FEWEST_POINTS = 4
# The power that a grid may lose: as a fraction of a level, and of the noise of Eve's samples.
_OF_LEVEL, _OF_HER_NOISE = 1e-3, 1e-2
_POINTS_PER_HUM_CYCLE = 16


def is_plain(design: Design) -> bool:
    """Whether the design has neither a DAC nor a clock skew, so that noise is played unchanged."""
    return not (design.has_dac or design.clock_skew)


def fine_points(dac: Dac) -> int:
    """The points per sample that a time grid needs to represent the DAC's spectral images."""
    return math.ceil(_POINTS_PER_VALUE * dac.rate - 1e-9)


def least_points(design: Design, eve_snr: float | None = None) -> int:
    """The fewest time points per sample that represent the design's DAC, clock skew and hum.

    With `eve_snr`, the SNR of Eve's samples in dB, they suffice for her as well as the parties.
    """
    points = 1 if is_plain(design) else _FEWEST_POINTS
    if design.hum:
        cycles = design.hum_frequency * design.sample_time
        points = max(points, min(math.ceil(_POINTS_PER_HUM_CYCLE * cycles), 256))
    if dac := design.board.dac:
        beyond, allowed = _FEWEST_POINTS - 1, _OF_LEVEL
        if eve_snr is not None:
            beyond, allowed = 6, min(_OF_LEVEL, _OF_HER_NOISE * 10 ** (-eve_snr / 10))
        if _power_beyond(dac, beyond) > allowed:
            return max(points, fine_points(dac))
    return points


def _power_beyond(dac: Dac, lowest: float) -> float:
    """The DAC output power that a coarse time grid would miss, as a fraction of the signal's.

    It is the spectral images, plus the quantisation noise above `lowest` times the bandwidth.
    """
    band = (np.arange(32) + 0.5) / 32
    images = 2 * dac.rate * np.arange(1, 9)[:, None] + np.concatenate([band, -band])
    above = np.geomspace(lowest, max(16 * dac.rate, 2 * lowest), 400)
    rounding = np.gradient(above) @ abs(dac.gain(above)) ** 2 * dac.rounding_densities().max()
    return float((abs(dac.gain(images)) ** 2).sum() / len(band) + rounding)


def channel_gains(design: Design, band: Floats, image: int = 0) -> Complexes:
    """The complex gain by which the clock skew and any DAC filter each generator's noise.

    It is (frequency, channel), at the frequencies `band` = f/B. A nonzero `image` gives the gain
    from f to the DAC's spectral image at f + `image` times the DAC's rate.
    """
    board = design.board
    played = band + 2 * board.dac.rate * image if board.dac else band
    gain = np.exp(-1j * np.pi * np.outer(played, np.take(design.delays, board.sides)))
    if board.dac:
        gain *= (board.dac.gain(played) * np.exp(1j * np.pi * band * board.dac.delay))[:, None]
    return np.asarray(gain)


def smoothing(dac: Dac, band: Floats) -> Floats:
    return np.asarray(1 - np.sin(np.pi / 2 * np.minimum(abs(band) / fine_points(dac), 1)) ** 4)


def play(
    design: Design,
    waveform: Floats,
    points: int,
    *,
    start: float = 0.5,
    rounds: bool = True,
    clips: bool = True,
) -> Floats:
    """Apply the clock skew and DACs to the generators in a periodic (..., channel, point) array.

    The waveform begins `start` samples after a clock edge. With `rounds=False` the DACs are linear,
    and neither quantise nor clip. With `clips=False` they only quantise.
    """
    if is_plain(design):
        return waveform
    dac, own = design.board.dac, waveform[..., design.board.generators, :]
    band = 2 * points * np.fft.rfftfreq(own.shape[-1])
    spectrum: Complexes = np.fft.rfft(own)
    has_images = dac is not None and points >= fine_points(dac)
    is_loud = dac is not None and (abs(own).max(axis=-1) > 0.9 * np.array(dac.full_scales)).any()
    if dac and (has_images or (rounds and (dac.bits or is_loud))):
        convert = partial(quantised, dac, clips=clips) if rounds else np.asarray
        spectrum = _converted(dac, spectrum, own.shape[-1], points, start, convert)
        spectrum *= np.exp(-1j * np.pi * band * dac.delay)
        spectrum *= smoothing(dac, band) if has_images else 1
    played = np.array(waveform)
    played[..., design.board.generators, :] = np.fft.irfft(
        spectrum * channel_gains(design, band).T, own.shape[-1]
    )
    return played


def quantised(dac: Dac, values: Floats, *, clips: bool = True) -> Floats:
    """Round (..., channel, value) to the DAC's mid-tread levels, and clip to its range if asked."""
    steps, scales = dac.steps[:, None], np.array(dac.full_scales)[:, None]
    rounded = np.round(values / steps) * steps if dac.bits else values
    return np.clip(rounded, -scales, scales - steps) if clips else rounded


def _converted(
    dac: Dac,
    spectrum: Complexes,
    count: int,
    points: int,
    start: float,
    convert: Callable[[Floats], Floats],
) -> Complexes:
    """Sample a waveform at the DAC's rate, apply `convert`, and return the resulting spectrum.

    `spectrum` is the real FFT of the waveform, which has `count` points.
    """
    length = count / points
    first = math.ceil(start * dac.rate - 1e-9)
    values = math.ceil((start + length) * dac.rate - 1e-9) - first
    turns = 2j * np.pi * np.arange(spectrum.shape[-1]) / length
    since = first / dac.rate - start
    weights = np.exp(turns * (since + dac.delay)) * 2 / count
    weights[0] /= 2
    converted = np.empty_like(spectrum)
    # One loop at a time, since a fast DAC has far more values than the waveform has points.
    for place in np.ndindex(spectrum.shape[:-2]):
        held = _fourier_sum((spectrum[place] * weights).conj(), values, length * dac.rate).real
        converted[place] = _fourier_sum(convert(held), spectrum.shape[-1], length * dac.rate)
    return np.asarray(converted * np.exp(-turns * since) * points / dac.rate)


def _fourier_sum(terms: NDArray[Any], count: int, cycle: float) -> Complexes:
    """A DFT whose length `cycle` need not be whole: Σₙ termsₙ exp(-2πi n k / cycle), k < count."""
    whole = round(cycle)
    if abs(cycle - whole) > 1e-6:
        from scipy import signal

        return np.asarray(signal.zoom_fft(terms, [0, count / cycle], count, fs=1, endpoint=False))
    padded = np.pad(terms, ((0, 0), (0, -terms.shape[-1] % whole)))
    folded = padded.reshape(len(terms), -1, whole).sum(axis=1)
    return np.fft.fft(folded).take(np.arange(count), axis=-1, mode="wrap")


def hum_phases(design: Design, periods: Ints) -> Floats:
    """The phase of the hum's cosine, in radians, at the start of each of the numbered periods.

    Period 0 starts at π/4, so that periods of whole half cycles still see the hum's mean power.
    """
    cycles = np.mod(periods * (design.hum_frequency * design.clock_period), 1)
    return np.asarray(2 * np.pi * cycles + np.pi / 4)


def hum_waveform(design: Design, phasors: Complexes, phases: Floats, times: Floats) -> Floats:
    """The hum on each signal as (signal, period, time), from its complex amplitudes `phasors`.

    `phases` is the hum's phase at the start of each period, and `times` is in samples from there.
    """
    turned = 2 * np.pi * design.hum_frequency * design.sample_time * times
    return np.asarray((phasors[:, None, None] * np.exp(1j * np.add.outer(phases, turned))).real)
