"""Adds a thermal noise source to each parasitic resistance that could affect a measured level.

By reciprocity, a part's fraction of a probe's noise is its fraction of the power lost when the loop
is driven from that probe. For a series resistance r, the fraction is at most r / R_L from the loop
current, plus r R_H (ωC)² from the current that charges a capacitance C behind it. For a conductance
G to ground, it is at most G R_H.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from kljn_spice.link.design.elements import (
    GROUND,
    Branch,
    Cable,
    Element,
    Source,
    capacitance_of,
    connected,
    noise_input,
)
from kljn_spice.link.design.parameters import Parameters, johnson_variance

# Fractions of a level below which noise is ignored, and below which a cable needs only one source.
_NEGLIGIBLE_NOISE, _SLIGHT_NOISE = 1e-5, 5e-4
_MAX_WIRE_SOURCES = 16


def add_thermal_noise(
    design: Parameters, elements: list[Element], coolest: float
) -> tuple[list[Element], list[str]]:
    """Return the elements with thermal noise sources added, and the names of the new channels.

    `coolest` is the lowest noise temperature of any generator, in K.
    """
    per_ohm = johnson_variance(1, temperature=design.wire_temperature, bandwidth=design.bandwidth)
    loop = connected(elements, (0, 0))
    noisy: list[Element] = []
    wire_channels: list[str] = []
    by_kind: dict[str, dict[str, None]] = {}
    for element in elements:
        if isinstance(element, Cable) or (isinstance(element, Branch) and element.thermal):
            warmth = design.wire_temperature / coolest
            fraction = warmth * _fraction(design, element, elements if element.behind else loop)
            if fraction < _NEGLIGIBLE_NOISE:
                channels = []
            elif isinstance(element, Cable):
                count = 1 if fraction < _SLIGHT_NOISE else min(element.sections, _MAX_WIRE_SOURCES)
                channels = wire_channels = [f"wire{n + 1}" for n in range(count)]
            else:
                channels = [element.thermal]
                by_kind.setdefault(element.thermal.partition("_")[2], {})[element.thermal] = None
            rms = math.sqrt(per_ohm * element.resistance)
            element = replace(element, sources=tuple(Source(noise_input(c), rms) for c in channels))
        noisy.append(element)
    return noisy, [*wire_channels, *itertools.chain(*by_kind.values())]


def _fraction(design: Parameters, element: Branch | Cable, loop: list[Element]) -> float:
    """An upper bound on the fraction of a measured level that is `element`'s thermal noise.

    It assumes that the element is at the generators' noise temperature.
    """
    low, high = np.min(design.banks), np.max(design.banks)
    if element.nodes[1] == GROUND:
        return float(high / element.resistance)
    behind = [other for other in loop if element.behind in (None, other.behind)]
    charging = high * (2 * math.pi * design.bandwidth * capacitance_of(behind)) ** 2
    return float(element.resistance * (1 / low + charging))
