"""The `inspect` command's measurements of a user's party model, even one that partly fails."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from kljn_spice.diagnostics.board_faults import (
    NOTABLE_PEAK,
    board_faults,
    clipping,
    distinct_parties,
)
from kljn_spice.diagnostics.design_warnings import design_warnings
from kljn_spice.diagnostics.finding import in_words
from kljn_spice.link.design.design import Design, simulated_circuit
from kljn_spice.link.design.design_file import as_design
from kljn_spice.link.design.parameters import PARAMETERS, PARTIES
from kljn_spice.link.models.party_faults import PartyError
from kljn_spice.link.models.party_file import Port
from kljn_spice.link.models.party_response import STATES, PartyResponse, measure_party
from kljn_spice.link.protocol.detectors import check_detectors
from kljn_spice.link.results.inspection import Inspection, Net
from kljn_spice.link.simulate.checks import refuse_if_unsound
from kljn_spice.link.simulate.net_levels import measure_nets
from kljn_spice.values.errors import InputError, SimulationError

# In units of the bandwidth: the frequencies that are kept.
_SHOWN = (1e-4, 1e3)


def inspect_values(start: Design, changes: Mapping[str, Any]) -> Inspection:
    """Measure the party model of the design `start`, after applying parameter `changes` to it.

    It works even on a model that a run would refuse. A faulty sense output is replaced by an ideal
    probe, so that the loop can still be built.
    """
    changes, refusal = dict(changes), None
    ports: tuple[Port, ...] = ()
    for _ in range(len(PARTIES) + 1):
        try:
            return _in_loop(as_design(start.replace(**changes)), refusal)
        except PartyError as error:
            refusal, response = refusal or str(error), measure_party(error.bench)
            if error.port is None:
                break
            model = PARAMETERS["party_model"].parse(changes.get("party_model", start.party_model))
            ports = (*ports, error.port)
            changes["party_model"] = model.changed(ports=ports)
    return _by_itself(response, refusal)


def _in_loop(design: Design, refusal: str | None) -> Inspection:
    if not design.party_model:
        raise InputError(
            "There is no --party-model to inspect. `netlist` writes the built-in party as one."
        )
    check_detectors(design)
    circuit = simulated_circuit(design)
    alone = _by_itself(measure_party(design.party_testbench("alice")), refusal)
    warnings = [*design_warnings(design), *board_faults(circuit)]
    nets: dict[str, Net] = {}
    peaks = []
    try:
        for party, prefix in distinct_parties(circuit).items():
            levels = measure_nets(circuit, party)
            nets |= {prefix + name: net for name, net in levels.nets.items()}
            peaks.append(levels.highest_peak)
    except SimulationError as error:
        return replace(alone, refusal=refusal or str(error), warnings=in_words(warnings))
    try:
        refuse_if_unsound(circuit)
    except InputError as error:
        # An unstable board reaches its rails with no signal at all.
        refusal, peaks = refusal or str(error), [0.0]
        nets = {name: replace(net, clips_at=None) for name, net in nets.items()}
    if refusal:
        # The refusal already names a dead supply, and what else follows from its cause is no news.
        warnings = list(design_warnings(design))
    else:
        warnings += clipping(circuit, NOTABLE_PEAK)
    return replace(
        alone,
        design=design,
        nets=nets,
        highest_peak=min(peaks),
        refusal=refusal,
        warnings=in_words(warnings),
    )


def _by_itself(response: PartyResponse, refusal: str | None) -> Inspection:
    """The inspection of a party alone, with its line open: impedance, gains and DC voltages."""
    band = response.hertz / response.bandwidth
    shown = (band >= _SHOWN[0]) & (band <= _SHOWN[1])
    impedance, drives, senses = {}, {}, {}
    for state, name in enumerate(STATES):
        impedance[name] = abs(response.impedance(state)[shown]).tolist()
        noise = response.noise_of(state)
        drives[f"{noise} in {name}"] = abs(response.drive_gain(state, noise)[shown]).tolist()
        for pin in response.outputs:
            gain = response.sense_gain(state, pin, response.flat.label(pin))
            senses[f"{pin} in {name}"] = abs(gain[shown]).tolist()
    pairs = [alice + bob for alice in STATES for bob in STATES]
    nets = {
        net: Net(dict(zip(STATES, dc, strict=True)), dict.fromkeys(pairs), None)
        for net, dc in response.dc.items()
    }
    return Inspection(
        design=None,
        nets=nets,
        highest_peak=0.0,
        refusal=refusal,
        warnings=tuple(response.flat.notes()),
        bandwidth=response.bandwidth,
        frequencies=response.hertz[shown].tolist(),
        impedance=impedance,
        drive_gains=drives,
        sense_gains=senses,
    )
