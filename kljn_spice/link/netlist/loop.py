"""One KLJN loop as a subcircuit. The transient and the AC analysis share it."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from PySpice.Spice.Netlist import Circuit, SubCircuit

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.elements import OFFSET, Part, noise_input
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.parties import ammeter, control_pin
from kljn_spice.link.design.slots import flat_models, models_of
from kljn_spice.link.netlist.cards import (
    CONTACT,
    add_elements,
    deck_with_models,
    model_size,
    on_and_off,
)
from kljn_spice.link.signals.ideal import signal_units
from kljn_spice.spice.batch import Deck
from kljn_spice.spice.model_decks import MODEL_ABSTOL, Voltages, nodesets
from kljn_spice.spice.translator.netlist import TRANSIENT


def control_pins(design: Design) -> list[str]:
    """The loop subcircuit's control pins: one for each switch, Alice's first.

    With charge injection, a pin for each party's charge pulse follows.
    """
    board = design.board
    pins = [control_pin(p, r) for p in PARTIES for r in board.banks[0]]
    return pins + [f"{party}_charge" for party in PARTIES if board.switch.charge]


def closing_voltage(design: Design) -> float:
    return design.control_voltage if design.board.has_switch_models else 1.0


def add_loop(circuit: Circuit, number: int, noise: list[str], controls: list[str], at: str) -> None:
    """Add an instance of the loop subcircuit to `circuit`, with its input pins on these nodes.

    `noise` has a node for each channel, and `controls` for each control pin. The voltage on the
    node `at` is the loop's DC offset.
    """
    circuit.X(number, "kljn_loop", *noise, *controls, at)


def probe_vectors(loops: int, *, outside: bool = False) -> list[str]:
    """ngspice's vector names for the voltage and current at Alice and at Bob, loop by loop.

    `outside` adds the same four at the cable's ends, for an Eve whose probes are not the parties'.
    """
    nodes = [*PARTIES, *(f"{party}_line" for party in PARTIES)] if outside else PARTIES
    return [
        name
        for number in range(loops)
        for node in nodes
        for name in (f"v(x{number}.{node})", f"i(v.x{number}.v{ammeter(node)})")
    ]


def party_nodes(design: Design, party: str) -> dict[str, str]:
    """Map each net of a party model to its node in the loop. Control nets map to loop pins."""
    (part,) = (e for e in design.board.elements if e.name == f"{party}_party")
    assert isinstance(part, Part)
    flat = flat_models(design)[part.slot]
    pins = dict(zip(flat.pins, part.nodes, strict=True))
    return {n: pins.get(node, f"x{part.name}.{node}") for n, node in flat.schematic.nodes.items()}


def loop_unknowns(design: Design) -> int:
    """Roughly how many equations a loop adds, which decides how many share a netlist."""
    sizes = {name: model_size(flat, design) for name, flat in flat_models(design).items()}
    parts = sum(sizes[e.slot] for e in design.board.elements if isinstance(e, Part))
    return 2 * len(design.bank) * 7 + 3 * design.board.sections + parts


def assemble(
    design: Design,
    circuit: Circuit,
    starts: Sequence[Voltages],
    analysis: str,
    cards: str,
    *,
    quiet: bool = False,
    saves_probes: bool = True,
) -> Deck:
    """Build a complete deck from the loop subcircuit, the test `circuit` and the analysis `cards`.

    `starts` holds each loop's DC operating point. `saves_probes` is false for an analysis that has
    other outputs, such as a noise analysis.
    """
    vectors = probe_vectors(len(starts) if saves_probes else 0, outside=design.board.has_outside)
    saves = "".join(f".save {' '.join(vectors[n : n + 4])}\n" for n in range(0, len(vectors), 4))
    start = "".join(nodesets(voltages, f"x{n}.") for n, voltages in enumerate(starts))
    bench = with_definition(design, circuit, analysis, quiet=quiet)
    return deck_with_models(design, f"{bench}{start}{saves}{cards}\n.end\n", analysis)


def with_definition(design: Design, circuit: Circuit, analysis: str, *, quiet: bool = False) -> str:
    """The netlist text of `circuit`, with the loop's `.subckt` definition put after its title.

    `quiet` turns off ngspice's thermal noise in the built-in resistors.
    """
    title, _, bench = str(circuit).replace("\r", "").partition("\n")
    return f"{title}\n{_definition(design, analysis, quiet)}\n* The bench\n{bench}\n"


@lru_cache(maxsize=8)
def _definition(design: Design, analysis: str, quiet: bool) -> str:
    inputs = map(noise_input, design.board.channels)
    loop = SubCircuit("kljn_loop", *inputs, *control_pins(design), OFFSET)
    add_elements(loop, design, design.board.elements, analysis)
    text = (
        "\n* One loop. Each resistor (R) has a switch, and a generator (G) in Norton's form,\n"
        "* which scales noise of rms 1 to sqrt(4kTB/R). The probes read the voltage at nodes\n"
        f"* alice and bob, and the current into the cable.\n{loop}"
    )
    if not design.board.has_switch_models:
        text += ".model {} sw (ron={!r} roff={!r} vt=0.5)\n".format(CONTACT, *on_and_off(design))
    text = text.replace("\r", "")
    if quiet:
        # The generators already model the noise of the built-in resistors.
        text = re.sub(r"^(R.*)$", r"\1 noisy=0", text, flags=re.MULTILINE)
    return text + _options(design, analysis)


def _options(design: Design, analysis: str) -> str:
    volt, ampere = np.minimum(1e-3 * signal_units(design)[:2], [1e-6, 1e-12])
    if models_of(design):
        ampere = MODEL_ABSTOL
    # Gear's method damps the transient that finds the DC operating point, so that it converges.
    method = "trap" if analysis == TRANSIENT else "gear"
    return (
        "\n* The step is fixed in advance. A huge chgtol turns off ngspice's own step control,\n"
        "* which would make the result depend on the size of the signals.\n"
        f".options method={method} chgtol=1e30 pivtol=1e-30 "
        f"vntol={volt:.3g} abstol={ampere:.3g}\n"
    )
