"""When things happen in a transient. Times are in samples.

Sample s falls at s + 1/2, and period p starts at p (guard + N), so the first sample of a period
comes half a sample after its clock edge.
"""

from dataclasses import dataclass

import numpy as np

from kljn_spice.design.board import board_of
from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Floats

# Far shorter than any solver step, so a change made this long after a breakpoint is a clean step.
INSTANT = 1e-6
# With one step per sample, a single breakpoint here puts the solver on the samples.
_ALIGNMENT = 4
SETTLING_SAMPLES = 8


@dataclass(frozen=True)
class Stepping:
    """How the solver is made to land on the samples.

    `filesource` sets no breakpoints. Where `coasting`, the only ones are the clock edges: ngspice
    restarts there with steps of 0.1, 0.2, 0.4 and 0.8 of the maximum, so an edge that lies half a
    step off the grid leaves it on the grid. Otherwise every sample is a breakpoint, which costs
    about twice as much, but survives whatever a switch or a user's model does to the step.
    """

    oversample: int
    coasting: bool

    @property
    def noise_points(self) -> int:
        """Per sample. After a sample's breakpoint, the solver walks on half steps."""
        return self.oversample if self.coasting else 2 * self.oversample

    @property
    def longest_step(self) -> float:
        """A step that happens to end on a breakpoint makes ngspice overlook that breakpoint.

        Coasting keeps them half a step apart. Otherwise an odd stretch keeps the two from meeting.
        """
        return (1 if self.coasting else 1.00137) / self.oversample

    @property
    def edge_shift(self) -> float:
        return -0.5 / self.oversample if self.coasting and self.oversample % 2 == 0 else 0.0


def edge_width(design: Design) -> float:
    """The length of a charge pulse, and of a control ramp for a user's switch. 0 with neither."""
    return 0.002 if design.switch_model or board_of(design).switch.charge else 0.0


def break_width(design: Design) -> float:
    """Break-before-make, lengthened where it would be too short for ngspice to resolve."""
    width = board_of(design).switch.break_time / design.sample_time
    return max(width, 0.004) if width else 0.0


def edge_events(design: Design) -> list[float]:
    """The instants after each clock edge at which the solver must restart."""
    width, gap = edge_width(design), break_width(design)
    return sorted({0.0, width, gap, gap + width if design.switch_model else gap})


def breakpoint_trains(
    design: Design, stepping: Stepping, periods: int
) -> dict[str, tuple[float, float]]:
    """The first instant and the spacing of each train of breakpoints."""
    period = design.period_samples
    if stepping.coasting and stepping.oversample == 1:
        return {"align": (_ALIGNMENT, float(periods * period))}
    trains = {
        f"edge{number}": (period + stepping.edge_shift + event, float(period))
        for number, event in enumerate(edge_events(design))
    }
    return trains if stepping.coasting else trains | {"sample": (0.5, 1.0)}


def sample_instants(design: Design, first: int, periods: int) -> Floats:
    return np.arange(first * design.period_samples, periods * design.period_samples) + 0.5
