"""The rare events at which importance sampling aims, each with a bias from the AC response.

In a linear circuit, a wrong reading occurs when certain quadratic forms Q of the period's noise x,
such as levels, exceed their limits. Exponential tilting biases the noise's density p towards it:

    q(x) = p(x) exp(θ·Q(x)) / E exp(θ·Q).

The tilt θ is the saddle point, which makes the event typical. q is Gaussian, with a new spectrum.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.custom_schemes import counted_schemes
from kljn_spice.link.protocol.rare_events import RareEvent, rare_events
from kljn_spice.link.protocol.readings import Expectation, expectations_in, usual_levels
from kljn_spice.link.signals.biased_span import BiasedSpan
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.response import Response, bin_counts
from kljn_spice.link.signals.waveforms import OWN_SIGNALS, PROBES, SIGNALS
from kljn_spice.link.simulate.rare.biases import Bias, frequency_bands
from kljn_spice.link.statistics.residuals import ErrorEvents
from kljn_spice.link.theory.saddle_point import QuadraticForms, find_saddle
from kljn_spice.values.arrays import Complexes, Floats, Ints

# A sensitivity needs far fewer frequency bands than a good bias does.
_BANDS, _BANDS_OF_SENSITIVITY, _TOLERANCE = 64, 12, 1e-3
# An error too rare for double precision is solved in a window shortened by one of these factors.
_SHORTENINGS, _FEWEST_SAMPLES = (16, 256, 4096), 4
# In standard deviations. Where a level is this far wrong, its right reading is a target too.
_BEYOND_THRESHOLD = 0.4
# Gains that differ by under this fraction aim a bias equally well.
_ALIKE = 0.1
# In degrees of freedom of a window: the frequencies that count as slow.
_SLOW = 2
# The usual alarm for the Pareto shape of importance weights.
_HEAVIEST_TAIL = 0.7

# A detector's name, and what Alice and Bob expect.
Detector = tuple[str, tuple[Expectation, Expectation]]


@dataclass(frozen=True)
class Target:
    """A rare event of one detector (by index) and one resistor pair, with a bias towards it.

    The event occurs when the quadratic `forms` of the noise exceed their `limits`. `theta` is the
    bias's exponential tilt, and `gain` the circuit's, as (frequency band, signal, noise source).
    An event that is impossible in a linear circuit has a `log_probability` of -inf.
    """

    detector: int
    pair: tuple[int, int]
    event: RareEvent
    gain: Complexes
    forms: QuadraticForms
    limits: Floats
    theta: Floats
    bias: Bias
    log_probability: float

    def terms(self, signals: Floats) -> Floats:
        """Each sample's contribution to the quadratic forms that the event compares with limits.

        `signals` is (signal, ...), divided by `signal_units`. The result is (form, ...).
        """
        conditions = ((c.form, signals[OWN_SIGNALS[c.side]]) for c in self.event.conditions)
        return np.array([(np.tensordot(f, own, 1) * own).sum(axis=0) for f, own in conditions])

    def tilted(self, theta: Floats) -> Bias:
        form = np.tensordot(theta, self.forms.forms, 1)
        return replace(self.bias, form=form, log_scale=self.forms.log_scale(theta))


def deciding_detectors(design: Design) -> list[str]:
    """The names of the detectors whose wrong readings can cause bit errors in a design.

    They are its own, and `selective` if the parties update their states by that one after a flag.
    """
    # Under `follow` a wrong selective reading in a flagged period makes the states differ.
    has_state = any(scheme.has_state for scheme in counted_schemes(design).values())
    follows = design.on_flag == "follow" and has_state
    return list(dict.fromkeys([*design.detector, *(["selective"] if follows else [])]))


def distinct_detectors(designs: Sequence[Design], response: Response) -> list[Detector]:
    """Every distinct detector and set of thresholds among designs that share a circuit."""
    detectors: dict[tuple[str, bytes], Detector] = {}
    for design in designs:
        expected = expectations_in(design, response)
        view = b"".join(e.thresholds.tobytes() + e.second_moments.tobytes() for e in expected)
        detectors |= {(name, view): (name, expected) for name in deciding_detectors(design)}
    return list(detectors.values())


def find_targets(
    span: BiasedSpan,
    response: Response,
    detectors: Sequence[Detector],
    reported: Floats,
    *,
    errors_only: bool = False,
) -> Iterator[Target]:
    """Yields each rare event of `detectors`, with a bias towards it, for every resistor pair.

    `reported` holds the mean second moments of the instruments' readings, by pair. `errors_only`
    keeps only the wrong readings, and uses coarser frequency bands.
    """
    design, units = span.design, signal_units(span.design)
    bands = _BANDS_OF_SENSITIVITY if errors_only else _BANDS
    starts, counts = frequency_bands(design.samples, bands)
    levels = usual_levels(design, reported, _BEYOND_THRESHOLD)
    for pair in response.pairs:
        gain = _band_gains(span, response, pair, starts)
        noise = np.einsum("k,kis,kjs->ij", counts / design.samples, gain, gain.conj()).real
        # No colouring acts on what DC, hum, rounding and a skew add, so they only move the limits.
        steady = _by_party(reported[pair] / np.outer(units, units) - noise)
        for number, (name, expected) in enumerate(detectors):
            for event in rare_events(name, pair, expected, levels[pair]):
                if errors_only and not event.is_error:
                    continue
                forms = QuadraticForms(_noise_forms(event, gain), counts)
                limits = [c.limit - (c.form * steady[c.side]).sum() for c in event.conditions]
                sums = design.samples * np.array(limits)
                theta, log_probability = _saddle(forms, sums)
                first = round(np.mean([span.window_start(c.side) for c in event.conditions]))
                form, window = (
                    np.tensordot(theta, forms.forms, 1),
                    slice(first, first + design.samples),
                )
                bias = Bias(window, starts, form, forms.log_scale(theta))
                yield Target(number, pair, event, gain, forms, sums, theta, bias, log_probability)


def _band_gains(
    span: BiasedSpan, response: Response, pair: tuple[int, int], starts: Ints
) -> Complexes:
    """The gain from each noise source to each normalised signal, as (band, signal, source).

    Signals are divided by `signal_units`. The frequency bands begin at the FFT bins `starts`. The
    sources are the noise channels, then the four probes' measurement noise if there is any.
    """
    design, delays = span.design, span.channel_delays()
    band = (starts + np.append(starts[1:] - 1, design.samples // 2)) / design.samples
    gain = response.at(pair, band)[..., : len(delays)]
    gain[0] = _first_bin(response, pair, design.samples, gain[0])
    # The span already holds the later party's noise that many samples late.
    gain = gain * np.exp(1j * np.pi * np.outer(band, delays))[:, None]
    real = bin_counts(design.samples)[starts] == 1
    gain[real] = gain[real].real
    instrument = Instrument.of_parties(design, response)
    noise = np.eye(len(SIGNALS), len(PROBES)) @ instrument.with_resistors(pair).sources
    if noise.any():
        gain = np.concatenate([gain, np.broadcast_to(noise, (len(gain), *noise.shape))], axis=-1)
    return np.asarray(gain * (instrument.scale / signal_units(design))[:, None])


def _first_bin(
    response: Response, pair: tuple[int, int], samples: int, at_dc: Complexes
) -> Complexes:
    """The gain from the mean of a window's noise to the mean of its signals.

    That is the gain at 0 Hz, unless a coupling capacitor makes the two differ. It is then the gain
    under Fejér's kernel, which is how a window sees the frequencies round a bin.
    """
    kernel, gain = _round_dc(response, pair, samples)
    seen = np.tensordot(kernel, gain[..., : at_dc.shape[-1]].real, 1)
    is_alike = np.linalg.norm(seen - at_dc, axis=1) <= _ALIKE * np.linalg.norm(seen, axis=1)
    return at_dc if is_alike.all() else seen.astype(complex)


def _round_dc(response: Response, pair: tuple[int, int], samples: int) -> tuple[Floats, Complexes]:
    """How much each frequency contributes to the mean of a window, and the circuit's gain there.

    Returns weights that sum to 1 (Fejér's kernel), and gains as (frequency, signal, channel).
    """
    points, weights = response.grid
    kernel = weights * np.sinc(samples * points / 2) ** 2
    return kernel / kernel.sum(), response.at(pair, points)


def has_long_memory(design: Design, response: Response, targets: Sequence[Target]) -> bool:
    """Whether errors come from charge left by earlier periods, which no bias can provoke.

    The charge adds a normal variable z to a window's mean, which multiplies an error's probability
    by exp(s z²/2) for some s. That factor has a Pareto tail of shape s. The result is True if s is
    too large for importance sampling to be reliable.
    """
    units, earlier = signal_units(design), {}
    for pair in response.pairs:
        kernel, gain = _round_dc(response, pair, design.samples)
        apart = (gain - np.tensordot(kernel, gain.real, 1)) / units[:, None]
        # Higher frequencies reach the mean only through the window's ends.
        weights = kernel * (response.grid[0] * design.samples < _SLOW)
        earlier[pair] = np.einsum("f,fis,fjs->ij", weights, apart, apart.conj()).real
    for target in (t for t in targets if t.event.is_error and t.log_probability > -math.inf):
        form = np.zeros((len(SIGNALS), len(SIGNALS)))
        for weight, condition in zip(target.theta, target.event.conditions, strict=True):
            rows = OWN_SIGNALS[condition.side]
            form[np.ix_(rows, rows)] += 2 * weight * condition.form
        own = (target.gain[0] @ target.gain[0].conj().T).real
        pull = np.linalg.solve(np.eye(len(form)) - form @ own, form)
        if np.linalg.eigvals(pull @ earlier[target.pair]).real.max() > _HEAVIEST_TAIL:
            return True
    return False


def _by_party(moments: Floats) -> Floats:
    return np.array([moments[np.ix_(rows, rows)] for rows in OWN_SIGNALS])


def _noise_forms(event: RareEvent, gain: Complexes) -> Complexes:
    """Converts an event's quadratic forms of the signals into forms of the noise that drives them.

    `gain` is (frequency band, signal, source). The result is (form, band, source, source).
    """
    conditions = ((c.form, gain[:, OWN_SIGNALS[c.side]]) for c in event.conditions)
    return np.array([own.conj().swapaxes(1, 2) @ form @ own for form, own in conditions])


def _saddle(forms: QuadraticForms, limits: Floats) -> tuple[Floats, float]:
    """The saddle-point solution for the event that quadratic `forms` exceed their `limits`.

    Returns the exponential tilt that makes the event typical, and the event's ln probability. An
    impossible event gets a small tilt and -inf.
    """
    samples = forms.counts.sum()
    for shorter in (1, *(n for n in _SHORTENINGS if samples >= n * _FEWEST_SAMPLES)):
        short = replace(forms, counts=forms.counts / shorter)
        if saddle := find_saddle(short, limits / shorter, _TOLERANCE):
            log_probability = shorter * saddle.log_scale - saddle.theta @ limits - saddle.log_width
            return saddle.theta, min(float(log_probability), 0.0)
    return forms.slight_tilt(), -math.inf


@dataclass(frozen=True)
class ErrorBiases:
    """The error `events` of a design's detectors, and a bias of the window's noise towards each."""

    events: ErrorEvents
    biases: list[Bias]


@lru_cache(maxsize=16)
def error_biases(design: Design, response: Response) -> ErrorBiases:
    """The probability, sensitivity to the readings, and bias of each error event of a design."""
    instrument = Instrument.of_parties(design, response)
    reported = instrument.expected(response.moments)
    detectors, span = distinct_detectors([design], response), BiasedSpan.of_windows(design)
    found = find_targets(span, response, detectors, reported, errors_only=True)
    targets = [target for target in found if target.log_probability > -math.inf]
    forms, numbers = np.zeros((len(targets), len(OWN_SIGNALS), 3, 3)), dict[str, list[int]]()
    for number, target in enumerate(targets):
        numbers.setdefault(detectors[target.detector][0], []).append(number)
        for weight, condition in zip(target.theta, target.event.conditions, strict=True):
            forms[number, condition.side] += design.samples * weight * condition.form
    # The forms act on the signals on the wire, before any gain error.
    forms *= _by_party(np.outer(instrument.scale, instrument.scale))
    moments = response.moments / np.outer(signal_units(design), signal_units(design))
    events = ErrorEvents(
        np.reshape([target.pair for target in targets], (-1, 2)),
        forms,
        np.array(
            [(f * _by_party(moments[t.pair])).sum() for f, t in zip(forms, targets, strict=True)]
        ),
        np.array([target.log_probability for target in targets]),
        {detector: np.array(own) for detector, own in numbers.items()},
    )
    return ErrorBiases(events, [replace(t.bias, window=slice(0, design.samples)) for t in targets])
