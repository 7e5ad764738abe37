"""What Eve learns from the public flags, and from which periods the classic scheme keeps.

Where the two ends' levels differ, one order of the resistors may raise a flag and the other not.
Eve therefore weights each order by P(kept | her samples, order). To compute it, she estimates the
parties' mean squares from her samples, with an error distribution learnt from her own simulation.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.detectors import Decisions
from kljn_spice.link.protocol.readings import Readings
from kljn_spice.link.protocol.schemes import Scheme
from kljn_spice.link.signals.sampling import lead_samples
from kljn_spice.link.signals.waveforms import PROBES, by_probe
from kljn_spice.values.arrays import Floats, Ints

_DRAWS = 48
# The fewest training periods that Eve needs of each order.
_FEWEST_EXAMPLES = 12
# The filter's half-width: parties' samples into the ramps at most, and Eve's samples at least.
_REACH, _FEWEST_EACH_SIDE = 2, 3
# If the filter spans more of Eve's samples than this, neighbouring samples share a tap.
_MOST_TAPS = 20
_TRAINING_SAMPLES = 10_000


@dataclass(frozen=True)
class SampleFilter:
    """A least-squares (Wiener) filter that estimates the parties' samples from Eve's.

    It averages her noise down over her faster samples, and over the probes, which the wire ties
    together. `weights` is (tap, Eve's probe, parties' probe).
    """

    design: Design
    weights: Floats

    @classmethod
    def learn(cls, design: Design, hers: Floats, theirs: Floats) -> Self:
        """Fit the filter that maps Eve's samples (`hers`) to the parties' (`theirs`).

        Both are (period, sample, probe). `hers` spans whole periods, `theirs` the measured window.
        """
        periods = math.ceil(_TRAINING_SAMPLES / design.samples)
        taps = np.stack(list(_taps(design, hers[:periods])), axis=-2)
        rows = taps.reshape(-1, taps.shape[-2] * len(PROBES))
        scales = np.linalg.norm(rows, axis=0)
        weights = np.linalg.lstsq(rows / scales, theirs[:periods].reshape(-1, len(PROBES)))[0]
        return cls(design, (weights / scales[:, None]).reshape(-1, len(PROBES), len(PROBES)))

    def mean_squares(self, probes: Floats) -> Floats:
        """Estimate the parties' mean squares (..., probe) from Eve's (..., sample, probe)."""
        taps = zip(_taps(self.design, probes), self.weights, strict=True)
        squares: Floats = np.square(sum(tap @ weight for tap, weight in taps)).mean(axis=-2)
        return squares


def _taps(design: Design, probes: Floats) -> Iterator[Floats]:
    """Yield the input of each tap of the filter that estimates the parties' samples from Eve's.

    A tap's input is her samples at a fixed offset from each instant that the parties measure, as
    (..., instant, probe). If there are too many offsets, a tap sums several neighbouring ones.
    """
    rate = design.eve_rate
    instants = np.arange(design.window.start, design.window.stop) * rate + lead_samples(rate)
    reach = max(min(design.ramp, _REACH) * rate + rate // 2, _FEWEST_EACH_SIDE)
    offsets = np.arange(1 - reach, reach + 1)
    for group in np.array_split(offsets, min(len(offsets), _MOST_TAPS)):
        yield reduce(np.add, (probes.take(instants + n, axis=-2, mode="clip") for n in group))


@dataclass(frozen=True)
class FlagModel:
    """A model of Eve's error in estimating the parties' levels, for predicting their flags.

    `ratios` holds random draws of true level / estimate, by pair of resistors, as (draw, probe).
    """

    ratios: dict[tuple[int, int], Floats]

    @classmethod
    def learn(cls, resistors: Ints, hers: Floats, theirs: Floats) -> Self:
        """Fit the model to Eve's estimates of the levels (`hers`) and the parties' own (`theirs`).

        Both are (period, probe), and their ratio is taken as log-normal. The random draws of it are
        antithetic and mirrored between LH and HL, so that sampling error favours neither order.
        """
        normal = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(PROBES)))
        normal, ratios = np.concatenate([normal, -normal]), {}
        for a, b in np.unique(resistors, axis=0).tolist():
            chosen = (resistors == (a, b)).all(axis=1)
            if a != b and chosen.sum() >= _FEWEST_EXAMPLES:
                logs = np.log(np.maximum(theirs[chosen] / hers[chosen], 1e-100))
                variances, axes = np.linalg.eigh(np.cov(logs.T))
                root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
                ratios[a, b] = np.exp(
                    logs.mean(axis=0) + np.roll(normal, 2 * (a > b), axis=1) @ root
                )
        return cls(ratios)

    def scaled(self, factors: Floats) -> "FlagModel":
        return FlagModel({pair: ratios * factors for pair, ratios in self.ratios.items()})

    def log_odds(
        self,
        resistors: Ints,
        squares: Floats,
        decide: Callable[[Ints, Readings], Decisions],
        schemes: Sequence[Scheme],
    ) -> dict[str, Floats]:
        """For each period, ln(P(kept | HL) / P(kept | LH)), which adds to Eve's log-odds for HL.

        The result is keyed by scheme, since each keeps different periods. `squares` is her estimate
        of the parties' levels, as (period, probe), and `decide` is the parties' detector.
        """
        odds: dict[str, Floats] = {scheme.name: np.zeros(len(resistors)) for scheme in schemes}
        for low, high in (
            pair for pair in self.ratios if pair[0] < pair[1] and pair[::-1] in self.ratios
        ):
            chosen = (np.sort(resistors) == (low, high)).all(axis=1)
            for sign, order in ((-1, (low, high)), (1, (high, low))):
                drawn = (squares[chosen, None] * self.ratios[order]).reshape(-1, len(PROBES))
                decided = decide(np.tile(order, (len(drawn), 1)), Readings(by_probe(drawn)))
                for scheme in schemes:
                    kept = scheme.kept(decided).reshape(-1, _DRAWS).sum(axis=1)
                    odds[scheme.name][chosen] += sign * np.log(kept + 0.5)
        return odds
