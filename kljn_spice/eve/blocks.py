"""Gaussian models of Eve's samples over a stretch of a period, called a block.

In units of her probes' noise, the samples are y = m + F z + n, where z and n are white. The columns
of F are the circuit's responses to each single sample of each noise channel, ramp included. With
the eigenvalues λ of FᵀF, its eigenvectors V, and U = F V / √(1 + λ), Woodbury's identity gives

    -2 ln L = |y - m|² - |Uᵀ(y - m)|² + Σ ln(1 + λ).

U has about two columns for each of the parties' samples, however fast she samples.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.instrument import Instrument, eve_snr
from kljn_spice.signals.noise_sources import RAMP_REACH, fade, odd_fft_length
from kljn_spice.signals.response import Response
from kljn_spice.signals.sampling import eves_samples, interpolate, output_rate, resample

_NEGLIGIBLE = 1e-4
# In samples: the noise that is modelled on each side of a block, and the most for a slow circuit.
_MARGIN, _LONGEST_MARGIN = 16, 128
# The simulation is not this exact, so she must not rely on finer detail.
_BEST_SNR = 80.0
# Of the parties' samples: how far on each side of an abrupt edge its block reaches at least.
EDGE_SAMPLES = 4
_LONGEST_REACH = 28


def modelled_noise(design: Design) -> Floats:
    """The rms noise that her models give each of her probes."""
    return Instrument.with_snr(design, min(eve_snr(design), _BEST_SNR)).noise


@dataclass(frozen=True)
class BlockDensity:
    """`projection` is U, over a block's samples in the order (sample, probe)."""

    projection: Floats
    log_determinant: float

    @classmethod
    def of(cls, factor: Floats) -> Self:
        """From F, as (sample and probe, source)."""
        is_wide = factor.shape[1] > len(factor)
        values, vectors = np.linalg.eigh(factor @ factor.T if is_wide else factor.T @ factor)
        values, vectors = values[values > _NEGLIGIBLE], vectors[:, values > _NEGLIGIBLE]
        columns = vectors * np.sqrt(values) if is_wide else factor @ vectors
        return cls(columns / np.sqrt(1 + values), float(np.log1p(values).sum()))

    def log_likelihood(self, deviations: Floats) -> Floats:
        """For each row of y - m."""
        explained = deviations @ self.projection
        squares = np.einsum("pi,pi->p", deviations, deviations)
        cost: Floats = squares - np.einsum("pi,pi->p", explained, explained) + self.log_determinant
        return -cost / 2


def settled_factor(
    design: Design, response: Response, pair: tuple[int, int], block: range
) -> Floats:
    """F as (sample, probe, source) in V and A, for a pair of resistors that stays connected.

    `block` counts her samples from the opening edge. Blocks that are alike have the same sources.
    """
    rate = design.eve_rate
    outputs = output_rate(design.eve_rate)
    points = outputs * (math.ceil(RAMP_REACH / outputs) if design.ramp else 1)
    span = math.ceil(len(block) / rate) + 1
    memory = min(8 * response.delay, _LONGEST_MARGIN)
    length = odd_fft_length(2 * span + 2 * _MARGIN + math.ceil(memory))
    # The block lies near the end of a repeating stretch, so that most of the rest is its past.
    start = block.start // rate + span + _MARGIN - length
    impulses = interpolate(np.eye(length), points)[:, None]
    faded = impulses
    if design.ramp:
        times = np.arange(length * points) / points + 0.5
        # Where the stretch repeats, the envelope would jump.
        taper = np.sin(np.pi / 2 * np.clip(np.minimum(times - 0.5, length - times) / 8, 0, 1)) ** 2
        faded = impulses * taper
        fade(design, faded, points, start=start + 0.5)
    columns = []
    for channel in range(len(design.board.channels)):
        source = faded if channel < design.board.generators.stop else impulses
        probes = response.of_channel(channel).filter(pair, source, points)
        probes = eves_samples(resample(probes, points, outputs), rate)
        columns.append(probes[..., block.start - start * rate : block.stop - start * rate])
    return np.concatenate(columns, axis=1).transpose(2, 0, 1)


@dataclass(frozen=True)
class EdgeModel:
    """For her first samples after an edge, as (..., sample, probe) in V and A.

    `means` is what the silent circuit does, by (pair before, pair after): the injected charge and
    the offset. `residues` holds, for each pair after, examples of the rest of the transient. She
    takes that as Gaussian, with the examples' covariance.
    """

    means: dict[tuple[tuple[int, int], tuple[int, int]], Floats]
    residues: dict[tuple[int, int], Floats]


def edge_reach(design: Design, response: Response) -> int:
    """The parties' samples after an edge over which she models its transient."""
    lasting = 16 * response.delay + design.board.switch.break_time / design.sample_time
    room = design.period_samples - samples_before_edge(design)
    return min(EDGE_SAMPLES + math.floor(lasting), _LONGEST_REACH, room)


def samples_before_edge(design: Design) -> int:
    """With a ramp the noise is fresh, so what comes before an edge says nothing of what follows."""
    return 0 if design.ramp else min(EDGE_SAMPLES, design.period_samples // 2)
