"""Records the voltages on chosen nets of a user's party model during a run's transients."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.netlist.loop import control_pins, party_nodes
from kljn_spice.spice.raw import Raw
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError


@dataclass
class NetRecorder:
    """Collects the waveforms of chosen nets from each transient.

    `vectors` holds ngspice's name for each net, with {} for the number of the loop. `loops`
    collects each solved loop's time points, and its voltages as (time, net).
    """

    vectors: dict[str, str]
    loops: list[tuple[Floats, Floats]] = field(default_factory=list)

    @classmethod
    def of_nets(cls, design: Design, names: Iterable[str]) -> Self:
        """A recorder for `names`, each of which must match exactly one net. bob.NET is Bob's."""
        return cls({name: _vector(design, name) for name in names})

    def cards(self, loops: int) -> str:
        return "".join(f"\n.save {vector}" for n in range(loops) for vector in self._of_loop(n))

    def keep(self, raw: Raw, loops: int) -> None:
        self.loops += [(raw.scale, raw.select(self._of_loop(n))) for n in range(loops)]

    def _of_loop(self, number: int) -> list[str]:
        return [vector.format(number) for vector in self.vectors.values()]


def party_of(name: str) -> tuple[str, str]:
    """Splits a name such as bob.NET into (party, net). The default party is Alice."""
    party, _, net = name.partition(".")
    return (party.lower(), net) if party.lower() in PARTIES and net else (PARTIES[0], name)


def _vector(design: Design, name: str) -> str:
    if not design.party_model:
        raise InputError(
            f"The net {name[:60]} needs a --party-model. `netlist` writes one to start from."
        )
    party, typed = party_of(name)
    flat = design.party_testbench(party).flat
    nets = (
        [flat.label(typed.lower())]
        if typed.lower() in flat.nets
        else flat.schematic.matching(typed)
    )
    if len(nets) > 1:
        raise InputError(f"{name[:60]} may be {' or '.join(nets)[:300]}. Give its whole name.")
    if not nets:
        known = ", ".join(flat.schematic.nodes)[:1000]
        raise InputError(f"{flat.top.place} has no top-level net {typed[:60]}. It has: {known}.")
    node = party_nodes(design, party)[nets[0]]
    return f"v(loop{{}}_{node})" if node in control_pins(design) else f"v(x{{}}.{node})"
