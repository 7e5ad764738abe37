"""The trained sampling Eve, who guesses which party holds which resistor in each period.

She has her probes, her injected current and the public design. She is also told which two resistors
are connected, though never at which end. The levels reveal the pair in all but a few periods, so
telling her errs only slightly, and on the safe side.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.readings import take_readings
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.sampling import parties_samples
from kljn_spice.link.signals.waveforms import INJECTION, PROBES, EveView, Waveforms
from kljn_spice.secrecy.eve.attacks import OPTIMAL, STATISTICS, TRANSIENT
from kljn_spice.secrecy.eve.blocks import EdgeModel
from kljn_spice.secrecy.eve.flags import FlagModel, SampleFilter
from kljn_spice.secrecy.eve.instruments import eves_instrument
from kljn_spice.secrecy.eve.learning import BUILT_IN, LEARNED, Rules, features
from kljn_spice.secrecy.eve.likelihood import LikelihoodAttack, Odds
from kljn_spice.secrecy.eve.statistic_test import VISIBLE, StatisticTest, block_length, hypothesis
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.user_code import UserFunction

_SLOPES, _FLOORS = np.geomspace(0.01, 100, 41), (0.0, 1e-3, 0.01, 0.03, 0.1, 0.2)
# In nats. A fit must gain this much, or it would only be fitting the training run's noise.
_LEAST_GAIN = 4.0
# No model is so good that a confident mistake should cost Eve more than 20 bits.
_LEAST_PROBABILITY = 1e-6


@dataclass(frozen=True)
class Calibration:
    """Platt scaling, which corrects Eve's confidence where her likelihoods are approximate.

    It maps her log-odds s for the true order to the probability ε + (1 - 2ε) / (1 + exp(-a s)).
    `slope` is a, and `floor` is ε, the least probability. Both are fitted to periods that she
    simulates herself, which do not count in the results.
    """

    slope: float = 1.0
    floor: float = _FLOORS[0]

    @classmethod
    def fit(cls, odds: Floats) -> Self:
        """Fit a calibration to `odds`, each mixed period's log-odds for the truth (LH or HL)."""
        if not odds.any():
            return cls()
        slopes = np.concatenate([_SLOPES, -_SLOPES]) / np.median(abs(odds[odds != 0]))
        fits = [cls(slope, floor) for slope in (1.0, *slopes.tolist()) for floor in _FLOORS]
        losses = np.array([-np.log(fit.probability(odds)).sum() for fit in fits])
        return fits[int(losses.argmin())] if losses.min() < losses[0] - _LEAST_GAIN else fits[0]

    def probability(self, odds: Floats) -> Floats:
        probability: Floats = self.floor + (1 - 2 * self.floor) * special.expit(self.slope * odds)
        return np.maximum(probability, _LEAST_PROBABILITY)


@dataclass(frozen=True)
class Guesses:
    """Eve's guesses about the resistors in each counted period.

    `read` is (period, 2): the two resistors that she reads from the levels, lower first. `odds` is
    her log-odds that Alice holds the higher resistor. `true_odds` is her log-odds for the true
    order, were she told the order in the period before. Both are (period, attack).
    """

    read: Ints
    odds: Floats
    true_odds: Floats
    # Eve's estimates of the parties' mean squares, as (period, probe). Only `optimal` makes them.
    squares: Floats
    # Eve's samples as (period, sample, probe). Empty unless a custom or `learned` attack runs.
    probes: Floats

    @classmethod
    def join(cls, parts: Sequence[Self], order: Ints) -> Self:
        """Concatenate several sets of guesses, and reorder the periods by the indices `order`."""
        return cls(
            np.concatenate([part.read for part in parts])[order],
            np.concatenate([part.odds for part in parts])[order],
            np.concatenate([part.true_odds for part in parts])[order],
            np.concatenate([part.squares for part in parts])[order],
            np.concatenate([part.probes for part in parts])[order],
        )

    def resistors(self, attack: int) -> Ints:
        return np.where(self.odds[:, attack, None] > 0, self.read[:, ::-1], self.read)


@dataclass(frozen=True)
class TrainedEve:
    """The sampling Eve for one design: the tests and models with which she guesses the resistors.

    `levels` is the mean square that she expects, as (Alice's resistor, Bob's, probe). `tests` maps
    a pair of resistors, lower first, and an attack's name to that attack's test of LH against HL.
    """

    design: Design
    attacks: tuple[str, ...]
    levels: Floats
    tests: dict[tuple[int, int], dict[str, StatisticTest]]
    likelihoods: dict[str, LikelihoodAttack]
    calibrations: tuple[Calibration, ...]
    noise: Floats
    functions: tuple[UserFunction, ...] = ()
    sample_filter: SampleFilter | None = None
    flags: FlagModel | None = None
    rules: dict[str, Rules] = field(default_factory=dict)
    # By attack: cross-validated log-odds for a capture's periods, from rules fitted to its others.
    held_out: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def prepare(
        cls,
        design: Design,
        response: Response,
        attacks: Sequence[str],
        edges: EdgeModel | None,
        least_noise: Floats | float = 0.0,
        functions: Sequence[UserFunction] = (),
    ) -> Self:
        """Build an Eve who knows the design, but whose confidence is not yet calibrated.

        `edges` is her model of the switching transient, and `functions` are custom attacks. Each
        probe's rms noise is raised to `least_noise`, for a capture noisier than her own probes.
        """
        instrument = eves_instrument(design)
        units = signal_units(design)
        instrument = replace(instrument, noise=np.maximum(instrument.noise, least_noise))
        attacks = [*attacks, *(function.name for function in functions)]
        functions = (*functions, BUILT_IN) if LEARNED in attacks else tuple(functions)
        named = [name for name in attacks if name in STATISTICS]
        tests = {}
        for low, high in itertools.combinations(range(len(design.bank)), 2):
            if not named:
                break
            cases = [
                hypothesis(response, pair, units, instrument.noise, block_length(design.samples))
                for pair in ((low, high), (high, low))
            ]
            tests[low, high] = {n: StatisticTest.between(STATISTICS[n], *cases) for n in named}
        likelihoods = {
            name: LikelihoodAttack(
                design,
                response,
                edges,
                instrument.noise,
                whole=name == OPTIMAL,
            )
            for name in attacks
            if name in (TRANSIENT, OPTIMAL)
        }
        levels = levels_of(instrument.expected(response.moments))
        return cls(
            design,
            tuple(attacks),
            levels,
            tests,
            likelihoods,
            (Calibration(),) * len(attacks),
            instrument.noise,
            functions,
        )

    def calibrated(self, examples: Sequence[Waveforms], rng: np.random.Generator) -> Self:
        """A copy of this Eve, trained on `examples`: her own simulation of the design.

        Training fits each attack's confidence, her estimator of the parties' levels, and the
        learned attacks' classifiers. The examples are as the parties would measure them.
        """
        views = [example.eve_view for example in examples if example.eve_view]
        resistors = np.concatenate([v.resistors[:, v.counted].reshape(-1, 2) for v in views])
        eve = self._with_filter(examples, rng.spawn(1)[0]) if OPTIMAL in self.attacks else self
        guesses = Guesses.join([eve.guess(view, rng) for view in views], np.arange(len(resistors)))
        odds = guesses.true_odds[resistors[:, 0] != resistors[:, 1]]
        if eve.sample_filter:
            units = signal_units(self.design)
            readings = [take_readings(each, units, second_moments=False) for each in examples]
            theirs = np.concatenate([reading.mean_squares for reading in readings], axis=1).T
            eve = replace(eve, flags=FlagModel.learn(resistors, guesses.squares, theirs))
        # In the order of time, since an engine may batch its periods by their resistors.
        order = np.argsort(np.concatenate([example.periods for example in examples]), kind="stable")
        rules = self.learn(guesses.probes[order], resistors[order])
        return replace(eve, calibrations=tuple(map(Calibration.fit, odds.T)), rules=rules)

    def _with_filter(self, examples: Sequence[Waveforms], rng: np.random.Generator) -> Self:
        hers, theirs = [], []
        for example in examples:
            if view := example.eve_view:
                hers.append(np.concatenate(self.observe(view, rng)[:, view.counted]))
                theirs.append(np.stack(example.probes, axis=-1))
        # Shuffled, since an engine may batch its periods by their resistors.
        order = rng.permutation(sum(map(len, hers)))
        samples = (np.concatenate(each)[order] for each in (hers, theirs))
        return replace(self, sample_filter=SampleFilter.learn(self.design, *samples))

    def learn(self, probes: Floats, resistors: Ints) -> dict[str, Rules]:
        """Fit the classifiers of each custom or `learned` attack, and return them by its name.

        `probes` is Eve's samples as (period, sample, probe), and `resistors` the true resistors.
        """
        return {
            function.name: Rules.learn(features(function, self.design, probes), resistors)
            for function in self.functions
        }

    def with_learned(self, guesses: Guesses, resistors: Ints) -> Guesses:
        """A copy of `guesses` with the log-odds of the custom and `learned` attacks filled in.

        `guesses` and the true `resistors` must cover a whole chunk, in time order.
        """
        learned = dict(self.held_out)
        for function in self.functions:
            examples, rules = (
                features(function, self.design, guesses.probes),
                self.rules[function.name],
            )
            if examples.shape[1] != rules.width:
                raise function.refuse("rows of another length than before")
            learned[function.name] = rules(examples, resistors)
        odds, true_odds = guesses.odds.copy(), guesses.true_odds.copy()
        for name, own in learned.items():
            odds[:, self.attacks.index(name)] = own
            true_odds[:, self.attacks.index(name)] = own * np.sign(
                resistors[:, 0] - resistors[:, 1]
            )
        return replace(guesses, odds=odds, true_odds=true_odds)

    def probabilities(self, guesses: Guesses) -> Floats:
        """The probability that each attack gives to the truth (LH or HL), as (period, attack)."""
        columns = zip(self.calibrations, guesses.true_odds.T, strict=True)
        return np.stack([calibration.probability(odds) for calibration, odds in columns], axis=1)

    def observe(self, view: EveView, rng: np.random.Generator) -> Floats:
        """Eve's probe signals with her noise added, as (run, period, sample, probe)."""
        probes = np.moveaxis(view.signals[: len(PROBES)], 0, -1)
        noise = rng.standard_normal(probes.shape, dtype=np.float32)
        return probes + noise * self.noise

    def guess(self, view: EveView, rng: np.random.Generator) -> Guesses:
        probes = self.observe(view, rng)
        pairs = np.sort(view.resistors)
        visible = np.array([*np.moveaxis(probes, -1, 0), view.signals[INJECTION]])[
            :, :, view.counted
        ]
        # The named attacks take one of her samples for each of the parties' measured ones.
        window = parties_samples(visible, self.design.eve_rate)[..., self.design.window]
        odds = [
            self.likelihoods[name].odds(probes, pairs, view.hum_phases)
            if name in self.likelihoods
            else self._named_odds(name, window, pairs[:, view.counted])
            for name in self.attacks
        ]
        # The truth is used only from here on, to mark her answers.
        orders = (view.resistors[..., 0] > view.resistors[..., 1]).astype(int)
        previous = np.roll(orders, 1, axis=1)[:, view.counted]
        signs = 2 * orders[:, view.counted] - 1
        marked = [signs * np.choose(previous, np.moveaxis(o.given_previous, -1, 0)) for o in odds]
        counted = np.concatenate(probes[:, view.counted])
        squares = self.sample_filter.mean_squares(counted) if self.sample_filter else None
        return Guesses(
            self._read_levels(window[: len(PROBES)]),
            np.stack([o.alone.ravel() for o in odds], axis=1),
            np.stack([column.ravel() for column in marked], axis=1),
            np.empty((len(counted), 0)) if squares is None else squares,
            counted if self.functions else np.empty((len(counted), 0, len(PROBES))),
        )

    def _named_odds(self, name: str, window: Floats, pairs: Ints) -> Odds:
        odds = np.zeros(pairs.shape[:2])
        units = signal_units(self.design)[VISIBLE, None, None]
        if name not in STATISTICS:
            return Odds.independent(odds)
        for pair, tests in self.tests.items():
            chosen = (pairs == pair).all(axis=-1)
            odds[chosen] = tests[name](window[:, chosen] / units)
        return Odds.independent(odds)

    def _read_levels(self, window: Floats) -> Ints:
        """Each period's likeliest two resistors, lower first, from Eve's mean squares."""
        squares = (window**2).mean(axis=-1).reshape(len(window), -1).T[:, None, None]
        cost = (squares / self.levels + np.log(self.levels)).sum(axis=-1)
        best = cost.reshape(len(cost), -1).argmin(axis=1)
        return np.sort(np.stack(np.divmod(best, len(self.levels)), axis=1))
