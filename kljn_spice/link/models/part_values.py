"""The values of a design's cable and switches, as a datasheet would give them, in SI units.

An `offset` is the DC voltage that a model adds between its first pin and its second.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class CableValues:
    """A cable's totals over its whole length. The resistance is that of the loop.

    `shunt_inductance` is a transformer's, to ground. It is 0 where there is none.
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
    """A terminal as a pi: a series part, and a capacitance to ground at each side."""

    resistance: float
    inductance: float
    bank_capacitance: float
    line_capacitance: float
    offset: float = 0.0


@dataclass(frozen=True)
class GeneratorValues:
    """The gain with no load, low in the band and at its top, and the output resistance."""

    gain: float
    gain_at_bandwidth: float
    resistance: float
    offset: float = 0.0


@dataclass(frozen=True)
class PartyValues:
    """A user's party as the line sees it. The pairs are for its states, L and H.

    `drives` holds the rms that is played into each noise net. `charges` are put on the line on
    entering a state, `offsets` and `noise`, in V/√Hz, are those of an open line, and `outputs`
    holds the gain of each of its own probes. None could not be measured.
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
    the switch model, if there is such a one. `dialects` holds the one that each model was read as.
    """

    cable: CableValues
    switch: SwitchValues
    built_in_switch: dict[str, float] | None = None
    dialects: dict[str, str] = field(default_factory=dict)
    # By party.
    terminals: dict[str, TerminalValues] = field(default_factory=dict)
    generator: GeneratorValues | None = None
    # Where they differ from Alice's.
    bob_generator: GeneratorValues | None = None
    bob_switch: SwitchValues | None = None
    # By party.
    parties: dict[str, PartyValues] = field(default_factory=dict)
