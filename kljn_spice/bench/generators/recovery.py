"""Recovers each party's generator voltage from a capture, as V + RI at one end of the cable.

V and I are the line's voltage and current, and R is the party's resistor. With both resistors
known, V and I determine both generators. The circuit's AC response gives the weights of a three-tap
filter on V and I that passes one generator and rejects the other.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kljn_spice.bench.captures.periods import CapturedPeriods
from kljn_spice.bench.captures.spectra import generator_gains
from kljn_spice.bench.captures.traces import noise_gain
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.signals.response import Response
from kljn_spice.link.signals.sampling import sample_times
from kljn_spice.link.signals.waveforms import PROBES
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.values.arrays import Floats, Ints

_BAND = np.linspace(0.02, 1.3, 33)
# Keeps the weights from raising an instrument's noise.
_RIDGE = 1e-3
# A fraction of a generator's rms. More crosstalk from the other generator makes it untestable.
_MOST_CROSSTALK = 0.15
_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class Generators:
    """The generator waveforms recovered from a capture, each divided by its designed rms.

    Each is a three-tap filter of the voltage and the current at one end of the cable. `ends` holds,
    for each party, the index of that end's voltage probe. The filters' `weights` are indexed by
    (party, Alice's resistor, Bob's resistor, voltage or current, tap). `noise` is each probe's rms
    noise per captured point.
    """

    design: Design
    response: Response
    periods: CapturedPeriods
    resistors: Ints
    noise: Floats
    ends: tuple[int, ...]
    weights: Floats

    @property
    def rate(self) -> int:
        return self.periods.fine_rate

    def read(self, party: int, rows: Ints, instants: Floats) -> Floats:
        """A party's generator waveform divided by its designed rms, as (period, instant).

        `rows` are the periods' indices, and `instants` are in samples from each period's start.
        """
        around = np.add.outer(instants, np.array([-1, 0, 1]) / self.rate).round(9)
        distinct, places = np.unique(around, return_inverse=True)
        parts = []
        for some in np.array_split(rows, 1 + len(rows) * len(distinct) // _VALUES_AT_ONCE):
            numbers, end = self.periods.numbers[some], self.ends[party]
            probes = [
                self.periods.read(p, numbers, distinct, self.rate) for p in PROBES[end : end + 2]
            ]
            weights = self.weights[party][tuple(self.resistors[some].T)]
            values = np.array(probes)[..., places.reshape(around.shape)]
            parts.append(np.einsum("qkit,kqt->ki", values, weights))
        return np.concatenate(parts)

    @cached_property
    def windows(self) -> Floats:
        """Both generators in the measurement window, as (party, period, sample), without DC."""
        instants = sample_times(self.design.period_samples)[self.design.window]
        rows = np.arange(len(self.resistors))
        values = np.array([self.read(n, rows, instants).astype(np.float32) for n in (0, 1)])
        for party, _, own in self.each():
            values[party, own] -= values[party, own].mean()
        return values

    def each(self, most: int | None = None) -> Iterator[tuple[int, int, Ints]]:
        """Yields (party, resistor, indices of up to `most` periods using it) for each generator.

        The first and the last period may be cut short, and are left out.
        """
        for party, resistor in np.ndindex(len(PARTIES), len(self.design.bank)):
            rows = np.flatnonzero(self.resistors[1:-1, party] == resistor) + 1
            if len(rows) > 1:
                yield party, resistor, evenly(rows, most or len(rows))

    def noise_share(self, party: int, resistor: int) -> float:
        """The rms instrument and DAC quantisation noise, relative to a generator's designed rms."""
        end, held = self.ends[party], np.take(self.weights[party], resistor, axis=party)
        noise = self.noise[end : end + 2] * noise_gain(self.periods.step, self.rate)
        board, rounding = self.design.board, 0.0
        if board.dac:
            own = board.banks[party][resistor]
            steps = (board.dac.steps[board.channels.index(c)] * rms for c, rms in own.sources)
            rounding = math.hypot(*steps) / own.rms / math.sqrt(12)
        return math.sqrt(((held * noise[:, None]) ** 2).sum() / len(held) + rounding**2)


def recover(
    design: Design,
    periods: CapturedPeriods,
    resistors: Ints,
    noise: Floats,
    ends: tuple[int, ...] = (0, 2),
) -> Generators | None:
    """Recovers both parties' generators from a capture, or None if the probes cannot separate them.

    `ends` lists the cable ends that may be used: 0 for Alice's, and 2 for Bob's. An end also needs
    both its voltage and its current captured. Each generator comes from its own party's end if that
    is usable, and otherwise from the other.
    """
    whole = [n for n in ends if {n, n + 1} <= {*periods.present}]
    if not whole:
        return None
    response, size = measure_response(simulated_circuit(design)), len(design.bank)
    ends, weights = (whole[0], whole[-1]), np.empty((len(PARTIES), size, size, 2, 3))
    delays = np.exp(1j * np.pi * np.outer(_BAND, [-1, 0, 1]) / periods.fine_rate)
    for party, pair in itertools.product(range(len(PARTIES)), response.pairs):
        gains = generator_gains(design, response, pair, _BAND)[:, ends[party] : ends[party] + 2]
        scales = np.sqrt((abs(gains) ** 2).sum(axis=-1).mean(axis=0)).repeat(3)
        terms = np.einsum("fqg,ft->gfqt", gains, delays).reshape(-1, len(scales)) / scales
        wanted = np.repeat(np.eye(len(PARTIES))[party], len(_BAND))
        normal = (terms.conj().T @ terms).real + _RIDGE * np.diag([1, 0, 1] * 2)
        found = np.linalg.lstsq(normal, terms.real.T @ wanted)[0]
        if np.linalg.norm(terms @ found - wanted) > _MOST_CROSSTALK * math.sqrt(len(_BAND)):
            return None
        weights[party][pair] = (found / scales).reshape(2, 3)
    return Generators(design, response, periods, resistors, noise, ends, weights)


def evenly(rows: Ints, most: int) -> Ints:
    """At most `most` evenly spaced elements of `rows`."""
    return np.take(rows, np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))
