"""Gaussian models of Eve's samples over a stretch of a period, called a block.

In units of her probes' noise, the samples are y = m + F z + n, where z and n are white. The columns
of F are the circuit's responses to each single sample of each noise channel, ramp included. With
the singular values √λ of F and its left singular vectors U,

    -2 ln L = |(1 - U Uᵀ)(y - m)|² + Σ (Uᵀ(y - m))² / (1 + λ) + Σ ln(1 + λ).

U has about two columns for each of the parties' samples, however fast she samples.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.noise_sources import (
    draws_per_sample,
    envelope,
    fade,
    generator_noise,
    odd_fft_length,
)
from kljn_spice.link.signals.playback import fine_points, play, smoothing
from kljn_spice.link.signals.response import Response, period_grid
from kljn_spice.link.signals.sampling import (
    Sampling,
    eve_snr,
    eves_samples,
    interpolate,
    output_rate,
    resample,
)
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Floats

_NEGLIGIBLE = 1e-4
# Above this Σ λ, the quicker formulas would lose the small terms in the rounding of large ones.
_LOUD = 1e9
_QUIET_SNR = 50.0
# DAC rounding below this fraction of Eve's noise power is left out.
_FAINT = 1e-3
# In samples. A ramped period that fits in this many is modelled just as the linear engine makes it.
_LONGEST_WHOLE = 250
# In samples: the noise that is modelled on each side of a block, and the most for a slow circuit.
_MARGIN, _LONGEST_MARGIN = 16, 128
# The fewest of the parties' samples that a block covers on each side of an abrupt edge.
EDGE_SAMPLES = 4
_LONGEST_REACH = 28


@dataclass(frozen=True)
class BlockDensity:
    """The zero-mean Gaussian density of a stretch (block) of Eve's samples, in units of her noise.

    The covariance is I + U diag(λ) Uᵀ. `axes` is U, whose orthonormal columns each run over the
    block's samples in the order (sample, probe), and `values` is λ.
    """

    axes: Floats
    values: Floats

    @classmethod
    def of(cls, factor: Floats) -> Self:
        """The density with covariance I + F Fᵀ, in units of Eve's probe noise.

        `factor` is F, with a row for each sample of each probe and a column for each noise source.
        """
        factor = significant_columns(factor)
        if factor.shape[1] > len(factor) or (factor**2).sum() > _LOUD:
            axes, roots, _ = np.linalg.svd(factor, full_matrices=False)
            kept = roots**2 > _NEGLIGIBLE
            return cls(axes[:, kept], roots[kept] ** 2)
        values, vectors = np.linalg.eigh(factor.T @ factor)
        kept = values > _NEGLIGIBLE
        return cls(factor @ vectors[:, kept] / np.sqrt(values[kept]), values[kept])

    def log_likelihood(self, deviations: Floats) -> Floats:
        """The log-likelihood of each row of `deviations`, a block's samples less their mean."""
        along = deviations @ self.axes
        if self.values.sum() > _LOUD:
            unexplained = ((deviations - along @ self.axes.T) ** 2).sum(axis=1)
        else:
            unexplained = np.einsum("pi,pi->p", deviations, deviations) - (along**2).sum(axis=1)
        cost: Floats = (
            unexplained + along**2 @ (1 / (1 + self.values)) + np.log1p(self.values).sum()
        )
        return -cost / 2


def significant_columns(factor: Floats) -> Floats:
    """A covariance factor without the columns (noise sources) that are far below Eve's noise."""
    return np.asarray(factor[:, (factor**2).sum(axis=0) > _NEGLIGIBLE**2])


def steady_state_factor(
    design: Design, response: Response, pair: tuple[int, int], block: range
) -> Floats:
    """A matrix F such that F Fᵀ is the covariance of Eve's samples while `pair` stays connected.

    F is (sample, probe, source) in V and A, where a source is an independent unit Gaussian. `block`
    is the range of her samples, counted from the clock edge that opens the period. For blocks of
    equal length and alignment, the sources are the same.
    """
    rate = design.eve_rate
    outputs = output_rate(design.eve_rate)
    length, points = period_grid(design, response, Sampling.with_eve(design))
    start, is_whole = 0, design.ramp > 0 and length <= _LONGEST_WHOLE
    if not is_whole:
        span, memory = math.ceil(len(block) / rate) + 1, min(8 * response.delay, _LONGEST_MARGIN)
        length = odd_fft_length(2 * span + 2 * _MARGIN + math.ceil(memory))
        # The block lies near the end of a repeating stretch, so that most of the rest is its past.
        start = block.start // rate + span + _MARGIN - length
    impulses = interpolate(np.eye(length), points)[:, None]
    faded = generator_noise(design, np.eye(length * draws_per_sample(design)), points)[:, None]
    fade(design, faded, points, start=start + 0.5, every=length if is_whole else math.inf)
    if design.ramp and not is_whole:
        # Where the stretch repeats, the envelope would jump.
        times = np.arange(length * points) / points + 0.5
        faded *= np.sin(np.pi / 2 * np.clip(np.minimum(times - 0.5, length - times) / 8, 0, 1)) ** 2
    generators, columns = design.board.generators.stop, []
    played = np.broadcast_to(faded, (len(faded), generators, faded.shape[-1]))
    played = play(design, played, points, start=start + 0.5, rounds=False)
    for channel in range(len(design.board.channels)):
        source = played[:, channel, None] if channel < generators else impulses
        probes = response.of_channel(channel).filter(pair, source, points)
        probes = eves_samples(resample(probes, points, outputs), rate)
        columns.append(probes[..., block.start - start * rate : block.stop - start * rate])
    factor = np.concatenate(columns, axis=1).transpose(2, 0, 1)
    if not sees_rounding(design):
        return factor
    assert design.board.dac is not None
    # Where the signal is under a step, a DAC rests at 0 V, and its error is no more than the
    # signal.
    loudness = envelope(design, (np.array(block) + 0.5) / rate) * math.sqrt(12)
    moving = np.minimum(loudness / design.board.dac.steps.min(), 1)[:, None, None]
    rounding = _rounding_factor(design, response, pair, len(block), points)
    return np.concatenate([factor, moving * rounding], axis=-1)


def sees_rounding(design: Design) -> bool:
    dac = design.board.dac
    return dac is not None and dac.steps.max() ** 2 / 12 > _FAINT * 10 ** (-eve_snr(design) / 10)


def _rounding_factor(
    design: Design, response: Response, pair: tuple[int, int], samples: int, points: int
) -> Floats:
    """A matrix F such that F Fᵀ is the covariance of the DACs' rounding noise in Eve's samples.

    F is (sample, probe, source) in V and A. The rounding is taken as stationary Gaussian noise.
    """
    dac = design.board.dac
    assert dac is not None
    cycle = 4 * samples
    bins = np.arange(points * cycle // (2 * design.eve_rate))
    band = (bins + 0.5) * 2 * design.eve_rate / cycle
    shape = dac.gain(band) * (smoothing(dac, band) if points >= fine_points(dac) else 1)
    gain = response.transfer(pair, band)[:, : len(PROBES), design.board.generators]
    units = signal_units(design)[: len(PROBES), None]
    gain = gain / units * shape[:, None, None] * np.sqrt(dac.rounding_densities() * 2 * band[0])
    turns = np.exp(1j * np.pi * np.outer(np.arange(1 - samples, samples), band) / design.eve_rate)
    by_lag = np.tensordot(turns, gain @ gain.conj().swapaxes(1, 2), 1).real
    lags = np.subtract.outer(np.arange(samples), np.arange(samples)) + samples - 1
    covariance = by_lag[lags].transpose(0, 2, 1, 3).reshape(samples * len(PROBES), -1)
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(
        (axes * np.sqrt(np.maximum(variances, 0))).reshape(samples, len(PROBES), -1) * units
    )


@dataclass(frozen=True)
class EdgeModel:
    """Eve's model of the switching transient that follows a clock edge, in V and A.

    `means` maps (pair before, pair after) to the noiseless response to the injected charge and the
    DC offset, as (sample, probe). `residues` maps the pair after to examples of the transient's
    random part, as (example, sample, probe), which she takes as Gaussian with their covariance.
    """

    means: dict[tuple[tuple[int, int], tuple[int, int]], Floats]
    residues: dict[tuple[int, int], Floats]


def edge_reach(design: Design, response: Response) -> int:
    """How many of the parties' samples after a clock edge Eve's model of the transient covers."""
    lasting = 16 * response.delay + design.board.switch.break_time / design.sample_time
    lasting += max(design.delays)
    room = design.period_samples - samples_before_edge(design)
    return min(EDGE_SAMPLES + math.floor(lasting), _LONGEST_REACH, room)


def samples_before_edge(design: Design) -> int:
    """How many of the parties' samples before a clock edge Eve analyses with those after it.

    With a ramp there are none: each period has fresh noise, which earlier samples do not predict.
    """
    return 0 if design.ramp else min(EDGE_SAMPLES, design.period_samples // 2)


def is_quiet(design: Design) -> bool:
    """Whether the design has a ramp, and Eve's SNR is high enough to see its out-of-band power.

    That faint part of the spectrum correlates the samples of a whole period.
    """
    return design.ramp > 0 and eve_snr(design) > _QUIET_SNR
