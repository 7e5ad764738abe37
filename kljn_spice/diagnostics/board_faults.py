"""Finds faults in a user's party model and names their nets, from `inspect`'s measurements."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kljn_spice.diagnostics.finding import Finding, drop_none
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.slots import party_slots
from kljn_spice.link.models.party_faults import own_and_other, supplies, supply_faults, where_lost
from kljn_spice.link.models.party_file import LINE, OUTPUT_NETS
from kljn_spice.link.models.party_response import PartyResponse, measure_party
from kljn_spice.link.signals.ideal import ideal_moments
from kljn_spice.link.signals.response import levels_of
from kljn_spice.link.simulate.net_levels import measure_nets
from kljn_spice.values.arrays import Complexes
from kljn_spice.values.errors import SimulationError
from kljn_spice.values.units import HERTZ, VOLT, format_quantity

# In standard deviations: clipping that moves a level, and clipping that a BER may feel.
NOTABLE_PEAK, RARE_PEAK = 4.0, 7.0
# No DAC or signal generator gives this rms. Only a board that loses most of it can need it.
_HIGHEST_DRIVE, _LOST = 30.0, 0.1
# Crosstalk as a fraction of an output's rms: the least that is a fault, and the most that is clean.
_NOTABLE_PICKUP, _CLEAN = 0.2, 0.05
# In units of the bandwidth. A filter with its corner between these removes much of the band.
_CORNERS = (0.05, 0.8)
# Nets whose corners or clipping are within this factor have one cause.
_SAME = 1.15


def distinct_parties(design: Design) -> dict[str, str]:
    """Maps "alice", and "bob" if his party model differs, to a net-name prefix: "" or "bob.".

    The result is empty if the design has no party model (a user's SPICE circuit of a party).
    """
    slots = set(party_slots(design, "party").values())
    return dict(zip(PARTIES[: len(slots)], ("", "bob."), strict=False))


def board_faults(design: Design) -> Iterator[Finding]:
    """Faults shown by the boards' DC voltages and AC responses. `clipping` finds clipped nets."""
    for party, prefix in distinct_parties(design).items():
        side, response = PARTIES.index(party), measure_party(design.party_testbench(party))
        found = [Finding("dead_supply", text) for text in supply_faults(response)]
        # With a dead supply, every other fault may be its consequence.
        found = found or list(_signal_faults(design, side, response))
        for finding in {finding.message: finding for finding in found}.values():
            yield Finding(finding.code, ("On Bob's board: " if prefix else "") + finding.message)


def _signal_faults(design: Design, side: int, response: PartyResponse) -> Iterator[Finding]:
    yield from _impossible_drives(design, side, response)
    yield from drop_none(*(_narrow_drive(response, state) for state in (0, 1)))
    for pin in design.ports[side].outputs:
        yield from drop_none(_pickup(design, side, response, pin), _narrow_output(response, pin))
    yield from _ideal_probes(design, side, response)


def may_clip(design: Design) -> bool:
    """Whether a party model's noise input or sense output may peak beyond its supply rails.

    This is a quick estimate from linear gains, which needs no transient.
    """
    rms = np.sqrt(levels_of(ideal_moments(design)).max(axis=(0, 1)))
    for side, party in enumerate(distinct_parties(design)):
        rails = supplies(measure_party(design.party_testbench(party))).values()
        outputs = design.built_ports[side].outputs
        volts = [abs(gain) * rms[OUTPUT_NETS.index(pin)] for pin, gain in outputs.items()]
        volts += [resistor.rms for resistor in design.board.banks[side]]
        if rails and NOTABLE_PEAK * max(volts) > max(map(abs, rails)):
            return True
    return False


def clipping(design: Design, below: float) -> Iterator[Finding]:
    """A warning for each party model that clips, naming the net where the clipping starts.

    Clipping is reported only if it sets in at less than `below` times the net's rms noise.
    """
    for party, prefix in distinct_parties(design).items():
        try:
            nets = measure_nets(design, party).nets
        except SimulationError:
            continue
        peaks = {name: net.clips_at for name, net in nets.items() if net.clips_at is not None}
        if min(peaks.values(), default=math.inf) >= below:
            continue
        schematic = design.party_testbench(party).flat.schematic
        # The nets after a clipped one flatten with it, and have lost a little of its signal.
        origin = max(
            (name for name in peaks if peaks[name] <= _SAME * min(peaks.values())),
            key=lambda name: (
                schematic.is_active(name),
                bool(schematic.parts_on(name, "d")),
                sum(filter(None, nets[name].rms.values())),
            ),
        )
        rms = format_quantity(max(filter(None, nets[origin].rms.values())), VOLT, 3)
        yield Finding(
            "clipping",
            f"{prefix}{origin} clips at {peaks[origin]:.2g} standard deviations of its {rms} rms. "
            "Lower the gain before it or the generators' level, or give it more headroom.",
        )


def _impossible_drives(design: Design, side: int, response: PartyResponse) -> Iterator[Finding]:
    drives = design.board.parties[side].drives
    for state, resistor in enumerate(design.board.banks[side]):
        pin = response.noise_of(state)
        rms = drives[response.noises.index(pin)].rms[state]
        if rms > _HIGHEST_DRIVE and resistor.rms < _LOST * rms:
            yield Finding(
                "impossible_drive",
                f"The drive of {pin} is impossible: it needs {format_quantity(rms, VOLT, 3)} rms "
                f"to give {format_quantity(resistor.rms, VOLT, 3)} on the line. "
                f"{where_lost(response, state)}",
            )


def _pickup(design: Design, side: int, response: PartyResponse, pin: str) -> Finding | None:
    net = response.flat.label(pin)
    if (fraction := _other_fraction(response, pin, net, design.banks[side])) < _NOTABLE_PICKUP:
        return None
    other, pair = ("voltage", "HH") if pin == "current" else ("current", "LL")
    return Finding(
        "pickup",
        f"{net} also follows the line's {other}, which in {pair} gives it {fraction:.0%} as much "
        f"rms as the {pin} does. Look for unequal resistors round a difference amplifier, or a "
        "probe on the wrong side of a resistor.",
    )


def _other_fraction(
    response: PartyResponse, quantity: str, net: str, ohms: tuple[float, ...]
) -> float:
    """The worst-case crosstalk on a net that should sense the line's "voltage" or "current".

    It is a ratio: the net's rms due to the other quantity, divided by its rms due to `quantity`.
    `ohms` holds the party's low and high resistance.
    """
    gains, others = own_and_other(response, quantity, net, ohms)
    state = 1 if quantity == "current" else 0
    return abs(others[state]) * ohms[1] / ohms[0] / (abs(gains[state]) + 1e-300)


def _ideal_probes(design: Design, side: int, response: PartyResponse) -> Iterator[Finding]:
    """Warnings that a party model seems to lack the label of its `voltage` or `current` output.

    Without the label, the simulation reads that quantity with an ideal probe.
    """
    schematic, ohms = response.flat.schematic, design.banks[side]
    senses = [
        n for n in response.ac[0, LINE] if _other_fraction(response, "current", n, ohms) < _CLEAN
    ]
    senses = [n for n in senses if abs(response.in_band(response.per_ampere(0, n))) > 1e-3]
    if "current" not in response.outputs and (senses or response.outputs):
        last = min(senses, key=schematic.is_active, default=None)
        hint = (
            f" {last} follows the current. If it feeds the ADC, label it current." if last else ""
        )
        yield Finding("ideal_probe", f"There is no current net, so an ideal ammeter is used.{hint}")
    if response.outputs == ["current"]:
        yield Finding("ideal_probe", "There is no voltage net, so an ideal voltmeter is used.")


def _narrow_output(response: PartyResponse, pin: str) -> Finding | None:
    return _filter(response, pin, lambda net: response.sense_gain(0, pin, net))


def _narrow_drive(response: PartyResponse, state: int) -> Finding | None:
    return _filter(response, LINE, response.ac[state, response.noise_of(state)].__getitem__)


def _filter(response: PartyResponse, pin: str, gain: Callable[[str], Complexes]) -> Finding | None:
    """A warning if a filter before a party model's `pin` removes much of the band, or None.

    The warning names the filter's net. `gain` maps a net's name to its frequency response.
    """
    schematic, end = response.flat.schematic, response.flat.label(pin)
    low, high = _pass_band(response, gain(end))
    is_low_pass = high < _CORNERS[1] * response.bandwidth
    if not is_low_pass and low < _CORNERS[0] * response.bandwidth:
        return None
    corner = high if is_low_pass else low
    signals = response.ac[0, LINE].keys() - supplies(response).keys()
    corners = {net: _pass_band(response, gain(net))[int(is_low_pass)] for net in signals}
    alike = [net for net in signals if corner / _SAME < corners[net] < corner * _SAME]
    # On the way to an output, an amplifier with too much gain is a low-pass too.
    filters = [
        net
        for net in schematic.outwards(end, alike)
        if schematic.parts_on(net, "lc") or (pin != LINE and schematic.is_active(net))
    ]
    # Further back, the signal has not passed the filter yet.
    net = filters[-1] if filters else end
    kind = "filter" if schematic.parts_on(net, "lc") else "stage"
    hertz, bandwidth = (format_quantity(f, HERTZ, 2) for f in (corner, response.bandwidth))
    passes = f"passes about {hertz}" if is_low_pass else f"blocks what is below about {hertz}"
    if not is_low_pass and corner > response.bandwidth / 2:
        # The gain is still rising at the top of the band, so the true corner lies beyond it.
        passes = "blocks low frequencies, and so most of the band"
    return Finding(
        "narrow_filter",
        f"The {kind} at {net} {passes}. The bandwidth is {bandwidth}. Check "
        f"{', '.join(schematic.parts_on(net))}.",
    )


def _pass_band(response: PartyResponse, gain: Complexes) -> tuple[float, float]:
    """The lower and upper half-power frequencies of a gain in Hz, relative to its in-band peak."""
    hertz, power = response.hertz, abs(gain) ** 2 + 1e-300
    in_band = np.flatnonzero(hertz <= response.bandwidth * (1 + 1e-9))
    peak = int(power[in_band].argmax())
    excess = np.log(2 * power / power[peak])

    def crossing(inside: int, outside: int) -> float:
        fraction = excess[inside] / (excess[inside] - excess[outside])
        return float(hertz[inside] * (hertz[outside] / hertz[inside]) ** fraction)

    below, above = np.flatnonzero(excess[:peak] < 0), peak + np.flatnonzero(excess[peak:] < 0)
    low = crossing(below[-1] + 1, below[-1]) if len(below) else 0.0
    return low, crossing(above[0] - 1, above[0]) if len(above) else math.inf
