"""Builds one party's circuit, from generators to cable, with built-in parts or a user's model.

    generator ─ resistor ─ switch ─┬─ shunt ─ ammeter ─ terminal ─ cable
    generator ─ resistor ─ switch ─┘

Either kind is a `Party`. Its voltage is read at the node named `alice` or `bob`, and its current by
the ammeter that belongs to this node.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kljn_spice.link.design.elements import (
    GROUND,
    OFFSET,
    Branch,
    Capacitor,
    ChargePulse,
    Contact,
    Element,
    Follower,
    Gated,
    Part,
    Source,
    noise_input,
)
from kljn_spice.link.design.parameters import PARTIES, Parameters
from kljn_spice.link.design.presets import Switch
from kljn_spice.link.design.slots import party_slots, slot_of
from kljn_spice.link.models.party_faults import Fault, refusal
from kljn_spice.link.models.party_file import CONTROL_NETS, LINE
from kljn_spice.link.models.party_response import is_high
from kljn_spice.values.units import VOLT, format_quantity


@dataclass(frozen=True)
class Resistor:
    """The Thevenin equivalent of a party in one state (L or H): a resistance and an rms voltage.

    `sources` holds the noise channels that the generator is made of, each with its rms.
    """

    name: str
    resistance: float
    rms: float
    sources: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Drive:
    """A noise voltage source in a party's circuit.

    `channels` and `rms` give its noise channel and its rms in V, for each resistor the party holds.
    """

    name: str
    channels: tuple[str, ...]
    rms: tuple[float, ...]


@dataclass(frozen=True)
class Party:
    """The circuit at one party's end of the cable.

    `drives` are its noise sources. `controls` pairs each switch control line with the index of the
    resistor for which the line is high. `node` receives the switches' injected charge.
    """

    bank: tuple[Resistor, ...]
    drives: tuple[Drive, ...]
    controls: tuple[tuple[str, int], ...]
    node: str
    elements: tuple[Element, ...]


def ammeter(node: str) -> str:
    """The name of the ammeter element that measures current where `node`'s voltage is probed."""
    return f"probe_{node}"


def control_pin(party: str, resistor: Resistor) -> str:
    return f"{party}_{resistor.name.lower()}_on"


def has_outside(design: Parameters) -> bool:
    """Whether Eve needs separate probes, because the parties do not read the cable's ends directly.

    This is so with a terminal (front-end) model, or with a party model that has sense outputs.
    """
    return bool(party_slots(design, "terminal")) or any(port.outputs for port in design.ports)


def build_party(design: Parameters, switch: Switch, side: int, bank: tuple[Resistor, ...]) -> Party:
    """Build Alice's (`side` 0) or Bob's (1) circuit, with the resistors and noise in `bank`."""
    if design.party_model:
        return _users_party(design, side, bank)
    party = PARTIES[side]
    # One waveform may serve a whole bank only while the open switches pass and store nothing.
    is_shared = switch == Switch() and design.switch_model is None and not design.has_dac
    names = [f"{party}_{resistor.name.lower()}" for resistor in bank]
    channels = [party if is_shared else name for name in names]
    bank = tuple(replace(r, sources=((c, r.rms),)) for r, c in zip(bank, channels, strict=True))
    drives = (_steady(name, *r.sources[0], len(bank)) for name, r in zip(names, bank, strict=True))
    controls = ((control_pin(party, resistor), state) for state, resistor in enumerate(bank))
    elements = _built_in_elements(design, switch, side, bank)
    return Party(bank, tuple(drives), tuple(controls), party, tuple(elements))


def _steady(name: str, channel: str, rms: float, states: int) -> Drive:
    return Drive(name, (channel,) * states, (rms,) * states)


def _built_in_elements(
    design: Parameters, switch: Switch, side: int, bank: tuple[Resistor, ...]
) -> Iterator[Element]:
    party = PARTIES[side]
    for index, resistor in enumerate(bank):
        for element in _switched_resistor(design, switch, party, resistor):
            yield replace(element, behind=(side, index))
    if capacitance := switch.terminal_capacitance(len(bank)):
        yield Capacitor(party, (party, GROUND), capacitance)
    if switch.charge:
        yield ChargePulse(f"{party}_charge", (party,), switch.charge)
    metered = f"{party}_ammeter" if design.shunt else party
    if design.shunt:
        yield Branch(f"{party}_shunt", (party, metered), design.shunt, thermal=f"{party}_shunt")
    probe = f"{party}_probe"
    if design.probe_resistance:
        yield Branch(probe, (party, GROUND), design.probe_resistance, thermal=probe)
    if design.probe_capacitance:
        yield Capacitor(probe, (party, GROUND), design.probe_capacitance)
    line, slots = f"{party}_line", party_slots(design, "terminal")
    inside = f"{party}_bank" if slots else line
    yield Branch(ammeter(party), (metered, inside))
    outside = f"{party}_outside" if party in slots else inside
    if party in slots:
        yield Part(f"{party}_terminal", (inside, outside, GROUND), slots[party])
    if slots:
        yield Branch(ammeter(line), (outside, line))


def _switched_resistor(
    design: Parameters, switch: Switch, party: str, resistor: Resistor
) -> Iterator[Element]:
    node = f"{party}_{resistor.name.lower()}"
    sources = [Source(noise_input(channel), rms) for channel, rms in resistor.sources]
    generator = GROUND
    if slot := slot_of(design, "generator", party):
        ideal, generator = f"{node}_ideal", f"{node}_real"
        yield Branch(ideal, (ideal, GROUND), sources=(sources.pop(),))
        yield Part(generator, (ideal, generator, GROUND), slot)
    if (design.dc_offset or design.hum) and party == "alice":
        sources.append(Source(OFFSET, 1.0))
    yield Branch(node, (node, generator), resistor.resistance, sources=tuple(sources))
    control = control_pin(party, resistor)
    if slot := slot_of(design, "switch", party):
        yield Part(node, (node, party, control, GROUND), slot)
    else:
        # One noise channel serves whichever switch is closed.
        yield Contact(
            f"{node}_switch",
            (party, node),
            switch.resistance,
            thermal=f"{party}_switch",
            control=control,
        )
    if switch.source_capacitance:
        yield Capacitor(node, (node, GROUND), switch.source_capacitance)


def drives_for(design: Parameters, side: int, rms: Sequence[float]) -> tuple[float, ...]:
    """The rms voltages to apply to a party's noise inputs, to get `rms` on the open line.

    `rms` holds one voltage for each resistor. `side` is 0 for Alice and 1 for Bob.
    """
    if not design.party_model:
        return tuple(rms)
    gains = design.ports[side].power_gains
    powers = np.linalg.lstsq(gains, np.square(rms))[0]
    if powers.min() <= 0 or not np.allclose(gains @ powers, np.square(rms), 1e-6, 0):
        bench = design.party_testbench(PARTIES[side], as_designed=True)
        wanted = " and ".join(format_quantity(volts, VOLT, 3) for volts in rms)
        symptom = f"no drives of its noise nets give {wanted} on the line, as L and H need."
        advice = "One net reaches the line too well in the other's state."
        raise refusal(bench, Fault(LINE, symptom, advice), None)
    return tuple(np.sqrt(powers).tolist())


def _users_party(design: Parameters, side: int, bank: tuple[Resistor, ...]) -> Party:
    party, port = PARTIES[side], design.ports[side]
    rms = drives_for(design, side, [resistor.rms for resistor in bank])
    pins = [control_pin(party, resistor) for resistor in bank]
    if "noise" in port.gains:
        # A DAC's step is a different fraction of each state's rms, so each needs its own waveform.
        channels = tuple(f"{party}_{r.name.lower()}" if design.has_dac else party for r in bank)
        drives = [Drive(f"{party}_noise", channels, rms)]
        terms = zip((f"v({noise_input(c)})" for c in drives[0].channels), pins, rms, strict=True)
        elements: list[Element] = [Gated(drives[0].name, (drives[0].name, GROUND), tuple(terms))]
    else:
        nets = zip(port.gains, bank, rms, strict=True)
        drives = [_steady(f"{party}_{n}", f"{party}_{r.name.lower()}", v, 2) for n, r, v in nets]
        elements = [
            Branch(
                d.name, (d.name, GROUND), sources=(Source(noise_input(d.channels[0]), d.rms[0]),)
            )
            for d in drives
        ]
    paths = list(zip(drives, port.gains.values(), strict=True))
    bank = tuple(
        replace(r, sources=tuple((d.channels[n], d.rms[n] * gains[n]) for d, gains in paths))
        for n, r in enumerate(bank)
    )
    states = {net: int(is_high(net, 1)) for net in port.nets if net in CONTROL_NETS}
    node = f"{party}_bank" if has_outside(design) else party
    series, pin = _in_series(design, side, bank, node)
    nodes = {LINE: pin} | {net: pins[state] for net, state in states.items()}
    connections = (*(nodes.get(net, f"{party}_{net}") for net in port.nets), GROUND)
    elements.append(Part(f"{party}_party", connections, party_slots(design, "party")[party]))
    controls = tuple((f"{party}_{net}", state) for net, state in states.items())
    return Party(
        bank, tuple(drives), controls, node, (*elements, *series, *_probes(design, side, node))
    )


def _in_series(
    design: Parameters, side: int, bank: tuple[Resistor, ...], node: str
) -> tuple[list[Element], str]:
    """Elements that add the DC offset, hum and resistor errors between a party model and `node`.

    Returns the elements, and the node to which the model's `line` pin connects.
    """
    party = PARTIES[side]
    elements: list[Element] = []
    if (design.dc_offset or design.hum) and party == "alice":
        inner = f"{party}_lifted"
        elements.append(Branch(inner, (node, inner), sources=(Source(OFFSET, 1.0),)))
        node = inner
    errors = [r.resistance - ohms for r, ohms in zip(bank, design.banks[side], strict=True)]
    if any(errors):
        inner, current = (
            f"{party}_trimmed",
            f"i(v{ammeter(f'{party}_line' if has_outside(design) else party)})",
        )
        terms = ((current, control_pin(party, r), e) for r, e in zip(bank, errors, strict=True))
        elements.append(Gated(inner, (inner, node), tuple(terms)))
        node = inner
    return elements, node


def _probes(design: Parameters, side: int, node: str) -> Iterator[Element]:
    """The elements that read the voltage and current of a party that is a user's SPICE model.

    A reading is the model's sense output divided by its gain, or an ideal probe if it has none.
    """
    party, port = PARTIES[side], design.ports[side]
    line = f"{party}_line"
    if not has_outside(design):
        yield Branch(ammeter(party), (node, line))
        return

    def reading(name: str, net: str) -> Follower:
        return Follower(name, (name, f"{party}_{net}"), 1 / port.outputs[net], port.zeros[net])

    yield (
        reading(party, "voltage")
        if "voltage" in port.outputs
        else Follower(party, (party, node), 1.0)
    )
    if "current" in port.outputs:
        # One ohm turns the reading into a current again.
        sensed, load = f"{party}_sensed", f"{party}_load"
        yield reading(sensed, "current")
        yield Branch(ammeter(party), (sensed, load))
        yield Branch(load, (load, GROUND), 1.0)
    else:
        yield Branch(ammeter(party), (node, f"{party}_outside"))
        node = f"{party}_outside"
    yield Branch(ammeter(line), (node, line))
