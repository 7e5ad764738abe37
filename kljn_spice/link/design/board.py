"""The circuit that a design stands for, once presets, errors and defences are applied.

    generator ─ resistor ─ switch ─┬─ shunt ─ ammeter ─ terminal ─ cable ─ ... and so to Bob
    generator ─ resistor ─ switch ─┘

This is the one description of it. Netlists, natural modes and thermal noise are read from its list
of elements. The generator, the switch, the terminal and the cable are *slots*, which hold a
built-in part or a user's model. The parties' probes are inside the terminals, and Eve's outside.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from kljn_spice.link.design.elements import (
    GROUND,
    OFFSET,
    Branch,
    Cable,
    Capacitor,
    ChargePulse,
    Contact,
    Element,
    Injection,
    Part,
    Source,
    capacitance_of,
    connected,
    noise_input,
    stores_energy,
)
from kljn_spice.link.design.generators import GeneratorRms, coolest_temperature, nominal_rms
from kljn_spice.link.design.ladder import MAX_SECTIONS, sections_by_error, sections_by_phase
from kljn_spice.link.design.parameters import (
    PARTIES,
    SLOTS,
    SWITCH_PARAMETERS,
    Parameters,
)
from kljn_spice.link.design.presets import CABLES_PER_METRE, MISSING_VALUES, SWITCHES, Switch, Wire
from kljn_spice.link.design.thermal_noise import add_thermal_noise
from kljn_spice.spice.model import Model
from kljn_spice.spice.translator.netlist import FlatNetlist
from kljn_spice.values.errors import InputError


@dataclass(frozen=True)
class Resistor:
    """One resistor with the rms of its generator, and the noise channel that drives it."""

    name: str
    resistance: float
    rms: float
    channel: str


@dataclass(frozen=True)
class Board:
    """The circuit that a design stands for.

    `channels` names the independent noise waveforms, each of unit variance.

    `series_resistance` is that of the built-in parts between the two parties' resistors.
    """

    banks: tuple[tuple[Resistor, ...], ...]
    nominal_rms: GeneratorRms
    wire: Wire
    sections: int
    switch: Switch
    series_resistance: float
    channels: tuple[str, ...]
    elements: tuple[Element, ...]

    @property
    def generators(self) -> slice:
        """The channels of the parties' generators, which come first."""
        return slice(self.channels.index(self.banks[-1][-1].channel) + 1)

    @property
    def injected_rms(self) -> float:
        """Eve's current in A."""
        return sum(e.source.gain for e in self.elements if isinstance(e, Injection))

    @property
    def has_memory(self) -> bool:
        """Whether anything in the loop could outlast a clock edge."""
        return bool(self.switch.break_time) or any(map(stores_energy, self.elements))


def resistor_names(count: int) -> list[str]:
    """L and H, or R1, R2, ... for a larger bank."""
    return ["L", "H"] if count == 2 else [f"R{index + 1}" for index in range(count)]


def pair_name(design: Parameters, alice: int, bob: int) -> str:
    names = resistor_names(len(design.bank))
    return names[alice] + names[bob]


def models_of(design: Parameters) -> dict[str, Model]:
    """The user's own subcircuits, by slot."""
    return {slot: model for slot, name in SLOTS.items() if (model := getattr(design, name))}


def flat_models(design: Parameters) -> dict[str, FlatNetlist]:
    """The user's subcircuits by slot, translated for ngspice."""
    return {
        slot: model.translation(slot, design.model_syntax, **design.model_values)
        for slot, model in models_of(design).items()
    }


def terminal_slots(design: Parameters) -> dict[str, str]:
    """The slot of each party's terminal model, for those that have one."""
    slots = {
        "alice": "terminal",
        "bob": "bob_terminal" if design.bob_terminal_model else "terminal",
    }
    return {party: slot for party, slot in slots.items() if getattr(design, SLOTS[slot])}


def _injected_rms(design: Parameters, rms: GeneratorRms) -> float:
    """A share of the ideal loop's current, with Alice's lowest resistor and Bob's highest."""
    alice, bob = design.banks
    return design.injection * math.hypot(rms[0][0], rms[1][-1]) / (alice[0] + bob[-1])


def build_board(design: Parameters) -> Board:
    """Refuses values that are each valid, but cannot be built together."""
    _check_combination(design)
    wire = _wire(design)
    switch = _switch(design)
    between = wire.resistance + 2 * (switch.resistance + (design.shunt or 0.0))
    # One waveform may serve a whole bank only while the open switches pass and store nothing.
    shared = switch == Switch() and design.switch_model is None
    rms = nominal_rms(design, between)
    banks = tuple(_bank(design, between, side, rms[side], shared) for side in range(len(PARTIES)))
    channels = list(dict.fromkeys(resistor.channel for bank in banks for resistor in bank))
    alice, bob = (list(_party(design, switch, side, bank)) for side, bank in enumerate(banks))
    sections = design.sections or _sections(design, wire, switch, alice)
    elements, thermal = add_thermal_noise(
        design, [*alice, _cable(design, wire, sections), *bob], coolest_temperature(design, rms)
    )
    channels += thermal
    if design.injection:
        channels.append("eve")
        source = Source(noise_input("eve"), _injected_rms(design, rms))
        elements.append(Injection("eve", ("alice_line",), source))
    board = Board(banks, rms, wire, sections, switch, between, tuple(channels), tuple(elements))
    _check_parts(design, board)
    return board


def _party(
    design: Parameters, switch: Switch, side: int, bank: tuple[Resistor, ...]
) -> Iterator[Element]:
    """One party's elements, from its generators to the cable.

    Its voltage is read at the node of its own name.
    """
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
    line, slots = f"{party}_line", terminal_slots(design)
    inside = f"{party}_bank" if slots else line
    yield Branch(ammeter(party), (metered, inside))
    outside = f"{party}_outside" if party in slots else inside
    if party in slots:
        yield Part(f"{party}_terminal", (inside, outside, GROUND), slots[party])
    if slots:
        yield Branch(ammeter(line), (outside, line))


def ammeter(node: str) -> str:
    """The name of the one that goes with the voltage probe at this node."""
    return f"probe_{node}"


def _switched_resistor(
    design: Parameters, switch: Switch, party: str, resistor: Resistor
) -> Iterator[Element]:
    node = f"{party}_{resistor.name.lower()}"
    sources = [Source(noise_input(resistor.channel), resistor.rms)]
    generator = GROUND
    if design.generator_model:
        ideal, generator = f"{node}_ideal", f"{node}_real"
        yield Branch(ideal, (ideal, GROUND), sources=(sources.pop(),))
        yield Part(generator, (ideal, generator, GROUND), "generator")
    if design.dc_offset and party == "alice":
        sources.append(Source(OFFSET, 1.0))
    yield Branch(node, (node, generator), resistor.resistance, sources=tuple(sources))
    control = f"{node}_on"
    if design.switch_model:
        yield Part(node, (node, party, control, GROUND), "switch")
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


def _cable(design: Parameters, wire: Wire, sections: int) -> Element:
    nodes = ("alice_line", "bob_line", GROUND)
    if design.cable_model:
        return Part("cable", nodes, "cable")
    shield_gain = design.shield_gain if design.driven_shield else None
    return Cable("cable", nodes, **vars(wire), sections=sections, shield_gain=shield_gain)


def _sections(design: Parameters, wire: Wire, switch: Switch, party: list[Element]) -> int:
    most = sections_by_phase(wire, design.bandwidth)
    # With a driven shield, all that is left of the capacitance lies in how it is spread out.
    if most > MAX_SECTIONS or design.driven_shield or design.switch_model or terminal_slots(design):
        return most
    closed = (
        resistance + switch.resistance
        for resistance in sorted({*design.banks[0], *design.banks[1]})
    )
    probe = design.probe_resistance or math.inf
    ends = tuple(r / (1 + r / probe) + (design.shunt or 0.0) for r in closed)
    return sections_by_error(wire, design.bandwidth, ends, capacitance_of(connected(party, (0, 0))))


def _wire(design: Parameters) -> Wire:
    if design.cable_model:
        return Wire()
    preset = vars(CABLES_PER_METRE[design.cable])
    totals = {name: getattr(design, f"wire_{name}") for name in preset}
    return Wire(**{n: preset[n] * design.length if v is None else v for n, v in totals.items()})


def _switch(design: Parameters) -> Switch:
    if design.switch_model:
        return Switch(break_time=design.break_time or 0.0)
    off, drain = design.switch_off_capacitance, design.switch_drain_capacitance
    switch = replace(SWITCHES[design.switch], **_given_switch_values(design))
    if design.switch_on_capacitance is None and (off or drain):
        both_sides = switch.source_capacitance + switch.drain_capacitance
        return replace(switch, on_capacitance=max(switch.on_capacitance, both_sides))
    return switch


def _given_switch_values(design: Parameters) -> dict[str, float]:
    given = {field: getattr(design, name) for field, name in SWITCH_PARAMETERS.items()}
    if given["drain_capacitance"] is None:
        given["drain_capacitance"] = given["source_capacitance"]
    return {field: value for field, value in given.items() if value is not None}


def missing_switch_values(design: Parameters) -> list[str]:
    """The fields of its `Switch` that neither the preset's datasheet nor the user gave."""
    missing = () if design.switch_model else MISSING_VALUES.get(design.switch, ())
    return [field for field in missing if field not in _given_switch_values(design)]


def _bank(
    design: Parameters, between: float, side: int, rms: tuple[float, ...], shared: bool
) -> tuple[Resistor, ...]:
    """One party's resistors and generators, with their errors.

    `between` is the resistance in series between the two parties' resistors.
    """

    party = PARTIES[side]

    def factor(quantity: str, index: int) -> float:
        errors = getattr(design, f"{party}_{quantity}_error") or (0.0,)
        return 1 + float(errors[index % len(errors)])

    bank = []
    for index, name in enumerate(resistor_names(len(design.bank))):
        nominal = design.banks[side][index]
        resistance = nominal * factor("resistor", index)
        power = factor("resistor", index) * factor("temperature", index)
        if design.temperature_offset:
            power *= (2 + between / nominal) / (2 + between / design.bank[-1])
        channel = party if shared else f"{party}_{name.lower()}"
        bank.append(Resistor(name, resistance, rms[index] * math.sqrt(power), channel))
    return tuple(bank)


def _check_combination(design: Parameters) -> None:
    for name in (f"{p}_{q}_error" for p in PARTIES for q in ("resistor", "temperature")):
        if len(getattr(design, name)) not in (0, 1, len(design.bank)):
            raise InputError(
                f"--{name.replace('_', '-')} has {len(getattr(design, name))} values. Give one "
                f"for the whole bank, or one for each of its {len(design.bank)} resistors."
            )
    for name in ("temperature_offset", "driven_shield"):
        if design.cable_model and getattr(design, name):
            raise InputError(
                f"--{name.replace('_', '-')} works on the built-in cable, but --cable-model "
                "replaces that. Give only one of them."
            )
    if design.widest_band < 2 * design.bandwidth:
        raise InputError(
            "--eve-bandwidth is under twice --bandwidth, so she would miss the signal."
        )
    if design.model_param:
        known = sorted({name for flat in flat_models(design).values() for name in flat.parameters})
        for name in sorted(design.model_values.keys() - set(known)):
            hint = f"Theirs are: {', '.join(known)[:500]}" if known else "They have none"
            hint = hint if models_of(design) else "The design has no model"
            raise InputError(f"None of your models has a parameter {name[:60]}. {hint}.")
    if design.switch_model and not design.control_voltage:
        raise InputError("--control-voltage is 0 V, but that is what opens the switch.")


def _check_parts(design: Parameters, board: Board) -> None:
    if board.sections > MAX_SECTIONS:
        raise InputError(
            f"The cable needs {board.sections:,} ladder sections at this bandwidth, but the limit "
            f"is {MAX_SECTIONS:,}. Lower --bandwidth or --length."
        )
    if board.switch.on_capacitance < board.switch.source_capacitance:
        raise InputError(
            "--switch-on-capacitance is below the off capacitance, but a closed switch includes "
            "that. Raise it, or lower --switch-off-capacitance."
        )
    if board.switch.break_time >= design.clock_period / 2:
        raise InputError("--break-time is half the clock period or more. Shorten it.")
