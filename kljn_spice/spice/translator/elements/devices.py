"""Translates semiconductors and RC lines. ngspice has all of them but LTspice's idealised diode.

That diode becomes a source of current i at voltage v, in terms of its LTspice model parameters:

i = v / Roff + (1/Ron - 1/Roff) k(v - Vfwd, Epsilon) - (1/Rrev - 1/Roff) k(-Vrev - v, RevEpsilon)

k(x, ε) is 0 below 0, x² / 2ε up to ε, and x - ε/2 beyond. Ilimit and RevIlimit saturate the
second and third terms by a hyperbolic tangent.
"""

import re
from dataclasses import replace

from kljn_spice.spice.translator.cards import split_words
from kljn_spice.spice.translator.device_models import DeviceModel, find_models, pass_on
from kljn_spice.spice.translator.element import Element, voltage
from kljn_spice.spice.translator.evaluation import GMIN
from kljn_spice.spice.translator.expressions import spice_number
from kljn_spice.spice.translator.functions import Term

# The fewest and the most nodes.
_NODES = {"d": (2, 3), "j": (3, 3), "m": (3, 7), "q": (3, 5), "u": (3, 3), "z": (3, 3)}
_FLAGS = ("off", "thermal", "tnodeout")
_DIGITAL = (
    "PSpice's digital primitives are not supported, because AC analysis cannot see their state. "
    "Write the logic as a B source, as in V=if(v(a)>2 & v(b)<2, 5, 0)"
)
_MARKS = {"ron", "roff", "vfwd", "vrev", "rrev"}
_KNEE = "w > 0 ? (x > w ? x - w / 2 : x > 0 ? x * x / (2 * w) : 0) : max(x, 0)"


def device(element: Element) -> None:
    flags = [flag for flag in _FLAGS if element.flag(flag)]
    # PSpice puts a transistor's substrate in square brackets.
    words = split_words(re.sub(r" \[(\S+)\]", r" \1 ", element.rest()))
    fewest, most = _NODES[element.letter]
    places = range(min(most, len(words) - 1), fewest - 1, -1)
    count = next((n for n in places if find_models(words[n], element.evaluator)), None)
    models = [] if count is None else element.model(words[count])
    if element.letter == "u" and not (models and models[0].kind == "urc"):
        raise ValueError(_DIGITAL)
    if count is None:
        names = [word for word in words[fewest:] if spice_number(word) is None] or words[-1:]
        element.model("".join(names[-1:]))
        raise ValueError(f"it needs {fewest} to {most} nodes before its model. Correct it")
    element.text = " ".join(words[:count])
    size = words[count + 1 :]
    if len(size) > (element.letter != "m"):
        raise ValueError(f"`{' '.join(size)[:40]}` cannot be read. Write NAME=VALUE")
    nodes = element.terminals(count)
    if size:
        element.options["area"] = size[0]
    if is_ideal_diode(models[0]):
        ideal_diode(element, nodes[:2], models[0], element.take("area", 1.0))
        return
    if element.letter == "d":
        nodes[0] = _in_series(element, nodes, element.take("n", 1.0))
    if models[0].kind == "vdmos" and count == 4:
        # LTspice repeats the source as the bulk.
        nodes.pop()
    options = [
        f"{name}={','.join(f'{element.evaluator.number(t):.15g}' for t in _values(name, text))}"
        for name, text in element.options.items()
    ]
    element.options.clear()
    element.add_self(*nodes, pass_on(models), *flags, *options)


def _in_series(element: Element, nodes: list[str], count: float) -> str:
    """Model `count` diodes in series (LTspice's `n=`) as one diode and a controlled source.

    Adds the source, which drops the other diodes' voltage. Returns the node for the diode's anode.
    """
    if count <= 0:
        raise ValueError("n= is the number of diodes in series. Give a value above 0")
    if count == 1:
        return nodes[0]
    anode = element.inner_node()
    element.add("e", nodes[0], anode, anode, nodes[1], count - 1)
    return anode


def _values(option: str, text: str) -> list[str]:
    return split_words(text) if option == "ic" else [text]


def is_ideal_diode(model: DeviceModel) -> bool:
    return model.kind == "d" and bool(model.options.keys() & _MARKS)


def ideal_diode(element: Element, nodes: list[str], model: DeviceModel, area: float) -> None:
    copies = area * element.take("m", 1.0)
    in_series = element.take("n", 1.0)
    across = element.formula("x / n", x=voltage(*nodes), n=in_series)
    on, off = model.take("ron", 1.0), model.take("roff", 1 / GMIN)
    reverse = model.take("rrev", on)
    if min(on, off, reverse) <= 0:
        raise ValueError(f"the resistances of {model.name} must be above 0. Correct them")

    def conducting(beyond: Term, resistance: float, prefix: str) -> Term:
        knee = element.formula(_KNEE, x=beyond, w=model.take(f"{prefix}epsilon", 0))
        current = element.formula("x * g", x=knee, g=1 / resistance - 1 / off)
        limit = abs(model.take(f"{prefix}ilimit", 0))
        return element.formula("k ? k * tanh(x / k) : x", x=current, k=limit)

    forward = conducting(element.formula("x - k", x=across, k=model.take("vfwd", 0)), on, "")
    backward: Term = 0.0
    if "vrev" in model.options:
        beyond = element.formula("-k - x", x=across, k=abs(model.take("vrev", 0)))
        backward = conducting(beyond, reverse, "rev")
    total = element.formula("m * (x / r + f - b)", m=copies, x=across, r=off, f=forward, b=backward)
    element.add_source("i", nodes[0], nodes[1], total)
    if capacitance := model.take("cjo", model.take("cj0", 0)):
        # A junction that never conducts, so that the capacitance follows the bias.
        shape = {
            name: model.options.pop(name) for name in ("vj", "m", "fc") if name in model.options
        }
        junction = {"is": "1e-28", "n": "1000", "cjo": repr(capacitance * copies / in_series)}
        element.add("d", *nodes, pass_on([replace(model, options=shape | junction)]))
    model.note_unused()
