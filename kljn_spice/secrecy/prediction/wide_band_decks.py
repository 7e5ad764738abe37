"""ngspice decks that measure the loop from the cable's ends, over the wide-band Eve's band."""

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.parties import ammeter
from kljn_spice.link.netlist.loop import add_loop, assemble
from kljn_spice.link.netlist.steady_state_decks import steady_state_bench, steady_state_controls
from kljn_spice.spice.batch import Deck
from kljn_spice.spice.model_decks import Voltages
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL

_NOISE_POINTS_PER_DECADE = 20
# A wide-band deck injects its current at each end of the cable, and at each party's switches.
INJECTIONS = 4
_WIDE_POINTS_PER_DECADE = 100


def wide_band_deck(design: Design, index: int, start: Voltages, band: tuple[float, float]) -> Deck:
    """A deck for an AC analysis over `band` Hz of copies of the loop, each driven at one point.

    Four copies have 1 A injected, at a cable end or at a party's switches. With DACs, one more is
    driven by each generator. Both parties hold resistor `index`. `start` is the first guess of the
    DC operating point.
    """
    circuit = steady_state_bench(design, "KLJN loop, seen from the line")
    silence = ["0"] * len(design.board.channels)
    nodes = [*(f"{party}_line" for party in PARTIES), *(own.node for own in design.board.parties)]
    for number, node in enumerate(nodes):
        add_loop(circuit, number, silence, steady_state_controls(design, (index, index)), "offset")
        circuit.I(number, 0, f"x{number}.{node}", "dc 0 ac 1")
    for number in range(INJECTIONS, copies_of(design)):
        noise = ["unit" if n == number - INJECTIONS else "0" for n in range(len(silence))]
        add_loop(circuit, number, noise, steady_state_controls(design, (index, index)), "offset")
    analysis = f".ac dec {_WIDE_POINTS_PER_DECADE} {band[0]!r} {band[1]!r}"
    return assemble(design, circuit, [start] * copies_of(design), SMALL_SIGNAL, analysis)


def copies_of(design: Design) -> int:
    """How many copies of the loop the wide-band AC analysis needs, each driven at one point.

    Four have a test current injected. With DACs, there is also one for each noise generator.
    """
    return INJECTIONS + design.has_dac * len(design.board.sides)


def end_noise_deck(
    design: Design, index: int, start: Voltages, band: tuple[float, float], side: int
) -> Deck:
    """A deck that measures the noise current that one party's end drives into a short circuit."""
    circuit = steady_state_bench(design, "KLJN loop, one end's own noise")
    add_loop(
        circuit,
        0,
        ["0"] * len(design.board.channels),
        steady_state_controls(design, (index, index)),
        "offset",
    )
    node = f"{PARTIES[side]}_line"
    circuit.C("short", f"x0.{node}", 0, 1e3 / (band[0] * design.r_low))
    circuit.CCVS(
        "out",
        "out",
        0,
        f"v.x0.v{ammeter(node if design.board.has_outside else PARTIES[side])}",
        1.0,
    )
    analysis = f".noise v(out) vunit dec {_NOISE_POINTS_PER_DECADE} {band[0]!r} {band[1]!r}"
    return assemble(design, circuit, [start], SMALL_SIGNAL, analysis, saves_probes=False)
