"""Importance sampling by exponential biasing, with a defensive mixture.

A wrong reading is a quadratic form Q of the period's noise x passing a limit. For each such rare
event k, the noise's density p is biased towards it:

    q_k(x) = p(x) exp(θ_k · Q_k(x)) / E exp(θ_k · Q_k),

with θ at the saddle point. That is Gaussian again, with another spectrum. Each period is drawn from
one of these or from p itself, with fractions s_k, and gets the weight

    w(x) = p(x) / Σ s_k q_k(x).

The AC response gives each Q, but it only steers the draw: the weight is the exact likelihood ratio
whatever the circuit does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.rare_events import RareEvent, rare_events
from kljn_spice.link.protocol.readings import Expectation, usual_levels
from kljn_spice.link.protocol.schemes import schemes_of
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.response import Response, bin_counts, levels_of
from kljn_spice.link.signals.skew import non_overlapping_samples
from kljn_spice.link.signals.waveforms import OWN_SIGNALS, PROBES, SIGNALS
from kljn_spice.link.statistics.scorer import Scorer
from kljn_spice.link.theory.saddle_point import QuadraticForms, find_saddle
from kljn_spice.values.arrays import Complexes, Floats, Ints
from kljn_spice.values.errors import InputError

# Unbiased periods bound every weight by the inverse of their fraction.
_UNBIASED_FRACTION = 0.15
_FLAG_PRIORITY, _LEAST_PRIORITY = 0.25, 0.1
_MOST_BANDS = 64
# As a fraction of any probe's level.
_MOST_DC = 0.02

# A detector's name, and what Alice and Bob expect.
Detector = tuple[str, tuple[Expectation, Expectation]]


@dataclass(frozen=True)
class Bias:
    """One biased distribution of a period's noise.

    The density is the unbiased one times exp(Σ xᴴ form x - log_scale). `form` is by band.
    """

    form: Complexes
    log_scale: float
    log_probability: float

    def colouring(self) -> Complexes:
        shrink, basis = np.linalg.eigh(np.eye(self.form.shape[-1]) - 2 * self.form)
        root: Complexes = (basis / np.sqrt(shrink)[:, None]) @ basis.conj().swapaxes(1, 2)
        return root


@dataclass(frozen=True)
class BiasingMixture:
    """The biases and their fractions, by pair of resistors. The first of each is no bias at all.

    The sources are the noise channels, then the four probes' measurement noise if there is any.
    """

    samples: int
    band_starts: Ints
    components: dict[tuple[int, int], tuple[list[Bias], Floats]]

    @classmethod
    def towards_errors(
        cls, design: Design, response: Response, detectors: Sequence[Detector]
    ) -> Self:
        if has_large_mean(response):
            raise InputError(
                "--rare biases the noise's power, not its mean, so it would miss the errors that "
                "a --dc-offset or --hum this large causes. Count them with --engine linear instead."
            )
        if non_overlapping_samples(design):
            raise InputError(
                "--rare biases one window for both parties, so it cannot be used with a "
                "--clock-skew of half a sample or more. Count with --engine linear instead."
            )
        starts, counts = frequency_bands(design.samples, _MOST_BANDS)
        gains = {pair: band_gains(design, response, pair, starts) for pair in response.pairs}
        levels = usual_levels(design, Instrument.of_parties(design).expected(response.moments))
        priorities: dict[tuple[int, int], list[tuple[Bias, float]]] = {p: [] for p in gains}
        for detector, expected in detectors:
            found = [
                (pair, event.is_error, bias)
                for pair, gain in gains.items()
                for event in rare_events(detector, pair, expected, levels[pair])
                if (bias := _bias(event, gain, counts))
            ]
            for pair, is_error, bias in found:
                likeliest = max(
                    other.log_probability for _, kind, other in found if kind == is_error
                )
                priority = max(np.exp((bias.log_probability - likeliest) / 2), _LEAST_PRIORITY)
                priorities[pair].append((bias, priority * (1 if is_error else _FLAG_PRIORITY)))
        sources = gains[0, 0].shape[-1]
        unbiased = Bias(np.zeros((len(starts), sources, sources), complex), 0.0, 0.0)
        return cls(
            design.samples, starts, {p: _fractions(unbiased, e) for p, e in priorities.items()}
        )

    def draw(self, resistors: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Noise as (period, source, sample), and each period's weight."""
        sources = self.components[0, 0][0][0].form.shape[-1]
        white = rng.standard_normal((len(resistors), sources, self.samples))
        spectrum = np.fft.rfft(white, norm="ortho").transpose(2, 0, 1).copy()
        band = band_of_bins(self.band_starts, len(spectrum))
        weights = np.empty(len(resistors))
        for pair, (biases, fractions) in self.components.items():
            members = np.flatnonzero((resistors == pair).all(axis=1))
            picks = rng.choice(len(biases), len(members), p=fractions)
            for number in np.unique(picks[picks > 0]):
                chosen = members[picks == number]
                colouring = biases[number].colouring()[band]
                spectrum[:, chosen] = spectrum[:, chosen] @ colouring.swapaxes(1, 2)
            drawn = spectrum[:, members]
            weighted = drawn.conj() * bin_counts(self.samples)[:, None, None]
            ratios = [
                np.einsum("kpi,kpi->p", weighted @ bias.form[band], drawn).real - bias.log_scale
                for bias in biases
            ]
            weights[members] = np.exp(-np.logaddexp.reduce(np.log(fractions)[:, None] + ratios))
        return np.fft.irfft(spectrum.transpose(1, 2, 0), self.samples, norm="ortho"), weights


def has_large_mean(response: Response) -> bool:
    """Whether DC or hum is enough of a level to cause errors of its own, at which no bias aims."""
    steady = response.steady_power[..., : len(PROBES)]
    return bool((steady > _MOST_DC * levels_of(response.moments)).any())


def frequency_bands(samples: int, most: int) -> tuple[Ints, Floats]:
    """The first bin of each band that shares a bias, and each band's degrees of freedom."""
    bins = samples // 2 + 1
    # The two real bins at the ends stand alone.
    starts = np.unique([0, *np.linspace(1, bins - 1, most).astype(int)])
    starts = starts[starts < bins]
    return starts, np.add.reduceat(bin_counts(samples), starts)


def band_of_bins(starts: Ints, bins: int) -> Ints:
    return np.searchsorted(starts, np.arange(bins), side="right") - 1


def band_gains(
    design: Design, response: Response, pair: tuple[int, int], starts: Ints
) -> Complexes:
    """(band, signal, source) in the units of the readings."""
    middles = (starts + np.append(starts[1:] - 1, design.samples // 2)) / 2
    gain = response.at(pair, 2 * middles / design.samples)[..., : len(design.board.channels)]
    real = bin_counts(design.samples)[starts] == 1
    gain[real] = gain[real].real
    noise = np.eye(len(SIGNALS), len(PROBES)) * Instrument.of_parties(design).noise
    if noise.any():
        gain = np.concatenate([gain, np.broadcast_to(noise, (len(gain), *noise.shape))], axis=-1)
    return gain / signal_units(design)[:, None]


def noise_forms(event: RareEvent, gain: Complexes) -> Complexes:
    """Each of an event's conditions as a form on the noise, by band."""
    own_gains = [gain[:, OWN_SIGNALS[condition.side]] for condition in event.conditions]
    return np.array(
        [
            h.conj().swapaxes(1, 2) @ c.form @ h
            for h, c in zip(own_gains, event.conditions, strict=True)
        ]
    )


def _bias(event: RareEvent, gain: Complexes, counts: Floats) -> Bias | None:
    forms = noise_forms(event, gain)
    limits = counts.sum() * np.array([condition.limit for condition in event.conditions])
    saddle = find_saddle(QuadraticForms(forms, counts), limits)
    if saddle is None:
        return None
    log_probability = min(saddle.log_scale - float(saddle.theta @ limits), 0.0)
    return Bias(np.tensordot(saddle.theta, forms, 1), saddle.log_scale, log_probability)


def _fractions(unbiased: Bias, priorities: list[tuple[Bias, float]]) -> tuple[list[Bias], Floats]:
    fractions = np.array([priority for _, priority in priorities])
    fractions = np.append(
        _UNBIASED_FRACTION, fractions * (1 - _UNBIASED_FRACTION) / (fractions.sum() or 1)
    )
    return [unbiased, *(bias for bias, _ in priorities)], fractions / fractions.sum()


def deciding_detectors(design: Design) -> list[str]:
    """The detectors whose misreadings make a design's errors."""
    # Under `follow` a wrong selective reading in a flagged period makes the states differ.
    follows = design.on_flag == "follow" and any(s.has_state for s in schemes_of(design))
    return list(dict.fromkeys([*design.detector, *(["selective"] if follows else [])]))


def biasing_for(circuit: Design, response: Response, scorers: Sequence[Scorer]) -> BiasingMixture:
    """The biases towards the errors of every distinct detector and set of thresholds."""
    detectors = {}
    for scorer in scorers:
        for name in deciding_detectors(scorer.design):
            view = b"".join(
                e.thresholds.tobytes() + e.second_moments.tobytes() for e in scorer.expected
            )
            detectors[name, view] = (name, scorer.expected)
    return BiasingMixture.towards_errors(circuit, response, list(detectors.values()))
