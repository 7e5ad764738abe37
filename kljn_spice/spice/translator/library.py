"""Checks that a SPICE library's cards are safe, and groups them into subcircuits."""

import itertools
import re
from dataclasses import dataclass, field

from kljn_spice.spice.translator.cards import ENCRYPTED, FROM_LTSPICE, IS_ENCRYPTED, REMARK, Card

SOLVER_SETTINGS = {".option", ".options", ".opt", ".temp"}
_KEPT = {".subckt", ".ends", ".model", ".param", ".params", ".func", ".global", ".nodeset", ".ic"}
_KEPT |= {".if", ".elseif", ".else", ".endif", ENCRYPTED, REMARK, FROM_LTSPICE}
# What a test bench leaves behind. None of it describes the part.
_DROPPED = {".end", ".backanno", ".probe", ".tran", ".ac", ".dc", ".op", ".noise", ".title"}
_DROPPED |= {".print", ".plot", ".save", ".meas", ".measure", ".step", ".four", ".width", ".watch"}
_DROPPED |= {".tf", ".pz", ".sens", ".disto", ".sp", ".pss", ".net", ".fra", ".fft", ".fourier"}
_DROPPED |= {".mc", ".wcase", ".wave", ".savebias", ".probe64", ".graph", ".csparam", ".ferret"}
_DROPPED |= {".prot", ".protect", ".unprot", ".unprotect"}
_FOREIGN_CODE = re.compile(r"\b(d_process|d_cosim)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Subcircuit:
    """A `.subckt` definition, whose `body` holds cards and nested definitions.

    A whole library is represented as a `Subcircuit` with no name.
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
    """Refuse cards that are unsafe to pass to ngspice, and drop analysis and output commands.

    Only known cards pass, because ngspice matches `.control` by its prefix alone.
    """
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
            # An unmatched .ends closes nothing, and does no harm.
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
