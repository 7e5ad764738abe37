"""Works each party's generator out of a capture, as V + RI at one end.

With the resistors known, a voltage and a current hold both generators. The circuit's own response
gives the weights, over three neighbouring instants, that pass one generator and stop the other.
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
# Of a generator's rms. With more of the other one left in it, it cannot be tested.
_MOST_CROSSTALK = 0.15
_VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class Generators:
    """Both parties' generators in a capture, each over the rms that the `design` gives it.

    `ends` holds the voltage's probe from which each is worked out, and `weights` is (party, Alice's
    resistor, Bob's, probe, instant). `noise` is each probe's rms in one point of the capture.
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
        """A party's generator in these of the periods, as (period, instant)."""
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
        """Both generators at the parties' own samples, as (party, period, sample), less any DC."""
        instants = sample_times(self.design.period_samples)[self.design.window]
        rows = np.arange(len(self.resistors))
        values = np.array([self.read(n, rows, instants).astype(np.float32) for n in (0, 1)])
        for party, _, own in self.each():
            values[party, own] -= values[party, own].mean()
        return values

    def each(self, most: int | None = None) -> Iterator[tuple[int, int, Ints]]:
        """Each generator's party and resistor, and at `most` so many of the periods that hold it.

        The first and the last period may be cut short, and are left out.
        """
        for party, resistor in np.ndindex(len(PARTIES), len(self.design.bank)):
            rows = np.flatnonzero(self.resistors[1:-1, party] == resistor) + 1
            if len(rows) > 1:
                yield party, resistor, evenly(rows, most or len(rows))

    def noise_share(self, party: int, resistor: int) -> float:
        """The rms of the instrument's noise and of any DAC's rounding, in a generator."""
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
    """The generators of a capture, or None where its probes cannot tell the two apart.

    Each comes from its own end, if that is among the `ends` and has both its probes.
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
    """At most so many of these, spread over all of them."""
    return np.take(rows, np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))
