"""Eve. She is given the probes, her own injected current and the public design, and no more."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.eve.attacks import OPTIMAL, STATISTICS, TRANSIENT
from kljn_spice.eve.decision_rules import LikelihoodTest, MidpointTest, Test
from kljn_spice.eve.hypotheses import VISIBLE, block_length, hypothesis
from kljn_spice.eve.templates import Templates, early_samples
from kljn_spice.signals.arrays import Bools, Floats, Ints
from kljn_spice.signals.ideal import signal_units
from kljn_spice.signals.instrument import Instrument
from kljn_spice.signals.probes import PROBES
from kljn_spice.signals.response import Response, levels_of
from kljn_spice.signals.waveforms import Waveforms

# A transient can falsify her reading of a level, so it never counts as certain.
_MOST_CERTAIN = 8.0


@dataclass(frozen=True)
class Guesses:
    """`mixed` marks the periods in which she thinks the resistors differ. `common` is her guess
    at the resistor if they are equal.

    `pairs` is (period, attack, party): her guess at the resistors, supposing that they differ.
    """

    mixed: Bools
    common: Ints
    pairs: Ints

    @classmethod
    def join(cls, parts: Sequence[Self], order: Ints) -> Self:
        """The parts end to end, with their periods then taken in the given order."""
        return cls(
            np.concatenate([part.mixed for part in parts])[order],
            np.concatenate([part.common for part in parts])[order],
            np.concatenate([part.pairs for part in parts])[order],
        )

    def resistors(self, attack: int) -> Ints:
        return np.where(self.mixed[:, None], self.pairs[:, attack], self.common[:, None])


@dataclass(frozen=True)
class Eavesdropper:
    attacks: tuple[str, ...]
    instrument: Instrument
    units: Floats
    levels: Floats
    # By the two resistors, lower first. A positive score puts the higher one at Alice's end.
    tests: dict[tuple[int, int], dict[str, Test]]
    templates: Templates | None

    @classmethod
    def prepare(
        cls, design: Design, response: Response, attacks: Sequence[str], templates: Templates | None
    ) -> Self:
        instrument, units = Instrument.with_snr(design, design.eve_snr), signal_units(design)
        tests: dict[tuple[int, int], dict[str, Test]] = {}
        for low, high in itertools.combinations(range(len(design.bank)), 2):
            first, second = (
                hypothesis(response, pair, units, instrument.noise, block_length(design.samples))
                for pair in ((low, high), (high, low))
            )
            tests[low, high] = {
                name: LikelihoodTest.between(first, second)
                if name == OPTIMAL
                else MidpointTest.between(STATISTICS[name], first, second)
                for name in attacks
                if name != TRANSIENT
            }
        levels = levels_of(instrument.expected(response.moments)) / units[: len(PROBES)] ** 2
        return cls(tuple(attacks), instrument, units, levels, tests, templates)

    def guess(self, waveforms: Waveforms, rng: np.random.Generator) -> Guesses:
        signals = self.instrument.measure(waveforms, rng).signals
        visible = signals[VISIBLE] / self.units[VISIBLE, None, None]
        window = visible[:, :, waveforms.guard :]
        fit = self._log_likelihood_by_levels(window)
        unordered = np.array(list(self.tests))
        mixed_fit = np.maximum(fit, fit.swapaxes(1, 2))[:, unordered[:, 0], unordered[:, 1]]
        common_fit = np.diagonal(fit, axis1=1, axis2=2)
        chosen = mixed_fit.argmax(axis=1)
        scores = np.zeros((len(chosen), len(self.attacks)))
        for number, tests in enumerate(self.tests.values()):
            for name, test in tests.items():
                scores[chosen == number, self.attacks.index(name)] = _by_blocks(
                    test, window[:, chosen == number]
                )
        if self.templates:
            belief = np.maximum(fit - fit.max(axis=(1, 2), keepdims=True), -_MOST_CERTAIN)
            belief = np.roll(belief, 1, axis=0) * waveforms.follows[:, None, None]
            early = early_samples(visible[: len(PROBES)])
            scores[:, self.attacks.index(TRANSIENT)] = self.templates.score(early, belief)
        rising = unordered[chosen][:, None]
        pairs = np.where(scores[..., None] > 0, rising[..., ::-1], rising)
        mixed = mixed_fit.max(axis=1) > common_fit.max(axis=1)
        return Guesses(mixed, common_fit.argmax(axis=1), pairs)

    def _log_likelihood_by_levels(self, window: Floats) -> Floats:
        """The log-likelihood of each pair from the mean squares, with both ends counted as one."""
        squares = (window[: len(PROBES)] ** 2).mean(axis=-1).T[:, None, None]
        cost: Floats = (squares / self.levels + np.log(self.levels)).sum(axis=-1)
        return cost * float(-window.shape[-1] / 4)


def _by_blocks(test: Test, window: Floats) -> Floats:
    signals, periods, samples = window.shape
    length = block_length(samples)
    blocks = window[:, :, : samples // length * length].reshape(signals, -1, length)
    total: Floats = test(blocks).reshape(periods, samples // length).sum(axis=1)
    return total
