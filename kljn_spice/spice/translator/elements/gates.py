"""`A` elements: LTspice's gates and its OTA, which become sources, and XSPICE's code models.

A gate has five inputs, an inverted output, a true output and a common terminal. A terminal that is
tied to the common one is unused.
"""

import math
import re

from kljn_spice.spice.translator.device_models import DeviceModel, find_models, pass_on
from kljn_spice.spice.translator.dialects import GATES
from kljn_spice.spice.translator.element import Element, voltage
from kljn_spice.spice.translator.elements.code_models import code_model
from kljn_spice.spice.translator.elements.ota import transconductor
from kljn_spice.spice.translator.functions import written

_PORT = re.compile(r"%\w+|[\[\]()~]|[^ ,\[\]()~%]+")
_LOGIC = {"and": "== {count}", "or": "> 0", "xor": "== 1", "buf": "> 0", "inv": "> 0"}


def special_function(element: Element) -> None:
    # LTspice takes these anywhere among the options.
    is_ota = element.text.split()[8:9] == ["ota"]
    flags = [flag for flag in ("linear", "asym") if is_ota and element.flag(flag)]
    head = element.rest()
    tokens = _PORT.findall(head)
    if tokens and find_models(tokens[-1], element.evaluator):
        code_model(element, tokens)
        return
    element.netlist.is_active = True
    if len(tokens) == 9 and tokens[-1] in GATES:
        _gate(element, tokens[:8], tokens[-1])
    elif tokens[8:] == ["ota"]:
        transconductor(element, tokens[:8], is_linear="linear" in flags)
    elif is_ota:
        raise ValueError(f"an OTA has no flag {tokens[9][:40]}. Its flags are linear and asym")
    elif len(tokens) >= 9 and "%" not in head and "[" not in head:
        raise ValueError(
            f"LTspice's {tokens[8][:40].upper()} is not supported; OTA and the gates "
            f"{', '.join(GATES).upper()} are. Build it from B sources"
        )
    else:
        element.model("".join(tokens[-1:]))


def _gate(element: Element, terminals: list[str], kind: str) -> None:
    placement = element.placement
    common = element.node(terminals[7])
    used = [placement.node(name, element.card) != common for name in terminals[:7]]
    inputs = [
        voltage(element.node(name, conducts=False), common) if is_used else ""
        for name, is_used in zip(terminals[:5], used, strict=False)
    ]
    high, low = element.take("vhigh", 1.0), element.take("vlow", 0.0)
    threshold = element.take("ref", (high + low) / 2)
    if kind in _LOGIC:
        votes = [f"({given} > {written(threshold)})" for given in inputs if given]
        state = f"(({' + '.join(votes) or 0}) {_LOGIC[kind].format(count=len(votes) or 1)})"
    else:
        state = _schmitt(element, f"({inputs[0] or 0} - {inputs[1] or 0})", threshold)
    if delay := element.take("td", 0):
        element.note("Td is built from an RC and a threshold, which drops pulses shorter than it.")
        state = f"({_lag(element, state, delay / math.log(2))} > 0.5)"
    rise = element.take("trise", 0)
    if slope := (rise + element.take("tfall", rise)) / 2:
        element.note("Trise and Tfall are built as one exponential edge with their mean delay.")
        state = _lag(element, state, slope / 2)
    resistance = element.take("rout", 1.0)
    ends = {"up": element.take("rhigh", resistance), "down": element.take("rlow", resistance)}
    capacitance = element.take("cout", 0) + element.take("tau", 0) / (resistance or 1)
    if min(ends.values()) <= 0:
        raise ValueError("its output resistance must be above 0. Correct it")
    # An inverter that is wired at the true output alone can only mean to invert.
    inverted = (True, kind in ("inv", "schmtinv") and not used[5])
    for name, is_used, inverts in zip(terminals[5:7], used[5:], inverted, strict=True):
        if is_used:
            output = element.node(name)
            current = element.formula(
                "(x - low - (high - low) * on) / (down + (up - down) * on)",
                x=voltage(output, common),
                high=high,
                low=low,
                **ends,
                on=f"(1 - {state})" if inverts else state,
            )
            element.add_source("i", output, common, current)
            if capacitance:
                element.add("c", output, common, capacitance)


def _schmitt(element: Element, given: str, middle: float) -> str:
    """An expression for a Schmitt trigger's state, 0 or 1, held by a switch with hysteresis.

    `given` is its input voltage, and `middle` its threshold in volts if the card gives no `vt`.
    """
    control, node = element.inner_node(), element.inner_node()
    element.add_source("v", control, "0", given)
    levels = {"vt": element.take("vt", middle), "vh": abs(element.take("vh", 0))}
    options = {name: repr(float(value)) for name, value in levels.items()} | {"ron": "1k"}
    model = DeviceModel("schmitt", "sw", [], options, element.evaluator)
    element.add("s", node, 0, control, 0, pass_on([model]))
    return f"(i({element.add('v', node, 0, 1)}) < (-5e-4))"


def _lag(element: Element, state: str, seconds: float) -> str:
    node = element.inner_node()
    element.add_source("i", node, "0", f"v({node}) - {state}")
    element.add("c", node, 0, seconds)
    return voltage(node)
