"""Finds a model that drifts under its signal, as a resistor does when it heats itself.

A run is made of short transients that each start from the DC operating point, so it cannot follow
such a drift. Here the generators play a steady sine with the noise's rms. If a probe's level
approaches its final value as exp(-t/τ), then with its slope s and its curvature c,

    τ = -s / c, and the change still to come is s τ.

The curvature is taken at the top of its error interval, which makes both figures lower bounds.
"""

import math
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import flat_models
from kljn_spice.link.netlist.loop import probe_vectors
from kljn_spice.link.netlist.steady_state_decks import GrowingSine, sine_deck
from kljn_spice.link.simulate.operating_point import loop_operating_point
from kljn_spice.link.simulate.timestep.step_size import PROMISED_ERROR
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.process import cache_per_ngspice
from kljn_spice.values.arrays import Floats

# The sine's frequency, in units of the bandwidth.
_FREQUENCY = 0.5
# A level is measured over each block of cycles. The first blocks hold the quick transients.
_CYCLES_PER_BLOCK, _BLOCKS, _SKIPPED_BLOCKS = 4, 16, 6
_POINTS_PER_CYCLE = 32
_STANDARD_ERRORS = 5
# A level that changes by less than this fraction over all the blocks shows only rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Drift:
    """The drift of a level: the fractional `change` still to come, and its time constant in s."""

    change: float
    time_constant: float


@cache_per_ngspice(16)
def slow_drift(design: Design) -> Drift | None:
    """The largest drift of a level in LL or HH, if it exceeds the accuracy that a run promises."""
    if not any(flat.is_active for flat in flat_models(design).values()):
        return None
    block_seconds = _CYCLES_PER_BLOCK / (_FREQUENCY * design.bandwidth)
    drifts = [
        extrapolated_drift(levels[_SKIPPED_BLOCKS:], block_seconds)
        for resistor in (0, len(design.bank) - 1)
        for levels in _levels_by_block(design, (resistor, resistor))
    ]
    # A quicker drift is over within the uncounted period with which each transient starts.
    slow = (d for d in drifts if d.time_constant > design.clock_period / 3)
    return max((d for d in slow if d.change > PROMISED_ERROR), key=lambda d: d.change, default=None)


def extrapolated_drift(levels: Floats, seconds_apart: float) -> Drift:
    """Lower bounds on a level's remaining drift and time constant, from evenly spaced values.

    >>> drift = extrapolated_drift(1.1 - 0.1 * np.exp(-np.arange(10) / 500), 1.0)
    >>> round(drift.change, 2), round(drift.time_constant, -1)
    (0.1, 500.0)
    """
    times = np.arange(len(levels)) - (len(levels) - 1) / 2
    fitted, covariance = np.polyfit(times, levels / levels.mean() - 1, 2, cov=True)
    curvature_error, slope_error, _ = _STANDARD_ERRORS * np.sqrt(np.diag(covariance))
    slope = abs(fitted[1]) - slope_error
    if not slope * len(levels) > _ROUNDING:
        return Drift(0.0, 0.0)
    # Where the curvature is lost in rounding, its floor gives a lower bound on the time constant.
    curvature = max(2 * (abs(fitted[0]) + curvature_error), _ROUNDING / len(levels) ** 2)
    return Drift(float(slope**2 / curvature), float(slope / curvature * seconds_apart))


def _levels_by_block(design: Design, pair: tuple[int, int]) -> Floats:
    """Drives the loop with a steady sine, and measures its power at each probe as time passes.

    The result is (probe, block), in arbitrary units, for successive blocks of a few cycles.
    """
    board, hertz = design.board, _FREQUENCY * design.bandwidth
    # In quadrature, the powers of the two parties' sines add as those of their noise do.
    amplitudes = {
        channel: math.sqrt(2) * 1j**side
        for channel, side in zip(board.channels, board.sides, strict=False)
    }
    vectors, cycles = probe_vectors(1), _BLOCKS * _CYCLES_PER_BLOCK
    start = loop_operating_point(design, pair).start
    deck = sine_deck(design, pair, start, vectors, GrowingSine(hertz, 1.0, amplitudes, {}), cycles)
    solved, signals = simulate(deck, lambda raw: (raw.scale * hertz, raw.select(vectors)))
    phases = np.arange(cycles * _POINTS_PER_CYCLE) / _POINTS_PER_CYCLE
    even = np.array([np.interp(phases, solved, signal) for signal in signals.T])
    # This window rejects an offset that decays, such as that of a coupling capacitor.
    window = np.sin(np.pi * phases / _CYCLES_PER_BLOCK) ** 4
    phasors = (even * window * np.exp(2j * np.pi * phases)).reshape(len(even), _BLOCKS, -1)
    return np.asarray(abs(phasors.sum(axis=-1)) ** 2 + 1e-300)
