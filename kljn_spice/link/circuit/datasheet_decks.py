"""Test benches that measure a user's model by itself, as the maker of a part would."""

import itertools
from dataclasses import replace

from PySpice.Spice.Netlist import Circuit

from kljn_spice.link.circuit.cards import deck_with_models
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.slots import flat_models
from kljn_spice.spice.batch import Deck
from kljn_spice.spice.model_decks import MODEL_ABSTOL, Voltages, nodesets, supply
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, TRANSIENT

# In units of the bandwidth.
_LOWEST, _HIGHEST = 1e-6, 1.0
# Each copy of the part is driven from both ends, through the low resistor, with these signs.
DRIVES = {"even": (1, 1), "odd": (1, -1)}
# A datasheet's test of injected charge: the source at 0 V, 1 nF on the drain, and a fast edge.
LOAD, OPENS_AT, OBSERVED = 1e-9, 1e-6, 40e-6
_EDGE = 10e-9
LEAKAGE_VOLTS = 1.0


def states_of(part: str) -> tuple[str, ...]:
    return ("closed", "open") if part == "switch" else ("closed",)


def two_port_bench(design: Design, part: str, analysis: str) -> str:
    """The model in one slot, in each of its states and with each drive."""
    circuit = Circuit(f"Your {part} model as a two-port")
    circuit.V("closed", "closed", 0, supply(design.control_voltage, analysis))
    circuit.V("open", "open", 0, 0)
    for state, (drive, signs) in itertools.product(states_of(part), DRIVES.items()):
        ports = [f"{state}_{drive}{number}" for number in (1, 2)]
        for port, sign in zip(ports, signs, strict=True):
            circuit.V(port, f"{port}_source", 0, f"dc 0 ac {sign}")
            circuit.R(port, f"{port}_source", port, design.bank[0])
        control = [state] if part == "switch" else []
        circuit.X(f"{state}_{drive}", flat_models(design)[part].subcircuit, *ports, *control, 0)
    return _with_options(circuit, "chgtol=1e30")


def two_port_deck(design: Design, part: str, start: Voltages) -> Deck:
    band = f"{_LOWEST * design.bandwidth!r} {_HIGHEST * design.bandwidth!r}"
    saved = [v for s in states_of(part) for d in DRIVES for v in port_vectors(s, d)]
    bench = two_port_bench(design, part, SMALL_SIGNAL) + nodesets(start)
    return _deck(design, bench, saved, SMALL_SIGNAL, f".ac dec 4 {band}")


def port_vectors(state: str, drive: str) -> list[str]:
    """ngspice's names for both ports' voltages, and then for the currents out of both."""
    ports = [f"{state}_{drive}{number}" for number in (1, 2)]
    return [*(f"v({port})" for port in ports), *(f"i(v{port})" for port in ports)]


def switching_deck(design: Design, start: Voltages) -> Deck:
    """The bench that measures a switch's charge and leakage.

    One switch opens onto the load, and another stays open with a voltage across it.

    `start` is the state at rest of the two-port bench, whose names for the two are used here.
    """
    circuit = Circuit("Your switch model, opening")
    switch = flat_models(design)["switch"].subcircuit
    corners = (0, design.control_voltage, OPENS_AT, design.control_voltage, OPENS_AT + _EDGE, 0)
    circuit.V("control", "control", 0, f"pwl({' '.join(map(repr, corners))})")
    circuit.X("closed_even", switch, 0, "drain", "control", 0)
    circuit.C("load", "drain", 0, LOAD)
    circuit.V("across", "across", 0, LEAKAGE_VOLTS)
    circuit.V("leakage", "leakage", 0, 0)
    circuit.X("open_even", switch, "across", "leakage", 0, 0)
    inner = {node: volts for node, volts in start.items() if "_even." in node}
    bench = _with_options(circuit, "reltol=1e-4") + nodesets(inner | {"drain": 0.0})
    cards = f".tran {OBSERVED / 200!r} {OBSERVED!r}"
    return _deck(design, bench, ["v(drain)", "i(vleakage)"], TRANSIENT, cards)


def _with_options(circuit: Circuit, option: str) -> str:
    options = f"method=gear pivtol=1e-30 abstol={MODEL_ABSTOL!r} {option}"
    return f"{circuit}.options {options}\n".replace("\r", "")


def _deck(design: Design, bench: str, saved: list[str], analysis: str, cards: str) -> Deck:
    saves = "".join(f".save {vector}\n" for vector in saved)
    deck = deck_with_models(design, f"{bench}{saves}{cards}\n.end\n", analysis)
    return replace(deck, expected_bytes=1e6)
