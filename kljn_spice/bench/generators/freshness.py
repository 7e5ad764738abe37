"""Tests that the noise is new in each period, and that the two parties' noises are unrelated."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from kljn_spice.bench.captures.ramps import correlation, faded_noise, least_noise, ramp_times
from kljn_spice.bench.generators.departures import (
    CERTAIN,
    generator_name,
    generators_in_words,
    loss_from,
    new_departure,
)
from kljn_spice.bench.generators.fading import Fading
from kljn_spice.bench.generators.recovery import Generators, evenly, recover
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.values.arrays import Complexes, Floats
from kljn_spice.values.units import HERTZ, format_quantity

# In standard errors, for the best of some million lags.
_CERTAIN_AT_ANY_LAG = 7.0
_LEAST_OVERLAP = 60
# The highest bin of Gaussian noise exceeds this plus ln(bins) in one spectrum of a million.
_CERTAIN_PEAK = 14.0
_SPECTRUM_PARTS = 16
# In samples. At shorter lags, the noise is correlated anyway by its spectrum or by the cable.
_NEAR = 8
_MOST_PERIODS, _MOST_SAMPLES = 2000, 64
# The threshold, as a fraction of the correlation that continuous noise has across a clock edge.
_RUNS_ON = 0.25


def check_repeats(generators: Generators) -> Finding | None:
    """Tests whether a party's noise repeats, or correlates with the other party's, at any lag."""
    design, samples = generators.design, generators.design.samples
    standard = generators.windows.copy()
    for party, _, rows in generators.each():
        standard[party, rows] /= standard[party, rows].std()
    standard[:, [0, -1]] = 0
    after = ((0, 0), (0, 0), (0, design.period_samples - samples))
    series = np.pad(standard, after).reshape(len(PARTIES), -1)
    length = fft.next_fast_len(2 * series.shape[1], real=True)
    spectra = fft.rfft(series, length)
    overlaps = fft.irfft(abs(fft.rfft((series[0] != 0) * 1.0, length)) ** 2, length)
    own = {n: _likest_lag(spectra[n], spectra[n], overlaps) for n in range(len(PARTIES))}
    if found := {party: each for party, each in own.items() if each}:
        correlation, lag = max(found.values())
        whose = tuple(generator_name(design, p, r) for p, r, _ in generators.each() if p in found)
        when = f" after {round(lag / design.period_samples, 1):,.6g} periods"
        return _repeats(design, _loss(correlation, samples), whose, when)
    if related := _likest_lag(spectra[0], spectra[1], overlaps):
        return _related(related[0], samples)
    reused = [
        generator_name(design, p, r)
        for p, r, rows in generators.each()
        if _reuses(standard[p, rows])
    ]
    return _repeats(design, 1.0, reused) if reused else None


def _repeats(design: Design, loss: float, names: Sequence[str], after: str = "") -> Finding:
    whose = generators_in_words(design, names)
    message = f"the noise of {whose} repeats{after}, so Eve can learn and subtract it"
    return new_departure("repeats", loss, message)


def _related(correlation: float, samples: int) -> Finding:
    message = f"Alice's and Bob's noises are related, with a correlation of {correlation:.2f}"
    return new_departure("related", _loss(correlation, samples), message)


def check_spurs(generators: Generators) -> Finding | None:
    """Tests each generator for a steady tone, which one period's spectrum is too coarse to show."""
    design, found = generators.design, []
    for party, resistor, rows in generators.each():
        windows = generators.windows[party, rows]
        series = np.zeros((len(generators.resistors), design.period_samples), np.float32)
        series[rows, design.window] = windows / windows.std()
        length = fft.next_fast_len(2 * series.size, real=True)
        powers = abs(fft.rfft(series.ravel(), length)[1:-1]) ** 2 / windows.size
        # Another test finds a spectrum that is not flat, so a peak is compared with its sub-band.
        parts = np.array_split(powers, _SPECTRUM_PARTS)
        peaks = np.concatenate([part / max(part.mean(), 1) for part in parts])
        if peaks.max() > _CERTAIN_PEAK + math.log(len(peaks)):
            power = 2 * float(powers[peaks.argmax()]) / windows.size
            hertz = 2 * (int(peaks.argmax()) + 1) / length * design.bandwidth
            found.append((power, hertz, generator_name(design, party, resistor)))
    if not found:
        return None
    power, hertz, _ = max(found)
    # At the worst both parties' generators have it, and its sign in the current tells the order.
    loss = loss_from(4 * design.samples * power)
    whose = generators_in_words(design, [name for *_, name in found])
    message = (
        f"the noise of {whose} has a steady tone near {format_quantity(hertz, HERTZ, 3)}, of "
        f"{math.sqrt(power):.0%} of its rms, which Eve can learn and look for"
    )
    return new_departure("spur", loss, message)


def check_unrelated(generators: Generators) -> Finding | None:
    """Tests whether Alice's and Bob's noises are correlated at zero lag.

    A small correlation is tolerated, because a wrong resistor value would also cause one.
    """
    correlation, least = (
        _correlation(generators),
        0.1 + CERTAIN / math.sqrt(generators.windows[0].size),
    )
    if abs(correlation) < least:
        return None
    # A faulty probe also causes correlation, but not when each end's probes are used alone.
    for end in set(generators.ends):
        alone = recover(
            generators.design, generators.periods, generators.resistors, generators.noise, (end,)
        )
        if alone and abs(_correlation(alone)) < least / 2:
            return None
    return _related(correlation, generators.design.samples)


def _correlation(generators: Generators) -> float:
    alice, bob = generators.windows
    sizes = np.linalg.norm(alice, axis=1) * np.linalg.norm(bob, axis=1)
    return float(((alice * bob).sum(axis=1) / np.maximum(sizes, 1e-30)).mean())


def _loss(correlation: float, samples: int) -> float:
    return loss_from(2 * samples * correlation**2)


def _likest_lag(first: Complexes, second: Complexes, overlaps: Floats) -> tuple[float, int] | None:
    """The shortest lag at which two series are strongly and significantly correlated, or None.

    Returns (magnitude of the correlation, lag in samples). `first` and `second` are the series'
    FFTs, and `overlaps` is the number of sample pairs at each lag. The lags nearest 0 are skipped.
    """
    length = len(overlaps)
    sums = fft.irfft(first * second.conj(), length)
    lags = np.minimum(np.arange(length), length - np.arange(length))
    is_tried = (overlaps > _LEAST_OVERLAP) & (lags >= _NEAR)
    deviations = np.where(is_tried, abs(sums) / np.sqrt(np.maximum(overlaps, 1)), 0)
    if deviations.max() < _CERTAIN_AT_ANY_LAG:
        return None
    # Noise that repeats does so at each multiple of the shortest lag too.
    strong = np.flatnonzero(deviations > max(0.7 * deviations.max(), _CERTAIN_AT_ANY_LAG))
    best = strong[lags[strong].argmin()]
    return float(abs(sums[best]) / overlaps[best]), int(lags[best])


def _reuses(windows: Floats) -> bool:
    """Whether two periods have the same waveform, as when each is picked from a small set."""
    some = windows[evenly(np.arange(len(windows)), _MOST_PERIODS), :_MOST_SAMPLES].astype(float)
    count, samples = some.shape
    some /= np.maximum(np.linalg.norm(some, axis=1, keepdims=True), 1e-30)
    # No copy is taken as more exact than the capture's own noise allows.
    likest = min(float((np.triu(some @ some.T, 1) ** 2).max()), 0.999)
    probability = special.betainc((samples - 1) / 2, 0.5, 1 - likest) * count**2 / 2
    return bool(samples > 1 and likest > 0.9 and probability < 1e-6)


def check_fresh(generators: Generators, fading: Fading) -> Finding | None:
    """Matched-filter test for noise correlated across clock edges."""
    design, whose = generators.design, []
    for party, resistor, rows in generators.each():
        rows = evenly(rows[generators.resistors[rows - 1, party] == resistor], _MOST_PERIODS)
        if len(rows) < 10:
            continue
        rms = float(generators.windows[party, rows].std())
        floor = least_noise(generators.periods, generators.noise_share(party, resistor) / rms)
        late = fading.lateness(party).value
        ends, starts = (
            ramp_times(design, generators.periods, n * late, fading.clear) for n in (-1, 1)
        )
        before = generators.read(party, rows - 1, design.period_samples - ends) / rms
        after = generators.read(party, rows, starts) / rms
        gains = np.outer(envelope(design, ends + late), envelope(design, starts - late))
        across = gains * correlation(design, np.add.outer(ends, starts))
        falling, rising = (
            np.linalg.inv(faded_noise(design, times, floor).at(place, has_baseline=True))
            for times, place in ((ends, -late), (starts, late))
        )
        matched = falling @ across @ rising
        before, after = before - before.mean(axis=0), after - after.mean(axis=0)
        shares = np.einsum("ki,ki->k", before @ matched, after) / (matched * across).sum()
        if shares.mean() > max(_RUNS_ON, CERTAIN * shares.std(ddof=1) / math.sqrt(len(rows))):
            whose.append(generator_name(design, party, resistor))
    if not whose:
        return None
    message = (
        f"the noise of {generators_in_words(generators.design, whose)} runs on from one period to "
        "the next, under the fade, where it should start afresh"
    )
    return new_departure("runs_on", 1.0, message)
