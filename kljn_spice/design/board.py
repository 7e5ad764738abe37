"""The part values that a design stands for, once presets, errors and defences are applied."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from kljn_spice.design.ladder import sections_by_error, sections_by_phase
from kljn_spice.design.model import Model
from kljn_spice.design.presets import CABLES_PER_METRE, SWITCHES, Switch, Wire
from kljn_spice.errors import InputError

if TYPE_CHECKING:
    from kljn_spice.design.design import Design

BOLTZMANN = 1.380649e-23
PARTIES = ("alice", "bob")
MAX_SECTIONS = 2000
# As shares of a level: noise that is left out, and noise that one generator can stand for.
_NEGLIGIBLE_NOISE, _SLIGHT_NOISE = 1e-5, 5e-4
_MAX_WIRE_GENERATORS = 16


@dataclass(frozen=True)
class Resistor:
    """One resistor with the rms of its generator, and the noise channel that drives it."""

    name: str
    resistance: float
    rms: float
    channel: int


@dataclass(frozen=True)
class Board:
    """`channels` names the independent noise waveforms, each of unit variance."""

    banks: tuple[tuple[Resistor, ...], ...]
    wire: Wire
    sections: int
    switch: Switch
    channels: tuple[str, ...]

    @property
    def wire_channels(self) -> list[str]:
        return [name for name in self.channels if name.startswith("wire")]

    @property
    def series_resistance(self) -> float:
        """Of the wire and both closed switches."""
        return self.wire.resistance + 2 * self.switch.resistance

    @property
    def terminal_capacitance(self) -> float:
        return _terminal_capacitance(self.switch, len(self.banks[0]))


def johnson_variance(resistance: float, *, temperature: float, bandwidth: float) -> float:
    """Open-circuit noise of a resistor in V², 4kTRB, for a one-sided spectrum.

    >>> f"{johnson_variance(1e3, temperature=300, bandwidth=1e6):.3e}"
    '1.657e-11'
    """
    return 4 * BOLTZMANN * temperature * resistance * bandwidth


def resistor_names(count: int) -> list[str]:
    """L and H, or R1, R2, ... for a larger bank."""
    return ["L", "H"] if count == 2 else [f"R{index + 1}" for index in range(count)]


def pair_name(design: Design, alice: int, bob: int) -> str:
    names = resistor_names(len(design.bank))
    return names[alice] + names[bob]


def models_of(design: Design) -> list[Model]:
    """The user's own subcircuits."""
    return [model for model in (design.cable_model, design.switch_model) if model]


def injected_rms(design: Design) -> float:
    """Eve's current in A: a share of the ideal loop's, with the extreme resistors connected."""
    loop = design.bank[0] + design.bank[-1]
    noise = johnson_variance(loop, temperature=design.temperature, bandwidth=design.bandwidth)
    return design.injection * math.sqrt(noise) / loop


@lru_cache(maxsize=64)
def board_of(design: Design) -> Board:
    wire, switch = _wire(design), _switch(design)
    sections = design.sections or _sections(design, wire, switch)
    names = resistor_names(len(design.bank))
    # One waveform may serve a whole bank only while the open switches pass and store nothing.
    shared = switch == Switch() and design.switch_model is None
    channels = list(PARTIES) if shared else [f"{p}_{n.lower()}" for p in PARTIES for n in names]
    between = wire.resistance + 2 * switch.resistance
    banks = tuple(
        tuple(
            _resistor(design, between, party, index, side if shared else side * len(names) + index)
            for index in range(len(names))
        )
        for side, party in enumerate(PARTIES)
    )
    channels += _thermal_channels(design, wire, switch, sections)
    if design.injection:
        channels.append("eve")
    return Board(banks, wire, sections, switch, tuple(channels))


def _wire(design: Design) -> Wire:
    if design.cable_model:
        return Wire()
    preset = vars(CABLES_PER_METRE[design.cable])
    totals = {name: getattr(design, f"wire_{name}") for name in preset}
    return Wire(**{n: preset[n] * design.length if v is None else v for n, v in totals.items()})


def _sections(design: Design, wire: Wire, switch: Switch) -> int:
    most = sections_by_phase(wire, design.bandwidth)
    # With a driven shield, all that is left of the capacitance lies in how it is spread out.
    if most > MAX_SECTIONS or design.driven_shield or design.switch_model:
        return most
    ends = tuple(resistance + switch.resistance for resistance in design.bank)
    load = switch.source_capacitance + _terminal_capacitance(switch, len(ends))
    return sections_by_error(wire, design.bandwidth, ends, load)


def _terminal_capacitance(switch: Switch, bank_size: int) -> float:
    """One switch is always closed, so what closing adds can stay on the terminal for good."""
    closed = switch.on_capacitance - switch.source_capacitance
    return closed + (bank_size - 1) * switch.drain_capacitance


def _thermal_channels(design: Design, wire: Wire, switch: Switch, sections: int) -> list[str]:
    """The noise of the wire and of the closed switches, where it could show in a level.

    By reciprocity, a part's share of a probe's noise is its share of the power lost when the loop
    is driven from that probe. A series resistance r takes at most r / R_L of it from the loop
    current, and r R_H (ωC)² from the current that charges a capacitance C behind it.
    """
    omega, warmth = 2 * math.pi * design.bandwidth, design.wire_temperature / design.temperature

    def share(resistance: float, capacitance: float) -> float:
        charging = design.bank[-1] * (omega * capacitance) ** 2
        return warmth * resistance * (1 / design.bank[0] + charging)

    ends = 2 * (switch.source_capacitance + _terminal_capacitance(switch, len(design.bank)))
    from_wire, channels = share(wire.resistance, wire.capacitance + ends), []
    if from_wire >= _NEGLIGIBLE_NOISE:
        count = 1 if from_wire < _SLIGHT_NOISE else min(sections, _MAX_WIRE_GENERATORS)
        channels += [f"wire{n + 1}" for n in range(count)]
    if share(switch.resistance, switch.source_capacitance) >= _NEGLIGIBLE_NOISE:
        channels += [f"{party}_switch" for party in PARTIES]
    return channels


def _switch(design: Design) -> Switch:
    if design.switch_model:
        return Switch(break_time=design.break_time or 0.0)
    off, drain = design.switch_off_capacitance, design.switch_drain_capacitance
    given = {
        "resistance": design.switch_resistance,
        "source_capacitance": off,
        "drain_capacitance": off if drain is None else drain,
        "on_capacitance": design.switch_on_capacitance,
        "charge": design.charge_injection,
        "break_time": design.break_time,
    }
    switch = replace(SWITCHES[design.switch], **{k: v for k, v in given.items() if v is not None})
    if design.switch_on_capacitance is None and (off or drain):
        both_sides = switch.source_capacitance + switch.drain_capacitance
        return replace(switch, on_capacitance=max(switch.on_capacitance, both_sides))
    return switch


def _resistor(design: Design, between: float, party: str, index: int, channel: int) -> Resistor:
    """`between` is the resistance of the wire and both closed switches."""

    def factor(quantity: str) -> float:
        errors = getattr(design, f"{party}_{quantity}_error") or (0.0,)
        return 1 + float(errors[index % len(errors)])

    nominal = design.bank[index]
    resistance = nominal * factor("resistor")
    temperature = design.temperature * factor("temperature")
    if design.temperature_offset:
        temperature *= (2 + between / nominal) / (2 + between / design.bank[-1])
    noise = johnson_variance(resistance, temperature=temperature, bandwidth=design.bandwidth)
    return Resistor(resistor_names(len(design.bank))[index], resistance, math.sqrt(noise), channel)


def check_board(design: Design) -> None:
    """Refuse values that are each valid, but cannot be built together."""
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
    if design.switch_model and not design.control_voltage:
        raise InputError("--control-voltage is 0 V, but that is what opens the switch.")
    board = board_of(design)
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
    if board.switch.break_time >= design.period_samples * design.sample_time / 2:
        raise InputError("--break-time is half the clock period or more. Shorten it.")
    if design.cable_model and design.switch_model:
        ours, theirs = design.cable_model.definitions(), design.switch_model.definitions()
        for name in sorted(n for n in ours.keys() & theirs.keys() if ours[n] != theirs[n]):
            raise InputError(f"Both model files define `{name}`, differently. Rename one.")
