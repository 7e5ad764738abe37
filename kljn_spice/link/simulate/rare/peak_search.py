"""Searches for errors caused by one large noise peak, in or before the measured window.

Each trial period is silent except for one pulse. The pulse's readings shift an error's limits, and
a Chernoff bound gives the probability that ordinary noise does the rest. This probability times the
frequency of such pulses is the trial's error rate.

The first pulses are so high that they are too rare to matter. If any causes errors, an evolutionary
search varies its height, direction, instant and length towards the largest rates. Last, the worst
pulses are tried at every instant. A period with no pulse shows the effect of the previous period's
resistors, such as injected charge.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from kljn_spice.link.signals.waveforms import OWN_SIGNALS
from kljn_spice.link.simulate.rare.biases import Bias, Burst, Peak
from kljn_spice.link.simulate.rare.peak_trials import LEAST_WIDTH, RICE, Trials, critical_places
from kljn_spice.link.simulate.rare.pilot import Pilot
from kljn_spice.link.simulate.rare.targets import Target
from kljn_spice.values.arrays import Bools, Floats

_TRIALS, _FEWEST_TRIALS, _MOST_TRIAL_SAMPLES = 320, 32, 400_000
# For each later generation: the least ratio of a trial's height to its parent's, and the exponent
# on a parent's error rate that gives its selection weight.
_GENERATIONS = ((0.4, 0.15), (0.7, 0.3), (0.85, 0.5))
# In standard deviations.
_LOWEST_START, _HIGHEST_START = 6.0, 30.0
# As ln: the least factor on an error's probability that counts as harm, and a negligible fraction.
_HARM, _NEGLIGIBLE = 2.0, math.log(0.003)
# As ln: a pulse with this fraction of the largest rate is not tried at other instants.
_FAR_BEHIND = 4 * _NEGLIGIBLE
# Margins on a pulse's effect in a linear circuit, and on heights that count as equal.
_LINEAR_MARGIN, _HEIGHT_MARGIN = 1.2, 1.2
# A silent period still reads the hum, so it is repeated at this many hum phases.
_HUM_PHASES = 8
# Multiples of a target's θ for the Chernoff bound, whose ln is about a tenth short of the true ln.
_TILTS, _CHERNOFF_EXCESS = np.linspace(0, 1.2, 13), 0.1
# A pulse duplicates a likelier one if their heights overlap this much and biases are this close.
_ALIKE, _SAME_FORM = 0.8, 0.03
_MOST_PEAKS_PER_PAIR = 12
# The weight of a resistor pair in the period before a peak: the minimum, and the value if untried.
_LEAST_ODDS, _UNTRIED_ODDS = 0.08, 0.5
# As a fraction of the previous period. An effect this early suggests one from before the span too.
_EARLIEST = 0.15

# The signals whose peaks are tried: both generators, the voltage and the current.
_PEAKED = [*OWN_SIGNALS[0], OWN_SIGNALS[1][-1]]


class _Error:
    """One error event, and its probability given each test pulse of noise simulated so far.

    By trial, `log_probabilities` holds ln P(error), or minus infinity for a harmless pulse.
    `thetas` holds the exponential tilt of the other noise that gives the tightest Chernoff bound.
    """

    def __init__(self, target: Target, silent: Trials, signals: Floats) -> None:
        self.target = target
        scales = itertools.product(_TILTS, repeat=len(target.theta))
        self._tilts = np.array(list(scales)) * target.theta
        log_scales = np.array([target.forms.log_scale(theta) for theta in self._tilts])
        self._exponents = log_scales - self._tilts @ target.limits
        sums = target.terms(signals[:, self._applies(silent)]).sum(axis=-1)
        self._usual = sums.mean(axis=1, keepdims=True)
        self._most_silent = sums.max(axis=1, keepdims=True)
        self.log_probabilities, self.thetas = np.zeros(0), self._tilts[:0]
        self.judge(silent, signals)

    def _applies(self, trials: Trials) -> Bools:
        return np.asarray((trials.pairs == self.target.pair).all(axis=1))

    def judge(self, trials: Trials, signals: Floats) -> Bools:
        """Stores this error's probability given each test pulse, from the `signals` that it caused.

        Returns a mask of the pulses that favour the error more than they would in a linear circuit.
        """
        target, sums = self.target, self.target.terms(signals).sum(axis=-1)
        bounds = self._exponents[:, None] + self._tilts @ (sums - self._usual)
        # The Gaussian bias already covers the effect of a pulse in the window on a linear circuit.
        forms = target.forms.forms.real.mean(axis=1)
        linear = np.einsum("ti,kij,tj->kt", trials.heights, forms, trials.heights).clip(0)
        linear *= _LINEAR_MARGIN * (trials.instants + trials.lengths > target.bias.window.start)
        is_new = target.theta @ (sums - self._most_silent - linear).clip(0) > _HARM
        is_harmful = self._applies(trials) & (is_new | (trials.sizes == 0))
        is_harmful &= bounds.min(axis=0) > self._exponents.min() + _HARM
        found = np.where(is_harmful, bounds.min(axis=0) * (1 + _CHERNOFF_EXCESS), -np.inf)
        self.log_probabilities = np.append(self.log_probabilities, found)
        self.thetas = np.concatenate([self.thetas, self._tilts[bounds.argmin(axis=0)]])
        return np.asarray(self._applies(trials) & is_new)


def search_peaks(pilot: Pilot, targets: Sequence[Target]) -> list[Target] | None:
    """Searches for errors that one large noise peak causes, and returns a target for each.

    Returns None if a peak's effect lasts longer than importance sampling can allow for.
    """
    span, rng = pilot.span, pilot.rng
    simple = [t for t in targets if t.event.is_error and len(t.event.conditions) <= 2]
    likeliest = {
        detector: max(t.log_probability for t in simple if t.detector == detector)
        for detector in {t.detector for t in simple}
    }

    def play(trials: Trials) -> Floats:
        return pilot.play(trials.pairs, trials.noise(rng), trials.befores)

    silence = np.zeros((_HUM_PHASES if span.design.hum else 1, simple[0].gain.shape[-1]))
    trials = Trials.of_every_kind(span, silence, [(0.0, 1)])
    signals = play(trials)
    errors = [_Error(target, trials, signals) for target in simple]

    count = min(_TRIALS, max(_MOST_TRIAL_SAMPLES // span.design.samples, _FEWEST_TRIALS))
    rarest = math.log(span.length * RICE) - _NEGLIGIBLE - min(likeliest.values())
    highest = min(max(math.sqrt(2 * rarest), _LOWEST_START), _HIGHEST_START)
    directions = _directions(simple)
    critical = Trials.of_every_kind(span, highest * directions, critical_places(span))
    generation = critical[rng.permutation(len(critical.instants))[: count * 5 // 4]]
    directions = np.concatenate([directions, -directions])
    generation += Trials.at_random(span, highest * directions, count, rng)
    for number in range(len(_GENERATIONS) + 2):
        signals, trials = play(generation), trials + generation
        had_effect = np.any([error.judge(generation, signals) for error in errors], axis=0)
        if span.first < 0 and had_effect[generation.instants < _EARLIEST * -span.first].any():
            return None
        rates = _by_group(errors, trials)
        harmful = [np.where(trials.sizes, own.max(axis=0), -np.inf) for own in rates.values()]
        harmful = [own for own in harmful if np.isfinite(own).any()]
        if not harmful:
            break
        generation = _next_generation(trials, harmful, number, directions, count, rng)
    return list(_distinct_peaks(errors, trials, likeliest))


def _next_generation(
    trials: Trials,
    log_rates: list[Floats],
    number: int,
    directions: Floats,
    count: int,
    rng: np.random.Generator,
) -> Trials:
    """About `count` test pulses to try after generation `number` of the evolutionary search.

    They are mutations of the most harmful `trials`, or at the end, copies of the worst spread over
    time. `log_rates` holds each trial's ln error rate, in one array per detector and resistor pair.
    """
    if number >= len(_GENERATIONS):
        worst = [own.argmax() for own in log_rates if own.max() > np.max(log_rates) + _FAR_BEHIND]
        return trials[np.array(worst)].at_every_instant(count, rng)
    lowest, power = _GENERATIONS[number]
    odds = np.mean([special.softmax(power * own) for own in log_rates], axis=0)
    return trials[rng.choice(len(odds), count, p=odds)].mutated(directions, lowest, rng)


def _directions(targets: Sequence[Target]) -> Floats:
    """The combinations of noise sources that best make a peak in a generator, voltage or current.

    They are unit vectors as (direction, source), for all the targets' pairs, without duplicates.
    """
    gains = np.concatenate(
        [np.tensordot(t.forms.counts, t.gain[:, _PEAKED], 1).real for t in targets]
    )
    gains = gains[gains.any(axis=1)]
    units = gains / np.linalg.norm(gains, axis=1, keepdims=True)
    return np.asarray(units[~np.tril(abs(units @ units.T) > 0.99, -1).any(axis=1)])


def _group(error: _Error) -> tuple[int, tuple[int, int]]:
    return error.target.detector, error.target.pair


def _by_group(
    errors: Sequence[_Error], trials: Trials
) -> dict[tuple[int, tuple[int, int]], Floats]:
    """The ln of the rate per period at which pulses like each trial's cause each error event.

    The arrays are (error, trial), and are keyed by (detector index, resistor pair).
    """
    frequencies = trials.log_frequencies()
    return {
        group: np.array([e.log_probabilities for e in errors if _group(e) == group]) + frequencies
        for group in dict.fromkeys(map(_group, errors))
    }


def _distinct_peaks(
    errors: Sequence[_Error], trials: Trials, likeliest: dict[int, float]
) -> Iterator[Target]:
    """Yields a target for each test pulse that causes many errors, skipping near duplicates.

    `likeliest` holds the ln probability of each detector's likeliest error without any pulse.
    """
    by_group = _by_group(errors, trials)
    for group, rates in by_group.items():
        best = max(own.max() for other, own in by_group.items() if other[0] == group[0])
        own_errors = [error for error in errors if _group(error) == group]
        left = np.where(rates > max(likeliest[group[0]], best) + _NEGLIGIBLE, rates, -np.inf)
        for _ in range(_MOST_PEAKS_PER_PAIR):
            if np.isneginf(left).all():
                break
            number, n = divmod(int(left.argmax()), left.shape[1])
            error = own_errors[number]
            bias, is_like = error.target.tilted(error.thetas[n]), _are_like(trials, n)
            odds = _odds_before(trials, n, is_like, error.log_probabilities)
            peak = _peak(trials, n, np.where(is_like, error.log_probabilities, -np.inf), bias)
            bias = replace(bias, peak=peak, before=None if trials.span.skew else odds / odds.mean())
            log_probability = float(rates[number, n] + np.log(np.mean(odds**2)))
            yield replace(error.target, bias=bias, log_probability=log_probability)
            # One bias serves both parties where they err together.
            for other, row in zip(own_errors, left, strict=True):
                form = other.target.tilted(other.thetas[n]).form
                if np.allclose(form, bias.form, atol=_SAME_FORM):
                    row[is_like] = -np.inf


def _are_like(trials: Trials, n: int) -> Bools:
    """A mask of the trials that are similar enough to trial `n` for one bias to cover them."""
    sizes, ends = trials.sizes, trials.instants + trials.lengths
    if not sizes[n]:
        return np.asarray((sizes == 0) & (trials.befores == trials.befores[n]).all(axis=1))
    reach = 1.5 * trials.widths[n] * (trials.lengths[n] == 1)
    overlaps = (trials.instants < ends[n] + reach) & (ends > trials.instants[n] - reach)
    held = abs(trials.heights @ trials.heights[n]) / sizes[n]
    is_own = (trials.pairs == trials.pairs[n]).all(axis=1)
    return np.asarray(is_own & overlaps & (held > _ALIKE * np.minimum(sizes, sizes[n])))


def _odds_before(trials: Trials, n: int, is_like: Bools, log_probabilities: Floats) -> Floats:
    """How much to favour each resistor pair in the period before a pulse like test pulse `n`.

    The weights are (Alice's resistor, Bob's): √(P(error) after that pair / P(error) in trial `n`),
    within limits. `is_like` marks the similar trials, and `log_probabilities` is ln P(error).
    """
    size, own = len(trials.span.design.bank), trials.heights[n]
    held = abs(trials.heights @ own)
    tried = is_like & (held >= own @ own - 1e-9) & (held <= _HEIGHT_MARGIN * own @ own)
    tried &= trials.lengths == trials.lengths[n]
    best = np.full((size, size), np.nan)
    odds = np.exp((log_probabilities[tried] - log_probabilities[n]) / 2)
    np.fmax.at(best, tuple(trials.befores[tried].T), odds)
    untried = _UNTRIED_ODDS if trials.sizes[n] else _LEAST_ODDS
    return np.asarray(np.nan_to_num(best, nan=untried).clip(_LEAST_ODDS, 1))


def _peak(trials: Trials, n: int, log_probabilities: Floats, bias: Bias) -> Peak | Burst | None:
    """A distribution of noise pulses like the test pulse `n`, for importance sampling.

    It is None if trial `n` was silent. `log_probabilities` holds ln P(error) for each trial with a
    similar pulse, and -inf for the others.
    """
    heights, instant, length = trials.heights[n], trials.instants[n], trials.lengths[n]
    if not heights.any():
        return None
    if bias.window.start <= instant < bias.window.stop:
        # The colouring scales the pulse, and the likeliest one leans towards its gain.
        leaning = bias.colouring().real.mean(axis=0) @ heights
        heights = leaning * (heights @ heights) / (leaning @ leaning)
    if length > 1:
        return Burst(heights / math.sqrt(length), slice(int(instant), int(instant + length)))
    # The harm may be confined to fewer instants than were tried.
    odds, offsets = np.exp(log_probabilities - log_probabilities.max()), trials.instants - instant
    centre = odds @ offsets / odds.sum()
    variance = (odds @ (offsets - centre) ** 2 + 0.2 * trials.widths[n] ** 2) / (odds.sum() + 0.2)
    return Peak(heights, instant + centre, max(1.3 * math.sqrt(variance), LEAST_WIDTH))
