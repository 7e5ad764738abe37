"""The nodes of the flat netlist, and those among them that look mistyped."""

import re
from collections import defaultdict

from kljn_spice.parsing.spice.cards import Card
from kljn_spice.parsing.spice.netlist import FlatNetlist

# An input that nothing drives would leave the solver an empty equation.
_TIE_DOWN = 1e9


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
            elif len(terminals) == 1 and not is_read and terminals[0].keyword[0] in "rlcd":
                netlist.note(terminals[0], f"the node {name} leads nowhere. Is it mistyped?")


def plain_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "_", name[:40])
