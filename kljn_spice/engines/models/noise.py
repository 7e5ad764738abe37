"""How much a user's models would raise the levels, if a transient had their own noise."""

import itertools

from kljn_spice.circuit.noise_deck import noise_deck
from kljn_spice.design.design import Design
from kljn_spice.engines.models.power_on import loop_at_rest
from kljn_spice.errors import SimulationError
from kljn_spice.ngspice.batch import simulate_analyses
from kljn_spice.ngspice.raw import Raw
from kljn_spice.signals.probes import PROBES
from kljn_spice.signals.response import Response, levels_of

# The temperature at which ngspice evaluates devices.
_DEVICE_KELVIN = 300.15
_TOTAL = "v(onoise_total)"


def model_noise_share(design: Design, response: Response) -> float:
    """The largest share of any level, from ngspice's noise analysis, at --wire-temperature."""
    ends = (0, len(design.bank) - 1)
    pairs, levels = itertools.product(ends, ends), levels_of(response.moments)
    decks = (
        noise_deck(design, pair, loop_at_rest(design, pair).voltages, levels[pair].tolist())
        for pair in pairs
    )
    share = max(simulate_analyses(deck, _largest_share) for deck in decks)
    return share * design.wire_temperature / _DEVICE_KELVIN


def _largest_share(plots: list[Raw]) -> float:
    totals = [plot.select([_TOTAL])[0, 0] for plot in plots if _TOTAL in plot.columns]
    if len(totals) != len(PROBES):
        raise SimulationError("ngspice did not finish its noise analyses.")
    return float(max(totals) ** 2)
