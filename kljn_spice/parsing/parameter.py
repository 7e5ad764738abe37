"""A parameter is declared once; flags, file keys, sweep axes and the reference page read that.

The records are plain dataclasses: every value needs our own parser and message, so a validation
library would add only its import time to `--help`.
"""

from dataclasses import dataclass, field, fields
from typing import Any

from kljn_spice.errors import InputError
from kljn_spice.parsing.kinds import Kind


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    kind: Kind
    group: str
    help: str
    # False where the value only changes how the waveforms are read or labelled.
    simulated: bool

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, value: Any) -> Any:
        if self.default is None and (value is None or str(value).strip().lower() == "none"):
            return None
        try:
            return self.kind.parse(value)
        except InputError:
            raise
        except ValueError as reason:
            shown = " ".join(str(value).split())[:60] or "empty"
            raise InputError(f"{self.flag} is {shown}, but {reason}.") from None

    def show(self, value: Any) -> str:
        return "none" if value is None else self.kind.show(value)


def declare(default: Any, kind: Kind, group: str, text: str, *, simulated: bool = True) -> Any:
    """A dataclass field that carries its own kind, limits and help text."""
    return field(default=default, metadata={"declared": (kind, group, text, simulated)})


def parameters(record: Any) -> dict[str, Parameter]:
    """The declarations of a dataclass, by name."""
    return {f.name: Parameter(f.name, f.default, *f.metadata["declared"]) for f in fields(record)}


def parse_fields(record: Any) -> None:
    """Replace each field of a frozen record by its parsed and checked value."""
    for name, parameter in parameters(record).items():
        object.__setattr__(record, name, parameter.parse(getattr(record, name)))


def key_name(typed: str) -> str:
    """The field that a flag or a file key stands for.

    >>> key_name("--R-Low")
    'r_low'
    """
    return typed.strip().lstrip("-").lower().replace("-", "_")
