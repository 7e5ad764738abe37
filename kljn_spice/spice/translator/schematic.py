"""The nets and parts at the top level of a user's SPICE model, under the user's own names."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from kljn_spice.spice.translator.cards import Card


@dataclass
class Schematic:
    """The top-level nets and parts of a model, spelt as in its file. Ground is left out.

    `nodes` maps a net to its node in the flat netlist, and `parts` a designator to its nets.
    `variables` maps the designator of an R, L or C to the `--model-param` name that sets its value.
    """

    nodes: dict[str, str] = field(default_factory=dict)
    parts: dict[str, list[str]] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)

    def connect(self, card: Card, name: str, node: str) -> None:
        """Records that the part on `card` is on net `name` (lower case), with flat node `node`."""
        if node == "0" or card.text[0] == ".":
            return
        designator, _, rest = card.text.partition(" ")
        written = re.search(rf"(?<![^ ,(\[]){re.escape(name)}(?![^ ,)\]])", rest, re.IGNORECASE)
        net = self.net_of(node) or (written[0] if written else name)
        self.nodes[net] = node
        self.parts.setdefault(designator, []).append(net)

    def net_of(self, node: str) -> str | None:
        return next((net for net, own in self.nodes.items() if own == node), None)

    def matching(self, typed: str) -> list[str]:
        """The nets that match a name typed by the user, in any case and with or without its sheet.

        An exact match is preferred, then a net on the top sheet, then those on any sheet.
        """
        wanted = typed.lower()
        exact = [net for net in self.nodes if net.lower() == wanted]
        on_top = [net for net in self.nodes if net.lower() == f"/{wanted}"]
        path = f"/{wanted.removeprefix('/')}"
        return exact or on_top or [net for net in self.nodes if f"/{net.lower()}".endswith(path)]

    def parts_on(self, net: str, letters: str = "") -> list[str]:
        """The designators of the parts on a net. Any `letters`, such as "rc", select by initial."""
        found = (part for part, nets in self.parts.items() if net in nets)
        return [part for part in found if not letters or part[0].lower() in letters]

    def is_active(self, net: str) -> bool:
        """Whether a net has a part that might amplify or clip: any but an R, L, C, V or I."""
        return len(self.parts_on(net)) > len(self.parts_on(net, "rlcvi"))

    def outwards(self, start: str, within: Collection[str]) -> Iterator[str]:
        """Yield the net `start`, then the nets in `within` that parts join to it, nearest first."""
        reached = [start]
        for net in reached:
            yield net
            for part in self.parts_on(net):
                for other in self.parts[part]:
                    if other in within and other not in reached:
                        reached.append(other)
