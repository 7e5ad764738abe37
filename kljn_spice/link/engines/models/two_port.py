"""Runs a user's model by itself as a two-port, and refuses one that cannot do its slot's job."""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from kljn_spice.link.circuit.cards import deck_with_models
from kljn_spice.link.circuit.datasheet_decks import (
    DRIVES,
    port_vectors,
    states_of,
    two_port_bench,
    two_port_deck,
)
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, SLOTS
from kljn_spice.link.design.slots import flat_models, kind_of, models_of, party_slots, values_of
from kljn_spice.link.signals.arrays import Complexes, Floats, read_only
from kljn_spice.spice.batch import Deck, simulate_with_log
from kljn_spice.spice.complaints import blaming_model, complaints
from kljn_spice.spice.model import Model, ModelFile
from kljn_spice.spice.power_on import Rest, find_rest
from kljn_spice.spice.process import find_ngspice
from kljn_spice.spice.raw import Raw
from kljn_spice.values.errors import InputError
from kljn_spice.values.units import OHM, format_quantity

# Of an open switch's impedance over a closed one's.
_LEAST_CONTRAST = 2
# Of the voltage, between two resistors of R_L.
_LEAST_TRANSMISSION = 1e-6


@dataclass(frozen=True)
class TwoPort:
    """A model's response as a two-port.

    By state and drive, it holds the `voltages` and the `currents` into the part as (frequency,
    port).
    """

    hertz: Floats
    voltages: dict[tuple[str, str], Complexes]
    currents: dict[tuple[str, str], Complexes]
    rest: Rest
    log: str = ""


def alone(design: Design, part: str) -> Design:
    """The design with only what one model's measurement depends on, so that many share it."""
    kept = ("model_syntax", "control_voltage", "bandwidth", "r_low")
    own = flat_models(design)[part].parameters
    values: dict[str, Any] = {name: getattr(design, name) for name in kept}
    values[SLOTS[kind_of(part)]] = models_of(design)[part]
    values["model_param"] = {n: v for n, v in values_of(design, part).items() if n in own}
    return Design(cable="ideal", **values)


def measure_two_port(design: Design, part: str) -> TwoPort:
    single = alone(design, part)
    with blaming_model(flat_models(single)[kind_of(part)]):
        return _measure(single, kind_of(part), find_ngspice())


def check_conduction(design: Design) -> None:
    """Refuses a model that cannot do its slot's job."""
    for part, model in _two_ports(design).items():
        if kind_of(part) == "switch":
            _check_switching(alone(design, part))
            continue
        voltages = measure_two_port(design, part).voltages
        even, odd = voltages["closed", "even"], voltages["closed", "odd"]
        forward, backward = abs(even + odd)[:, 1].max(), abs(even - odd)[:, 0].max()
        if max(forward, 0 if kind_of(part) == "generator" else backward) < _LEAST_TRANSMISSION:
            kind = PARAMETERS[SLOTS[kind_of(part)]].kind
            assert isinstance(kind, ModelFile)
            raise InputError(
                f"{model.subcircuit} does not conduct: nothing in the band passes from its first "
                f"pin to its second. The pins must be in the order {', '.join(kind.pins)}."
            )


def _check_switching(design: Design) -> None:
    """Refuses a switch model whose control does not open and close it."""
    assert design.switch_model is not None
    two_port = measure_two_port(design, "switch")
    closed, opened = (
        abs(
            np.diff(two_port.voltages[state, "odd"][0])
            / (two_port.currents[state, "odd"][0, 0] + 1e-300)
        )[0]
        for state in ("closed", "open")
    )
    name, control = design.switch_model.subcircuit, f"{design.control_voltage:g} V"
    if opened > _LEAST_CONTRAST * closed:
        return
    advice = "Check --control-voltage and the order of its pins"
    if max(opened, closed) < design.bank[-1]:
        off, on = (format_quantity(ohms, OHM, 3) for ohms in (opened, closed))
        raise InputError(
            f"{name} never opens: it has {off} with its control at 0 V, and {on} at {control}. "
            f"{advice}."
        )
    raise InputError(
        f"{name} conducts no better with its control at {control} than at 0 V. {advice}; an "
        "active-low part needs an inverter."
    )


def model_remarks(design: Design) -> list[str]:
    """All that ngspice says it ignored or replaced in the user's models."""
    remarks = []
    for part in _two_ports(design):
        flat = flat_models(alone(design, part))[kind_of(part)]
        remarks += complaints(measure_two_port(design, part).log, flat)
    for party in party_slots(design, "party"):
        remarks += design.party_bench(party).complaints()
    return list(dict.fromkeys(remarks))


def _two_ports(design: Design) -> dict[str, Model]:
    return {slot: model for slot, model in models_of(design).items() if kind_of(slot) != "party"}


@lru_cache(maxsize=16)
def _measure(design: Design, part: str, executable: str) -> TwoPort:
    def extract(plots: list[Raw]) -> TwoPort:
        copies = itertools.product(states_of(part), DRIVES)
        values = {copy: plots[-1].select(port_vectors(*copy)) for copy in copies}
        voltages = {copy: columns[:, :2] for copy, columns in values.items()}
        currents = {copy: -columns[:, 2:] for copy, columns in values.items()}
        return TwoPort(plots[-1].scale, voltages, currents, rest)

    def bench(analysis: str, cards: str) -> Deck:
        netlist = f"{two_port_bench(design, part, analysis)}{cards}\n.end\n"
        return deck_with_models(design, netlist, analysis)

    rest = find_rest(bench)
    two_port, log = simulate_with_log(two_port_deck(design, part, rest.start), extract)
    return read_only(replace(two_port, log=log))
