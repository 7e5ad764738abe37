"""One element of a subcircuit instance, with helpers that write its translation for ngspice."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from kljn_spice.spice.translator.cards import Card, leading_words, lower, split_options
from kljn_spice.spice.translator.device_models import DeviceModel, find_models
from kljn_spice.spice.translator.evaluation import Evaluator
from kljn_spice.spice.translator.expressions import Probe
from kljn_spice.spice.translator.functions import Term, written
from kljn_spice.spice.translator.netlist import (
    ANALYSES,
    SMALL_SIGNAL,
    FlatNetlist,
    Nodes,
    plain_name,
)
from kljn_spice.spice.translator.schematic import Schematic
from kljn_spice.spice.translator.scope import Scope

# Below this, a conductance would swamp the solver's digits, so the resistor gets an equation of
# its own. A 0 Ω link keeps a tiny resistance, so that links may form loops.
_SMALLEST_RESISTOR, _LINK = 1e-4, 1e-9
_INTEGRATOR_LEAK = 1e9
_SENSED = re.compile(r"\bi ?\( ?([^ ,()]+)")


@dataclass(frozen=True)
class Coupling:
    card: Card
    first: str
    second: str
    factor: float


@dataclass
class Placement:
    """One instance of a subcircuit, while it is being written into the flat netlist.

    `local` and `shared` map the names of its local and global nodes to flat netlist nodes. Only
    the top level of a party's circuit has a `schematic`, which records its nets and parts.
    """

    scope: Scope
    netlist: FlatNetlist
    nodes: Nodes
    local: dict[str, str]
    shared: dict[str, str]
    couplings: list[Coupling] = field(default_factory=list)
    schematic: Schematic | None = None

    def node(self, name: str, card: Card) -> str:
        is_global = name not in self.local and (name in self.shared or name.startswith("$g_"))
        owner = self.shared if is_global else self.local
        if name not in owner:
            owner[name] = self.nodes.create(card, name)
        if self.schematic:
            self.schematic.connect(card, name, owner[name])
        return owner[name]

    @cached_property
    def names(self) -> dict[str, str]:
        """Maps each element's name to a unique string, from which its flat names are built."""
        found = {}
        for card in (card for card in self.scope.cards if card.text[0] != "."):
            if card.keyword in found:
                raise card.refuse(f"two elements are named {card.keyword[:40]}. Rename one.")
            found[card.keyword] = f"{self.netlist.tag(card)}_{plain_name(card.keyword)}"
        return found

    @cached_property
    def sensed(self) -> set[str]:
        """The names of the elements whose current is read by an F, H or W element, or by `i()`."""
        texts = [card.text.lower() for card in self.scope.cards]
        words = {
            word for text in texts if text[0] in "fhw" for word in re.split("[ ,()]", text)[3:]
        }
        for scope in self.scope.chain():
            texts += [d.text for d in (*scope.functions.values(), *scope.parameters.values())]
        self.netlist.spend(len(texts))
        return (words | set(_SENSED.findall(" ".join(texts)))) & self.names.keys()


class Element:
    """An element card that is being translated for ngspice.

    `text` is the unread text after its name, and `options` are its unread `name=value` pairs.
    """

    def __init__(self, card: Card, placement: Placement) -> None:
        self.card, self.placement, self.netlist = card, placement, placement.netlist
        self.letter, self.stem = card.keyword[0], placement.names[card.keyword]
        self.evaluator = Evaluator(
            placement.scope, card, self.netlist, self, reads_atto=self.letter in "cl"
        )
        self.formula = self.evaluator.formula
        self.text = lower(card.text).partition(" ")[2]
        self.options: dict[str, str] = {}
        self._parts = 0

    def words(self, count: int) -> list[str]:
        """Remove and return the first `count` words of `text`."""
        words, self.text = leading_words(self.text, count)
        return words

    def flag(self, name: str) -> bool:
        """Remove the word `name` from anywhere in `text`, and return whether it was there."""
        self.text, count = re.subn(rf"(^| ){name}(?= |$)(?! =)", "", self.text)
        return bool(count)

    def rest(self) -> str:
        """Parse the `name=value` pairs of `text` into `options`, and return what precedes them."""
        head, self.options = split_options(self.text)
        return head

    def take(self, option: str, default: float) -> float:
        text = self.options.pop(option, None)
        return default if text is None else self.evaluator.number(text)

    def numeric_options(self, *options: str) -> list[str]:
        """Consume those of the named options that are given, and return each as `name=number`."""
        return [f"{name}={self.take(name, 0):.15g}" for name in options if name in self.options]

    def model(self, name: str) -> list[DeviceModel]:
        if found := find_models(name, self.evaluator):
            return found
        raise ValueError(f"there is no model named {name[:40]}. Add it, or include its file")

    def note(self, text: str) -> None:
        self.netlist.note(self.card, text)

    def node(self, name: str, *, conducts: bool = True) -> str:
        node = self.placement.node(name, self.card)
        self.placement.nodes.use(node, self.card, conducts=conducts)
        return node

    def terminals(self, count: int = 2) -> list[str]:
        """Read `count` current-carrying nodes off the card, and return their flat netlist names.

        If another card reads this element's current, a 0 V source is put in series as an ammeter.
        """
        nodes = [self.node(name) for name in self.words(count)]
        if self.card.keyword in self.placement.sensed and self.letter != "v":
            outer = nodes[0]
            nodes[0] = self.inner_node()
            self.netlist.add(f"v_{self.stem}", outer, nodes[0], 0)
        return nodes

    def inputs(self, count: int = 2) -> list[str]:
        """Read `count` control nodes, which draw no current, and return their flat names."""
        return [self.node(name, conducts=False) for name in self.words(count)]

    def inner_node(self) -> str:
        self._parts += 1
        return f"{self.stem}_n{self._parts}"

    def add_self(self, *fields: object, only: Collection[str] = ANALYSES) -> None:
        """Write this element's main card to the flat netlist, under the name that others refer to.

        `fields` follow the name on the card. `only` lists the analyses that get the card.
        """
        self.netlist.add(f"{self.letter}_{self.stem}", *fields, only=only)

    def add(self, letter: str, *fields: object, only: Collection[str] = ANALYSES) -> str:
        self._parts += 1
        name = f"{letter}{self._parts}_{self.stem}"
        self.netlist.add(name, *fields, only=only)
        return name

    def add_source(self, quantity: str, plus: str, minus: str, value: Term) -> None:
        """Write a behavioural (B) source of `value` volts (`quantity` "v") or amperes ("i").

        A positive current flows from `plus` through the source to `minus`.
        """
        self.add("b", plus, minus, f"{quantity}={written(value)}")

    def add_resistor(self, plus: str, minus: str, ohms: float, *options: str) -> None:
        if abs(ohms) >= _SMALLEST_RESISTOR:
            self.add("r", plus, minus, ohms, *options)
            return
        middle = self.inner_node()
        self.add("h", middle, minus, self.add("v", plus, middle, 0), ohms or _LINK)

    def noise(self, ohms: float, *options: str) -> str:
        """Add a node with the thermal noise of `ohms` and no signal, in small-signal decks only.

        A behavioural source is noiseless in ngspice, so it takes its noise from this node.
        """
        idle = self.inner_node()
        self.add("r", idle, 0, ohms, *options, only=[SMALL_SIGNAL])
        return idle

    def ammeter(self, name: str) -> str:
        """The flat name of the voltage source through which element `name`'s current is read."""
        if name not in self.placement.sensed or name[0] in "akx":
            raise ValueError(
                f"there is no source named {name[:40]} whose current could be read. Add one"
            )
        return f"v_{self.placement.names[name]}"

    def probe(self, probe: Probe) -> str:
        if not 0 < len(probe.names) <= (2 if probe.quantity == "v" else 1):
            raise ValueError("write v(NODE), v(NODE,NODE) or i(SOURCE)")
        if probe.quantity == "i":
            return f"i({self.ammeter(probe.names[0])})"
        return voltage(*(self.node(name, conducts=False) for name in probe.names))

    def derivative(self, term: Term) -> str:
        """An ngspice expression for the time derivative of `term`.

        It is the voltage on a 1 H inductor whose current is `term`, since ddt() fails in AC.
        """
        node = self.inner_node()
        self.add_source("i", "0", node, term)
        self.add("l", node, 0, 1)
        return voltage(node)

    def integral(self, term: Term) -> str:
        node = self.inner_node()
        self.add_source("i", "0", node, term)
        self.add("c", node, 0, 1)
        self.add("r", node, 0, _INTEGRATOR_LEAK, "noisy=0")
        return voltage(node)


def voltage(plus: str, minus: str = "0") -> str:
    if minus == "0":
        return "0" if plus == "0" else f"v({plus})"
    return f"(0 - v({minus}))" if plus == "0" else f"(v({plus}) - v({minus}))"


def with_parasitics(element: Element, plus: str, minus: str, copies: float = 1.0) -> str:
    """Add an element's parasitic options as parts, and return the node that replaces `plus`.

    Rser and Lser are in series with the element, and RLshunt is across Lser. Rpar and Cpar are
    across the whole. A value of 0 means that the part is absent.
    """
    if resistance := element.take("rpar", 0):
        element.add_resistor(plus, minus, resistance / copies)
    if capacitance := element.take("cpar", 0):
        element.add("c", plus, minus, capacitance * copies)
    if resistance := element.take("rser", 0):
        outer = plus
        plus = element.inner_node()
        element.add_resistor(outer, plus, resistance / copies)
    shunt = element.take("rlshunt", 0)
    if inductance := element.take("lser", 0):
        outer = plus
        plus = element.inner_node()
        element.add("l", outer, plus, inductance / copies)
        if shunt:
            element.add_resistor(outer, plus, shunt / copies)
    return plus
