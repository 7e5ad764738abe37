"""Typical cables and analogue switches. A new part is one more line here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Wire:
    """Series loop resistance and inductance, and shunt capacitance, in Ω, H and F."""

    resistance: float = 0.0
    inductance: float = 0.0
    capacitance: float = 0.0


@dataclass(frozen=True)
class Switch:
    """One channel of an analogue switch, in datasheet terms and SI units."""

    resistance: float = 0.0
    source_capacitance: float = 0.0
    drain_capacitance: float = 0.0
    on_capacitance: float = 0.0
    charge: float = 0.0
    break_time: float = 0.0

    def terminal_capacitance(self, bank_size: int) -> float:
        """The capacitance in F on the cable's side of `bank_size` switches, with one closed."""
        closed = self.on_capacitance - self.source_capacitance
        return closed + (bank_size - 1) * self.drain_capacitance


CABLES_PER_METRE = {
    "ideal": Wire(),
    "rg58": Wire(0.049, 253e-9, 101e-12),
    "rg174": Wire(0.353, 253e-9, 101e-12),
    "rg59": Wire(0.169, 378e-9, 67e-12),
    "cat5e": Wire(0.188, 525e-9, 52e-12),
    "awg24": Wire(0.175, 617e-9, 50e-12),
}

SWITCHES = {
    "ideal": Switch(),
    "adg1419": Switch(2.1, 19e-12, 44e-12, 114e-12, -16e-12),
    "dg419": Switch(20.0, 8e-12, 8e-12, 35e-12, 60e-12),
    "tmux6111": Switch(120.0, 1.9e-12, 2.4e-12, 4.2e-12, 0.6e-12),
    "adg413": Switch(25.0, 9e-12, 9e-12, 35e-12, 5e-12, 25e-9),
    "adg436": Switch(12.0, 13e-12, 13e-12, 49e-12, 10e-12, 10e-9),
    "adg1211": Switch(120.0, 1e-12, 1e-12, 2.6e-12, 1e-12),
    "74hc4066": Switch(54.0, 4e-12, 4e-12, 8e-12),
    "cd74hc4053": Switch(45.0, 5e-12, 8e-12, 13e-12),
    "cd4066b": Switch(180.0, 8e-12, 8e-12, 16e-12),
}

# Values that the datasheets do not give. In SWITCHES, a missing capacitance is estimated from the
# switch's other capacitances, and any other missing value is 0.
MISSING_VALUES = {
    "adg436": ("drain_capacitance",),
    "adg1211": ("break_time",),
    "74hc4066": ("source_capacitance", "drain_capacitance", "charge", "break_time"),
    "cd74hc4053": ("on_capacitance", "charge", "break_time"),
    "cd4066b": ("on_capacitance", "charge", "break_time"),
}
