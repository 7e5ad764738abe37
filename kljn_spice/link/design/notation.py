"""How parameters and their values are written: in text, on axes, and as options."""

from collections.abc import Iterable
from typing import Any

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS
from kljn_spice.values.formatting import printable
from kljn_spice.values.parameter import Number
from kljn_spice.values.units import format_quantity


def setting(name: str, value: Any) -> str:
    """Format a parameter's value for display, with four digits and a unit if it is a number."""
    kind = PARAMETERS[name].kind
    if isinstance(kind, Number) and value is not None:
        return format_quantity(value, kind.unit)
    return printable(PARAMETERS[name].show(value))


def settings_of(design: Design, names: Any) -> str:
    return ", ".join(f"{name} = {setting(name, getattr(design, name))}" for name in names)


def in_plain_words(name: str) -> str:
    """A parameter's name in readable form, for a label.

    >>> in_plain_words("wire_capacitance"), in_plain_words("samples")
    ('wire capacitance', 'N')
    """
    return {"samples": "N", "snr": "SNR"}.get(name, name.replace("_", " "))


def axis_title(name: str) -> str:
    """A parameter's name for an axis, whose ticks carry the unit."""
    titles = {"samples": "samples per bit, N", "guard": "guard (samples)"}
    titles |= {"ramp": "ramp (samples)", "eve_rate": "Eve's rate over the parties'"}
    titles["alpha"] = "alpha = R_H / R_L"
    return titles.get(name, in_plain_words(name))


def typed(name: str, value: Any) -> str:
    """Format a parameter's value as it would be typed on the command line.

    >>> typed("bandwidth", 2500.0)
    '2.5kHz'
    """
    return setting(name, value).replace(" ", "").replace("µ", "u").replace("Ω", "")


def as_options(design: Design, names: Iterable[str]) -> str:
    return " ".join(f"{PARAMETERS[n].flag} {typed(n, getattr(design, n))}" for n in names)
