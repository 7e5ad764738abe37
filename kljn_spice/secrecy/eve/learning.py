"""Attacks that are learned from examples: custom attack functions, and the built-in `learned`.

An attack function returns features for each period. Logistic regression turns them into log-odds.
Cross-validation chooses the ridge penalty and whether to add the features' squares, and its
held-out log-odds calibrate the confidence.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.values.arrays import Bools, Floats, Ints
from kljn_spice.values.user_code import UserFunction

LEARNED = "learned"
FOLDS = 5
_RIDGES = (0.1, 3.0, 100.0)
# With at most this many features, their squares are tried too, for a leak in a variance.
_FEW_FEATURES = 4
_FEWEST_EXAMPLES, _ENOUGH_EXAMPLES = 4 * FOLDS, 8000
# Features are clipped at this many standard deviations, so that outliers cannot steer the fit.
_WILDEST = 8.0
_TRIAL_SAMPLES = 2**16


@dataclass(frozen=True, eq=False)
class Seen:
    """Eve's measurements, which are the argument of a custom attack function.

    The four probes are arrays of (period, sample) over the whole period, at her rate and with her
    noise, in volts and amperes. `time` is each sample's, in seconds after the opening edge, and
    `window` the slice of them that the parties measure. The attack returns a number, or a row of
    numbers, for each period.
    """

    alice_voltage: Floats
    alice_current: Floats
    bob_voltage: Floats
    bob_current: Floats
    time: Floats
    window: slice
    design: Design


def features(function: UserFunction, design: Design, probes: Floats) -> Floats:
    """Call an attack function on Eve's (period, sample, probe) to get (period, feature)."""
    rate = design.eve_rate
    time = (np.arange(probes.shape[1]) + 0.5) / rate * design.sample_time
    a, b, c, d = (probes[..., n].copy() for n in range(len(PROBES)))
    seen = Seen(
        a, b, c, d, time, slice(design.window.start * rate, design.window.stop * rate), design
    )
    return function(seen, len(probes)).reshape(len(probes), -1)


def attack_trial(attack: UserFunction, design: Design) -> Floats:
    """Try an attack function on white noise of the design's signal amplitude, with no simulation.

    Returns the function's output, as (period, feature).
    """
    length = design.period_samples * design.eve_rate
    shape = (max(_TRIAL_SAMPLES // length, 8), length, len(PROBES))
    probes = np.random.default_rng(0).standard_normal(shape)
    # In half of the periods the two ends are nearly alike, as on a real wire.
    probes[::2, :, 2:] = 0.03 * probes[::2, :, 2:] + probes[::2, :, :2] * [1, -1]
    return features(attack, design, probes * signal_units(design)[: len(PROBES)])


def learned(seen: Seen) -> Floats:
    """The features that the built-in `learned` attack classifies, as (period, feature).

    They are moments of Eve's signals and of their time derivatives, in the window and in each ramp.
    The signals are the two ends' sums and differences, as leaks show where they nearly cancel.
    """
    pairs = ((seen.alice_voltage, seen.bob_voltage), (seen.alice_current, seen.bob_current))
    modes = np.stack([a + sign * b for a, b in pairs for sign in (1, -1)], axis=1)
    rate, length = seen.design.eve_rate, modes.shape[-1]
    slopes = np.gradient(modes, axis=-1) if length > 1 else 0 * modes
    reach, edge = min(max(seen.design.ramp, 2) * rate, length), max(rate // 2, 1)
    upper, strict = np.triu_indices(len(PROBES)), np.triu_indices(len(PROBES), 1)
    columns = [modes[..., :edge].mean(axis=-1) + modes[..., -edge:].mean(axis=-1)]
    columns.append((modes[..., seen.window] ** 2 * modes[..., seen.window]).mean(axis=-1))
    for part in (seen.window, slice(reach), slice(-reach, None)):
        own = modes[..., part]
        products, turns = own @ own.swapaxes(1, 2), own @ slopes[..., part].swapaxes(1, 2)
        columns += [
            own.mean(axis=-1),
            products[:, *upper],
            (turns - turns.swapaxes(1, 2))[:, *strict],
        ]
    return np.concatenate(columns, axis=1)


BUILT_IN = UserFunction("attack", LEARNED, "", learned)


@dataclass(frozen=True)
class Rule:
    """A learned rule from features to log-odds that Alice holds the higher resistor."""

    centre: Floats
    spread: Floats
    powers: int
    weights: Floats

    @classmethod
    def learn(cls, examples: Floats, higher: Bools) -> Self:
        count, width = examples.shape
        if count < _FEWEST_EXAMPLES:
            return cls(np.zeros(width), np.ones(width), 1, np.zeros(width + 1))
        spread = examples.std(axis=0)
        blank = cls(examples.mean(axis=0), np.where(spread > 0, spread, 1.0), 1, np.zeros(0))
        folds, trials = np.arange(count) % FOLDS, []
        highest_power = 2 if width <= _FEW_FEATURES else 1
        for powers, ridge in itertools.product(range(1, highest_power + 1), _RIDGES):
            terms, odds = replace(blank, powers=powers)._terms(examples), np.empty(count)
            for fold in range(FOLDS):
                held = folds == fold
                odds[held] = terms[held] @ _logistic(terms[~held], higher[~held], ridge)
            slope = max(float(_logistic(odds[:, None], higher, 1e-3)[0]), 1e-3)
            loss = np.logaddexp(0, np.where(higher, -slope, slope) * odds).sum()
            # Squares are penalised, or sampling error would often select them.
            trials.append((loss + powers, powers, ridge, slope))
        _, powers, ridge, slope = min(trials)
        rule = replace(blank, powers=powers)
        return replace(rule, weights=slope * _logistic(rule._terms(examples), higher, ridge))

    def __call__(self, examples: Floats) -> Floats:
        odds: Floats = self._terms(examples) @ self.weights
        return odds

    def _terms(self, examples: Floats) -> Floats:
        scaled = np.clip((examples - self.centre) / self.spread, -_WILDEST, _WILDEST)
        return np.column_stack(
            [np.ones(len(scaled)), *(scaled**n for n in range(1, self.powers + 1))]
        )


@dataclass(frozen=True)
class Rules:
    """A learned `Rule` for each pair of resistors (lower first), taking `width` features."""

    width: int
    by_pair: dict[tuple[int, int], Rule]

    @classmethod
    def learn(cls, examples: Floats, resistors: Ints) -> Self:
        pairs, rules = np.sort(resistors), {}
        for low, high in np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0).tolist():
            chosen = (pairs == (low, high)).all(axis=1)
            rules[low, high] = Rule.learn(examples[chosen], resistors[chosen, 0] == high)
        return cls(examples.shape[1], rules)

    def __call__(self, examples: Floats, resistors: Ints) -> Floats:
        """Each period's log-odds that Alice holds the higher resistor, from its features.

        `resistors` only selects the pair's rule. Their order is not used.
        """
        odds = np.zeros(len(examples))
        for pair, rule in self.by_pair.items():
            chosen = (np.sort(resistors) == pair).all(axis=1)
            odds[chosen] = rule(examples[chosen])
        return odds


def cross_validated(examples: Floats, resistors: Ints) -> Floats:
    """Each period's log-odds that Alice holds the higher resistor, by k-fold cross-validation.

    `examples` is an attack's features as (period, feature), and `resistors` is the truth as
    (period, party). Each period is scored by a logistic regression fitted to other periods.
    """
    folds, odds = np.arange(len(examples)) % FOLDS, np.empty(len(examples))
    for fold in range(FOLDS):
        taught, held = np.flatnonzero(folds != fold)[:_ENOUGH_EXAMPLES], folds == fold
        rules = Rules.learn(examples[taught], resistors[taught])
        odds[held] = rules(examples[held], resistors[held])
    return odds


def _logistic(terms: Floats, outcomes: Bools, ridge: float) -> Floats:
    """The weights of a logistic regression with a ridge, by Newton's method."""
    weights: Floats = np.zeros(terms.shape[1])
    for _ in range(25):
        probabilities = (1 + np.tanh(terms @ weights / 2)) / 2
        curvature = (terms.T * probabilities * (1 - probabilities)) @ terms + ridge * np.eye(
            len(weights)
        )
        step = np.linalg.solve(curvature, terms.T @ (outcomes - probabilities) - ridge * weights)
        weights = weights + step
        if abs(step).max() < 1e-4:
            break
    return weights
