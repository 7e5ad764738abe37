"""A captured probe as a function of time. Times here are in samples of the design, 1/(2B).

A run reads its probes at single instants, so a capture is read there too, by a filter that is flat
over the band. The filter is kept short where the capture is fast enough for that, so that it does
not smear a switching edge into the measured window:

- from 3 points per sample on, a least-squares polynomial through the points within 0.45 samples,
  which also averages an instrument's wideband noise;
- below that, a Kaiser-windowed sinc;
- for a simulator's uneven steps, a Lagrange polynomial through the nearest points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from scipy import special

from kljn_spice.values.arrays import Floats, read_only

# A faster capture is first averaged down to at least this many points per sample.
_ENOUGH_POINTS = 32
_PHASES = 512
# Few enough instants for their taps to stay in the processor's cache.
_BLOCK = 2**11
_LONGEST_SINC = 64


class Trace(Protocol):
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def step(self) -> float:
        """The typical spacing of the recorded points, in samples."""

    def rough(self, times: Floats) -> Floats:
        """The values at `times`, by linear interpolation."""

    def at(self, times: Floats, rate: int = 1) -> Floats:
        """The values at `times`, by band-limited interpolation.

        `rate` is the number of requested instants per sample.
        """


def make_trace(times: Floats, values: Floats, line: tuple[float, float] | None) -> Trace:
    """Builds an evenly or unevenly spaced trace from recorded points.

    `line` is (start, step) if the points are evenly spaced, and `times` is then ignored.
    """
    if line is None:
        # Points that nearly coincide, as at a breakpoint, would upset the polynomial.
        kept = np.flatnonzero(np.diff(np.floor(times * 2 * _ENOUGH_POINTS), prepend=-np.inf))
        kept = kept[np.diff(times[kept], prepend=-np.inf) > 1 / (8 * _ENOUGH_POINTS)]
        return UnevenTrace(times[kept], values[kept])
    start, step = line
    pooled = max(int(1 / (step * _ENOUGH_POINTS)), 1)
    if pooled > 1:
        values = values[: len(values) // pooled * pooled].reshape(-1, pooled).mean(axis=1)
    return EvenTrace(start + step * (pooled - 1) / 2, step * pooled, values)


@dataclass(frozen=True)
class EvenTrace:
    start: float
    step: float
    values: Floats

    @property
    def end(self) -> float:
        return self.start + self.step * (len(self.values) - 1)

    def rough(self, times: Floats) -> Floats:
        places = np.clip((times - self.start) / self.step, 0, len(self.values) - 1.000001)
        before = places.astype(int)
        first = self.values[before]
        values: Floats = first + (places - before) * (self.values[before + 1] - first)
        return values

    def at(self, times: Floats, rate: int = 1) -> Floats:
        kernel = _kernel(round(1 / self.step, 3), rate)
        taps = np.arange(kernel.shape[1]) - kernel.shape[1] // 2 + 1

        def block(part: Floats) -> Floats:
            before, share = np.divmod((part - self.start) / self.step, 1)
            rows = np.clip(before.astype(int)[:, None] + taps, 0, len(self.values) - 1)
            weights = kernel[(share * _PHASES).round().astype(int)]
            return np.asarray(np.einsum("nt,nt->n", self.values[rows], weights))

        return _in_blocks(block, times)


@dataclass(frozen=True)
class UnevenTrace:
    times: Floats
    values: Floats

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def step(self) -> float:
        steps = np.diff(self.times)
        return float(steps @ steps / steps.sum())

    def rough(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.times, self.values))

    def at(self, times: Floats, rate: int = 1) -> Floats:
        count = 4 if self.step < 0.2 else 6

        def block(part: Floats) -> Floats:
            first = np.searchsorted(self.times, part) - count // 2
            rows = np.clip(first, 0, len(self.times) - count) + np.arange(count)[:, None]
            nodes, values = self.times[rows] - part, self.values[rows]
            # Neville's scheme.
            for order in range(1, count):
                near, far = nodes[:-order], nodes[order:]
                values = (far * values[:-1] - near * values[1:]) / (far - near)
            return np.asarray(values[0])

        return _in_blocks(block, times)


def _in_blocks(read: Callable[[Floats], Floats], times: Floats) -> Floats:
    flat = times.ravel()
    blocks = [read(flat[n : n + _BLOCK]) for n in range(0, len(flat), _BLOCK)]
    return np.concatenate(blocks).reshape(times.shape)


def noise_gain(step: float, rate: int) -> float:
    """The factor by which `Trace.at` scales the rms of a capture's white noise."""
    return float(np.sqrt((_kernel(round(1 / step, 3), rate) ** 2).sum(axis=1).mean()))


@lru_cache(maxsize=16)
def _kernel(points: float, rate: int) -> Floats:
    """The interpolation filter for a capture with `points` recorded points per sample.

    Each row holds the taps for one position, from 0 to 1, between two recorded points. A higher
    `rate`, the number of values read per sample, may shorten the filter.
    """
    shares = np.linspace(0, 1, _PHASES + 1)[:, None]
    if points < 1.002:
        # Any even samples at the rate 2B have the band's power, so the nearest ones serve.
        return read_only(np.hstack([shares < 0.5, shares >= 0.5]).astype(float))
    if points < 3:
        half = min(math.ceil(2.5 / (1 - 1 / points)), _LONGEST_SINC)
        distances = np.arange(1 - half, half + 1) - shares
        window = special.i0(7 * np.sqrt(1 - (distances / half) ** 2)) / special.i0(7)
        return read_only(np.asarray(np.sinc(distances) * window))
    half = max(int(0.45 * points / rate), 2 if points >= 7 else 3)
    distances = (np.arange(1 - half, half + 1) - shares) / half
    return read_only(
        np.asarray(np.linalg.pinv(distances[..., None] ** np.arange(min(2 * half, 6)))[:, 0])
    )
