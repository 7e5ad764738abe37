"""The built-in cable: a ladder of pi sections."""

import math

import numpy as np
from PySpice.Spice.Netlist import SubCircuit

from kljn_spice.design.design import Design
from kljn_spice.design.johnson_noise import johnson_variance

# Below this share of R_H, a resistance changes nothing and only costs the solver its digits.
NEGLIGIBLE_RESISTANCE = 1e-11
_SHIELD_RESISTANCE = 0.01


def cable_subcircuit(design: Design) -> SubCircuit:
    """Pins: Alice's end, Bob's end, then one for each of the wire's noise channels."""
    board = design.board
    cable = SubCircuit("kljn_cable", "alice", "bob", *board.wire_channels)
    taps = ["alice", *(f"tap{n}" for n in range(1, board.sections)), "bob"]
    generators = _generators(design)
    for number in range(board.sections):
        _add_series(cable, design, number, taps[number : number + 2], generators.get(number))
    if board.wire.capacitance:
        shield = _add_shield(cable, design) if design.driven_shield else ["0"] * len(taps)
        for number, tap in enumerate(taps):
            share = 0.5 if tap in ("alice", "bob") else 1.0
            cable.C(number, tap, shield[number], share * board.wire.capacitance / board.sections)
    return cable


def _add_series(
    cable: SubCircuit,
    design: Design,
    number: int,
    ends: list[str],
    generator: tuple[str, float] | None,
) -> None:
    board = design.board
    resistance = board.wire.resistance / board.sections
    parts: list[tuple[str, tuple[object, ...]]] = []
    if generator:
        parts.append(("VCVS", (generator[0], 0, generator[1])))
    if resistance > NEGLIGIBLE_RESISTANCE * design.bank[-1]:
        parts.append(("R", (resistance,)))
    if board.wire.inductance:
        parts.append(("L", (board.wire.inductance / board.sections,)))
    parts = parts or [("V", (0.0,))]
    nodes = [ends[0], *(f"s{number + 1}_{n}" for n in range(1, len(parts))), ends[1]]
    for index, (kind, values) in enumerate(parts):
        getattr(cable, kind)(number + 1, nodes[index], nodes[index + 1], *values)


def _generators(design: Design) -> dict[int, tuple[str, float]]:
    """Channel and rms by section. Each generator sits in the middle of its share of the ladder."""
    board = design.board
    if not board.wire_channels:
        return {}
    variance = johnson_variance(
        board.wire.resistance, temperature=design.wire_temperature, bandwidth=design.bandwidth
    )
    stretches = np.array_split(np.arange(board.sections), len(board.wire_channels))
    return {
        int(stretch[len(stretch) // 2]): (name, math.sqrt(variance * len(stretch) / board.sections))
        for name, stretch in zip(board.wire_channels, stretches, strict=True)
    }


def _add_shield(cable: SubCircuit, design: Design) -> list[str]:
    """One buffer alone would be unstable on a long line, so there is one at each end."""
    sections = design.board.sections
    nodes = [f"shield{number}" for number in range(sections + 1)]
    cable.VCVS("shield_alice", nodes[0], 0, "alice", 0, design.shield_gain)
    cable.VCVS("shield_bob", nodes[-1], 0, "bob", 0, design.shield_gain)
    for number in range(sections):
        cable.R(f"shield{number + 1}", nodes[number], nodes[number + 1], _SHIELD_RESISTANCE)
    return nodes
