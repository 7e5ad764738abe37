"""The flat netlist that a translation builds, and the card that each of its parts came from."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from kljn_spice.spice.translator.cards import Card
from kljn_spice.spice.translator.functions import written
from kljn_spice.spice.translator.schematic import Schematic
from kljn_spice.values.errors import InputError

MAX_ELEMENTS = 100_000
_MAX_STEPS, _MAX_CHARACTERS = 3_000_000, 20_000_000
# The analyses for which a model is written out. A few of its cards differ between them.
POWER_ON, SMALL_SIGNAL, TRANSIENT = "power-on", "small-signal", "transient"
ANALYSES = (POWER_ON, SMALL_SIGNAL, TRANSIENT)
# The rise time of every supply at power-on, in seconds.
RISE_TIME = 1e-6
# An input that nothing drives would leave the solver an empty equation.
_TIE_DOWN = 1e9


@dataclass(frozen=True)
class Line:
    """A uniform transmission line, by its total R, L, G and C in SI units.

    The netlist calls it as the subcircuit `name`, with the pins: first port, its return, second
    port, its return. The caller writes that subcircuit, as its sections depend on the bandwidth.
    """

    name: str
    card: Card
    resistance: float
    inductance: float
    conductance: float
    capacitance: float
    shares_return: bool


class FlatNetlist:
    """A user's SPICE model, rewritten as one flat subcircuit that all ngspice versions read alike.

    Each generated name holds a tag, such as cable12, whose number identifies the original card.
    """

    def __init__(self, name: str, dialect: str, values: Mapping[str, float]) -> None:
        self.name, self.dialect, self.values = name, dialect, values
        self.pins: list[str] = []
        # Each card's text, with the analyses that it is for.
        self.cards: list[tuple[str, Collection[str]]] = []
        self.cards_read: set[Card] = set()
        self.lines: list[Line] = []
        # The nodes that a source holds at a steady voltage to ground.
        self.supplies: dict[str, float] = {}
        # The parameters that a user may set, each with its evaluated `Definition.values`.
        self.parameters: dict[str, Mapping[bool, object]] = {}
        # The cards of its capacitors and inductors that have a negative value.
        self.negative: list[Card] = []
        # Whether any of the model's own sources varies with time.
        self.varies = False
        # The subcircuit's own card, and the names that its pins have in the file.
        self.top = Card("", "", 0)
        self.nets: list[str] = []
        self.undriven: list[str] = []
        # Only a party's circuit has its nets and parts recorded.
        self.schematic = Schematic()
        # Whether any part can amplify, and whether one has more noise than a passive part would.
        self.is_active = self.asks_for_noise = False
        self.models: dict[tuple[Card, str], str] = {}
        self._origins: list[Card] = []
        self._notes: dict[str, dict[Card, None]] = {}
        self._steps = self._characters = 0

    def tag(self, card: Card) -> str:
        self._origins.append(card)
        if len(self._origins) > 3 * MAX_ELEMENTS:
            raise self._too_large()
        return f"{self.name}{len(self._origins) - 1}"

    def origin(self, message: str) -> Card | None:
        """The card of the user's file behind the first generated name in an ngspice message."""
        numbers = map(
            int, re.findall(rf"(?<![a-z])(?<!bob_){self.name}([0-9]{{1,9}})_", message.lower())
        )
        return next((self._origins[n] for n in numbers if n < len(self._origins)), None)

    def in_own_words(self, message: str) -> str:
        """An ngspice message, with the user's own names in place of the flat netlist's."""
        return re.sub(rf"(?:[\w.:]*?[_.:])?{self.name}[0-9]+_", "", message)

    def add(self, *fields: object, only: Collection[str] = ANALYSES) -> None:
        text = " ".join(map(str, fields))
        self.cards.append((text, only))
        self._characters += len(text)
        if len(self.cards) > MAX_ELEMENTS or self._characters > _MAX_CHARACTERS:
            raise self._too_large()

    def expect(self, elements: int) -> None:
        if elements > MAX_ELEMENTS:
            raise self._too_large()

    def spend(self, steps: int = 1) -> None:
        """Count `steps` of translation work, and raise `ValueError` once the total is too large.

        Nested subcircuits and functions could otherwise make a small file expand without limit.
        """
        self._steps += steps
        if self._steps > _MAX_STEPS:
            raise self._too_large()

    def note(self, card: Card, text: str) -> None:
        self._notes.setdefault(text, {})[card] = None

    def notes(self) -> list[str]:
        """The translation's warnings, each once, with the first line that it concerns."""
        remarks = []
        for text, (first, *others) in self._notes.items():
            remarks.append(
                first.remark(f"{text} (Lines like it: {len(others)}.)" if others else text)
            )
        return remarks

    def label(self, pin: str) -> str:
        """A pin's net name as the user's file spells it, such as /Sense/CURRENT for current."""
        return self.schematic.net_of(self.pins[self.nets.index(pin)]) or pin

    @property
    def subcircuit(self) -> str:
        return f"users_{self.name}"

    def cards_for(self, analysis: str) -> list[str]:
        cards = [text for text, analyses in self.cards if analysis in analyses]
        if analysis != TRANSIENT:
            return cards

        # Each voltage in an equation costs a derivative at every step, which a number does not.
        def as_number(probe: re.Match[str]) -> str:
            return written(self.supplies[probe[1]]) if probe[1] in self.supplies else probe[0]

        return [re.sub(r"\bv\((\w+)\)", as_number, text) for text in cards]

    def text(self, analysis: str = TRANSIENT) -> str:
        start = f".subckt {self.subcircuit} {' '.join(self.pins)}"
        lines = [start, *self.cards_for(analysis), ".ends"]
        models = [f".model {name} {body}" for (_, body), name in self.models.items()]
        return "\n".join([*models, *lines, ""])

    def _too_large(self) -> ValueError:
        return ValueError(
            f"written out, the model would exceed {MAX_ELEMENTS:,} elements or {_MAX_STEPS:,} "
            "operations. Simplify it"
        )


@contextmanager
def blaming(card: Card) -> Iterator[None]:
    """Re-raise a value, arithmetic or recursion error as an `InputError` at the card's line."""
    try:
        yield
    except InputError:
        raise
    except ValueError as reason:
        raise card.refuse(f"{card.text.partition(' ')[0][:40]}: {reason}.") from None
    except ArithmeticError:
        raise card.refuse(f"`{card.text[:40]}` has a value out of range. Correct it.") from None
    except RecursionError:
        raise card.refuse(
            f"`{card.text[:40]}` is defined by itself, or is nested too deeply. Simplify it."
        ) from None


class Nodes:
    def __init__(self, netlist: FlatNetlist) -> None:
        self._netlist = netlist
        self._origins: dict[str, tuple[Card, str]] = {}
        self._terminals: defaultdict[str, list[Card]] = defaultdict(list)
        self._inputs: set[str] = set()

    def create(self, card: Card, name: str) -> str:
        node = f"{self._netlist.tag(card)}_{plain_name(name)}"
        self._origins[node] = card, name
        return node

    def use(self, node: str, card: Card, *, conducts: bool) -> None:
        if conducts:
            self._terminals[node].append(card)
        else:
            self._inputs.add(node)

    def is_used(self, node: str) -> bool:
        return bool(self._terminals[node]) or node in self._inputs

    def check(self) -> None:
        netlist = self._netlist
        for node, (card, name) in self._origins.items():
            terminals, is_read = self._terminals[node], node in self._inputs
            if node in netlist.pins:
                if not terminals and not is_read and node != netlist.pins[-1]:
                    netlist.note(card, f"the pin {name} is connected to nothing.")
            elif is_read and not terminals:
                netlist.note(card, f"nothing drives the node {name}, so it is held at 0 V.")
                netlist.add(f"r_{node}", node, 0, _TIE_DOWN)
                netlist.undriven.append(name)
            elif len(terminals) == 1 and not is_read and terminals[0].keyword[0] in "rlcd":
                netlist.note(terminals[0], f"the node {name} leads nowhere. Is it mistyped?")


def plain_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "_", name[:40])
