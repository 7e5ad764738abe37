"""Runs a user's model by itself, and traces what ngspice says about it back to the user's lines."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from kljn_spice.link.circuit.cards import Voltages
from kljn_spice.link.circuit.datasheet_decks import (
    DRIVES,
    port_vectors,
    states_of,
    two_port_bench,
    two_port_deck,
)
from kljn_spice.link.design.board import flat_models, models_of
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, SLOTS
from kljn_spice.link.engines.models.power_on import find_rest
from kljn_spice.link.signals.arrays import Complexes, Floats, read_only
from kljn_spice.spice.batch import LOG, ConvergenceError, simulate_with_log
from kljn_spice.spice.model import ModelFile
from kljn_spice.spice.process import find_ngspice
from kljn_spice.spice.raw import Raw
from kljn_spice.spice.translator.cards import Card
from kljn_spice.spice.translator.netlist import FlatNetlist
from kljn_spice.values.errors import InputError, SimulationError
from kljn_spice.values.units import OHM, format_quantity

# ngspice carries on after these, with a circuit that may not be the one written.
_COMPLAINT = re.compile(
    r"ignor|unrecogni|unknown|too small|too large|too? low|set to|limited to|replac"
    r"|not supported|assumed",
    re.IGNORECASE,
)
_FAULT = re.compile(r"error|unknown|unable|could not|can't", re.IGNORECASE)
# A complaint may name its card this many lines earlier, or later.
_REACH = 12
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
    rest: Voltages
    log: str = ""


def alone(design: Design, part: str) -> Design:
    """The design with only what one model's measurement depends on, so that many share it."""
    kept = (SLOTS[part], "model_syntax", "control_voltage", "bandwidth", "r_low")
    own = flat_models(design)[part].parameters
    values: dict[str, Any] = {name: getattr(design, name) for name in kept}
    values["model_param"] = {n: v for n, v in design.model_values.items() if n in own}
    return Design(cable="ideal", **values)


def measure_two_port(design: Design, part: str) -> TwoPort:
    try:
        return _measure(alone(design, part), part, find_ngspice())
    except SimulationError as error:
        log = error.files.get(LOG, b"").decode()
        flat = flat_models(design)[part]
        file = models_of(design)[part].file
        if isinstance(error, ConvergenceError):
            raise SimulationError(
                f"{file}: ngspice reads every card, but finds no operating point for the model by "
                "itself. Look for sources in a loop, a node with no DC path, or a part that is "
                f"too abrupt. {flat.in_own_words(str(error))}",
                error.files,
            ) from None
        for card, text in _traced(log, _FAULT, flat):
            if card:
                raise card.refuse(f'ngspice rejects this: "{text}". Correct it.') from None
        raise SimulationError(f"{file}, simulated by itself: {error}", error.files) from None


def check_conduction(design: Design) -> None:
    """Refuses a model that cannot do its slot's job."""
    for part, model in models_of(design).items():
        if part == "switch":
            _check_switching(design)
            continue
        voltages = measure_two_port(design, part).voltages
        even, odd = voltages["closed", "even"], voltages["closed", "odd"]
        forward, backward = abs(even + odd)[:, 1].max(), abs(even - odd)[:, 0].max()
        if max(forward, 0 if part == "generator" else backward) < _LEAST_TRANSMISSION:
            kind = PARAMETERS[SLOTS[part]].kind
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
    for part, flat in flat_models(design).items():
        file = models_of(design)[part].file
        two_port = measure_two_port(design, part)
        for card, text in _traced(two_port.log, _COMPLAINT, flat):
            said = f'ngspice says "{text}".'
            remarks.append(card.remark(said) if card else f"{file}: {said}")
    return list(dict.fromkeys(remarks))


@lru_cache(maxsize=16)
def _measure(design: Design, part: str, executable: str) -> TwoPort:
    def extract(plots: list[Raw]) -> TwoPort:
        copies = itertools.product(states_of(part), DRIVES)
        values = {copy: plots[-1].select(port_vectors(*copy)) for copy in copies}
        voltages = {copy: columns[:, :2] for copy, columns in values.items()}
        currents = {copy: -columns[:, 2:] for copy, columns in values.items()}
        return TwoPort(plots[-1].scale, voltages, currents, rest.voltages)

    rest = find_rest(design, partial(two_port_bench, design, part))
    two_port, log = simulate_with_log(two_port_deck(design, part, rest.voltages), extract)
    return read_only(replace(two_port, log=log))


def _traced(
    log: str, wanted: re.Pattern[str], flat: FlatNetlist
) -> Iterator[tuple[Card | None, str]]:
    lines = [line.strip() for line in log.splitlines() if line.strip()]
    for index, line in enumerate(lines):
        if not wanted.search(line) or line.endswith(":") or line.startswith(".model"):
            continue
        nearby = [
            line,
            *reversed(lines[max(index - _REACH, 0) : index]),
            *lines[index + 1 : index + 3],
        ]
        card = next(filter(None, map(flat.origin, nearby)), None)
        yield (
            card,
            flat.in_own_words(re.sub(r"^(warning|error)\W*", "", line, flags=re.I))[:200].rstrip(
                " .!"
            ),
        )
