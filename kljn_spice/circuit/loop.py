"""One KLJN loop as a subcircuit. The transient and the AC analysis share it."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from PySpice.Spice.Netlist import Circuit, SubCircuit

from kljn_spice.circuit.cable import NEGLIGIBLE_RESISTANCE, cable_subcircuit
from kljn_spice.circuit.timing import edge_width
from kljn_spice.circuit.user_models import (
    MODEL_ABSTOL,
    Voltages,
    deck_with_models,
    model_size,
    nodesets,
)
from kljn_spice.design.board import flat_models, injected_rms, models_of
from kljn_spice.design.design import Design
from kljn_spice.design.johnson_noise import johnson_variance
from kljn_spice.design.parameters import PARTIES
from kljn_spice.ngspice.batch import Deck
from kljn_spice.parsing.spice.netlist import TRANSIENT
from kljn_spice.signals.ideal import signal_units

# An ideal switch, relative to the bank: small enough for 1e-6, and kind to the solver's digits.
_IDEAL_ON, _IDEAL_OFF = 1e-6, 1e9


def control_pins(design: Design) -> list[str]:
    """One for each switch, Alice's first. Then each party's charge pulse, if there is one."""
    board = design.board
    pins = [f"{p}_{r.name.lower()}_on" for p in PARTIES for r in board.banks[0]]
    return pins + [f"{party}_charge" for party in PARTIES if board.switch.charge]


def closing_voltage(design: Design) -> float:
    return design.control_voltage if design.switch_model else 1.0


def add_loop(circuit: Circuit, number: int, noise: list[str], controls: list[str], at: str) -> None:
    """Place a loop, with Alice's ground return on the node `at`."""
    circuit.X(number, "kljn_loop", *noise, *controls, at)


def probe_vectors(loops: int) -> list[str]:
    """ngspice's names for the four probes of each loop."""
    return [
        name
        for number in range(loops)
        for party in PARTIES
        for name in (f"v(x{number}.{party})", f"i(v.x{number}.vprobe_{party})")
    ]


def loop_unknowns(design: Design) -> int:
    """Roughly how many equations a loop adds, which decides how many share a netlist."""
    sizes = {name: model_size(flat, design) for name, flat in flat_models(design).items()}
    switches = 2 * len(design.bank) * (7 + sizes.get("switch", 0))
    return switches + 3 * design.board.sections + sizes.get("cable", 0)


def assemble(
    design: Design, circuit: Circuit, starts: Sequence[Voltages], analysis: str, cards: str
) -> Deck:
    """The whole deck: the loop's definition, the bench in `circuit`, and the analysis `cards`.

    `starts` holds each loop's state at rest.
    """
    is_noise = cards.startswith(".noise")
    vectors = probe_vectors(0 if is_noise else len(starts))
    saves = "".join(f".save {' '.join(vectors[n : n + 4])}\n" for n in range(0, len(vectors), 4))
    start = "".join(nodesets(voltages, f"x{n}.") for n, voltages in enumerate(starts))
    bench = with_definition(design, circuit, analysis, quiet=is_noise)
    return deck_with_models(design, f"{bench}{start}{saves}{cards}\n.end\n", analysis)


def with_definition(design: Design, circuit: Circuit, analysis: str, *, quiet: bool = False) -> str:
    """A netlist of the loop and the bench. With `quiet`, our own resistors have no noise."""
    title, _, bench = str(circuit).replace("\r", "").partition("\n")
    return f"{title}\n{_definition(design, analysis, quiet)}\n* The bench\n{bench}\n"


@lru_cache(maxsize=8)
def _definition(design: Design, analysis: str, quiet: bool) -> str:
    board = design.board
    loop = SubCircuit("kljn_loop", *_noise_pins(design), *control_pins(design), "alice_return")
    for side in range(len(PARTIES)):
        _add_party(loop, design, side, small_signal=analysis != TRANSIENT)
    if design.injection:
        loop.VCCS("eve", 0, "alice_line", "noise_eve", 0, injected_rms(design))
    text = ""
    if design.cable_model:
        loop.X("cable", flat_models(design)["cable"].subcircuit, "alice_line", "bob_line", 0)
    else:
        pins = [f"noise_{name}" for name in board.wire_channels]
        loop.X("cable", "kljn_cable", "alice_line", "bob_line", *pins)
        text += f"\n* The cable: {board.sections} pi section(s)\n{cable_subcircuit(design)}"
    text += (
        "\n* One loop. Each resistor (R) has a generator (E) that scales noise of rms 1 to\n"
        "* sqrt(4kTRB), and a switch. The probes read the voltage at nodes alice and bob, and the\n"
        f"* current into the cable.\n{loop}"
    )
    if not design.switch_model:
        text += ".model kljn_switch sw (ron={!r} roff={!r} vt=0.5)\n".format(*_on_and_off(design))
    text = text.replace("\r", "")
    if quiet:
        # The generators already stand for the noise of our own resistors.
        text = re.sub(r"^(R.*)$", r"\1 noisy=0", text, flags=re.MULTILINE)
    return text + _options(design, analysis)


def _noise_pins(design: Design) -> list[str]:
    return [f"noise_{name}" for name in design.board.channels]


def _on_and_off(design: Design) -> tuple[float, float]:
    on = max(design.board.switch.resistance, _IDEAL_ON * design.bank[0])
    return on, _IDEAL_OFF * design.bank[-1]


def _add_party(loop: SubCircuit, design: Design, side: int, *, small_signal: bool) -> None:
    board, party = design.board, PARTIES[side]
    switch, ground = board.switch, "alice_return" if side == 0 else 0
    # One generator serves whichever switch is closed.
    common = _add_noise(loop, design, f"{party}_switch", party, switch.resistance)
    for resistor in board.banks[side]:
        name = f"{party}_{resistor.name.lower()}"
        noise = _noise_pins(design)[resistor.channel]
        loop.VCVS(name, f"{name}_gen", ground, noise, 0, resistor.rms)
        loop.R(name, f"{name}_gen", name, resistor.resistance)
        if design.switch_model:
            loop.X(name, flat_models(design)["switch"].subcircuit, name, party, f"{name}_on", 0)
        elif small_signal:
            # The AC analysis of ngspice 39 would take an S element as open, whatever its control.
            resistance = "(v({}_on) > 0.5 ? {!r} : {!r})".format(name, *_on_and_off(design))
            loop.B(name, name, common, i=f"v({name},{common}) / {resistance}")
        else:
            loop.S(name, name, common, f"{name}_on", 0, model="kljn_switch")
        if switch.source_capacitance:
            loop.C(name, name, 0, switch.source_capacitance)
    if board.terminal_capacitance:
        loop.C(party, party, 0, board.terminal_capacitance)
    if switch.charge:
        pulse = switch.charge / (edge_width(design) * design.sample_time)
        loop.VCCS(f"{party}_charge", 0, party, f"{party}_charge", 0, pulse)
    _add_instruments(loop, design, party)


def _add_instruments(loop: SubCircuit, design: Design, party: str) -> None:
    """The voltage probe loads the terminal. The shunt and the ammeter lead from it to the cable."""
    loading, probe, shunt, node = design.board.loading, f"{party}_probe", f"{party}_shunt", party
    if loading.capacitance:
        loop.C(probe, party, 0, loading.capacitance)
    if resistance := design.probe_resistance:
        loop.R(probe, _add_noise(loop, design, probe, party, resistance), 0, resistance)
    if loading.shunt > NEGLIGIBLE_RESISTANCE * design.bank[-1]:
        node = f"{party}_ammeter"
        loop.R(shunt, _add_noise(loop, design, shunt, party, loading.shunt), node, loading.shunt)
    loop.V(f"probe_{party}", node, f"{party}_line", 0.0)


def _add_noise(loop: SubCircuit, design: Design, part: str, node: str, resistance: float) -> str:
    """A part's thermal noise, if it has a channel. Gives the node to use for `node`."""
    if part not in design.board.channels:
        return node
    variance = johnson_variance(
        resistance, temperature=design.wire_temperature, bandwidth=design.bandwidth
    )
    loop.VCVS(part, node, part, f"noise_{part}", 0, math.sqrt(variance))
    return part


def _options(design: Design, analysis: str) -> str:
    volt, ampere = np.minimum(1e-3 * signal_units(design)[:2], [1e-6, 1e-12])
    if models_of(design):
        ampere = MODEL_ABSTOL
    # Gear's rule lets the transient that finds the state at rest come to rest.
    method = "trap" if analysis == TRANSIENT else "gear"
    return (
        "\n* The step is fixed in advance. A huge chgtol turns off ngspice's own step control,\n"
        "* which would make the result depend on the size of the signals.\n"
        f".options method={method} chgtol=1e30 pivtol=1e-30 "
        f"vntol={volt:.3g} abstol={ampere:.3g}\n"
    )
