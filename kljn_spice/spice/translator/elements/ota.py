"""Translates LTspice's operational transconductance amplifier (OTA) into behavioural sources.

Its eight terminals are the inputs V₋ and V₊, the - and + inputs of a multiplier, two unused ones,
the output and the common. With x = G (V₊ - V₋ - Ref), the output current is I tanh(x / I), where I
is Isrc for x > 0 and otherwise Isink. The output voltage is clamped between Vlow and Vhigh through
the resistance Rclamp. G, Ref, Isrc, Isink, Vlow, Vhigh and Rclamp are options on the card.
"""

import math

from kljn_spice.spice.translator.element import Element, voltage
from kljn_spice.spice.translator.evaluation import CELSIUS, GMIN
from kljn_spice.spice.translator.functions import Term, written
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL

# 4kT at 27 °C, in V²/Hz for each ohm.
_NOISE_PER_OHM = 4 * 1.380649e-23 * (CELSIUS + 273.15)
_CORNERS = ("enk", "ink", "incmk")


def transconductor(element: Element, terminals: list[str], *, is_linear: bool) -> None:
    common, output = element.node(terminals[7]), element.node(terminals[6])
    minus, plus, *multiplier = (element.node(name, conducts=False) for name in terminals[:4])
    limit = element.take("iout", 10e-6)
    values: dict[str, Term] = {
        "g": element.take("g", 1.0),
        "ref": element.take("ref", 0),
        "up": abs(element.take("isrc", element.take("isource", limit))),
        "down": abs(element.take("isink", limit)),
        "scale": 1.0 if multiplier == [common, common] else voltage(*multiplier[::-1]),
    }
    x = element.formula("g * (d - ref) * scale", d=voltage(plus, minus), **values)
    law = "x" if is_linear else "x > 0 ? up * tanh(x / up) : down * tanh(x / down)"
    element.add_source("i", common, output, element.formula(law, x=x, **values))
    clamp = element.formula(
        "(max(x - high, 0) + min(x - low, 0)) / r + x / leak",
        x=voltage(output, common),
        high=element.take("vhigh", 2.0),
        low=element.take("vlow", 0.0),
        r=element.take("rclamp", 1.0),
        leak=element.take("rout", 1 / GMIN),
    )
    element.add_source("i", output, common, clamp)
    if farads := element.take("cout", 0):
        element.add("c", output, common, farads)
    element.options.pop("epsilon", None)
    _add_noise(element, (minus, plus), (common, output), element.formula("g * scale", **values))


def _add_noise(
    element: Element, inputs: tuple[str, str], output: tuple[str, str], gain: Term
) -> None:
    """Add an OTA's input noise: voltage `en`, current `in` and common-mode current `incm`."""
    paths = [("en", output, gain), ("in", inputs, 1.0)]
    paths += [("incm", (node, output[0]), 1.0) for node in inputs]
    densities = {name: element.take(name, 0) for name in ("en", "in", "incm")}
    for name, nodes, factor in paths:
        if density := densities[name]:
            element.netlist.asks_for_noise = True
            per_volt = density / math.sqrt(_NOISE_PER_OHM)
            current = f"v({element.noise(1.0)}) * {per_volt!r} * {written(factor)}"
            element.add("b", *nodes, f"i={current}", only=[SMALL_SIGNAL])
    for name in (name for name in _CORNERS if element.take(name, 0)):
        element.note(f"{name} is ignored, so the noise stays white below that corner.")
