"""A user's own subcircuit: vetted, flattened and carried inside the design."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kljn_spice.errors import InputError
from kljn_spice.parsing.spice_cards import Card, read_cards, split_cards

_KEPT = {".subckt", ".ends", ".model", ".param", ".params", ".func", ".global", ".nodeset", ".ic"}
_KEPT |= {".if", ".elseif", ".else", ".endif"}
# What a test bench leaves behind. None of it describes the part.
_DROPPED = {".end", ".backanno", ".probe", ".tran", ".ac", ".dc", ".op", ".noise", ".title"}
_DROPPED |= {".print", ".plot", ".save", ".meas", ".measure", ".step"}
_SETTINGS = {".option", ".options", ".opt", ".temp"}
_DELAY = re.compile(r"^t.* td ?= ?([0-9]*\.?[0-9]+(?:e[+-]?[0-9]+)?)([munpf]?)", re.I | re.M)
_SPICE_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_WRAP = "A part with other pins can be wrapped in a subcircuit that has these"
_FOREIGN_CODE = re.compile(r"\b(d_process|d_cosim)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Model:
    """`text` is the whole model, so a saved design or a remote worker needs no file."""

    file: str
    subcircuit: str
    text: str = field(repr=False)

    def definitions(self) -> dict[str, str]:
        """Each top-level subcircuit and device model, by name."""
        return {
            name: "\n".join(card.text for card in cards)
            for name, cards in _definitions(split_cards(self.text, self.file)).items()
        }

    def warnings(self) -> list[str]:
        found = []
        if re.search(r"^\.model \S+ ltra\b", self.text, re.IGNORECASE | re.MULTILINE):
            found.append("has an LTRA line, whose run time grows with the square of the run")
        if re.search(r"^\.model \S+ txl\b", self.text, re.IGNORECASE | re.MULTILINE):
            found.append("has a TXL line, whose clock overflows after 2.1 ms")
        if re.search(r"^t", self.text, re.IGNORECASE | re.MULTILINE):
            found.append("has an ideal T line, which is slow: every step must be under its delay")
        notes = [f"{self.file} {text}. Use a ladder of lumped sections." for text in found]
        ignored = [card for card in split_cards(self.text, self.file) if card.keyword in _SETTINGS]
        return notes + [f"{self.file}: `{card.text}` is ignored." for card in ignored]

    def shortest_delay(self) -> float:
        """Of its ideal T lines, in seconds, where that is a plain number. Infinite with none."""
        return min(
            (
                float(number) * _SPICE_PREFIXES[prefix.lower()] or math.inf
                for number, prefix in _DELAY.findall(self.text)
            ),
            default=math.inf,
        )

    def netlist(self) -> str:
        """The text without solver settings, which would override those that we rely on."""
        cards = split_cards(self.text, self.file)
        return "".join(f"{card.text}\n" for card in cards if card.keyword not in _SETTINGS)


@dataclass(frozen=True)
class ModelFile:
    """The kind of a parameter that takes `FILE[:SUBCKT]`."""

    pins: tuple[str, ...]
    metavar = "FILE[:SUB]"

    def parse(self, value: Any) -> Model:
        if isinstance(value, Model):
            value = vars(value)
        if isinstance(value, str | os.PathLike):
            path, wanted = split_reference(os.fspath(value))
            return self._choose(read_cards(path), path.name, wanted)
        if isinstance(value, Mapping) and set(value) == {"file", "subcircuit", "text"}:
            file, wanted, text = (str(value[key]) for key in ("file", "subcircuit", "text"))
            return self._choose(split_cards(text, file), file, wanted)
        raise ValueError("it must be FILE or FILE:SUBCKT")

    def show(self, value: Model) -> str:
        return f"{value.file}:{value.subcircuit}"

    def _choose(self, cards: list[Card], file: str, wanted: str) -> Model:
        cards = _vet(cards)
        tops = [found[0] for found in _definitions(cards).values()]
        held = {top.text.split()[1].lower(): _pins(top) for top in tops if top.keyword == ".subckt"}
        listing = ", ".join(f"{name} ({' '.join(pins)})" for name, pins in held.items())
        needs = f"{len(self.pins)} pins ({', '.join(self.pins)})"
        fitting = [name for name, pins in held.items() if len(pins) == len(self.pins)]
        name = wanted.lower() or (fitting[0] if len(fitting) == 1 else "")
        if name in fitting:
            return Model(file, name, "".join(f"{card.text}\n" for card in cards))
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


def _vet(cards: list[Card]) -> list[Card]:
    """Only known cards pass, because ngspice matches `.control` by its prefix alone."""
    for card in cards:
        if card.keyword.startswith(".control"):
            raise card.refuse("a .control block can run shell commands. Remove it from the model.")
    for card in cards:
        keyword = card.keyword.partition("(")[0]
        if keyword == ".model" and _FOREIGN_CODE.search(card.text):
            raise card.refuse("this device model runs an outside program, which is not allowed.")
        known = keyword in _KEPT | _DROPPED | _SETTINGS or re.match("[a-z]", keyword)
        if not known:
            raise card.refuse(f"{keyword[:40]} is not supported in a model file.")
    return [card for card in cards if card.keyword not in _DROPPED]


def _definitions(cards: list[Card]) -> dict[str, list[Card]]:
    found: dict[str, list[Card]] = {}
    body: list[Card] = []
    depth = 0
    for card in cards:
        if card.keyword in (".subckt", ".model") and len(card.text.split()) < 2:
            raise card.refuse(f"{card.keyword} needs a name.")
        if depth == 0 and card.keyword in (".subckt", ".model"):
            body = [card]
            found.setdefault(" ".join(card.text.lower().split()[:2]), body)
        elif depth:
            body.append(card)
        elif card.keyword == ".ends" or card.text[0] != ".":
            raise card.refuse(f"`{card.text[:40]}` stands outside any .subckt. Move or remove it.")
        depth += (card.keyword == ".subckt") - (card.keyword == ".ends")
    if depth:
        raise body[0].refuse("this .subckt has no .ends.")
    return found


def _pins(card: Card) -> list[str]:
    words = re.sub(r" ?= ?", "=", re.sub(r"[(),]", " ", card.text)).split()[2:]
    for count, word in enumerate(words):
        if "=" in word or word.lower().startswith(("params:", "optional:")):
            return words[:count]
    return words
