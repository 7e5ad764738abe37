"""The values of a design's cable and switches, as a datasheet would give them, in SI units."""

from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class CableValues:
    """Totals over the whole length. The resistance is that of the loop."""

    resistance: float
    inductance: float
    capacitance: float
    conductance: float = 0.0


@dataclass(frozen=True)
class SwitchValues:
    """`charge` and `leakage` are None if they could not be measured."""

    resistance: float
    source_capacitance: float
    drain_capacitance: float
    on_capacitance: float
    charge: float | None
    inductance: float = 0.0
    feedthrough_capacitance: float = 0.0
    leakage: float | None = 0.0


@dataclass(frozen=True)
class Parts:
    """Measured on ngspice for a user's models, and as given for built-in parts.

    `built_in_switch` holds the design parameters of a built-in switch that gives the same levels as
    the switch model, if there is such a one.
    """

    cable: CableValues
    switch: SwitchValues
    built_in_switch: dict[str, float] | None = None

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        cable, switch = CableValues(**data["cable"]), SwitchValues(**data["switch"])
        return cls(cable, switch, data["built_in_switch"])
