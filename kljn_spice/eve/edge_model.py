"""What a switching edge adds to Eve's samples, beyond the settled circuit on each side of it."""

import math
from dataclasses import dataclass

from kljn_spice.design.design import Design
from kljn_spice.signals.arrays import Floats
from kljn_spice.signals.response import Response

# Of the parties' samples: how far on each side of an abrupt edge its block reaches at least.
EDGE_SAMPLES = 4
_LONGEST_REACH = 28


@dataclass(frozen=True)
class EdgeModel:
    """For her first samples after an edge, as (..., sample, probe) in V and A.

    `means` is what the silent circuit does, by (pair before, pair after): the injected charge and
    the offset. `residues` holds, for each pair after, examples of the rest of the transient. She
    takes that as Gaussian, with the examples' covariance.
    """

    means: dict[tuple[tuple[int, int], tuple[int, int]], Floats]
    residues: dict[tuple[int, int], Floats]


def edge_reach(design: Design, response: Response) -> int:
    """The parties' samples after an edge over which she models its transient."""
    lasting = 16 * response.delay + design.board.switch.break_time / design.sample_time
    room = design.period_samples - samples_before_edge(design)
    return min(EDGE_SAMPLES + math.floor(lasting), _LONGEST_REACH, room)


def samples_before_edge(design: Design) -> int:
    """With a ramp the noise is fresh, so what comes before an edge says nothing of what follows."""
    return 0 if design.ramp else min(EDGE_SAMPLES, design.period_samples // 2)
