"""The sampling Eve's probes, and the record of her equipment that is stored in a result."""

import math
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.signals.instrument import Instrument
from kljn_spice.link.signals.sampling import eve_snr


def eves_instrument(design: Design) -> Instrument:
    """The sampling Eve's four probes, with their noise per sample."""
    return Instrument.with_snr(design, eve_snr(design))


def sampling_floor(design: Design) -> float:
    """The sampling Eve's floor in dB: her SNR per sample, plus her oversampling gain."""
    return eve_snr(design) + 10 * math.log10(design.eve_rate)


def describe_eve_model(design: Design, *, sees_edges: bool) -> dict[str, Any]:
    """Eve's sampling rate, SNR, view of the edges and any floor, as stored in a result."""
    eve = {"rate": design.eve_rate, "snr": eve_snr(design), "edges": sees_edges}
    if design.eve_floor is not None:
        eve |= {"floor": design.eve_floor, "bandwidth": design.widest_band}
    return eve
