"""Flattens a SPICE file and all that it includes into a list of one-line cards."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kljn_spice.errors import InputError
from kljn_spice.parsing.text_file import read_text

MAX_BYTES = 20_000_000
MAX_DEPTH = 16
MAX_FILES = 1000


@dataclass(frozen=True)
class Card:
    """One statement, with its continuation lines joined and its comments gone."""

    text: str
    place: str
    line: int

    @property
    def keyword(self) -> str:
        return self.text.split()[0].lower()

    def refuse(self, reason: str) -> InputError:
        return InputError(f"{self.place}, line {self.line}: {reason}")


def split_cards(text: str, place: str) -> list[Card]:
    """Comments must not reach ngspice: it runs those that start with `*#` as commands."""
    pieces: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.replace("µ", "u").replace("μ", "u").split("\n"), 1):
        words = " ".join(re.split(r";|(?:^|\s)\$(?:\s|$)", line, maxsplit=1)[0].split())
        if words.startswith("+") and pieces:
            pieces[-1][1].append(words[1:].strip())
        elif words and not words.startswith(("*", "#", "$", "//")):
            pieces.append((number, [words]))
    return [Card(" ".join(filter(None, parts)), place, number) for number, parts in pieces]


def read_cards(path: Path) -> list[Card]:
    """The cards of a file, with each `.include` and `.lib` replaced by what it names."""
    return list(_Reader().expand(path, None, ()))


class _Reader:
    """Keeps the running totals, so that includes cannot multiply past the limits."""

    def __init__(self) -> None:
        self.characters = 0
        self.files = 0

    def expand(
        self, path: Path, section: str | None, chain: tuple[tuple[Path, str | None], ...]
    ) -> Iterator[Card]:
        text = read_text(path, MAX_BYTES)
        self.characters += len(text)
        self.files += 1
        if self.characters > MAX_BYTES or self.files > MAX_FILES:
            raise InputError(
                f"{path}: the model's files exceed {MAX_BYTES:,} bytes or {MAX_FILES} includes."
            )
        chain = (*chain, (path.resolve(), section))
        cards = split_cards(text, str(path))
        if cards and cards[0].line == 1 and len(chain) == 1 and cards[0].text[0] != ".":
            cards = cards[1:]  # The title line of a whole deck.
        for card in _section(cards, section, path):
            if card.keyword not in (".include", ".inc", ".lib"):
                yield card
                continue
            target, part = _target(card, path.parent)
            if (target.resolve(), part) in chain:
                raise card.refuse(f"{target.name} includes itself.")
            if len(chain) >= MAX_DEPTH:
                raise card.refuse(f"includes are nested more than {MAX_DEPTH} deep.")
            yield from self.expand(target, part, chain)


def _section(cards: list[Card], wanted: str | None, path: Path) -> list[Card]:
    """The cards between `.lib NAME` and `.endl`, or those outside all such sections."""
    if wanted is None and not any(card.keyword == ".endl" for card in cards):
        return cards
    sections: dict[str | None, list[Card]] = {None: []}
    current = None
    for card in cards:
        words = card.text.lower().split()
        if card.keyword == ".lib" and len(words) == 2 and current is None and "." not in words[1]:
            current = words[1]
            sections[current] = []
        elif card.keyword == ".endl":
            current = None
        else:
            sections[current].append(card)
    if wanted not in sections:
        raise InputError(f"{path} has no library section named {wanted}.")
    return sections[wanted]


def _target(card: Card, folder: Path) -> tuple[Path, str | None]:
    """The file that a card names, and the library section if it gives one."""
    rest = card.text.partition(" ")[2]
    quoted = re.fullmatch(r"""["']([^"']+)["'] ?(\S*)""", rest)
    readings = [(quoted[1], quoted[2])] if quoted else [(rest, ""), rest.rpartition(" ")[::2]]
    for name, section in readings:
        if name and (found := _find(folder, name)):
            return found, section.lower() if section and card.keyword == ".lib" else None
    raise card.refuse(f"the included file {rest} does not exist in {folder}.")


def _find(folder: Path, name: str) -> Path | None:
    """Files written on Windows use backslashes and are careless about case."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists():
                part = next(p.name for p in path.iterdir() if p.name.lower() == part.lower())
            path = path / part
    except (OSError, StopIteration):
        return None
    return path if path.is_file() else None
