"""Trial pulses for `peak_search.py`: their placement, frequency in the noise, and mutation.

By Rice's formula, a peak of `a` standard deviations occurs exp(-a²/2) / √12 times per sample. A
pulse may also spread its energy over consecutive samples, since a break-before-make gap or clock
skew exposes several samples alike. The energy then has a chi-square distribution.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kljn_spice.link.signals.biased_span import BiasedSpan
from kljn_spice.link.simulate.rare.biases import pulses
from kljn_spice.values.arrays import Floats, Ints

RICE = 1 / math.sqrt(12)
# The spread of a peak's instant: in samples, and over its distance from an edge or a window's end.
LEAST_WIDTH, _WIDTH_BY_DISTANCE = 0.3, 0.35
# How often a child differs from its parent in any one respect.
_MUTATION = 0.25


@dataclass(frozen=True)
class Trials:
    """A batch of test periods, in each of which the noise is zero except for one pulse.

    `pairs` holds each period's resistors, and `befores` those of the period before. `heights` is
    (trial, noise source), in standard deviations. `instants` holds each pulse's start, counted from
    the start of `span`, and `lengths` its duration, both in samples.
    """

    span: BiasedSpan
    pairs: Ints
    befores: Ints
    heights: Floats
    instants: Floats
    lengths: Ints

    @classmethod
    def of_every_kind(
        cls, span: BiasedSpan, heights: Floats, places: list[tuple[float, int]]
    ) -> Self:
        """A test pulse for every combination of resistor pair, previous pair, height and place.

        `heights` is (choice, noise source). Each of `places` is a (start, length) in samples.
        """
        pairs = list(np.ndindex((len(span.design.bank),) * 2))
        kinds = itertools.product(pairs, pairs, heights, places)
        return cls(span, *map(np.array, zip(*((*k[:3], *k[3]) for k in kinds), strict=True)))

    @classmethod
    def at_random(
        cls, span: BiasedSpan, heights: Floats, count: int, rng: np.random.Generator
    ) -> Self:
        """`count` one-sample test pulses with random resistors, times and rows of `heights`.

        They are placed more densely near switching edges and the ends of the windows.
        """
        pairs, befores = rng.integers(len(span.design.bank), size=(2, count, 2))
        near = rng.choice(_landmarks(span), count) + rng.choice([3, 10], count) * rng.normal(
            size=count
        )
        instants = np.where(rng.random(count) < 0.4, near, span.length * rng.random(count))
        instants = _on_samples(span, instants)
        return cls(span, pairs, befores, rng.choice(heights, count), instants, np.ones(count, int))

    def _arrays(self) -> list[NDArray[Any]]:
        return [self.pairs, self.befores, self.heights, self.instants, self.lengths]

    def __getitem__(self, chosen: Ints) -> Self:
        return type(self)(self.span, *(np.asarray(array[chosen]) for array in self._arrays()))

    def __add__(self, more: Self) -> Self:
        both = zip(self._arrays(), more._arrays(), strict=True)
        return type(self)(self.span, *map(np.concatenate, both))

    @property
    def sizes(self) -> Floats:
        return np.asarray(np.linalg.norm(self.heights, axis=1))

    @property
    def widths(self) -> Floats:
        """How far each pulse can move in time and have much the same effect, in samples.

        It is a standard deviation, which grows with the distance from an edge or a window's end.
        """
        distances = abs(self.instants[:, None] - _landmarks(self.span)).min(axis=1)
        return np.asarray(np.maximum(_WIDTH_BY_DISTANCE * distances, LEAST_WIDTH))

    def log_frequencies(self) -> Floats:
        """For each test pulse, ln(mean number of similar pulses in a period of ordinary noise)."""
        energies = self.sizes**2
        of_peaks = np.log(RICE * math.sqrt(2 * math.pi) * self.widths) - energies / 2
        of_bursts = np.log(special.chdtrc(self.lengths, energies))
        return np.asarray(np.where((self.lengths > 1) | (energies == 0), of_bursts, of_peaks))

    def noise(self, rng: np.random.Generator) -> Floats:
        """The trials' pulse waveforms, as (trial, source, sample)."""
        since, lengths = np.arange(self.span.length) - self.instants[:, None], self.lengths[:, None]
        bursts = rng.choice([-1, 1], since.shape) * ((since >= 0) & (since < lengths))
        shapes = np.where(
            lengths > 1, bursts / np.sqrt(lengths), pulses(self.instants, self.span.length)
        )
        return np.asarray(self.heights[:, :, None] * shapes[:, None])

    def at_every_instant(self, count: int, rng: np.random.Generator) -> Self:
        """About `count` copies of these pulses, 3% taller, at times spread evenly over the span."""
        each = min(max(count // len(self.instants), 1), self.span.length)
        copies = self[np.repeat(np.arange(len(self.instants)), each)]
        fractions = np.resize(np.arange(each) / each, len(copies.instants))
        instants = np.floor(fractions * (self.span.length - copies.lengths + 1))
        befores = np.where(rng.random((len(instants), 1)) < 0.6, copies.pairs, copies.befores)
        return replace(copies, befores=befores, heights=1.03 * copies.heights, instants=instants)

    def mutated(self, directions: Floats, lowest: float, rng: np.random.Generator) -> Self:
        """A copy of each test pulse with random changes to its height, time, length and resistors.

        The height is at least `lowest` times the original. The new mix of noise sources is one of
        `directions`, which holds unit vectors as (direction, source).
        """
        count, span = len(self.instants), self.span
        fresh = self.at_random(span, directions, count, rng)

        def either(own: Floats | Ints, other: Floats | Ints, odds: float = _MUTATION) -> Floats:
            return np.where(rng.random(count) < odds, other.T, own.T).T

        alike = self.heights @ directions.T / self.sizes[:, None]
        turned = directions[(alike + 0.35 * rng.random(alike.shape)).argmax(axis=1)]
        sizes = self.sizes * rng.uniform(lowest, 1.03, count)
        instants = either(self.instants, rng.permutation(self.instants))
        moved = instants + self.widths * rng.standard_normal(count)
        instants = _on_samples(span, either(moved, fresh.instants, _MUTATION / 2))
        resized = np.ceil(self.lengths * 2 ** rng.uniform(-1.5, 1.5, count))
        lengths = np.minimum(either(self.lengths, resized, 2 * _MUTATION), span.length - instants)
        return type(self)(
            span,
            either(self.pairs, fresh.pairs).astype(int),
            either(self.befores, fresh.befores).astype(int),
            sizes[:, None] * either(turned, fresh.heights, _MUTATION / 2),
            instants,
            np.where(instants % 1, 1, lengths).astype(int),
        )


def critical_places(span: BiasedSpan) -> list[tuple[float, int]]:
    """The (start, length), in samples, of the test pulses that are likeliest to cause errors.

    They lie on the switching edges before the window, on its first samples and, with a clock skew,
    on the samples that only one party measures.
    """
    places = [(edge, 1) for edge in _edges(span) if edge < span.window_start(0) + span.skew]
    places.append((float(span.window_start(0)), min(2, span.design.samples)))
    if span.skew:
        places += [
            (float(s), span.skew)
            for s in (span.design.window.start - span.first, span.length - span.skew)
        ]
    return places


def _edges(span: BiasedSpan) -> Floats:
    """The times at which either party's switches move, in samples from the start of `span`."""
    edges = np.add.outer([0, span.design.period_samples], span.design.delays) - 0.5 - span.first
    return np.asarray(np.unique(edges[(edges > -1) & (edges < span.length - 1)]))


def _landmarks(span: BiasedSpan) -> Floats:
    """The instants of switching edges and window ends, near which a peak's effect varies fast."""
    ends = np.add.outer([-0.5, span.design.samples - 0.5], [span.window_start(n) for n in (0, 1)])
    return np.append(_edges(span), ends)


def _on_samples(span: BiasedSpan, instants: Floats) -> Floats:
    """Rounds each pulse time in `instants` to the nearest sample or switching edge.

    A sinc pulse between two samples is avoided, because its tails would disturb every other sample.
    """
    allowed = np.concatenate([_edges(span), np.arange(span.length)])
    return np.asarray(allowed[abs(instants[:, None] - allowed).argmin(axis=1)])
