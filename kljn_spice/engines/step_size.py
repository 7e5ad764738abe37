"""Chooses the solver's step from the circuit's AC response."""

import math
from functools import cache

import numpy as np

from kljn_spice.circuit.timing import SETTLING_SAMPLES, Stepping
from kljn_spice.design.board import board_of, models_of
from kljn_spice.design.design import Design
from kljn_spice.design.presets import Switch
from kljn_spice.engines.solver import MissedSampleError, solve
from kljn_spice.errors import InputError
from kljn_spice.ngspice.executable import find_ngspice
from kljn_spice.signals.response import Response, levels_of

PROMISED_ERROR = 0.005
# Three steps would often do for the levels, but would overstate a capacitive leak by 6%.
_COASTING_STEPS = (5, 7, 9, 13, 17, 25, 33, 49, 65, 97, 129)
_FEWEST_LANDING_STEPS, _MOST_LINE_STEPS = 8, 256
# Time constants after which the circuit has forgotten its start, to a part in a million.
_FORGETTING = 14


def choose_stepping(design: Design, response: Response) -> Stepping:
    """The longest step that spends no more than half of the promised error."""
    coasting = _is_plain(design) and _can_coast(find_ngspice())
    if design.oversample:
        return Stepping(max(design.oversample, _steps_for_lines(design)), coasting)
    if not has_memory(design):
        return Stepping(1, coasting)
    enough = (n for n in _COASTING_STEPS if step_error(response, n) < PROMISED_ERROR / 2)
    steps = next(enough, _COASTING_STEPS[-1])
    return Stepping(
        steps if coasting else max(steps, _FEWEST_LANDING_STEPS, _steps_for_lines(design)), coasting
    )


def _steps_for_lines(design: Design) -> int:
    """With a step longer than its delay, an ideal T line extrapolates and blows up."""
    steps = 1
    for model in models_of(design):
        needed = 1.01 * design.sample_time / model.shortest_delay()
        if needed > _MOST_LINE_STEPS:
            raise InputError(
                f"The T line in {model.file} is so short that a transient would need "
                f"{needed:.0f} steps per sample. Replace it by an inductor and two capacitors."
            )
        steps = max(steps, math.ceil(needed))
    return steps


def step_error(response: Response, oversample: int) -> float:
    """The largest relative error of any level.

    At step h the trapezoidal rule answers to ω exactly as the circuit does to (2/h) tan(ωh/2).
    """
    half_step = np.pi / (2 * oversample)
    warped = np.tan(response.grid[0] * half_step * (1 - 1e-12)) / half_step
    true = levels_of(response.noise_covariance())
    return float(abs(levels_of(response.noise_covariance(warped)) / true - 1).max())


def has_memory(design: Design) -> bool:
    """Whether anything in the loop could outlast a clock edge."""
    wire = board_of(design).wire
    return bool(wire.capacitance or wire.inductance) or not _is_plain(design)


def _is_plain(design: Design) -> bool:
    """Whether the parts are all built in, and a switch is no more than a resistance."""
    switch = board_of(design).switch
    return switch == Switch(resistance=switch.resistance) and not models_of(design)


def lead_periods(design: Design, response: Response) -> int:
    """Periods that each loop runs before its first counted one."""
    samples = max(SETTLING_SAMPLES, _FORGETTING * response.delay)
    return math.ceil(samples / design.period_samples)


@cache
def _can_coast(executable: str) -> bool:
    """Whether this ngspice restarts after a breakpoint in the way that coasting relies on."""
    resistors = np.zeros((1, 3, 2), int)
    try:
        solve(Design(samples=4), Stepping(5, True), resistors, np.zeros((1, 2, 120)), lead=1)
    except MissedSampleError:
        return False
    return True
