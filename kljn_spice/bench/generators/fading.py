"""Measures when each generator fades in and out, and tests the ramps against the design.

A ramp's samples are Gaussian, with a covariance that depends on the ramp's delay. The delay is
estimated by maximum likelihood over all periods. A clock error moves every ramp equally, and a
shape error moves rising and falling ramps in opposite directions, so neither looks like a skew.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from kljn_spice.bench.captures.ramps import FadedNoise, faded_noise, least_noise, ramp_times
from kljn_spice.bench.captures.silence import Measured
from kljn_spice.bench.generators.departures import (
    CERTAIN,
    generator_name,
    generators_in_words,
    new_departure,
)
from kljn_spice.bench.generators.recovery import Generators
from kljn_spice.diagnostics.finding import Finding
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.values.arrays import Floats, Ints
from kljn_spice.values.formatting import times
from kljn_spice.values.units import SECOND, format_quantity

_MOST_PERIODS, _FEWEST_PERIODS = 1500, 10
# In samples: the finite-difference step, and the error that remains however long the capture is.
_DIFFERENCE_STEP, _LEAST_ERROR = 0.01, 5e-4
# The lowest envelope that is tested, and the deviation in ln rms that is tolerated.
_AUDIBLE, _RAMP_TOLERANCE = 0.15, 0.15


@dataclass(frozen=True)
class Fading:
    """How late each generator's ramps are in a capture, in samples after the fitted clock.

    The delays (`places`) and their standard `errors` are indexed by (party, resistor, rising or
    falling). `shape` is a warning if the ramps' shapes differ from the design's. Within `clear`
    samples of a clock edge, it is not known which resistors are connected.
    """

    places: Floats
    errors: Floats
    shape: Finding | None
    clear: float

    def lateness(self, party: int) -> Measured:
        weights = 1 / (self.errors[party] ** 2).sum(axis=-1)
        value = weights @ self.places[party].mean(axis=-1) / weights.sum()
        return Measured(float(value), 0.5 / math.sqrt(weights.sum()))

    @property
    def skew(self) -> Measured:
        """The delay of Bob's ramps relative to Alice's, in samples."""
        alice, bob = self.lateness(0), self.lateness(1)
        return Measured(bob.value - alice.value, math.hypot(alice.error, bob.error, _LEAST_ERROR))

    def worst_stray(self) -> tuple[Measured, int, int]:
        """The most significant ramp timing error other than a skew, as (samples, party, resistor).

        Either one generator lags another of the same party, or one party's noise stays on for
        longer in each period than the other party's.
        """
        errors, strays = np.hypot(*np.moveaxis(self.errors, -1, 0)) / 2, []
        late, long = self.places.mean(axis=-1), np.diff(self.places)[..., 0] / 2
        for party, resistor in np.ndindex(errors.shape):
            own = (party, resistor)
            for values, other in ((late, (party, resistor - 1)), (long, (1 - party, resistor))):
                error = math.hypot(errors[own], errors[other], 10 * _LEAST_ERROR)
                stray = Measured(float(values[own] - values[other]), error)
                is_further = abs(values[own]) >= abs(values[other])
                strays.append((abs(stray.value) / error, is_further, stray, *own))
        return max(strays, key=lambda each: each[:2])[2:]


@dataclass(frozen=True)
class Ramp:
    """One generator's rising or falling ramp, as recorded in many periods.

    `values` is its waveform divided by its rms, as (period, instant). `way` is 1 for a rising ramp,
    and -1 for a falling one, which is time-reversed so that it also rises. `rough` is a first
    estimate of its delay in samples, good to within `reach`. `noise` gives the covariance that the
    design predicts for `values`.
    """

    values: Floats
    way: int
    rough: float
    noise: FadedNoise

    @property
    def reach(self) -> float:
        return 0.5 + self.noise.design.ramp / 10


def read_ramps(
    generators: Generators, party: int, resistor: int, rows: Ints, late: float, clear: float
) -> Iterator[Ramp]:
    """Yields one generator's recorded rising ramp, then its falling ramp, in the periods `rows`.

    `late` is their approximate delay in samples. The `clear` samples next to a clock edge are
    skipped.
    """
    design, rms = generators.design, float(generators.windows[party, rows].std())
    floor = least_noise(generators.periods, generators.noise_share(party, resistor) / rms)
    for way in (1, -1):
        times = ramp_times(design, generators.periods, way * late, clear)
        instants = times if way > 0 else design.period_samples - times
        values = generators.read(party, rows, instants) / rms
        yield Ramp(values, way, way * late, faded_noise(design, times, floor))


def measure_fading(generators: Generators) -> Fading | None:
    """The delays and shapes of the generators' ramps, or None for too slow or short a capture."""
    design, each = generators.design, list(generators.each(_MOST_PERIODS))
    size = len(design.bank)
    if generators.rate < 2 or sum(len(rows) >= _FEWEST_PERIODS for *_, rows in each) < 2 * size:
        return None
    places, errors = np.zeros((2, len(PARTIES), size, 2))
    shapes = []
    roughly = [_rough_place(generators, party, rows) for party, _, rows in each]
    # A switch may move on either party's clock.
    clear = min(max(map(abs, roughly)), design.period_samples / 4) + 1 / generators.rate
    for (party, resistor, rows), rough in zip(each, roughly, strict=True):
        for side, ramp in enumerate(read_ramps(generators, party, resistor, rows, rough, clear)):
            found = _likeliest_place(ramp)
            places[party, resistor, side] = ramp.way * found.value
            errors[party, resistor, side] = found.error
            shape = _ramp_shape(ramp)
            shapes += [(*shape, generator_name(design, party, resistor))] if shape else []
    departure = None
    if shapes:
        _, ratio, time, _ = max(shapes)
        whose = tuple(dict.fromkeys(name for *_, name in shapes))
        message = (
            f"the ramps of {generators_in_words(design, whose)} are not the design's: "
            f"{format_quantity(time * design.sample_time, SECOND, 2)} from an edge, the noise has "
            f"{times(ratio)} times its rms"
        )
        departure = new_departure("wrong_ramp", 1.0, message)
    return Fading(places, errors, departure, clear)


def _rough_place(generators: Generators, party: int, rows: Ints) -> float:
    """A first estimate of how late a generator's ramps are, in samples, over the periods `rows`.

    A late generator has more energy at the end of a period than at its start. The estimate is that
    difference, with the power normalised to 1 and clipped at 0.5.
    """
    design = generators.design
    reach = min(2 * design.ramp + 2, design.period_samples / 2)
    step = max(0.5, reach / 32)
    times = np.arange(step, reach, step)
    both = generators.read(party, rows, np.concatenate([times, design.period_samples - times]))
    rising, falling = np.split(both.var(axis=0) / generators.windows[party, rows].var(), 2)
    # Counting only up to half the power keeps out the scatter of the loud part.
    return float(step * (np.minimum(falling, 0.5) - np.minimum(rising, 0.5)).sum())


def _likeliest_place(ramp: Ramp) -> Measured:
    """A ramp's maximum-likelihood delay in samples, with a standard error from period scatter."""
    values, noise, reach = ramp.values - ramp.values.mean(axis=0), ramp.noise, ramp.reach
    products = values.T @ values / len(values)

    def cost(place: float) -> float:
        covariance = noise.at(place, has_baseline=True)
        return float(
            np.linalg.solve(covariance, products).trace() + np.linalg.slogdet(covariance)[1]
        )

    nearest = min(ramp.rough + reach * np.linspace(-1, 1, 9), key=cost)
    bounds = (nearest - reach / 4, nearest + reach / 4)
    place = float(optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 2e-4}).x)
    before, after = (
        np.linalg.inv(noise.at(place + n, has_baseline=True))
        for n in (-_DIFFERENCE_STEP, _DIFFERENCE_STEP)
    )
    slopes = np.einsum("ki,ki->k", values @ (after - before), values) / (2 * _DIFFERENCE_STEP)
    curvature = (
        cost(place - _DIFFERENCE_STEP) - 2 * cost(place) + cost(place + _DIFFERENCE_STEP)
    ) / _DIFFERENCE_STEP**2
    error = slopes.std(ddof=1) / math.sqrt(len(values)) / max(curvature, 1e-9)
    return Measured(place, min(float(error), noise.design.ramp))


def _ramp_shape(ramp: Ramp) -> tuple[float, float, float] | None:
    """Compares a ramp's rms with the designed envelope, and returns None if they agree.

    Otherwise returns, for the worst instant: how far ln(rms) lies outside its allowed range, the
    ratio of measured to designed rms, and the time from the clock edge in samples.
    """
    design, times, floor = ramp.noise.design, ramp.noise.times, ramp.noise.floor
    values, place = ramp.values, ramp.rough
    # The rough delay has an error of its own, so the envelope may lie anywhere near it.
    slack = 0.03 * design.ramp + 4 * math.sqrt(design.ramp / len(values))
    high, low = (envelope(design, times - place + n) for n in (slack, -slack))
    high, low = np.hypot(high, floor), np.maximum(low, 1e-9)
    rms, scatter = values.std(axis=0), CERTAIN / math.sqrt(2 * len(values))
    excess = np.maximum(
        np.log(rms / np.maximum(high, _AUDIBLE)), np.log(low / rms) * (low > _AUDIBLE)
    )
    worst = int(excess.argmax())
    if excess[worst] < _RAMP_TOLERANCE + scatter:
        return None
    designed = math.hypot(envelope(design, times - place)[worst], floor)
    return float(excess[worst]), float(rms[worst] / designed), float(times[worst])
