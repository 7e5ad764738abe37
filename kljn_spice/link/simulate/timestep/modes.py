"""The natural modes that a switching edge excites, from which the solver's steps are planned.

Modified nodal analysis gives the loop as M dx/dt + G x = B u. After an edge, x differs from its
steady-state course by Σ c v exp(λt), over the modes with (λM + G) v = 0. Each c follows from the
jump between the steady states before and after the edge, and from the injected charge.

No result comes from here: it steers ngspice's steps, and advice on the guard. Time is in samples,
resistance in units of R_L, and voltage in units of the rms of R_L's generator.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.elements import (
    GROUND,
    OFFSET,
    Branch,
    Cable,
    Capacitor,
    ChargePulse,
    Follower,
    connected,
    with_ladders,
)
from kljn_spice.link.design.generators import coolest_temperature
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.parties import ammeter
from kljn_spice.link.design.slots import models_of
from kljn_spice.link.netlist.timing import edge_width
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.link.simulate.equivalents import measured_elements, planning_equivalent
from kljn_spice.values.arrays import Complexes, Floats

# Faster modes are lost in rounding, and the fewest breakpoints that an edge gets remove them.
_FASTEST = 1e7
_MOST_SECTIONS, _MOST_SAMPLES = 100, 1000
_NEGLIGIBLE = 1e-4
# The noise that a ramp leaves at an edge, as a fraction of the steady-state rms.
_TRACE_OF_RAMP = 0.02
# In radians per sample: the middles of the four quarters of the band.
_FREQUENCIES = np.pi * np.array([0.125, 0.375, 0.625, 0.875])


@dataclass(frozen=True)
class Modes:
    """The loop's natural modes exp(λt), and how strongly a switching edge excites each.

    `rates` holds each λ per sample, one of each conjugate pair, for all resistor pairs together.
    `amplitudes` is (combination of resistor pair and probe, mode): the amplitude just after the
    worst edge, as a fraction of the probe's rms.
    """

    rates: Complexes
    amplitudes: Floats

    def excess(self, start: int, samples: int) -> float:
        """An upper bound on the fraction by which the switching transient raises any level.

        The level is measured over `samples` samples, beginning `start` samples after the edge.
        """
        times = start + 0.5 + np.arange(min(samples, _MOST_SAMPLES))
        envelopes = self.amplitudes @ np.exp(np.outer(self.rates.real, times))
        return float((envelopes**2).sum(axis=1).max() / samples)


@dataclass(frozen=True)
class _Equations:
    """The nodal equations M dx/dt + G x = B u for one resistor pair, and the probes' indices."""

    storage: Floats
    conductance: Floats
    generators: Floats
    offset: Floats
    # As (unknown, party).
    charges: Floats
    probes: list[int]
    # Each closed switch's side towards its resistor, and its rms while the switch was open.
    sources: dict[int, float]

    def steady_state(self) -> Complexes:
        """The steady-state phasors of all voltages and currents, as (unknown, excitation).

        The excitations are every generator at each of four frequencies across the band, and last
        the DC offset source.
        """
        matrices = 1j * _FREQUENCIES[:, None, None] * self.storage + self.conductance
        by_quarter = np.linalg.solve(matrices, self.generators) / math.sqrt(len(_FREQUENCIES))
        return np.column_stack([*by_quarter, np.linalg.solve(self.conductance, self.offset)])


def natural_modes(design: Design) -> Modes:
    """The natural modes of a design's loop, with any models replaced by built-in equivalents."""
    design = planning_equivalent(design)
    chosen = sorted({0, len(design.bank) // 2, len(design.bank) - 1})
    loops = {pair: _equations(design, pair) for pair in itertools.product(chosen, chosen)}
    steady_state = {pair: loop.steady_state() for pair, loop in loops.items()}
    found = [
        _excited(design, loop, steady_state[pair], list(steady_state.values()))
        for pair, loop in loops.items()
        # With like ends, the mirror image of a pair has the same modes.
        if pair[0] <= pair[1] or design.bob_resistors or "bob_terminal" in models_of(design)
    ]
    rates = np.concatenate([modes.rates for modes in found])
    return Modes(rates, linalg.block_diag(*(modes.amplitudes for modes in found)))


def _excited(design: Design, loop: _Equations, after: Complexes, before: list[Complexes]) -> Modes:
    # M is singular, so the eigenvalues are taken of (M + G)⁻¹ M. They are 1 / (1 - λ).
    inverse = np.linalg.inv(loop.storage + loop.conductance)
    values, left, right = linalg.eig(inverse @ loop.storage, left=True)
    kept = (abs(values) > 1 / _FASTEST) & (values.imag >= 0)
    values, left, right = values[kept], left[:, kept].conj().T, right[:, kept]
    projection, rates = left / np.einsum("mx,xm->m", left, right)[:, None], 1 - 1 / values
    loudness = _loudness_at_edge(design)
    by_source = np.append(np.full(after.shape[1] - 1, loudness), 1)
    jumps = [np.linalg.norm(projection @ (state - after) * by_source, axis=1) for state in before]

    # A switch that closes brings along the charge that its generator had put on it.
    brought = abs(projection[:, list(loop.sources)]) @ list(loop.sources.values()) * loudness

    kicks = abs(projection @ inverse @ loop.charges).sum(axis=1) / abs(values)
    # A pulse hardly excites a mode that is much faster than itself.
    kicks /= np.maximum(1, abs(rates) * edge_width(design) / 2)

    sizes = np.linalg.norm([np.max(jumps, axis=0), brought, kicks], axis=0)
    sizes *= np.where(rates.imag, 2, 1)
    rms = np.linalg.norm(after[loop.probes, :-1], axis=1)
    amplitudes = abs(right[loop.probes]) * sizes / rms[:, None]
    notable = (amplitudes.max(axis=0) > _NEGLIGIBLE) & (rates.real < 0)
    return Modes(rates[notable], amplitudes[:, notable])


def _loudness_at_edge(design: Design) -> float:
    """The noise's rms at a switching edge, as a fraction of its rms in the steady state.

    With a ramp, only a small remainder of the generators' noise and the thermal noise are left.
    """
    warmth = design.wire_temperature / coolest_temperature(design, design.board.nominal_rms)
    thermal = math.sqrt(warmth * design.board.series_resistance / design.r_low)
    by_skew = float(envelope(design, np.array(max(design.delays)))) if design.clock_skew else 0.0
    return min(_TRACE_OF_RAMP + thermal + by_skew, 1.0) if design.ramp else 1.0


def _equations(design: Design, pair: tuple[int, int]) -> _Equations:
    """The nodal equations of a resistor pair. x is voltages and currents, in a fixed order."""
    shortened = (
        replace(e, sections=min(e.sections, _MOST_SECTIONS), sources=())
        if isinstance(e, Cable)
        else e
        for e in measured_elements(design, connected(design.board.elements, pair))
    )
    elements = list(with_ladders(shortened))
    nodes = [node for element in elements for node in element.nodes if node != GROUND]
    currents = [f"i({e.name})" for e in elements if isinstance(e, Branch | Follower)]
    # Ground has the last place, which is dropped at the end.
    place = {name: n for n, name in enumerate(dict.fromkeys([*nodes, *currents, GROUND]))}
    ohm, volt, second = design.r_low, design.board.banks[0][0].rms, design.sample_time
    storage, conductance = np.zeros((2, len(place), len(place)))
    generators = np.zeros((len(place), len(PARTIES), len(design.bank)))
    offset = np.zeros(len(place))
    charges = []
    sources = {}
    for element in elements:
        first, *others = (place[node] for node in element.nodes)
        across = np.zeros(len(place))
        across[[first, *others[:1]]] = [1, -1][: len(element.nodes)]
        row = place.get(f"i({element.name})", -1)
        match element:
            case Capacitor():
                storage[first] += across * element.capacitance * ohm / second
                storage[others[0]] -= across * element.capacitance * ohm / second
            case ChargePulse():
                charges.append(across * element.charge * ohm / (volt * second))
            case Follower():
                conductance[[first, row, row], [row, first, others[0]]] = 1, 1, -element.gain
            case Branch():
                conductance[:, row] += across
                conductance[row] -= across
                conductance[row, row] = element.resistance / ohm
                storage[row, row] = element.inductance / (ohm * second)
                for source in element.sources:
                    if source.input == OFFSET:
                        offset[row] = -(abs(design.dc_offset) + design.hum) / volt
                    elif element.behind and not element.thermal:
                        generators[row, *element.behind] = -source.gain / volt
                        sources[first] = source.gain / volt
    probes = [place[name] for party in PARTIES for name in (party, f"i({ammeter(party)})")]
    by_party = np.reshape(charges, (-1, len(place))).T
    inputs = (generators.reshape(len(place), -1)[:-1], offset[:-1], by_party[:-1])
    return _Equations(storage[:-1, :-1], conductance[:-1, :-1], *inputs, probes, sources)
