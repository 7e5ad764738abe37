"""Transmission lines, reduced to their total R, L, G and C."""

import re

from kljn_spice.parsing.spice.algebra.functions import finite
from kljn_spice.parsing.spice.device_models import DeviceModel
from kljn_spice.parsing.spice.element import Element
from kljn_spice.parsing.spice.fields import split_words
from kljn_spice.parsing.spice.netlist import Line

_KINDS = {"t": "trn", "o": "ltra", "y": "txl"}
# They steer the convolution of ngspice's own lines, which a ladder does not need.
_SOLVER_HINTS = ("rel", "abs", "compactrel", "compactabs", "ic")


def line(element: Element) -> None:
    ports = element.terminals(4)
    words = split_words(element.rest())
    if words:
        model = element.model(words[0])[0]
        if model.kind != _KINDS[element.letter] or len(words) > 2:
            raise ValueError(f"it needs the name of a {_KINDS[element.letter].upper()} model")
        length = model.take("len", model.take("length", 1.0))
        length = element.take("len", element.evaluator.number(words[1]) if words[1:] else length)
        totals = _totals(model, length)
        model.note_unused()
    else:
        totals = _totals(element, element.take("len", 1.0))
    if min(totals) < 0 or not any(totals):
        raise ValueError("a line needs Z0 with TD or F, or R, L, G and C, none of them negative")
    name = f"{element.stem}_line"
    element.add("x", *ports, name)
    element.netlist.lines.append(Line(name, element.card, *totals, ports[1] == ports[3]))


def _totals(source: Element | DeviceModel, length: float) -> tuple[float, float, float, float]:
    for hint in _SOLVER_HINTS:
        source.options.pop(hint, None)
    if any(re.search(r"\bs\b", source.options.get(name, "")) for name in "rg"):
        raise ValueError(
            "a line whose loss depends on s is not supported. Give R and G as constants, at the "
            "middle of your band"
        )
    if impedance := source.take("z0", source.take("zo", 0)):
        frequency, waves = source.take("f", 0), source.take("nl", 0.25)
        delay = source.take("td", waves / frequency if frequency else 0)
        return 0.0, finite(impedance * delay), 0.0, finite(delay / impedance)
    resistance, inductance, conductance, capacitance = (
        finite(source.take(name, 0) * length) for name in "rlgc"
    )
    return resistance, inductance, conductance, capacitance
