"""A design: its parameters, the board that they stand for, and the same without its parasitics."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from kljn_spice.design.board import Board, build_board, flat_models, models_of
from kljn_spice.design.parameters import (
    MODEL_VALUE,
    PARAMETERS,
    SLOTS,
    SWITCH_PARAMETERS,
    SWITCH_VALUES,
    Parameters,
)
from kljn_spice.design.presets import Wire
from kljn_spice.errors import InputError
from kljn_spice.parsing.parameter import suggest
from kljn_spice.plain_data import to_plain

_WIRE_VALUES = tuple(f"wire_{name}" for name in vars(Wire()))
# Where these are not given, a preset has them, so only 0 takes them away.
_PRESET_VALUES = (*_WIRE_VALUES, *SWITCH_PARAMETERS.values(), "wire_temperature")
# What a model stands in for must not come back when the model goes.
_REPLACED_BY = {"cable_model": _WIRE_VALUES, "switch_model": SWITCH_VALUES}


@dataclass(frozen=True, kw_only=True, repr=False)
class Design(Parameters):
    """A KLJN link, checked and frozen.

    Its keywords are the parameters, with underscores for hyphens. Values are numbers in SI units,
    or text as on the command line.

    >>> Design(r_low="4k7", length="100 ft").length
    30.48
    """

    # A slot and not a field, so that it stays out of `vars`, comparisons and the JSON.
    __slots__ = ("_board",)

    if TYPE_CHECKING:
        # A value may be given as text, although it is kept as a number.
        def __init__(self, **values: Any) -> None: ...

    def __repr__(self) -> str:
        usual = vars(Design(resistors=self.resistors))
        given = (n for n, v in vars(self).items() if v != usual[n] or (n == "resistors" and v))
        return f"Design({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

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
        changes = self._with_model_values(changes)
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

    def _with_model_values(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Folds each model.NAME into `model_param`. A model that goes takes its values along."""
        named = {name: v for name, v in changes.items() if name.startswith(MODEL_VALUE)}
        changes = {name: v for name, v in changes.items() if name not in named}
        gone = [slot for slot, name in SLOTS.items() if changes.get(name, True) is None]
        if gone and self.model_param and "model_param" not in changes:
            kept = [flat.parameters for slot, flat in flat_models(self).items() if slot not in gone]
            values = self.model_values.items()
            changes["model_param"] = {n: v for n, v in values if any(n in names for names in kept)}
        if named:
            held = PARAMETERS["model_param"].parse(changes.get("model_param", self.model_param))
            merged = dict(pair.split("=") for pair in held)
            changes["model_param"] = merged | {k[len(MODEL_VALUE) :]: v for k, v in named.items()}
        return changes

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> float | None:
            """Gives model.NAME, as sweeps and searches call it."""
            if not name.startswith(MODEL_VALUE):
                raise AttributeError(f"A design has no {name}.")
            return self.model_values.get(name.removeprefix(MODEL_VALUE))

    def to_dict(self) -> dict[str, Any]:
        """The complete design in JSON types, the text of model files included."""
        values: dict[str, Any] = to_plain(self)
        return values

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        object.__setattr__(self, "_board", build_board(self))


def simulated_circuit(design: Design) -> Design:
    """The design with every parameter that cannot change a waveform at its default."""
    return design.replace(**{n: p.default for n, p in PARAMETERS.items() if not p.simulated})


def without_each_parasitic(design: Design) -> dict[str, Design]:
    """For each parasitic that the design has, the same design without it."""
    variants = {
        name: design.replace(**changes)
        for name, changes in _removals().items()
        if name not in _REPLACED_BY or getattr(design, name)
    }
    return {name: v for name, v in variants.items() if _hardware(v) != _hardware(design)}


def without_any_parasitic(design: Design) -> Design:
    return design.replace(**{k: v for changes in _removals().values() for k, v in changes.items()})


def _removals() -> dict[str, dict[str, Any]]:
    """By the name that a budget gives it: the changes that take a part away."""
    removals: dict[str, dict[str, Any]] = {}
    for name, parameter in PARAMETERS.items():
        if parameter.parasitic is not None:
            changes = removals.setdefault(parameter.parasitic or name, {})
            changes[name] = 0.0 if name in _PRESET_VALUES else parameter.default
            changes |= dict.fromkeys(_REPLACED_BY.get(name, ()), 0.0)
    return removals


def _hardware(design: Design) -> tuple[object, ...]:
    meters = (design.voltage_noise or 0, design.current_noise or 0, design.adc_bits, design.snr)
    return design.board, models_of(design), meters
