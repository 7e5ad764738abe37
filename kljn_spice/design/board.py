"""The part values that a design stands for, once presets, errors and defences are applied."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from kljn_spice.design.model import Model
from kljn_spice.design.presets import CABLES_PER_METRE, SWITCHES, Switch, Wire
from kljn_spice.errors import InputError

if TYPE_CHECKING:
    from kljn_spice.design.design import Design

BOLTZMANN = 1.380649e-23
PARTIES = ("alice", "bob")
MAX_SECTIONS = 2000
# The phase that one ladder section may turn at the top of the band, in radians.
_SECTION_PHASE = 0.05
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
    sections = design.sections or _sections(wire, design.bandwidth)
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
    if design.wire_temperature and wire.resistance:
        channels += [f"wire{n + 1}" for n in range(min(sections, _MAX_WIRE_GENERATORS))]
    if design.injection:
        channels.append("eve")
    return Board(banks, wire, sections, switch, tuple(channels))


def _wire(design: Design) -> Wire:
    if design.cable_model:
        return Wire()
    preset = vars(CABLES_PER_METRE[design.cable])
    totals = {name: getattr(design, f"wire_{name}") for name in preset}
    return Wire(**{n: preset[n] * design.length if v is None else v for n, v in totals.items()})


def _sections(wire: Wire, bandwidth: float) -> int:
    omega = 2 * math.pi * bandwidth
    series = math.hypot(wire.resistance, omega * wire.inductance)
    return max(1, math.ceil(math.sqrt(series * omega * wire.capacitance) / _SECTION_PHASE))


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
    for name in ("wire_temperature", "temperature_offset", "driven_shield"):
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
