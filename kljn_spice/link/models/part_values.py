"""The values of a design's cable and switches, as a datasheet would give them, in SI units.

An `offset` is the DC voltage that a model adds between its first pin and its second.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class CableValues:
    """A cable's R, L, C and G, as totals over its length. The resistance is the loop resistance.

    `shunt_inductance` is the inductance to ground of a transformer, or 0 if there is none.
    """

    resistance: float
    inductance: float
    capacitance: float
    conductance: float = 0.0
    shunt_inductance: float = 0.0
    offset: float = 0.0


@dataclass(frozen=True)
class SwitchValues:
    """A switch's values, as a datasheet would give them.

    None is a value that could not be measured, or that a preset's datasheet does not give.
    """

    resistance: float
    source_capacitance: float | None
    drain_capacitance: float | None
    on_capacitance: float | None
    charge: float | None
    inductance: float = 0.0
    feedthrough_capacitance: float = 0.0
    leakage: float | None = 0.0
    offset: float = 0.0


@dataclass(frozen=True)
class TerminalValues:
    """A party's front end as a pi network: series R and L, and a shunt capacitance on each side."""

    resistance: float
    inductance: float
    bank_capacitance: float
    line_capacitance: float
    offset: float = 0.0


@dataclass(frozen=True)
class GeneratorValues:
    """A generator model's gain with no load, and its output resistance in Ω.

    `gain` is taken at a low frequency in the band, and `gain_at_bandwidth` at the top of the band.
    """

    gain: float
    gain_at_bandwidth: float
    resistance: float
    offset: float = 0.0


@dataclass(frozen=True)
class PartyValues:
    """The measured values of a party model, seen from the line. Tuples are by state, L then H.

    `drives` holds the rms voltage applied to each noise input. `charges` are injected into the line
    on entering a state. The DC `offsets` (V) and `noise` (V/√Hz) are measured with the line open.
    `outputs` holds the gain of each sense output. None means that a value could not be measured.
    """

    resistances: tuple[float, ...]
    drives: dict[str, tuple[float, ...]]
    capacitances: tuple[float, ...]
    charges: tuple[float, ...] | None
    offsets: tuple[float, ...]
    noise: tuple[float, ...] | None
    outputs: dict[str, float]


@dataclass(frozen=True)
class Parts:
    """The values of a design's parts: measured on ngspice for a model, and otherwise as given.

    `built_in_switch` holds the design parameters of a built-in switch that gives the same levels as
    the switch model, if one exists. `dialects` holds the SPICE dialect used to read each model.
    """

    cable: CableValues
    switch: SwitchValues
    built_in_switch: dict[str, float] | None = None
    dialects: dict[str, str] = field(default_factory=dict)
    # By party.
    terminals: dict[str, TerminalValues] = field(default_factory=dict)
    generator: GeneratorValues | None = None
    # Set only where Bob's parts differ from Alice's.
    bob_generator: GeneratorValues | None = None
    bob_switch: SwitchValues | None = None
    # By party.
    parties: dict[str, PartyValues] = field(default_factory=dict)
