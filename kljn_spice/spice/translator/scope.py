"""The parameters, functions, models and subcircuits visible in one subcircuit instance."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from kljn_spice.spice.translator.cards import Card, lower, split_options, split_words
from kljn_spice.spice.translator.functions import Term
from kljn_spice.spice.translator.library import Subcircuit
from kljn_spice.spice.translator.netlist import FlatNetlist

_FUNCTION = re.compile(r"([a-z_]\w*+) ?\(([\w ,]*+)\) ?=? ?(.+)")
_CONDITIONAL = re.compile(r"\.(if|elseif|else|endif)\b ?(.*)")


@dataclass
class Definition:
    """The expression `text` of a `.param`, or of a `.func` with `arguments`, and its `scope`.

    `values` caches a parameter's value. Its key is True if a number such as 5a was read as 5e-18
    (atto), as in a capacitor or an inductor, and False if it was read as 5 amperes.
    """

    text: str
    card: Card
    scope: "Scope"
    arguments: tuple[str, ...] = ()
    values: dict[bool, Term] = field(default_factory=dict)


@dataclass
class Scope:
    """The definitions in one subcircuit instance. Other names are looked up in `outer`.

    `outer` is the caller's scope, and finally the file's. `cards` are the cards that define
    nothing: the elements and their initial conditions.
    """

    outer: "Scope | None"
    parameters: dict[str, Definition] = field(default_factory=dict)
    functions: dict[str, Definition] = field(default_factory=dict)
    models: dict[str, Card] = field(default_factory=dict)
    bins: dict[str, list[Card]] = field(default_factory=dict)
    subcircuits: dict[str, Subcircuit] = field(default_factory=dict)
    cards: list[Card] = field(default_factory=list)

    def chain(self) -> Iterator["Scope"]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.outer

    def set_parameters(self, card: Card, options: dict[str, str], scope: "Scope") -> None:
        for name, text in options.items():
            # As in R={R}, which takes over the caller's value.
            home = scope.outer if text.strip("{} ") == name and scope.outer else scope
            self.parameters[name] = Definition(text, card, home)

    def define(self, item: Card | Subcircuit, netlist: FlatNetlist) -> None:
        if isinstance(item, Subcircuit):
            first = self.subcircuits.setdefault(item.name, item)
            if _texts(first) != _texts(item):
                netlist.note(item.card, f"{item.name} is defined again. The first one is used.")
        elif item.keyword == ".model":
            self._define_model(item, netlist)
        elif item.keyword in (".param", ".params", ".func"):
            self._define_value(item, lower(item.text).partition(" ")[2], netlist)
        else:
            self.cards.append(item)

    def _define_model(self, card: Card, netlist: FlatNetlist) -> None:
        name = card.text.lower().split()[1]
        # The bins of a transistor model, as in nch.1 and nch.2, go by their common name.
        common = re.sub(r"\.[0-9]+$", "", name)
        if name not in self.models and common != name:
            self.bins.setdefault(common, []).append(card)
        if self.models.setdefault(name, card).text.lower() != card.text.lower():
            netlist.note(card, f"the model {name} is defined again. The first one is used.")

    def _define_value(self, card: Card, text: str, netlist: FlatNetlist) -> None:
        if function := _FUNCTION.fullmatch(text):
            arguments = tuple(function[2].replace(",", " ").split())
            self.functions[function[1]] = Definition(function[3], card, self, arguments)
            return
        head, options = split_options(text)
        words = split_words(head.removeprefix("params:"))
        if len(words) % 2 or not (words or options):
            raise ValueError(f"`{card.text[:40]}` cannot be read. Write NAME=VALUE")
        options = dict(zip(words[::2], words[1::2], strict=True)) | options
        for name in sorted(options.keys() & self.parameters.keys()):
            if self.parameters[name].text != options[name]:
                netlist.note(card, f"the parameter {name} is set again. This value is used.")
        self.set_parameters(card, options, self)


def _texts(subcircuit: Subcircuit) -> list[str]:
    return [item.text.lower() for item in subcircuit.body if isinstance(item, Card)]


def split_conditionals(
    body: list[Card | Subcircuit],
) -> tuple[list[Card | Subcircuit], list[Card | Subcircuit]]:
    """Split a body into the items outside all `.if` blocks, and the blocks themselves.

    The conditions may use any name that the first group defines.
    """
    always: list[Card | Subcircuit] = []
    sometimes: list[Card | Subcircuit] = []
    opened: list[Card] = []
    for item in body:
        word = isinstance(item, Card) and _CONDITIONAL.fullmatch(item.text.lower())
        if word and isinstance(item, Card):
            if word[1] != "if" and not opened:
                raise item.refuse(f".{word[1]} has no .if. Add one.")
            if word[1] == "if":
                opened.append(item)
            elif word[1] == "endif":
                opened.pop()
        (sometimes if word or opened else always).append(item)
    if opened:
        raise opened[-1].refuse("this .if has no .endif. Add one.")
    return always, sometimes


def chosen_branches(
    items: list[Card | Subcircuit], holds: Callable[[Card, str], bool]
) -> Iterator[Card | Subcircuit]:
    # For each open `.if`: whether its present branch counts, and whether a later one still may.
    branches: list[tuple[bool, bool]] = []
    for item in items:
        word = isinstance(item, Card) and _CONDITIONAL.fullmatch(item.text.lower())
        counts = not branches or branches[-1][0]
        if not word or not isinstance(item, Card):
            if counts:
                yield item
            continue
        may = counts if word[1] == "if" else branches.pop()[1]
        if word[1] != "endif":
            taken = may and (word[1] == "else" or holds(item, word[2]))
            branches.append((taken, may and not taken))
