"""Builds a design's circuit (a `Board`), with its presets, tolerances and defences applied.

The board holds two parties and the cable between them. Netlists, natural modes and thermal noise
are all derived from its list of elements. The cable, a whole party, and a party's generator, switch
and terminal are *slots*, which hold a built-in part or a user's model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from kljn_spice.link.design.combinations import check_combination
from kljn_spice.link.design.dac import Dac, build_dac
from kljn_spice.link.design.elements import (
    GROUND,
    Cable,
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
from kljn_spice.link.design.ladder import sections_by_error
from kljn_spice.link.design.parameters import (
    PARTIES,
    SWITCH_PARAMETERS,
    Parameters,
)
from kljn_spice.link.design.parties import Party, Resistor, build_party, has_outside
from kljn_spice.link.design.presets import CABLES_PER_METRE, MISSING_VALUES, SWITCHES, Switch, Wire
from kljn_spice.link.design.slots import kind_of, models_of
from kljn_spice.link.design.thermal_noise import add_thermal_noise
from kljn_spice.link.models.part_values import SwitchValues
from kljn_spice.spice.ladder import MAX_SECTIONS, sections_by_phase
from kljn_spice.values.errors import InputError


@dataclass(frozen=True)
class Board:
    """The complete circuit of a design: both parties and the cable, as a list of elements.

    `channels` names the independent noise waveforms, each of unit variance.
    `series_resistance` is the total of the built-in parts between the two parties' resistors.
    `has_outside` is true if Eve's probes, at the cable's ends, differ from the parties' probes.
    """

    parties: tuple[Party, ...]
    nominal_rms: GeneratorRms
    wire: Wire
    sections: int
    switch: Switch
    series_resistance: float
    channels: tuple[str, ...]
    elements: tuple[Element, ...]
    has_outside: bool
    dac: Dac | None

    @property
    def banks(self) -> tuple[tuple[Resistor, ...], ...]:
        return tuple(party.bank for party in self.parties)

    @property
    def generators(self) -> slice:
        """The slice of `channels` that feeds the parties' generators."""
        return slice(len(_generator_channels(self.parties)))

    @property
    def sides(self) -> list[int]:
        """The party of each generator channel: 0 for Alice and 1 for Bob."""
        return [n for n, party in enumerate(self.parties) for _ in _generator_channels([party])]

    @property
    def channel_rms(self) -> list[float]:
        """Each generator channel's rms in V. If several resistors share a channel, the largest."""
        drives = (drive for party in self.parties for drive in party.drives)
        played = sorted(pair for d in drives for pair in zip(d.rms, d.channels, strict=True))
        largest = {channel: rms for rms, channel in played}
        return [largest[channel] for channel in self.channels[self.generators]]

    @property
    def has_switch_models(self) -> bool:
        """Whether a switch or party is a user's model, whose controls need a finite rise time."""
        parts = (element for element in self.elements if isinstance(element, Part))
        return any(kind_of(part.slot) in ("switch", "party") for part in parts)

    @property
    def injected_rms(self) -> float:
        """The rms of the current that Eve injects, in A."""
        return sum(e.source.gain for e in self.elements if isinstance(e, Injection))

    @property
    def has_memory(self) -> bool:
        """Whether a clock edge can cause a transient, through stored energy or a break time."""
        return bool(self.switch.break_time) or any(map(stores_energy, self.elements))


def _generator_channels(parties: Sequence[Party]) -> list[str]:
    return list(dict.fromkeys(c for p in parties for drive in p.drives for c in drive.channels))


def resistor_names(count: int) -> list[str]:
    """The names of a bank's resistors: L and H, or R1, R2, ... if there are more than two."""
    return ["L", "H"] if count == 2 else [f"R{index + 1}" for index in range(count)]


def pair_name(design: Parameters, alice: int, bob: int) -> str:
    names = resistor_names(len(design.bank))
    return names[alice] + names[bob]


def _injected_rms(design: Parameters, rms: GeneratorRms) -> float:
    """The rms in A of Eve's injected current: `design.injection` times the ideal loop current.

    The loop current is taken with Alice's lowest resistor and Bob's highest.
    """
    alice, bob = design.banks
    return design.injection * math.hypot(rms[0][0], rms[1][-1]) / (alice[0] + bob[-1])


def build_board(design: Parameters) -> Board:
    """Build a design's circuit. Raises InputError for values that cannot be used together."""
    check_combination(design)
    wire = _wire(design)
    switch = _switch(design)
    between = wire.resistance + 2 * (switch.resistance + (design.shunt or 0.0))
    rms = nominal_rms(design, between)
    banks = (_bank(design, between, side, rms[side]) for side in range(len(PARTIES)))
    parties = tuple(build_party(design, switch, side, bank) for side, bank in enumerate(banks))
    channels = _generator_channels(parties)
    alice, bob = (list(party.elements) for party in parties)
    sections = design.sections or _sections(design, wire, switch, alice)
    elements, thermal = add_thermal_noise(
        design, [*alice, _cable(design, wire, sections), *bob], coolest_temperature(design, rms)
    )
    channels += thermal
    if design.injection:
        channels.append("eve")
        source = Source(noise_input("eve"), _injected_rms(design, rms))
        elements.append(Injection("eve", ("alice_line",), source))
    board = Board(
        parties,
        rms,
        wire,
        sections,
        switch,
        between,
        tuple(channels),
        tuple(elements),
        has_outside(design),
        build_dac(design, parties),
    )
    _check_parts(design, board)
    return board


def _cable(design: Parameters, wire: Wire, sections: int) -> Element:
    nodes = ("alice_line", "bob_line", GROUND)
    if design.cable_model:
        return Part("cable", nodes, "cable")
    shield_gain = design.shield_gain if design.driven_shield else None
    return Cable("cable", nodes, **vars(wire), sections=sections, shield_gain=shield_gain)


def _sections(design: Parameters, wire: Wire, switch: Switch, party: list[Element]) -> int:
    most = sections_by_phase(wire, design.bandwidth)
    # A driven shield cancels the lumped capacitance, so only the distributed effects remain.
    if (
        most > MAX_SECTIONS
        or design.driven_shield
        or {*map(kind_of, models_of(design))} - {"generator"}
    ):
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
    if design.switch_model or design.party_model:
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
    """The `Switch` fields for which neither the preset's datasheet nor the user gave a value."""
    missing = () if design.switch_model else MISSING_VALUES.get(design.switch, ())
    return [field for field in missing if field not in _given_switch_values(design)]


def _bank(
    design: Parameters, between: float, side: int, rms: tuple[float, ...]
) -> tuple[Resistor, ...]:
    """The resistances and generator voltages of Alice (`side` 0) or Bob (1), with their errors.

    `rms` holds the nominal generator voltages. `between` is the series resistance in Ω of the wire
    and other parts that join Alice's resistor to Bob's.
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
        bank.append(Resistor(name, resistance, rms[index] * math.sqrt(power)))
    return tuple(bank)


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


def given_switch(design: Parameters) -> SwitchValues:
    """The datasheet values of a design's built-in switch, from its preset and any overrides."""
    values: dict[str, Any] = vars(_switch(design)) | dict.fromkeys(missing_switch_values(design))
    del values["break_time"]
    return SwitchValues(**values)
