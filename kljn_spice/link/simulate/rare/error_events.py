"""Each way in which a design's detectors err: how likely it is, and the bias that leads to it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.protocol.rare_events import RareEvent, rare_events
from kljn_spice.link.protocol.readings import expectations, usual_levels
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.waveforms import OWN_SIGNALS
from kljn_spice.link.simulate.rare.importance_sampling import (
    Bias,
    band_gains,
    deciding_detectors,
    frequency_bands,
    noise_forms,
)
from kljn_spice.link.statistics.residuals import ErrorEvents
from kljn_spice.link.theory.saddle_point import QuadraticForms, find_saddle
from kljn_spice.values.arrays import Complexes, Floats, Ints

# A sensitivity needs far less precision than a weight does.
_BANDS, _TOLERANCE = 12, 1e-3
# An error that is too rare for double precision is found in a window so many times shorter.
_SHORTENINGS, _FEWEST_SAMPLES = (16, 256, 4096), 4


@dataclass(frozen=True)
class ErrorBiases:
    """The `events`, and for each the bias towards it, on bands that begin at `band_starts`."""

    events: ErrorEvents
    biases: list[Bias]
    band_starts: Ints


@lru_cache(maxsize=16)
def error_biases(design: Design, response: Response) -> ErrorBiases:
    reported = Instrument.of_parties(design).expected(response.moments)
    expected, levels = expectations(design, reported), usual_levels(design, reported)
    starts, counts = frequency_bands(design.samples, _BANDS)
    units = np.outer(signal_units(design), signal_units(design))
    pairs, forms, means, biases = [], [], [], list[Bias]()
    numbers: dict[str, list[int]] = {}
    for pair in response.pairs:
        gain = band_gains(design, response, pair, starts)
        noise = np.einsum("k,kis,kjs->ij", counts / design.samples, gain, gain.conj()).real
        # No bias acts on what DC, hum, rounding and a skew add, so they only move the limits.
        steady = _by_party(reported[pair] / units - noise)
        for detector in deciding_detectors(design):
            for event in rare_events(detector, pair, expected, levels[pair]):
                if event.is_error and (found := _sensitivity(event, gain, counts, steady)):
                    numbers.setdefault(detector, []).append(len(biases))
                    pairs.append(pair)
                    forms.append(found[0])
                    means.append((found[0] * _by_party(response.moments[pair] / units)).sum())
                    biases.append(found[1])
    events = ErrorEvents(
        np.reshape(pairs, (-1, 2)),
        np.reshape(forms, (-1, len(OWN_SIGNALS), 3, 3)),
        np.array(means),
        np.array([bias.log_probability for bias in biases]),
        {detector: np.array(own) for detector, own in numbers.items()},
    )
    return ErrorBiases(events, biases, starts)


def _by_party(moments: Floats) -> Floats:
    return np.array([moments[np.ix_(rows, rows)] for rows in OWN_SIGNALS])


def _sensitivity(
    event: RareEvent, gain: Complexes, counts: Floats, steady: Floats
) -> tuple[Floats, Bias] | None:
    """The form θ·Q on each party's second moments and its bias, or None for an impossible event."""
    samples, on_noise = counts.sum(), noise_forms(event, gain)
    limits = samples * np.array(
        [c.limit - (c.form * steady[c.side]).sum() for c in event.conditions]
    )
    for shorter in (1, *(n for n in _SHORTENINGS if samples >= n * _FEWEST_SAMPLES)):
        saddle = find_saddle(
            QuadraticForms(on_noise, counts / shorter), limits / shorter, _TOLERANCE
        )
        if saddle is None:
            continue
        theta, log_scale = saddle.theta, shorter * saddle.log_scale
        width = np.linalg.slogdet(2 * math.pi * saddle.curvature * np.outer(theta, theta))[1] / 2
        log_probability = min(float(log_scale - theta @ limits - width), 0.0)
        form = np.zeros(steady.shape)
        for weight, condition in zip(theta, event.conditions, strict=True):
            form[condition.side] += samples * weight * condition.form
        return form, Bias(np.tensordot(theta, on_noise, 1), log_scale, log_probability)
    return None
