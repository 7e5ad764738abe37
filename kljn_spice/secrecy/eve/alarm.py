"""The parties' defence against an injected current: they compare their own two currents."""

import numpy as np
from scipy import special

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.response import Response, levels_of
from kljn_spice.link.signals.waveforms import CURRENTS, Waveforms, by_probe
from kljn_spice.values.arrays import Floats

FALSE_ALARMS = 1e-3
# No two ammeters agree to better than this fraction of the mean square.
_RESOLUTION = 1e-6


def imbalance(waveforms: Waveforms) -> Floats:
    """The mean square of the current that enters the cable and leaves by neither end."""
    probes = waveforms.probes
    squares: Floats = ((probes.alice_current + probes.bob_current) ** 2).mean(axis=-1)
    return squares


def alarm_levels(design: Design, response: Response) -> Floats:
    """The thresholds in A² of the parties' alarm against an injected current, by pair of resistors.

    They apply to the mean square of the sum of the two currents into the cable. Charging current
    and instrument noise alone exceed them with probability `FALSE_ALARMS`.
    """
    instrument = Instrument.of_parties(design, response)
    gains = instrument.scale[CURRENTS]
    rounding = (instrument.step[CURRENTS] ** 2).sum() / 12
    hers = [n for n, name in enumerate(design.board.channels) if name == "eve"]
    points, weights = response.grid
    levels = np.empty(response.gain.shape[:2])
    for pair in response.pairs:
        leak = np.delete(gains @ response.at(pair, points)[:, CURRENTS], hers, axis=1)
        white = ((gains @ instrument.with_resistors(pair).sources[CURRENTS]) ** 2).sum() + rounding
        floor = white + _RESOLUTION * by_probe(levels_of(response.moments)[pair]).alice_current
        density = (abs(leak) ** 2).sum(axis=-1) + floor
        mean = weights @ density
        shape = design.samples / (weights @ (density / mean) ** 2) / 2
        steady = (gains @ response.offset[pair][CURRENTS]) ** 2
        steady += 0 if response.hum is None else abs(gains @ response.hum[pair][CURRENTS]) ** 2
        levels[pair] = mean * special.gammainccinv(shape, FALSE_ALARMS) / shape + steady
    return levels
