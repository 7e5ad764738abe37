"""Short checks of the installed ngspice, with every time-stepping method that runs use.

An ideal wire must obey Ohm's law. A charge put on a capacitor must decay as exp(-t/RC), and must be
gone from the samples where RC is far shorter than the solver's step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kljn_spice.link.design.design import Design
from kljn_spice.link.netlist.timing import RESTART_RATIOS, EdgeBreakpoints, Stepping
from kljn_spice.link.signals.ideal import ideal_gain, ideal_moments, signal_units
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.signals.sampling import interpolate, resample
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.simulate.timestep.step_size import restart_ratio
from kljn_spice.link.simulate.transient import solve_without_fallback
from kljn_spice.link.simulate.transient_samples import MissedSampleError

_IDEAL = Design(cable="ideal", samples=20)
_RESISTORS = np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)])
_OHMS_LAW_LIMIT, _DECAY_LIMIT = 1e-4, 5e-3


@dataclass(frozen=True)
class Check:
    """The outcome of one check of ngspice.

    `error` is relative, or None if the solver missed a sample time. With `has_fallback`, a miss is
    not a failure.
    """

    name: str
    error: float | None
    limit: float
    has_fallback: bool = False

    @property
    def failed(self) -> bool:
        return not self.has_fallback if self.error is None else not self.error < self.limit


def self_test() -> list[Check]:
    ac = levels_of(measure_response(_IDEAL).moments) / levels_of(ideal_moments(_IDEAL))
    checks = [Check("Ohm's law, AC analysis", float(abs(ac - 1).max()), _OHMS_LAW_LIMIT)]
    for ratio in (restart_ratio() or RESTART_RATIOS[0], None):
        for steps in (1, 2):
            stepping = Stepping(steps, None, ratio)
            checks.append(_check("Ohm's law", _ohms_law_error, stepping, _OHMS_LAW_LIMIT))
        for steps in (3, 8):
            stepping = Stepping(steps, EdgeBreakpoints(first=20, later=3, outputs=2), ratio)
            checks.append(_check("Ohm's law", _ohms_law_error, stepping, _OHMS_LAW_LIMIT))
            checks.append(_check("RC decay", _decay_error, stepping, _DECAY_LIMIT))
        # As `attack` steps, with an Eve who samples four times as fast.
        for edge in (None, EdgeBreakpoints(first=20)):
            stepping = Stepping(16 if edge else 8, edge, ratio, rate=8)
            checks.append(_check("Ohm's law for Eve", _ohms_law_error, stepping, _OHMS_LAW_LIMIT))
    return checks


def _check(law: str, measure: Callable[[Stepping], float], how: Stepping, limit: float) -> Check:
    where = "on the grid" if how.on_grid else "sample by sample"
    name = f"{law}, {where}, --oversample {how.oversample}"
    try:
        return Check(name, measure(how), limit)
    except MissedSampleError:
        return Check(name, None, limit, has_fallback=how.on_grid)


def _ohms_law_error(stepping: Stepping) -> float:
    noise = np.random.default_rng(0).standard_normal((2, len(_RESISTORS), _IDEAL.period_samples))
    waveform = interpolate(noise.reshape(1, 2, -1), stepping.noise_points)
    signals = solve_without_fallback(_IDEAL, stepping, _RESISTORS[None], waveform, lead=1)[:, 0]
    read = resample(waveform, stepping.noise_points, stepping.rate).reshape(*noise.shape[:2], -1)
    exact = np.einsum("psg,gpn->spn", ideal_gain(_IDEAL)[tuple(_RESISTORS.T)], read)[:, 1:]
    return float((abs(signals - exact).max(axis=(1, 2)) / signal_units(_IDEAL)).max())


def _decay_error(stepping: Stepping) -> float:
    """ngspice's worst error, in volts, in the RC decay of 1 V that switching puts on the wire.

    Both parties hold H. The time constants tested are 2 samples and 0.002 samples.
    """
    worst = 0.0
    for capacitance in (200e-12, 0.2e-12):
        design = _IDEAL.replace(wire_capacitance=capacitance, charge_injection=capacitance)
        silence = np.zeros((1, 4, 3 * design.period_samples * stepping.noise_points))
        resistors = np.array([[(0, 1), (0, 1), (1, 1)]])
        voltage = solve_without_fallback(design, stepping, resistors, silence, lead=2)[0, 0, 0]
        times = (np.arange(design.period_samples) + 0.5) * design.sample_time
        exact = np.exp(-times / (design.bank[-1] / 2 * capacitance))
        worst = max(worst, float(abs(voltage - exact).max()))
    return worst
