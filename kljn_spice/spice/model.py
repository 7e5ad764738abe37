"""A user's subcircuit, checked for safety and stored in the design with all its includes."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from kljn_spice.spice.translator.cards import ENCRYPTED, IS_ENCRYPTED, Card, split_cards
from kljn_spice.spice.translator.dialects import LTSPICE, NGSPICE
from kljn_spice.spice.translator.files import read_cards
from kljn_spice.spice.translator.library import build_library, vet
from kljn_spice.spice.translator.netlist import FlatNetlist
from kljn_spice.spice.translator.translation import translate
from kljn_spice.values.errors import InputError
from kljn_spice.values.text_file import path_text

_WRAP = "A part with other pins can be wrapped in a subcircuit that has these"


@dataclass(frozen=True)
class Model:
    """A user's subcircuit.

    `text` is the whole library, so a saved design or a remote worker needs no file.
    """

    file: str
    subcircuit: str
    text: str = field(repr=False)
    # If not empty, the pins are whichever of these nets the subcircuit uses, not its listed pins.
    NETS: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def cards(self) -> list[Card]:
        """The SPICE statements of the model's library, each with its source file and line.

        For a model loaded from a saved design, the lines are those of the saved text.
        """
        return vet(split_cards(self.text, f"the saved text of {self.file}"))

    @cached_property
    def pins(self) -> int:
        named = (
            top for top in build_library(self.cards).definitions if top.name == self.subcircuit
        )
        return next((len(top.pins) for top in named), 0)

    @cached_property
    def _translations(self) -> dict[tuple[object, ...], FlatNetlist]:
        """A cache of this model's flattened netlists, keyed by name, dialect and parameter values.

        It is per instance, since equal models may have different line numbers for error messages.
        """
        return {}

    def translation(self, name: str, dialect: str, /, **values: float) -> FlatNetlist:
        key = (name, dialect, *values.items())
        if key not in self._translations:
            self._translations[key] = translate(
                self.cards, self.subcircuit, name, dialect, values, self.NETS
            )
        return self._translations[key]


M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class ModelFile:
    """The parser of a `FILE[:SUBCKT]` option, which names a user's SPICE subcircuit.

    `name` is the part that it models, such as the cable, and `pins` names the pins it must have.
    """

    name: str
    pins: tuple[str, ...]
    metavar = "FILE[:SUB]"

    def parse(self, value: Any) -> Model:
        if isinstance(value, str | os.PathLike):
            return self._read(*split_reference(os.fspath(value)))
        if isinstance(value, Mapping) and set(value) == {"file", "subcircuit", "text"}:
            # Not translated yet, so that a stored result opens even if its model cannot be run.
            file, wanted, text = (str(value[key]) for key in ("file", "subcircuit", "text"))
            return Model(file, self._choose(vet(split_cards(text, file)), file, wanted), text)
        if isinstance(value, Model):
            if value.pins != len(self.pins):
                self._choose(value.cards, value.file, value.subcircuit)
            return value
        raise ValueError("it must be FILE or FILE:SUBCKT")

    def show(self, value: Model) -> str:
        return f"{value.file}:{value.subcircuit}"

    def _read(self, path: Path, wanted: str) -> Model:
        cards = vet(read_cards(path))
        return self._translated(Model, path, self._choose(cards, path.name, wanted), cards)

    def _translated(self, kind: type[M], path: Path, subcircuit: str, cards: list[Card]) -> M:
        """Build a model of the class `kind` from parsed SPICE statements.

        Raises `InputError` if its subcircuit cannot be translated into a netlist for ngspice.
        """
        model = kind(path_text(path.name), subcircuit, "".join(f"{card.text}\n" for card in cards))
        vars(model)["cards"] = cards
        try:
            model.translation(self.name, NGSPICE)
        except InputError:
            # The design's dialect is not known here. LTspice's can evaluate the most expressions.
            model.translation(self.name, LTSPICE)
        return model

    def _choose(self, cards: list[Card], file: str, wanted: str) -> str:
        """The name of the subcircuit to use: `wanted`, or if empty, the only one whose pins fit.

        Raises `InputError` unless that picks one subcircuit, with the right number of pins.
        """
        held: dict[str, list[str]] = {}
        for top in build_library(cards).definitions:
            held.setdefault(top.name, top.pins)
        listing = ", ".join(f"{name} ({' '.join(pins)})" for name, pins in held.items())
        needs = f"{len(self.pins)} pins ({', '.join(self.pins)})"
        fitting = [name for name, pins in held.items() if len(pins) == len(self.pins)]
        name = wanted.lower() or (fitting[0] if len(fitting) == 1 else "")
        if name in fitting:
            return name
        for card in cards:
            if card.keyword == ENCRYPTED and not fitting:
                raise card.refuse(IS_ENCRYPTED)
        if name in held:
            problem = f"{wanted} has {len(held[name])} pins, but it needs {needs}. {_WRAP}"
        elif name:
            problem = f"there is no subcircuit named {wanted}"
        elif fitting:
            parts = {
                w for card in cards if card.keyword[0] == "x" for w in card.text.lower().split()
            }
            outermost = min(fitting, key=lambda name: name in parts)
            problem = f"several subcircuits have {needs}. Name one, as in {file}:{outermost}"
        else:
            problem = f"no subcircuit has {needs}. {_WRAP}"
        raise InputError(f"{file}: {problem}. The file holds: {listing[:2000] or 'no .subckt'}.")


def split_reference(text: str) -> tuple[Path, str]:
    """The file and the subcircuit in `FILE[:SUBCKT]`. A drive letter's colon is not a separator."""
    named = re.fullmatch(r"(.{2,}):([^/\\:]+)", text.strip())
    if named and not os.path.isfile(text):  # noqa: PTH113 (never raises, whatever the name)
        return Path(named[1]), named[2].strip()
    return Path(text.strip()), ""
