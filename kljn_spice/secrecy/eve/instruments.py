"""The sampling Eve's probes, and the description of her that a result carries."""

import math
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.sampling import eve_snr


def eves_instrument(design: Design) -> Instrument:
    """Her four probes, with the noise of each of her samples."""
    return Instrument.with_snr(design, eve_snr(design))


def sampling_floor(design: Design) -> float:
    """The sampling Eve's noise as a floor in dB. Her noise is spread over a wider band."""
    return eve_snr(design) + 10 * math.log10(design.eve_rate)


def describe_eve_model(design: Design, *, sees_edges: bool) -> dict[str, Any]:
    """Whom a leak figure holds against, for a result."""
    eve = {"rate": design.eve_rate, "snr": eve_snr(design), "edges": sees_edges}
    if design.eve_floor is not None:
        eve |= {"floor": design.eve_floor, "bandwidth": design.widest_band}
    return eve
