"""Decks of the loop with no switching: its operating point, AC response, stability and noise."""

import cmath
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from PySpice.Spice.Netlist import Circuit

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.parties import ammeter
from kljn_spice.link.netlist.loop import (
    add_loop,
    assemble,
    closing_voltage,
    control_pins,
    with_definition,
)
from kljn_spice.link.signals.noise_sources import RAMP_REACH
from kljn_spice.link.signals.playback import least_points
from kljn_spice.link.signals.sampling import eve_snr, output_rate
from kljn_spice.link.signals.waveforms import VOLTAGE
from kljn_spice.spice.batch import Deck
from kljn_spice.spice.model_decks import Voltages, supply
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, TRANSIENT

# The AC sweep in units of the bandwidth. The top allows for the trapezoidal rule's warping.
LOWEST, HIGHEST = 1e-7, 1.5
_POINTS_PER_DECADE, _STEPS_PER_CYCLE = 20, 32


def ac_deck(
    design: Design,
    copies: Sequence[tuple[int, int, int]],
    starts: Sequence[Voltages],
    per_decade: int,
    nodes: Sequence[str] = (),
) -> Deck:
    """A deck for the AC analysis of several copies of the loop, each with one input driven.

    Each copy is (Alice's resistor, Bob's, driven channel), and has its DC operating point in
    `starts`. An index one past the last channel drives the input for the loop's DC offset. The
    `nodes` of each loop are saved, as well as the probes.
    """
    circuit = steady_state_bench(design, "KLJN loop, small-signal response")
    circuit.V("driven_offset", "driven_offset", "offset", "dc 0 ac 1")
    channels = range(len(design.board.channels))
    for number, (alice, bob, driven) in enumerate(copies):
        noise = ["unit" if channel == driven else "0" for channel in channels]
        at = "offset" if driven in channels else "driven_offset"
        add_loop(circuit, number, noise, steady_state_controls(design, (alice, bob)), at)
    reach = max(RAMP_REACH, output_rate(design.eve_rate)) if design.ramp or design.has_dac else 1
    highest = HIGHEST * max(reach, least_points(design, eve_snr(design))) * design.bandwidth
    analysis = f".ac dec {per_decade} {LOWEST * design.bandwidth!r} {highest!r}"
    saves = "".join(f".save v(x{n}.{node})\n" for n in range(len(copies)) for node in nodes)
    return assemble(design, circuit, starts, SMALL_SIGNAL, saves + analysis)


def silent_loop(design: Design, pair: tuple[int, int], analysis: str) -> str:
    """The netlist, with no analysis card, of one loop with no noise and this resistor pair."""
    circuit = steady_state_bench(design, "KLJN loop, DC operating point", analysis)
    silence = ["0"] * len(design.board.channels)
    add_loop(circuit, 0, silence, steady_state_controls(design, pair), "offset")
    return with_definition(design, circuit, analysis)


def kicked_deck(
    design: Design,
    pair: tuple[int, int],
    start: Voltages,
    vectors: list[str],
    volts: float,
    step: float,
    steps: int,
) -> Deck:
    """A fixed-step transient deck in which a short pulse excites the noise inputs and the line."""
    circuit = steady_state_bench(design, "KLJN loop, kicked", TRANSIENT)
    size = volts / design.board.banks[0][0].rms
    circuit.V("kick", "kick", 0, f"pwl(0 0 {3 * step!r} 0 {5 * step!r} {size!r} {7 * step!r} 0)")
    add_loop(
        circuit,
        0,
        ["kick"] * len(design.board.channels),
        steady_state_controls(design, pair),
        "offset",
    )
    circuit.VCCS("kick", 0, "x0.alice_line", "kick", 0, volts / size / design.r_low)
    cards = "".join(f".save {vector}\n" for vector in vectors)
    cards += f".tran {step!r} {steps * step!r} 0 {step!r}"
    deck = assemble(design, circuit, [start], TRANSIENT, cards, saves_probes=False)
    return replace(deck, expected_bytes=8 * steps * (len(vectors) + 1))


@dataclass(frozen=True)
class GrowingSine:
    """A test sine whose amplitude is multiplied by `growth` in every cycle.

    `channels` holds its initial complex amplitude on each noise channel. `currents` holds the
    initial complex amplitude, in A, that is injected at each party's end of the line.
    """

    hertz: float
    growth: float
    channels: Mapping[str, complex]
    currents: Mapping[str, complex]

    def formula(self, amplitude: complex) -> str:
        cycles = f"({self.hertz!r} * time)"
        envelope = f"min({cycles}, 1) * exp({math.log(self.growth)!r} * {cycles})"
        wave = f"cos({2 * math.pi!r} * {cycles} + ({cmath.phase(amplitude)!r}))"
        return f"{abs(amplitude)!r} * {envelope} * {wave}"


def sine_deck(
    design: Design,
    pair: tuple[int, int],
    start: Voltages,
    vectors: list[str],
    sine: GrowingSine,
    cycles: int,
) -> Deck:
    """A transient deck of one loop, driven by `cycles` cycles of a growing sine."""
    circuit = steady_state_bench(design, "KLJN loop, driven by a sine", TRANSIENT)
    for channel, amplitude in sine.channels.items():
        circuit.B(channel, f"sine_{channel}", 0, v=sine.formula(amplitude))
    for party, amplitude in sine.currents.items():
        circuit.B(f"into_{party}", 0, f"x0.{party}_line", i=sine.formula(amplitude))
    inputs = [f"sine_{c}" if c in sine.channels else "0" for c in design.board.channels]
    add_loop(circuit, 0, inputs, steady_state_controls(design, pair), "offset")
    step = 1 / (sine.hertz * _STEPS_PER_CYCLE)
    cards = "".join(f".save {vector}\n" for vector in vectors)
    # Gear's rule does not ring where an amplifier leaves its rail.
    cards += f".options method=gear\n.tran {step!r} {cycles / sine.hertz!r} 0 {step!r}"
    deck = assemble(design, circuit, [start], TRANSIENT, cards, saves_probes=False)
    return replace(deck, expected_bytes=8 * cycles * _STEPS_PER_CYCLE * (len(vectors) + 1))


def steady_state_bench(design: Design, title: str, analysis: str = SMALL_SIGNAL) -> Circuit:
    """A new circuit with only the three voltage sources that loops without switching need.

    Node `unit` has 1 V of AC, `closed` the voltage that closes a switch, and `offset` the design's
    DC offset.
    """
    circuit = Circuit(title)
    circuit.V("unit", "unit", 0, "dc 0 ac 1")
    circuit.V("closed", "closed", 0, supply(closing_voltage(design), analysis))
    circuit.V("offset", "offset", 0, supply(design.dc_offset, analysis))
    return circuit


def steady_state_controls(design: Design, pair: tuple[int, int]) -> list[str]:
    """The node to tie each control pin to, so that this pair of resistors stays connected."""
    closed = (pair[0], len(design.bank) + pair[1])
    return ["closed" if pin in closed else "0" for pin in range(len(control_pins(design)))]


def noise_deck(
    design: Design,
    pair: tuple[int, int],
    start: Voltages,
    sums: Sequence[tuple[int, ...]],
    scales: Sequence[float],
    highest: float,
) -> Deck:
    """A deck of noise analyses of the user's models, with this pair of resistors connected.

    Each tuple in `sums` lists the probes that are added, each times its entry in `scales`, to make
    one analysis's output. The sweeps end at `highest` Hz. ngspice does not run them in order, so
    each starts at a slightly higher frequency than the one before, by which it can be recognised.
    """
    circuit = steady_state_bench(design, "KLJN loop, the models' own noise")
    noise = ["unit"] * len(design.board.channels)
    add_loop(circuit, 0, noise, steady_state_controls(design, pair), "offset")
    analyses = []
    for number, probes in enumerate(sums):
        nodes = ["0", *(f"sum{number}_{probe}" for probe in probes)]
        for probe, (below, node) in zip(probes, itertools.pairwise(nodes), strict=True):
            party = PARTIES[probe // 2]
            if probe % 2 == VOLTAGE:
                circuit.VCVS(node, node, below, f"x0.{party}", 0, scales[probe])
            else:
                circuit.CCVS(node, node, below, f"v.x0.v{ammeter(party)}", scales[probe])
        lowest = LOWEST * design.bandwidth * (1 + 1e-10 * number)
        band = f"dec {_POINTS_PER_DECADE} {lowest!r} {1.01 * highest!r}"
        analyses.append(f".noise v({nodes[-1]}) vunit {band}")
    return assemble(
        design, circuit, [start], SMALL_SIGNAL, "\n".join(analyses), quiet=True, saves_probes=False
    )
