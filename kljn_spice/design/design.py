"""A design: its parameters, and the board that they stand for."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from kljn_spice.design.board import Board, build_board
from kljn_spice.design.parameters import PARAMETERS, Parameters
from kljn_spice.errors import InputError
from kljn_spice.parsing.kinds import suggest


@dataclass(frozen=True, kw_only=True)
class Design(Parameters):
    """A KLJN link, checked and frozen.

    Its keywords are the parameters, with underscores for hyphens. Values are numbers in SI units,
    or text as on the command line.

    >>> Design(r_low="4k7", length="100 ft").length
    30.48
    """

    # A slot and not a field, so that it stays out of `vars`, comparisons and the JSON.
    __slots__ = ("_board",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_board", build_board(self))

    @property
    def board(self) -> Board:
        """The parts, worked out once. For the tool's own use, and not a public name."""
        board: Board = object.__getattribute__(self, "_board")
        return board

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed."""
        for name in changes.keys() - PARAMETERS.keys():
            raise InputError(f"There is no parameter {name}. {suggest(name, PARAMETERS)}.")
        values = dict(vars(self))
        if changes.get("resistors"):
            del values["alpha"], values["r_low"]
            if self.scheme == ("flip", "classic"):
                del values["scheme"]
        if PARAMETERS["generator_rms"].parse((values | changes)["generator_rms"]):
            del values["temperature"]
        return type(self)(**(values | changes))

    def to_dict(self) -> dict[str, Any]:
        """The complete design in JSON types, the text of model files included."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        object.__setattr__(self, "_board", build_board(self))
