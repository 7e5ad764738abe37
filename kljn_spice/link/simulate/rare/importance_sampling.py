"""Importance sampling from a defensive mixture.

Each period's noise x is drawn from one of some biased densities q_k, or from its true density p,
with the fractions s_k. It then gets the weight

    w(x) = p(x) / Σ s_k q_k(x).

The weight is the exact likelihood ratio whatever the circuit does. A bias that is badly aimed only
makes the weights scatter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.signals.biased_span import BiasedNoise, BiasedSpan
from kljn_spice.link.simulate.rare.biases import Bias
from kljn_spice.link.simulate.rare.targets import Target
from kljn_spice.link.statistics.weighting import UNBIASED_FRACTION
from kljn_spice.values.arrays import Floats, Ints

# The total priority of flag events over that of other events. It is higher in a shared mixture,
# because a flag is one wrong reading, as is another detector's error.
_OF_FLAGS, _OF_SHARED_FLAGS = 0.15, 0.75
# A target's least priority, relative to the likeliest of its kind: probabilities may be misjudged.
_LEAST_PRIORITY = 0.04
# The fraction of periods spread evenly over the resistor pairs. The rest go by priority.
_EVEN_FRACTION = 0.3
# As ln probability: a rarer event's weights would underflow, and a `COMMON` event needs no bias.
_LEAST_LOG_PROBABILITY, COMMON = -740, math.log(0.5)


@dataclass(frozen=True)
class BiasingMixture:
    """The mixture of noise distributions from which importance sampling draws.

    `components` holds each resistor pair's biases, with the fraction of its periods that each gets.
    The rest are unbiased. `of_pairs` holds each pair's relative probability, as (Alice's resistor,
    Bob's). `pilot_periods` were simulated to learn the biases. `covers_memory` is False if the
    circuit remembers noise from before the `span`, which the importance weights do not account for.
    """

    span: BiasedSpan
    sources: int
    components: dict[tuple[int, int], list[tuple[Bias, float]]]
    of_pairs: Floats
    pilot_periods: int = 0
    covers_memory: bool = True

    @classmethod
    def towards(cls, span: BiasedSpan, targets: Sequence[Target], *, is_shared: bool) -> Self:
        """Builds a mixture of the biases of `targets`, with more periods for the likelier events.

        `is_shared` means that the periods also measure other detectors. Flags then get more weight.
        """
        rare = [t for t in targets if _LEAST_LOG_PROBABILITY < t.log_probability < COMMON]
        priorities = np.array([_priority(target, rare) for target in rare])
        if 0 < (is_flag := np.array([t.event.is_flag for t in rare], bool)).sum() < len(rare):
            in_all = (_OF_SHARED_FLAGS if is_shared else _OF_FLAGS) * priorities[~is_flag].sum()
            priorities[is_flag] *= in_all / priorities[is_flag].sum()
        needs = np.full((len(span.design.bank),) * 2, 1e-12)
        for target, priority in zip(rare, priorities, strict=True):
            needs[target.pair] += priority
        components: dict[tuple[int, int], list[tuple[Bias, float]]] = {}
        for target, priority in zip(rare, priorities, strict=True):
            fraction = (1 - UNBIASED_FRACTION) * priority / needs[target.pair]
            components.setdefault(target.pair, []).append((target.bias, float(fraction)))
        of_pairs = _EVEN_FRACTION / needs.size + (1 - _EVEN_FRACTION) * needs / needs.sum()
        return cls(span, targets[0].gain.shape[-1], components, of_pairs)

    @property
    def fingerprint(self) -> list[float]:
        """Numbers that distinguish this mixture from others for the same circuit."""
        fractions = (round(f, 4) for own in self.components.values() for _, f in own)
        return [self.span.first, self.pilot_periods, *fractions]

    def draw_resistors(self, periods: int, rng: np.random.Generator) -> Ints:
        """Draws both parties' resistors as (period, party), favouring the pairs with rare events.

        This needs no importance weight, because error rates are estimated separately for each pair.
        """
        return _draw_pairs(self.of_pairs, periods, rng)

    def draw(
        self, resistors: Ints, periods: Ints, rng: np.random.Generator
    ) -> tuple[BiasedNoise, Floats]:
        """Draws the biased noise of some periods, and each period's importance weight.

        `periods` holds the periods' numbers in the run, which give the hum's phase.
        """
        noise = rng.standard_normal((len(resistors), self.sources, self.span.length))
        before = rng.integers(len(self.of_pairs), size=resistors.shape)
        hum, weights = self.span.hum_cycles(periods), np.ones(len(resistors))
        for pair, components in self.components.items():
            members = np.flatnonzero((resistors == pair).all(axis=1))
            biases, fractions = zip(*components, strict=True)
            picks = rng.choice(len(biases) + 1, len(members), p=[*fractions, UNBIASED_FRACTION])
            for number, bias in enumerate(biases):
                if len(chosen := members[picks == number]):
                    noise[chosen] = bias.draw(noise[chosen], hum[chosen], rng)
                    if bias.before is not None:
                        before[chosen] = _draw_pairs(bias.before, len(chosen), rng)
            weights[members] = _weights(components, noise[members], hum[members], before[members])
        return self.span.split(noise, before), weights


def _draw_pairs(odds: Floats, count: int, rng: np.random.Generator) -> Ints:
    codes = rng.choice(odds.size, count, p=odds.ravel() / odds.sum())
    return np.stack(divmod(codes, len(odds)), axis=1)


def _priority(target: Target, rare: Sequence[Target]) -> float:
    """The relative number of periods that a target's bias should get, from a small minimum to 1.

    It is √(its probability / the highest among the `rare` targets with the same detector and the
    same type of event: wrong reading, right reading or flag).
    """
    kind = target.detector, target.event.is_error, target.event.is_right
    alike = (t for t in rare if (t.detector, t.event.is_error, t.event.is_right) == kind)
    likeliest = max(other.log_probability for other in alike)
    return max(math.exp((target.log_probability - likeliest) / 2), _LEAST_PRIORITY)


def _weights(
    components: Sequence[tuple[Bias, float]], noise: Floats, hum: Floats, before: Ints
) -> Floats:
    windows = {bias.window.start: bias.window for bias, _ in components}
    spectra = {
        start: np.fft.rfft(noise[..., window], norm="ortho").transpose(2, 0, 1).copy()
        for start, window in windows.items()
    }
    ratios = [
        np.log(fraction * (1 if bias.before is None else bias.before[*before.T]))
        + bias.log_ratio(noise, hum, spectra[bias.window.start])
        for bias, fraction in components
    ]
    return np.asarray(np.exp(-np.logaddexp.reduce(ratios, initial=math.log(UNBIASED_FRACTION))))
