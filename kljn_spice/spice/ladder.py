"""Ladders of pi sections that approximate the uniform transmission lines in a model."""

import itertools
import math
from typing import Protocol

from kljn_spice.spice.translator.netlist import Line

MAX_SECTIONS = 2000
# The phase that one section may turn at the top of the band, in radians, whatever the ends are.
_SECTION_PHASE = 0.05


class UniformLine(Protocol):
    """A line's total series resistance and inductance, and its shunt capacitance."""

    @property
    def resistance(self) -> float: ...
    @property
    def inductance(self) -> float: ...
    @property
    def capacitance(self) -> float: ...


def sections_by_phase(wire: UniformLine, bandwidth: float, conductance: float = 0.0) -> int:
    """The number of pi sections that a line needs up to `bandwidth` Hz, for any terminations."""
    omega = 2 * math.pi * bandwidth
    series = math.hypot(wire.resistance, omega * wire.inductance)
    shunt = math.hypot(conductance, omega * wire.capacitance)
    return max(1, math.ceil(min(math.sqrt(series * shunt) / _SECTION_PHASE, 1e18)))


def sections_for_line(line: Line, bandwidth: float) -> int:
    """The number of pi sections for a line in a user's model. Refuses over `MAX_SECTIONS`."""
    sections = sections_by_phase(line, bandwidth, line.conductance)
    if sections > MAX_SECTIONS:
        raise line.card.refuse(
            f"this line needs {sections:,} ladder sections at this bandwidth, but the limit is "
            f"{MAX_SECTIONS:,}. Lower --bandwidth, or shorten the line."
        )
    return sections


def ladder_subcircuit(line: Line, bandwidth: float) -> str:
    """The `.subckt` text of a ladder of pi sections that models a line up to `bandwidth` Hz.

    The shunt elements connect to the return pin of the near port.
    """
    count = sections_for_line(line, bandwidth)
    taps = ["near", *(f"tap{n}" for n in range(1, count)), "far" if line.shares_return else "last"]
    cards = [f".subckt {line.name} near near_return far far_return"]
    for n, (start, end) in enumerate(itertools.pairwise(taps)):
        middle = f"middle{n}" if line.resistance else start
        if line.resistance:
            cards.append(f"R{n} {start} {middle} {line.resistance / count!r}")
        cards.append(f"L{n} {middle} {end} {line.inductance / count!r}")
    for n, tap in enumerate(taps):
        fraction = (1 if 0 < n < count else 0.5) / count
        if line.capacitance:
            cards.append(f"C{n} {tap} near_return {fraction * line.capacitance!r}")
        if line.conductance:
            cards.append(f"Rleak{n} {tap} near_return {1 / (fraction * line.conductance)!r}")
    if not line.shares_return:
        # The two ports of a SPICE line have no common node, so an ideal transformer joins them.
        cards += ["Vfar last primary 0", "Efar primary near_return far far_return 1"]
        cards.append("Ffar far_return far Vfar 1")
    return "\n".join([*cards, ".ends\n"])
