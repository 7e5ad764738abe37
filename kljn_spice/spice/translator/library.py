"""Reads a library with all that it includes, vets its cards, and sorts them into subcircuits."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from kljn_spice.spice.translator.cards import ENCRYPTED, IS_ENCRYPTED, Card, split_cards
from kljn_spice.values.errors import InputError
from kljn_spice.values.text_file import read_bytes, read_text

MAX_BYTES = 20_000_000
MAX_DEPTH = 16
MAX_FILES = 1000
_LIKE_AN_ELEMENT = re.compile(
    r"[a-z]\w*\d\w* \S+ \S+ (dc )?[-+.\d{]|[a-z]\w* \S+ 0 \S", re.IGNORECASE
)
_ELEMENT_OF_A_NETLIST = re.compile(
    r"[rlcvi]\S* \S+ \S+ (dc )?[-+.\d{']|[befghsdqmjx]\S*\d\S* \S+ \S+ \S|b\S* \S+ \S+ [vi] ?=",
    re.I,
)
# LTspice names these in every netlist that has such a part. A model that is missed is refused.
_LTSPICES_OWN = re.compile(r"""\bstandard\.(dio|bjt|mos|jft)["']?$""", re.IGNORECASE)
_ENCRYPTED_FILE = re.compile(rb"ltspice encrypted file|<binary file>|<encrypted library>")
SOLVER_SETTINGS = {".option", ".options", ".opt", ".temp"}
_KEPT = {".subckt", ".ends", ".model", ".param", ".params", ".func", ".global", ".nodeset", ".ic"}
_KEPT |= {".if", ".elseif", ".else", ".endif", ENCRYPTED}
# What a test bench leaves behind. None of it describes the part.
_DROPPED = {".end", ".backanno", ".probe", ".tran", ".ac", ".dc", ".op", ".noise", ".title"}
_DROPPED |= {".print", ".plot", ".save", ".meas", ".measure", ".step", ".four", ".width", ".watch"}
_DROPPED |= {".prot", ".protect", ".unprot", ".unprotect"}
_FOREIGN_CODE = re.compile(r"\b(d_process|d_cosim)\b", re.IGNORECASE)


def read_cards(path: Path, *, is_flat: bool = False) -> list[Card]:
    """The cards of a file, with each `.include` and `.lib` replaced by what it names.

    One that `is_flat` may have elements outside its subcircuits, even on its first line.
    """
    return list(_Reader(is_flat).expand(path, None, ()))


class _Reader:
    """Keeps the running totals, so that includes cannot multiply past the limits."""

    def __init__(self, is_flat: bool) -> None:
        self.is_flat = is_flat
        self.characters = 0
        self.files = 0
        self.open_subcircuits = 0

    def expand(
        self, path: Path, section: str | None, chain: tuple[tuple[Path, str | None], ...]
    ) -> Iterator[Card]:
        text = _model_text(path)
        self.characters += len(text)
        self.files += 1
        if self.characters > MAX_BYTES or self.files > MAX_FILES:
            raise InputError(
                f"{path}: the model's files exceed {MAX_BYTES:,} bytes or {MAX_FILES} includes."
            )
        chain = (*chain, (path.resolve(), section))
        cards = split_cards(text, str(path))
        if self._has_title(cards, is_included=len(chain) > 1):
            cards = cards[1:]
        for card in _section(cards, section, path):
            if card.keyword not in (".include", ".inc", ".lib"):
                opened = (card.keyword == ".subckt") - (card.keyword == ".ends")
                self.open_subcircuits = max(self.open_subcircuits + opened, 0)
                yield card
                continue
            if _LTSPICES_OWN.search(card.text) and not _find(path.parent, card.text.split()[-1]):
                continue
            target, part = _target(card, path.parent)
            if (target.resolve(), part) in chain:
                raise card.refuse(f"{target.name} includes itself.")
            if len(chain) >= MAX_DEPTH:
                raise card.refuse(f"includes are nested more than {MAX_DEPTH} deep.")
            yield from self.expand(target, part, chain)

    def _has_title(self, cards: list[Card], *, is_included: bool) -> bool:
        """A file that is included inside a subcircuit may well begin with an element."""
        if not cards or cards[0].text[0] == ".":
            return False
        if cards[0].line == 1 and not is_included:
            return not (self.is_flat and _ELEMENT_OF_A_NETLIST.match(cards[0].text))
        if self.is_flat and not is_included:
            return False
        may_be_element = self.open_subcircuits and not (cards[1:] and cards[1].keyword == ".subckt")
        return not may_be_element and not _LIKE_AN_ELEMENT.match(cards[0].text)


def _model_text(path: Path) -> str:
    start = read_bytes(path, MAX_BYTES)[:4096].replace(b"\0", b"").lower()
    if mark := _ENCRYPTED_FILE.search(start):
        raise Card("", str(path), start.count(b"\n", 0, mark.end()) + 1).refuse(IS_ENCRYPTED)
    return read_text(path, MAX_BYTES)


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


@dataclass(frozen=True)
class Subcircuit:
    """A subcircuit's definition.

    `body` holds cards and nested definitions. The library itself is one, with no name.
    """

    card: Card
    body: list["Card | Subcircuit"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return re.split(r"[ (,]", self.card.text.lower())[1]

    @property
    def pins(self) -> list[str]:
        words = re.sub(r" ?= ?", "=", re.sub(r"[(),]", " ", self.card.text)).split()[2:]
        return list(itertools.takewhile(lambda word: not ends_nodes(word), words))

    @property
    def definitions(self) -> list["Subcircuit"]:
        return [item for item in self.body if isinstance(item, Subcircuit)]


def ends_nodes(word: str) -> bool:
    """Whether this word begins the parameters that follow the nodes of a subcircuit or its call."""
    return "=" in word or word.lower().startswith(("params:", "param:", "optional:", "text:"))


def vet(cards: list[Card]) -> list[Card]:
    """The cards, once each is known to be safe to pass to ngspice.

    Only known cards pass, because ngspice matches `.control` by its prefix alone.
    """
    for card in cards:
        if card.keyword.startswith(".control"):
            raise card.refuse("a .control block can run shell commands. Remove it from the model.")
    depth = 0
    for card in cards:
        if card.keyword.partition("(")[0] == ".model" and _FOREIGN_CODE.search(card.text):
            raise card.refuse("this device model runs an outside program, which is not allowed.")
        depth = max(depth + (card.keyword == ".subckt") - (card.keyword == ".ends"), 0)
        # A stray line in a subcircuit matters only if that is called.
        if not depth or card.text[0] in ".+*":
            check_known(card)
    return [card for card in cards if card.keyword not in _DROPPED]


def check_known(card: Card) -> None:
    keyword = card.keyword.partition("(")[0]
    if keyword not in _KEPT | _DROPPED | SOLVER_SETTINGS and not re.match("[a-z]", keyword):
        raise card.refuse(f"{keyword[:40]} is not supported in a model file. Write it as elements.")


def build_library(cards: list[Card]) -> Subcircuit:
    open_ones = [Subcircuit(Card("", "", 0))]
    for card in cards:
        is_outside = len(open_ones) == 1
        if card.keyword in (".subckt", ".model") and len(card.text.split()) < 2:
            raise card.refuse(f"{card.keyword} needs a name.")
        if card.keyword == ".subckt":
            definition = Subcircuit(card)
            open_ones[-1].body.append(definition)
            open_ones.append(definition)
        elif card.keyword == ".ends":
            # A stray one closes nothing, and does no harm.
            del open_ones[max(len(open_ones) - 1, 1) :]
        elif is_outside and card.keyword == ENCRYPTED:
            raise card.refuse(IS_ENCRYPTED)
        elif is_outside and card.text[0] != ".":
            raise card.refuse(f"`{card.text[:40]}` stands outside any .subckt. Move it into one.")
        else:
            open_ones[-1].body.append(card)
    if len(open_ones) > 1:
        hidden = any(card.keyword == ENCRYPTED for card in cards)
        raise open_ones[1].card.refuse(IS_ENCRYPTED if hidden else "this .subckt has no .ends.")
    return open_ones[0]
