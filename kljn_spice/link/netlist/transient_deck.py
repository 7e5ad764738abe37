"""A transient deck: several independent loops, each running through many clock periods."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from PySpice.Spice.Netlist import Circuit

from kljn_spice.link.design.design import Design
from kljn_spice.link.netlist.loop import add_loop, assemble, control_pins
from kljn_spice.link.netlist.tables import (
    NOISE_OFFSET,
    NOISE_SCALE,
    control_table,
    control_waveforms,
    noise_rows,
    noise_table,
)
from kljn_spice.link.netlist.timing import OVERRUN, Stepping, breakpoint_pulses, steps_per_period
from kljn_spice.spice.batch import Deck
from kljn_spice.spice.model_decks import Voltages
from kljn_spice.spice.translator.netlist import TRANSIENT
from kljn_spice.values.arrays import Floats, Ints

# filesource cuts lines at 512 bytes, and writes past its buffer with an even number of channels.
_MOST_CHANNELS = 35


def transient_deck(
    design: Design,
    stepping: Stepping,
    resistors: Ints,
    noise: Floats,
    starts: Sequence[Voltages],
    extra: str = "",
    hum_phases: Floats | None = None,
) -> Deck:
    """Build the transient deck that plays `noise` and switches `resistors` in independent loops.

    `resistors` is (loop, period, party). `extra` is added after the analysis.

    `noise` is (loop, channel, point), at `stepping.noise_points` per sample. There is hum only if
    `hum_phases` gives its initial phase in each loop.
    """
    loops, periods = resistors.shape[:2]
    # Only plain characters, so that a label can neither end the line nor start an expression.
    circuit = Circuit("KLJN loop " + re.sub(r"[^A-Za-z0-9 .,:=+<>()/%-]", "_", design.label[:200]))
    noise_nodes = [[f"noise{n}_{c}" for c in design.board.channels] for n in range(loops)]
    control_nodes = [[f"loop{n}_{pin}" for pin in control_pins(design)] for n in range(loops)]
    for number in range(loops):
        offset = "offset"
        if design.hum and hum_phases is not None:
            offset, degrees = f"hum{number}", math.degrees(hum_phases[number]) + 90
            wave = f"sin(0 {math.sqrt(2) * design.hum!r} {design.hum_frequency!r} 0 0 {degrees!r})"
            circuit.V(offset, offset, "offset", wave)
        add_loop(circuit, number, noise_nodes[number], control_nodes[number], offset)
    circuit.V("offset", "offset", 0, design.dc_offset)

    tick = stepping.seconds_per_sample(design)
    times, levels = control_waveforms(design, stepping, resistors)
    table = noise_rows(design, stepping, noise)
    files = _add_sources(
        circuit,
        "noise",
        (noise_nodes, table.values, lambda rows: noise_table(table.ticks, rows)),
        (tick / table.per_sample, -tick / 2, NOISE_SCALE, NOISE_OFFSET),
    ) | _add_sources(
        circuit,
        "control",
        (control_nodes, levels, lambda rows: control_table(times, rows)),
        (tick, 0.0, 1.0, 0.0),
    )
    circuit.R("clock", "clock", 0, 1)
    for number, pulse in enumerate(breakpoint_pulses(design, stepping, periods), 1):
        timing = " ".join(map(repr, (pulse * tick).tolist()))
        circuit.I(f"clock{number}", 0, "clock", f"dc 0 pulse(0 1 {timing})")
    circuit.raw_spice = (
        "* filesource (A) plays the noise and the switch controls from the tables beside this\n"
        "* file. The pulse sources drive nothing: their corners put the solver on the samples,\n"
        "* and damp what a switching edge excites far above the band."
    )

    step, samples = tick * stepping.longest_step, periods * design.period_samples + OVERRUN
    analysis = f".tran {step!r} {samples * tick!r} 0 {step!r}{extra}"
    deck = assemble(design, circuit, starts, TRANSIENT, analysis)
    points = (periods + 1) * (steps_per_period(design, stepping) + 100)
    per_point = 40 * loops + 8 * extra.count(".save")
    return replace(deck, inputs={**deck.inputs, **files}, expected_bytes=points * per_point)


def _add_sources(
    circuit: Circuit,
    name: str,
    channels: tuple[list[list[str]], Floats, Callable[[Floats], bytes]],
    scaling: tuple[float, float, float, float],
) -> dict[str, bytes]:
    """Add XSPICE `filesource`s that play tables onto nodes. Returns each table file by its name.

    `channels` is the nodes by loop, their values as (loop, channel, row), and the function that
    formats a table. `scaling` is the time scale, time offset, amplitude scale and amplitude offset.
    """
    by_loop, values, write = channels
    all_nodes = [node for loop in by_loop for node in loop]
    all_rows = np.concatenate(values)
    time_scale, time_offset, scale, offset = scaling
    files = {}
    for number, start in enumerate(range(0, len(all_nodes), _MOST_CHANNELS), 1):
        nodes = all_nodes[start : start + _MOST_CHANNELS]
        rows = all_rows[start : start + _MOST_CHANNELS]
        if len(nodes) % 2 == 0:
            nodes = [*nodes, f"{name}_spare"]
            rows = np.pad(rows, ((0, 1), (0, 0)))
        circuit.A(f"{name}{number}", f"%v([{' '.join(nodes)}])", model=f"kljn_{name}{number}")
        circuit.model(
            f"kljn_{name}{number}",
            "filesource",
            file=f'"{name}{number}.txt"',
            timescale=time_scale,
            timeoffset=time_offset,
            amplscale=f"[{' '.join([repr(scale)] * len(nodes))}]",
            amploffset=f"[{' '.join([repr(offset)] * len(nodes))}]",
        )
        files[f"{name}{number}.txt"] = write(rows)
    return files
