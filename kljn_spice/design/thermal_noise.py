"""Which of the parasitic resistances have noise enough to be worth a generator."""

import math

from kljn_spice.design.parameters import PARTIES, Parameters
from kljn_spice.design.presets import Loading, Switch, Wire

# As shares of a level: noise that is left out, and noise that one generator can stand for.
_NEGLIGIBLE_NOISE, _SLIGHT_NOISE = 1e-5, 5e-4
_MAX_WIRE_GENERATORS = 16


def thermal_channels(
    design: Parameters, wire: Wire, switch: Switch, loading: Loading, sections: int
) -> list[str]:
    """The noise of the wire, closed switches, shunts and probes, where it could show in a level.

    By reciprocity, a part's share of a probe's noise is its share of the power lost when the loop
    is driven from that probe. A series resistance r takes at most r / R_L of it from the loop
    current, and r R_H (ωC)² from the current that charges a capacitance C behind it. A
    conductance G to ground takes at most G R_H.
    """
    omega, warmth = 2 * math.pi * design.bandwidth, design.wire_temperature / design.temperature

    def share(resistance: float, capacitance: float) -> float:
        charging = design.bank[-1] * (omega * capacitance) ** 2
        return warmth * resistance * (1 / design.bank[0] + charging)

    ends = 2 * (switch.source_capacitance + switch.terminal_capacitance(len(design.bank)))
    ends += 2 * loading.capacitance
    from_wire, channels = share(wire.resistance, wire.capacitance + ends), []
    if from_wire >= _NEGLIGIBLE_NOISE:
        count = 1 if from_wire < _SLIGHT_NOISE else min(sections, _MAX_WIRE_GENERATORS)
        channels += [f"wire{n + 1}" for n in range(count)]
    shares = {
        "switch": share(switch.resistance, switch.source_capacitance),
        "shunt": share(loading.shunt, wire.capacitance + ends),
        "probe": warmth * loading.conductance * design.bank[-1],
    }
    noisy = [part for part, value in shares.items() if value >= _NEGLIGIBLE_NOISE]
    return channels + [f"{party}_{part}" for part in noisy for party in PARTIES]
