"""When a design has been simulated for long enough."""

import itertools

from kljn_spice.design.design import Design
from kljn_spice.design.settings import Settings
from kljn_spice.scoring.bit_errors import measured_rates
from kljn_spice.scoring.tally import Tally


def has_enough(design: Design, total: Tally, settings: Settings) -> bool:
    """Asked after each chunk, in chunk order, so that the answer never depends on the workers."""
    if total.periods >= settings.bits:
        return True
    if settings.max_errors is None:
        return False
    rows = itertools.product(design.scheme, design.detector)
    measured = (measured_rates(design, total, *row) for row in rows)
    return all(m.errors >= settings.max_errors and m.ber.value is not None for m in measured)
