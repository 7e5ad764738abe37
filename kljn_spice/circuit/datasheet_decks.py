"""Test benches that measure a user's model by itself, as the maker of a part would."""

import itertools
from dataclasses import replace

from PySpice.Spice.Netlist import Circuit

from kljn_spice.circuit.user_models import deck_with_models
from kljn_spice.design.board import flat_models
from kljn_spice.design.design import Design
from kljn_spice.ngspice.batch import Deck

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


def two_port_deck(design: Design, part: str) -> Deck:
    """An AC analysis of the `cable` or the `switch`, in each of its states and with each drive."""
    circuit = Circuit(f"Your {part} model as a two-port")
    circuit.V("closed", "closed", 0, design.control_voltage)
    circuit.V("open", "open", 0, 0)
    for state, (drive, signs) in itertools.product(states_of(part), DRIVES.items()):
        ports = [f"{state}_{drive}{number}" for number in (1, 2)]
        for port, sign in zip(ports, signs, strict=True):
            circuit.V(port, f"{port}_source", 0, f"dc 0 ac {sign}")
            circuit.R(port, f"{port}_source", port, design.bank[0])
        control = [state] if part == "switch" else []
        circuit.X(f"{state}_{drive}", flat_models(design)[part].subcircuit, *ports, *control, 0)
    band = f"{_LOWEST * design.bandwidth!r} {_HIGHEST * design.bandwidth!r}"
    saved = [v for s in states_of(part) for d in DRIVES for v in port_vectors(s, d)]
    return _deck(design, circuit, saved, f".ac dec 4 {band}", "chgtol=1e30")


def port_vectors(state: str, drive: str) -> list[str]:
    """Both voltages, then the currents out of both ports."""
    ports = [f"{state}_{drive}{number}" for number in (1, 2)]
    return [*(f"v({port})" for port in ports), *(f"i(v{port})" for port in ports)]


def switching_deck(design: Design) -> Deck:
    """One switch opens onto the load, and another stays open with a voltage across it."""
    circuit, switch = (
        Circuit("Your switch model, opening"),
        flat_models(design)["switch"].subcircuit,
    )
    corners = (0, design.control_voltage, OPENS_AT, design.control_voltage, OPENS_AT + _EDGE, 0)
    circuit.V("control", "control", 0, f"pwl({' '.join(map(repr, corners))})")
    circuit.X("opening", switch, 0, "drain", "control", 0)
    circuit.C("load", "drain", 0, LOAD)
    circuit.V("across", "across", 0, LEAKAGE_VOLTS)
    circuit.V("leakage", "leakage", 0, 0)
    circuit.X("open", switch, "across", "leakage", 0, 0)
    analysis = f".tran {OBSERVED / 200!r} {OBSERVED!r}"
    return _deck(design, circuit, ["v(drain)", "i(vleakage)"], analysis, "reltol=1e-4")


def _deck(design: Design, circuit: Circuit, saved: list[str], analysis: str, option: str) -> Deck:
    saves = "".join(f".save {vector}\n" for vector in saved)
    text = f"{circuit}.options method=gear pivtol=1e-30 {option}\n{saves}{analysis}\n.end\n"
    deck = deck_with_models(design, text.replace("\r", ""), small_signal=True)
    return replace(deck, expected_bytes=1e6)
