"""Draws the design's circuit with its values."""

import itertools
import textwrap
from typing import Any

import schemdraw
from matplotlib.figure import Figure
from schemdraw import elements

from kljn_spice.link.design.design import Design
from kljn_spice.link.design.notation import setting
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.slots import party_slots
from kljn_spice.report.description import (
    describe_cable,
    describe_ends,
    describe_instruments,
    describe_loop,
    describe_switch,
)
from kljn_spice.values import units
from kljn_spice.values.units import format_quantity

# The rail that the switches meet, the cable's half length, and the distance between branches.
_TOP, _HALF, _PITCH = 6.6, 3.2, 3.0
# The width for a shunt, or for a part of a probe.
_PART = 1.9


def draw_schematic(design: Design) -> Figure:
    reach = _HALF + 4.2 + _instruments_width(design) + _PITCH * len(design.bank)
    figure = Figure(figsize=(0.84 * reach, 5.6))
    ax = figure.add_axes((0, 0, 1, 1))
    drawing = schemdraw.Drawing(canvas=ax, show=False, fontsize=10, lw=1.2)
    for side in range(len(PARTIES)):
        _party(drawing, design, side)
    _cable(drawing, design)
    drawing.draw(show=False)
    ax.text(0, -2.6, _caption(design), ha="center", va="top", fontsize=10, parse_math=False)
    ax.set(xlim=(-reach, reach), ylim=(-4.8, 8.6), aspect="equal")
    ax.axis("off")
    return figure


def _join(drawing: Any, kind: Any, start: tuple[float, float], end: tuple[float, float]) -> Any:
    return drawing.add(kind().endpoints(start, end))


def _box(drawing: Any, start: tuple[float, float], end: tuple[float, float]) -> None:
    drawing.add(elements.RBox().endpoints(start, end).fill("lightgrey"))


def _write(drawing: Any, text: str, at: tuple[float, float], align: str = "center") -> None:
    # schemdraw sets a label a little to the right of its anchor.
    label = elements.Label().at((at[0] - 0.15, at[1])).right()
    drawing.add(label.label(text, halign=align, valign="center"))


def _party(drawing: Any, design: Design, side: int) -> None:
    sign, bank = 2 * side - 1, design.board.banks[side]
    places = [
        sign * (_HALF + 4.4 + _instruments_width(design) + _PITCH * index)
        for index in range(len(bank))
    ]
    outwards = "left" if side else "right"
    if design.party_model:
        _model_outline(drawing, design, side, places)
    for x, resistor in zip(places, bank, strict=True):
        _join(drawing, elements.SourceSin, (x, 0), (x, 1.2 if design.generator_model else 2.2))
        if design.generator_model:
            _box(drawing, (x, 1.2), (x, 2.2))
            _write(drawing, "model", (x + sign * 0.7, 1.8), outwards)
        _join(drawing, elements.ResistorIEC, (x, 2.2), (x, 4.4))
        _join(drawing, elements.Switch, (x, 4.4), (x, _TOP))
        if ohms := design.board.switch.resistance:
            closed = f"{format_quantity(ohms, units.OHM, 3)}\non"
            _write(drawing, closed, (x + sign * 0.6, 5.5), outwards)
        rms = format_quantity(resistor.rms, units.VOLT, 3)
        _write(
            drawing,
            f"{rms}\nrms",
            (x + sign * 0.7, 0.6 if design.generator_model else 1.1),
            outwards,
        )
        value = format_quantity(resistor.resistance, units.OHM)
        _write(drawing, f"{resistor.name}\n{value}", (x + sign * 0.5, 3.3), outwards)
    _join(drawing, elements.Line, (places[0], 0), (places[-1], 0))
    _join(drawing, elements.Line, (places[-1], _TOP), (_instruments(drawing, design, sign), _TOP))
    middle = (places[0] + places[-1]) / 2
    _write(drawing, PARTIES[side].capitalize(), (middle, _TOP + 1))
    steady = {"DC": design.dc_offset, "hum": design.hum}
    offset = "\n".join(
        f"{setting('dc_offset', v)} {n}" for n, v in steady.items() if v and not side
    )
    if offset:
        _join(drawing, elements.SourceV, (middle, -1.6), (middle, 0))
        _write(drawing, offset, (middle + 0.7, -0.8), "left")
    drawing.add(elements.Ground().right().at((middle, -1.6 if offset else 0)))


def _model_outline(drawing: Any, design: Design, side: int, places: list[float]) -> None:
    """Draw a dashed frame that marks the resistor bank as the equivalent of a party model."""
    sign = 2 * side - 1
    inner, outer = places[0] - sign * 0.8, places[-1] + sign * 2.6
    corners = [(inner, -0.3), (outer, -0.3), (outer, _TOP + 0.4), (inner, _TOP + 0.4)]
    for start, end in itertools.pairwise([*corners, corners[0]]):
        drawing.add(elements.Line().endpoints(start, end).linestyle("--").color("grey"))
    label = "your circuit, as\nthe line sees it"
    _write(drawing, label, (outer, _TOP + 1.1), "right" if side else "left")


def _probe_parts(design: Design) -> list[tuple[Any, str]]:
    kinds = {"probe_capacitance": elements.Capacitor, "probe_resistance": elements.ResistorIEC}
    return [(k, setting(n, getattr(design, n))) for n, k in kinds.items() if getattr(design, n)]


def _instruments_width(design: Design) -> float:
    return _PART * (
        bool(design.shunt) + bool(party_slots(design, "terminal")) + len(_probe_parts(design))
    )


def _instruments(drawing: Any, design: Design, sign: int) -> float:
    """Draws a party's ammeter, shunt, terminal and probe, from the cable outwards.

    Returns the x coordinate of the voltage probe's node, where the resistor bank connects.
    """
    _join(drawing, elements.Line, (sign * (_HALF + 1.6), _TOP), (sign * _HALF, _TOP))
    x, slots = sign * (_HALF + 1.6), party_slots(design, "terminal")
    if PARTIES[sign > 0] in slots:
        _box(drawing, (x, _TOP), (x + sign * _PART, _TOP))
        _write(drawing, "terminal", (x + sign * _PART / 2, _TOP + 0.8))
    elif slots:
        _join(drawing, elements.Line, (x, _TOP), (x + sign * _PART, _TOP))
    if slots:
        _write(drawing, "Eve's\nprobes", (sign * (_HALF + 0.7), _TOP + 0.9))
        x += sign * _PART
    _join(drawing, elements.MeterA, (x + sign * 2, _TOP), (x, _TOP))
    x += sign * 2
    if design.shunt:
        _join(drawing, elements.ResistorIEC, (x, _TOP), (x + sign * _PART, _TOP))
        _write(
            drawing, f"shunt\n{setting('shunt', design.shunt)}", (x + sign * _PART / 2, _TOP + 0.9)
        )
        x += sign * _PART
    drawing.add(elements.Dot().at((x, _TOP)))
    _write(drawing, "V", (x, _TOP + 0.5))
    for number, (kind, value) in enumerate(_probe_parts(design)):
        place = x + sign * _PART * number
        _join(drawing, kind, (place, _TOP), (place, 3.6))
        drawing.add(elements.Ground().right().at((place, 3.6)))
        _write(drawing, f"probe\n{value}", (place, 2.2))
    return x


def _cable(drawing: Any, design: Design) -> None:
    wire = design.board.wire
    if design.cable_model:
        _join(drawing, elements.RBox, (-_HALF, _TOP), (_HALF, _TOP))
        _write(drawing, "cable subcircuit", (0, _TOP + 0.8))
    else:
        series = [
            (elements.ResistorIEC, wire.resistance, units.OHM, -_HALF),
            (elements.Inductor, wire.inductance, units.HENRY, 0),
        ]
        for kind, value, unit, x in series:
            _join(drawing, kind if value else elements.Line, (x, _TOP), (x + _HALF, _TOP))
            _write(drawing, format_quantity(value, unit, 3) if value else "", (x + 1.6, _TOP + 0.8))
    if wire.capacitance:
        _capacitors(drawing, design)
    if design.injection:
        x = -_HALF - 1.4
        _join(drawing, elements.SourceI, (x, 0), (x, 2.2))
        _join(drawing, elements.Line, (x, 2.2), (x, _TOP))
        drawing.add(elements.Ground().right().at((x, 0)))
        rms = format_quantity(design.board.injected_rms, units.AMPERE, 3)
        _write(drawing, f"Eve\n{rms} rms", (x + 0.7, 1.1), "left")


def _capacitors(drawing: Any, design: Design) -> None:
    for x in (-_HALF, _HALF):
        _join(drawing, elements.Capacitor, (x, _TOP), (x, 3.6))
        half = format_quantity(design.board.wire.capacitance / 2, units.FARAD, 3)
        _write(drawing, half, (x * 0.85, 5.1), "left" if x < 0 else "right")
        if design.driven_shield:
            drawing.add(elements.Dot(open=True).at((x, 3.6)))
            _write(drawing, f"shield at\n{design.shield_gain:g} × V", (x * 0.85, 2.8))
        else:
            drawing.add(elements.Ground().right().at((x, 3.6)))


def _caption(design: Design) -> str:
    cable = describe_cable(design)
    sections = design.board.sections
    if sections > 1:
        cable += f", simulated as {sections} such sections in a row that share these totals"
    if "wire1" in design.board.channels:
        cable += f", with thermal noise at {setting('wire_temperature', design.wire_temperature)}"
    lines = (
        describe_loop(design),
        cable,
        describe_switch(design),
        describe_ends(design),
        describe_instruments(design),
    )
    return "\n".join(textwrap.wrap("; ".join(filter(None, lines)), 130))
