"""The part values that a design stands for, once presets, errors and defences are applied."""

import math
from dataclasses import dataclass, replace

from kljn_spice.design.johnson_noise import johnson_variance
from kljn_spice.design.ladder import MAX_SECTIONS, sections_by_error, sections_by_phase
from kljn_spice.design.parameters import PARTIES, SWITCH_PARAMETERS, Parameters
from kljn_spice.design.presets import (
    CABLES_PER_METRE,
    MISSING_VALUES,
    SWITCHES,
    Loading,
    Switch,
    Wire,
    series_resistance,
)
from kljn_spice.design.thermal_noise import thermal_channels
from kljn_spice.errors import InputError
from kljn_spice.parsing.model import Model
from kljn_spice.parsing.spice.netlist import FlatNetlist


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
    loading: Loading
    channels: tuple[str, ...]

    @property
    def generators(self) -> slice:
        """The channels of the parties' generators, which come first."""
        return slice(self.banks[-1][-1].channel + 1)

    @property
    def wire_channels(self) -> list[str]:
        return [name for name in self.channels if name.startswith("wire")]

    @property
    def series_resistance(self) -> float:
        return series_resistance(self.wire, self.switch, self.loading)

    @property
    def terminal_capacitance(self) -> float:
        return self.switch.terminal_capacitance(len(self.banks[0]))


def resistor_names(count: int) -> list[str]:
    """L and H, or R1, R2, ... for a larger bank."""
    return ["L", "H"] if count == 2 else [f"R{index + 1}" for index in range(count)]


def pair_name(design: Parameters, alice: int, bob: int) -> str:
    names = resistor_names(len(design.bank))
    return names[alice] + names[bob]


def models_of(design: Parameters) -> list[Model]:
    """The user's own subcircuits."""
    return [model for model in (design.cable_model, design.switch_model) if model]


def flat_models(design: Parameters) -> dict[str, FlatNetlist]:
    """The same, translated for ngspice, under `cable` and `switch`."""
    models = {"cable": design.cable_model, "switch": design.switch_model}
    return {name: m.translation(name, design.model_syntax) for name, m in models.items() if m}


def injected_rms(design: Parameters) -> float:
    """Eve's current in A: a share of the ideal loop's, with the extreme resistors connected."""
    loop = design.bank[0] + design.bank[-1]
    noise = johnson_variance(loop, temperature=design.temperature, bandwidth=design.bandwidth)
    return design.injection * math.sqrt(noise) / loop


def build_board(design: Parameters) -> Board:
    """Refuses values that are each valid, but cannot be built together."""
    _check_combination(design)
    wire, switch = _wire(design), _switch(design)
    conductance = 1 / (design.probe_resistance or math.inf)
    loading = Loading(design.shunt or 0.0, conductance, design.probe_capacitance or 0.0)
    sections = design.sections or _sections(design, wire, switch, loading)
    names = resistor_names(len(design.bank))
    # One waveform may serve a whole bank only while the open switches pass and store nothing.
    shared = switch == Switch() and design.switch_model is None
    channels = list(PARTIES) if shared else [f"{p}_{n.lower()}" for p in PARTIES for n in names]
    between = series_resistance(wire, switch, loading)
    banks = tuple(
        tuple(
            _resistor(design, between, party, index, side if shared else side * len(names) + index)
            for index in range(len(names))
        )
        for side, party in enumerate(PARTIES)
    )
    channels += thermal_channels(design, wire, switch, loading, sections)
    if design.injection:
        channels.append("eve")
    board = Board(banks, wire, sections, switch, loading, tuple(channels))
    _check_parts(design, board)
    return board


def _wire(design: Parameters) -> Wire:
    if design.cable_model:
        return Wire()
    preset = vars(CABLES_PER_METRE[design.cable])
    totals = {name: getattr(design, f"wire_{name}") for name in preset}
    return Wire(**{n: preset[n] * design.length if v is None else v for n, v in totals.items()})


def _sections(design: Parameters, wire: Wire, switch: Switch, loading: Loading) -> int:
    most = sections_by_phase(wire, design.bandwidth)
    # With a driven shield, all that is left of the capacitance lies in how it is spread out.
    if most > MAX_SECTIONS or design.driven_shield or design.switch_model:
        return most
    closed = (resistance + switch.resistance for resistance in design.bank)
    ends = tuple(r / (1 + r * loading.conductance) + loading.shunt for r in closed)
    load = switch.source_capacitance + switch.terminal_capacitance(len(ends)) + loading.capacitance
    return sections_by_error(wire, design.bandwidth, ends, load)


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


def _resistor(design: Parameters, between: float, party: str, index: int, channel: int) -> Resistor:
    """`between` is the resistance in series between the two parties' resistors."""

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
