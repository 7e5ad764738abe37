"""Eve's likelihood-ratio attacks: Gaussian blocks, joined by the forward-backward algorithm.

She knows which two resistors are connected in period t, but not their order o_t. The period's
samples are cut into blocks, which she takes as independent. The first holds the clock edge, and so
depends on the order before it too. That makes a hidden Markov chain:

    ln P(all samples | o) = Σ_t ln L_edge(o_t-1, o_t) + Σ_t Σ_blocks ln L_block(o_t).

Her log-odds for each o_t come from summing over all the other orders. By the Neyman-Pearson lemma
no test does better, apart from what lies across the joints between blocks.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.playback import hum_waveform
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.secrecy.eve.blocks import (
    EDGE_SAMPLES,
    BlockDensity,
    EdgeModel,
    edge_reach,
    is_quiet,
    samples_before_edge,
    steady_state_factor,
)
from kljn_spice.values.arrays import Bools, Floats, Ints

# Limits on a block's length, in the parties' samples and in Eve's. Both apply.
_LONGEST_BLOCK, _MOST_SAMPLES = 64, 512
_MOST_CACHED = 100

Pair = tuple[int, int]


@dataclass(frozen=True)
class Odds:
    """Eve's log-odds that Alice holds the higher resistor, over runs of consecutive periods.

    `alone` is (run, period). `given_previous` is conditional on whether Alice held the higher one
    in the period before, which is its last axis. By the chain rule, the equivocations that it gives
    add up to Eve's equivocation about the whole sequence.
    """

    alone: Floats
    given_previous: Floats

    @classmethod
    def independent(cls, odds: Floats) -> Self:
        return cls(odds, np.stack([odds, odds], axis=-1))


class LikelihoodAttack:
    """Eve's likelihood-ratio test of which party holds the higher resistor.

    `edges` is her model of the switching transient, or None for waveforms with no switching edges.
    `noise` is each probe's rms noise. With `whole`, she uses every sample, and otherwise only the
    samples near the clock edges.
    """

    def __init__(
        self,
        design: Design,
        response: Response,
        edges: EdgeModel | None,
        noise: Floats,
        *,
        whole: bool,
    ):
        self._design, self._offset, self._edges = design, response.offset[..., : len(PROBES)], edges
        self._noise, self._hum = noise, response.hum
        self._blocks = _cut_blocks(design, response, has_edges=bool(edges), whole=whole)
        self._edge_factors: dict[Pair, Floats] = {}
        self._edge_densities: dict[tuple[Pair, Pair], BlockDensity] = {}
        self._densities: dict[tuple[Pair, range], BlockDensity] = {}

        def factor(pair: Pair, block: range) -> Floats:
            return steady_state_factor(design, response, pair, block) / self._noise[:, None]

        if edges:
            self._edge_block = self._blocks.pop(0)
            self._edge_factors = {pair: factor(pair, self._edge_block) for pair in response.pairs}
        for pair, block in itertools.product(response.pairs, set(map(self._alike, self._blocks))):
            if pair[0] != pair[1]:
                self._densities[pair, block] = BlockDensity.of(_flat(factor(pair, block)))

    def odds(self, probes: Floats, pairs: Ints, hum_phases: Floats | None = None) -> Odds:
        """Eve's log-odds, for each period, that Alice holds the higher resistor.

        `probes` is (run, period, sample, probe), and `pairs` the resistors, lower first.
        """
        cases = [
            (self._without_hum(probes, resistors, hum_phases) / self._noise, resistors)
            for resistors in (pairs, pairs[..., ::-1])
        ]
        if not self._edges:
            low, high = (self._own_evidence(*case) for case in cases)
            return Odds.independent(high - low)
        own = np.stack([self._own_evidence(s[:, 1:], r[:, 1:]) for s, r in cases], axis=-1)
        block, length = self._edge_block, probes.shape[2]

        def across(before: tuple[Floats, Ints], after: tuple[Floats, Ints]) -> Floats:
            around = [before[0][:, :-1, length + block.start :], after[0][:, 1:, : block.stop]]
            samples = np.concatenate(around, axis=2)
            return self._edge_evidence(samples, before[1][:, :-1], after[1][:, 1:])

        evidence = [[across(before, after) for after in cases] for before in cases]
        return _forward_backward(np.moveaxis(np.array(evidence), (0, 1), (2, 3)) + own[:, :, None])

    def _without_hum(self, probes: Floats, resistors: Ints, phases: Floats | None) -> Floats:
        """Eve's samples, less the hum that the given resistors would produce."""
        if self._hum is None or phases is None:
            return probes
        times, left = (np.arange(probes.shape[2]) + 0.5) / self._design.eve_rate, probes.copy()
        for (a, b), chosen in _groups(resistors):
            hum = hum_waveform(self._design, self._hum[a, b, : len(PROBES)], phases[chosen], times)
            left[chosen] -= hum.transpose(1, 2, 0)
        return left

    def _own_evidence(self, samples: Floats, resistors: Ints) -> Floats:
        evidence = np.zeros(samples.shape[:2])
        for (a, b), chosen in _groups(resistors):
            if a != b:
                deviations = samples[chosen] - self._offset[a, b] / self._noise
                for block in self._blocks:
                    rows = deviations[:, block.start : block.stop].reshape(len(deviations), -1)
                    evidence[chosen] += self._densities[(a, b), self._alike(block)].log_likelihood(
                        rows
                    )
        return evidence

    def _edge_evidence(self, samples: Floats, before: Ints, after: Ints) -> Floats:
        assert self._edges is not None
        evidence = np.zeros(samples.shape[:2])
        split = -self._edge_block.start
        for (a, b, c, d), chosen in _groups(np.concatenate([before, after], axis=-1)):
            mean = np.empty(samples.shape[2:])
            mean[:split], mean[split:] = self._offset[a, b], self._offset[c, d]
            if (silent := self._edges.means.get(((a, b), (c, d)))) is not None:
                mean[split : split + len(silent)] = silent[: len(mean) - split]
            rows = (samples[chosen] - mean / self._noise).reshape(chosen.sum(), -1)
            evidence[chosen] = self._edge_density((a, b), (c, d)).log_likelihood(rows)
        return evidence

    def _edge_density(self, before: Pair, after: Pair) -> BlockDensity:
        """The Gaussian density of Eve's samples on both sides of a clock edge.

        At the edge, the resistors change from the pair `before` to the pair `after`. The same noise
        drives both sides of the edge, which is what gives the resistors away.
        """
        assert self._edges is not None
        split = -self._edge_block.start
        key = (before if split else after, after)
        if key in self._edge_densities:
            return self._edge_densities[key]
        factor = np.concatenate(
            [self._edge_factors[before][:split], self._edge_factors[after][split:]]
        )
        if (examples := self._edges.residues.get(after)) is not None:
            examples = examples[:, : len(factor) - split] / self._noise / math.sqrt(len(examples))
            rest = np.zeros((*factor.shape[:2], len(examples)))
            rest[split : split + examples.shape[1]] = examples.transpose(1, 2, 0)
            factor = np.concatenate([factor, rest], axis=-1)
        density = BlockDensity.of(_flat(factor))
        if len(self._edge_densities) < _MOST_CACHED:
            self._edge_densities[key] = density
        return density

    def _alike(self, block: range) -> range:
        """A representative block of samples with the same probability density as `block`.

        All blocks of one length between the ramps share a density.
        """
        design, rate = self._design, self._design.eve_rate
        steady_state = range(
            design.ramp + _LONGEST_BLOCK // 2, design.period_samples - design.ramp + 1
        )
        if design.ramp and not (
            block.start // rate in steady_state and block.stop // rate in steady_state
        ):
            return block
        return range(steady_state.start * rate, steady_state.start * rate + len(block))


def _cut_blocks(design: Design, response: Response, *, has_edges: bool, whole: bool) -> list[range]:
    """Split a period into blocks, as ranges of Eve's samples counted from the opening clock edge.

    With `has_edges`, the first block contains the opening edge.
    """
    period = design.period_samples
    reach = edge_reach(design, response)
    before = samples_before_edge(design) if has_edges else 0
    if has_edges and not design.ramp:
        stretches = [(-before, reach), (reach, period - before)] if whole else [(-before, reach)]
    elif whole:
        stretches = [(0, period)]
    else:
        head = min(design.ramp + reach, period - design.ramp)
        stretches = [(0, head), (max(period - design.ramp - EDGE_SAMPLES, head), period)]
    longest = min(_LONGEST_BLOCK * (2 if is_quiet(design) else 1), _MOST_SAMPLES // design.eve_rate)
    blocks = []
    for start, stop in stretches:
        count = 1 if start < 0 else math.ceil((stop - start) / longest)
        cuts = np.linspace(start, stop, count + 1).round().astype(int) * design.eve_rate
        blocks += [range(*ends) for ends in itertools.pairwise(cuts.tolist())]
    return blocks


def _forward_backward(evidence: Floats) -> Odds:
    """Each period's log-odds that Alice holds the higher resistor, by the forward-backward method.

    `evidence` is the log-likelihood of each period's samples, as (run of consecutive periods,
    period, order in the previous period, order in this period). Order 0 is LH, and 1 is HL.
    """
    evidence = evidence - evidence.max(axis=(2, 3), keepdims=True)
    past, future = np.zeros((2, len(evidence), evidence.shape[1] + 1, 2))
    for t in range(evidence.shape[1]):
        past[:, t + 1] = np.logaddexp.reduce(past[:, t, :, None] + evidence[:, t], axis=1)
    for t in reversed(range(evidence.shape[1])):
        future[:, t] = np.logaddexp.reduce(evidence[:, t] + future[:, t + 1, None], axis=2)
    alone, given_previous = (past + future)[:, 1:], evidence + future[:, 1:, None]
    return Odds(np.diff(alone)[..., 0], np.diff(given_previous)[..., 0])


def _groups(resistors: Ints) -> Iterator[tuple[list[int], Bools]]:
    """Group periods by their resistors, which are the last axis of `resistors`.

    Yields each distinct combination of resistors, and a mask of the periods that have it.
    """
    for row in np.unique(resistors.reshape(-1, resistors.shape[-1]), axis=0):
        yield row.tolist(), (resistors == row).all(axis=-1)


def _flat(factor: Floats) -> Floats:
    return factor.reshape(-1, factor.shape[-1])
