"""A short check of the installed ngspice against Ohm's law."""

import numpy as np

from kljn_spice.design.design import Design
from kljn_spice.engines.ac_analysis import measure_response
from kljn_spice.engines.noise import interpolate
from kljn_spice.engines.solver import solve
from kljn_spice.engines.step_size import choose_stepping
from kljn_spice.signals.ideal import ideal_gain, ideal_moments, signal_units
from kljn_spice.signals.response import levels_of

TOLERANCE = 1e-4


def ohms_law_errors() -> tuple[float, float, bool]:
    """The worst transient sample, the worst AC level, and whether the fast stepping works."""
    design = Design(cable="ideal", samples=20, oversample=5)
    response = measure_response(design)
    stepping = choose_stepping(design, response)
    resistors = np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)])
    noise = np.random.default_rng(0).standard_normal((2, len(resistors), design.period_samples))
    waveform = interpolate(noise.reshape(1, 2, -1), stepping.noise_points)
    signals = solve(design, stepping, resistors[None], waveform, lead=1)[:, 0]
    exact = np.einsum("psg,gpn->spn", ideal_gain(design)[tuple(resistors.T)], noise)[:, 1:]
    transient = abs(signals - exact).max(axis=(1, 2)) / signal_units(design)
    ac = abs(levels_of(response.moments) / levels_of(ideal_moments(design)) - 1)
    return float(transient.max()), float(ac.max()), stepping.coasting
