"""The natural modes that a switching edge excites, from which the solver's steps are planned.

Modified nodal analysis gives the loop as M dx/dt + G x = B u. After an edge, x differs from its
settled course by Σ c v exp(λt), over the modes with (λM + G) v = 0. Each c follows from the jump
between the settled states before and after the edge, and from the injected charge.

No result comes from here: it steers ngspice's steps, and advice on the guard. Time is in samples,
resistance in units of R_L, and voltage in units of the rms of R_L's generator.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kljn_spice.circuit.timing import edge_width
from kljn_spice.design.board import Board
from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Complexes, Floats

# Faster modes are lost in rounding, and the fewest breakpoints that an edge gets remove them.
_FASTEST = 1e7
_MOST_SECTIONS, _MOST_SAMPLES = 100, 1000
_NEGLIGIBLE = 1e-4
# In radians per sample: the middles of the four quarters of the band.
_FREQUENCIES = np.pi * np.array([0.125, 0.375, 0.625, 0.875])


@dataclass(frozen=True)
class Modes:
    """`rates` holds each λ, one of each conjugate pair, for all pairs of resistors together.

    `amplitudes` is (pair and probe, mode): the size after the worst edge, over the probe's rms.
    """

    rates: Complexes
    amplitudes: Floats

    def excess(self, start: int, samples: int) -> float:
        """At most how much of a level the transient adds, in a window that opens at `start`."""
        times = start + 0.5 + np.arange(min(samples, _MOST_SAMPLES))
        envelopes = self.amplitudes @ np.exp(np.outer(self.rates.real, times))
        return float((envelopes**2).sum(axis=1).max() / samples)


@dataclass(frozen=True)
class _Equations:
    """M, G and B for one pair of resistors, and the places in x of the four probes."""

    storage: Floats
    conductance: Floats
    generators: Floats
    offset: Floats
    probes: list[int]
    # Each closed switch's side towards its resistor, and its rms while the switch was open.
    sources: dict[int, float]

    def settled(self) -> Complexes:
        """x as (unknown, source): each generator in each quarter of the band, then the offset."""
        matrices = 1j * _FREQUENCIES[:, None, None] * self.storage + self.conductance
        by_quarter = np.linalg.solve(matrices, self.generators) / math.sqrt(len(_FREQUENCIES))
        return np.column_stack([*by_quarter, np.linalg.solve(self.conductance, self.offset)])


def natural_modes(design: Design, board: Board) -> Modes:
    """`board` is the design's own, or one of built-in parts that stand for its models."""
    chosen = sorted({0, len(design.bank) // 2, len(design.bank) - 1})
    pairs = itertools.product(chosen, chosen)
    loops = {pair: _equations(design, board, pair) for pair in pairs}
    settled = {pair: loop.settled() for pair, loop in loops.items()}
    found = [
        _excited(design, board, loop, settled[pair], list(settled.values()))
        for pair, loop in loops.items()
        # The mirror image of a pair has the same modes.
        if pair[0] <= pair[1]
    ]
    rates = np.concatenate([modes.rates for modes in found])
    return Modes(rates, linalg.block_diag(*(modes.amplitudes for modes in found)))


def _excited(
    design: Design, board: Board, loop: _Equations, after: Complexes, before: list[Complexes]
) -> Modes:
    # M is singular, so the eigenvalues are taken of (M + G)⁻¹ M. They are 1 / (1 - λ).
    inverse = np.linalg.inv(loop.storage + loop.conductance)
    values, left, right = linalg.eig(inverse @ loop.storage, left=True)
    kept = (abs(values) > 1 / _FASTEST) & (values.imag >= 0)
    values, left, right = values[kept], left[:, kept].conj().T, right[:, kept]
    projection, rates = left / np.einsum("mx,xm->m", left, right)[:, None], 1 - 1 / values
    loudness = _loudness_at_edge(design, board)
    by_source = np.append(np.full(after.shape[1] - 1, loudness), 1)
    jumps = [np.linalg.norm(projection @ (state - after) * by_source, axis=1) for state in before]

    # A switch that closes brings along the charge that its generator had put on it.
    brought = abs(projection[:, list(loop.sources)]) @ list(loop.sources.values()) * loudness

    charge = board.switch.charge * design.r_low / (board.banks[0][0].rms * design.sample_time)
    kicks = abs(charge * projection @ inverse[:, loop.probes[::2]]).sum(axis=1) / abs(values)
    # A pulse hardly excites a mode that is much faster than itself.
    kicks /= np.maximum(1, abs(rates) * edge_width(design) / 2)

    sizes = np.linalg.norm([np.max(jumps, axis=0), brought, kicks], axis=0)
    sizes *= np.where(rates.imag, 2, 1)
    rms = np.linalg.norm(after[loop.probes, :-1], axis=1)
    amplitudes = abs(right[loop.probes]) * sizes / rms[:, None]
    notable = (amplitudes.max(axis=0) > _NEGLIGIBLE) & (rates.real < 0)
    return Modes(rates[notable], amplitudes[:, notable])


def _loudness_at_edge(design: Design, board: Board) -> float:
    """Of the noise, relative to its settled rms. A ramp leaves a trace, and the thermal noise."""
    thermal = (
        board.series_resistance * design.wire_temperature / (design.r_low * design.temperature)
    )
    return min(0.02 + math.sqrt(thermal), 1.0) if design.ramp else 1.0


def _equations(design: Design, board: Board, pair: tuple[int, int]) -> _Equations:
    """x holds the taps' voltages, the sections' currents, and then four unknowns for each party."""
    sections, wire, switch = min(board.sections, _MOST_SECTIONS), board.wire, board.switch
    ohm, farad = design.r_low, design.sample_time / design.r_low
    size, volt = 2 * sections + 9, board.banks[0][0].rms
    storage, conductance = np.zeros((2, size, size))
    generators, offset = np.zeros((size, 2 * len(design.bank))), np.zeros(size)

    def add_branch(current: int, start: int, end: int, resistance: float) -> None:
        conductance[[start, end, current, current], [current, current, start, end]] = 1, -1, -1, 1
        conductance[current, current] = resistance / ohm

    for number in range(sections):
        current = sections + 1 + number
        add_branch(current, number, number + 1, wire.resistance / sections)
        storage[current, current] = wire.inductance / sections / (ohm * design.sample_time)
    for tap in range(sections + 1):
        capacitance = wire.capacitance / sections / farad / (1 if 0 < tap < sections else 2)
        storage[tap, tap] = capacitance
        if design.driven_shield:
            shield = design.shield_gain * np.array([sections - tap, tap]) / sections
            storage[tap, [0, sections]] -= capacitance * shield
    probes, sources = [], {}
    for side, index in enumerate(pair):
        source, terminal, closed, probe = range(size - 8 + 4 * side, size - 4 + 4 * side)
        resistor = board.banks[side][index]
        add_branch(closed, source, terminal, switch.resistance)
        add_branch(probe, terminal, side * sections, board.loading.shunt)
        conductance[source, source] = ohm / resistor.resistance
        storage[source, source] = switch.source_capacitance / farad
        conductance[terminal, terminal] = ohm * board.loading.conductance
        storage[terminal, terminal] = (
            board.terminal_capacitance + board.loading.capacitance
        ) / farad
        drive = ohm / (resistor.resistance * volt)
        generators[source, side * len(design.bank) + index] = resistor.rms * drive
        offset[source] = design.dc_offset * drive * (side == 0)
        probes += [terminal, probe]
        sources[source] = resistor.rms / volt
    return _Equations(storage, conductance, generators, offset, probes, sources)
