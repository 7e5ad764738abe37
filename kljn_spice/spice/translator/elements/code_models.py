"""Translates XSPICE code models. `potentiometer`, `aswitch` and `pswitch` become other elements.

ngspice gives these three the wrong sign in an AC analysis, or no noise. Others are passed on.
"""

import math
from collections.abc import Callable

from kljn_spice.spice.translator.device_models import DeviceModel, pass_on
from kljn_spice.spice.translator.element import Element, voltage
from kljn_spice.spice.translator.elements.switches import with_thermal_noise
from kljn_spice.spice.translator.functions import Term
from kljn_spice.spice.translator.netlist import POWER_ON, SMALL_SIGNAL, TRANSIENT

_SYNTAX = ("[", "]", "(", ")", "~", "null")
# In ohms, as ngspice has them.
_LEAST_ON, _LEAST, _MOST = 1e-3, 1e-9, 1e12
# A wiper never quite reaches an end of its track.
_END_GAP = 1e-9


def code_model(element: Element, tokens: list[str]) -> None:
    """Translate an XSPICE `A` element. `tokens` are the card's ports, and then its model's name."""
    models = element.model(tokens[-1])
    if build := _BUILT.get(models[0].kind):
        build(element, [token for token in tokens[:-1] if token not in _SYNTAX], models[0])
        models[0].note_unused()
        return
    ports, by_source = [], False
    for token in tokens[:-1]:
        if token[0] == "%":
            by_source = token == "%vnam"
        elif token not in _SYNTAX:
            token = element.ammeter(token) if by_source else element.node(token)
            by_source = False
        ports.append(token)
    element.netlist.is_active = True
    element.add_self(*ports, pass_on(models))


def _ports(tokens: list[str], usual: tuple[str, ...]) -> list[tuple[str, str]]:
    """Parse an XSPICE card's port `tokens` into (plus node, minus node) for each port.

    `usual` gives each port's default type, such as "%vd". A single-ended port's minus node is 0.
    """
    ports, rest = [], list(tokens)
    for default in usual:
        kind = rest.pop(0) if rest and rest[0][0] == "%" else default
        if kind not in ("%v", "%vd", "%g", "%gd"):
            raise ValueError(f"a port of the type {kind[:10]} is not supported here. Use {default}")
        count = 2 if kind.endswith("d") else 1
        nodes, rest = rest[:count], rest[count:]
        if len(nodes) < count:
            raise ValueError("it has too few nodes. Give one for each terminal")
        ports.append((nodes[0], nodes[1] if count == 2 else "0"))
    if rest:
        raise ValueError("it has too many nodes. Give one for each terminal")
    return ports


def _is_set(model: DeviceModel, option: str, *, default: bool) -> bool:
    word = model.options.pop(option, str(default).lower()).strip('"')
    if word not in ("true", "t", "1", "false", "f", "0"):
        raise ValueError(f"{option} must be TRUE or FALSE. Correct it")
    return word in ("true", "t", "1")


def _potentiometer(element: Element, tokens: list[str], model: DeviceModel) -> None:
    start, wiper, end = (element.node(plus) for plus, _ in _ports(tokens, ("%g",) * 3))
    ohms, decades = model.take("r", 1e5), model.take("log_multiplier", 1.0)
    position = model.take("position", 0.5)
    if not 0 <= position <= 1:
        raise ValueError(f"the position of {model.name} is {position:g}. Give one from 0 to 1")
    position = min(max(position, _END_GAP), 1 - _END_GAP)
    is_logarithmic = _is_set(model, "log", default=False)
    first = ohms * (10 ** (-position * decades) if is_logarithmic else position)
    element.add_resistor(start, wiper, first)
    element.add_resistor(wiper, end, ohms - first)


def _switch(element: Element, tokens: list[str], model: DeviceModel) -> None:
    """Write an XSPICE `aswitch` or `pswitch` as a resistance that follows its control voltage."""
    is_pswitch = model.kind == "pswitch"
    control, (first, second) = _ports(tokens, ("%gd" if is_pswitch else "%v", "%gd"))
    inputs = [element.node(name, conducts=is_pswitch) for name in control]
    plus, minus = element.node(first), element.node(second)
    opened, closed = model.take("cntl_off", 0.0), model.take("cntl_on", 1.0)
    if opened == closed:
        raise ValueError(f"cntl_on and cntl_off of {model.name} are equal. Make them differ")
    on, off = max(model.take("r_on", 1.0), _LEAST_ON), model.take("r_off", _MOST)
    x = element.formula("(c - a) / (b - a)", c=voltage(*inputs), a=opened, b=closed)
    if is_pswitch:
        off = min(off, _MOST)
        element.add("r", *inputs, model.take("r_cntl_in", _MOST), "noisy=0")
    if is_pswitch or _is_set(model, "limit", default=False):
        x = element.formula("min(max(x, 0), 1)", x=x)
    ohms: Term = element.formula(
        "max(off + (on - off) * x, least)", on=on, off=off, x=x, least=_LEAST
    )
    if _is_set(model, "log", default=True):
        if is_pswitch:
            x = element.formula("x * x * (3 - 2 * x)", x=x)
        ends = {"off": math.log(off), "on": math.log(on), "least": math.log(_LEAST)}
        ohms = element.formula("exp(max(off + (on - off) * x, least))", x=x, **ends)
    noisy = with_thermal_noise(element, plus, min(on, off))
    for start, analyses in ((noisy, [SMALL_SIGNAL]), (plus, [POWER_ON, TRANSIENT])):
        element.add("b", start, minus, f"i={voltage(start, minus)} / {ohms}", only=analyses)


_BUILT: dict[str, Callable[[Element, list[str], DeviceModel], None]] = {
    "potentiometer": _potentiometer,
    "aswitch": _switch,
    "pswitch": _switch,
}
