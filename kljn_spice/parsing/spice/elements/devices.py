"""Semiconductors and RC lines. ngspice has their equations, so only their cards are tidied."""

import re

from kljn_spice.parsing.spice.algebra.expressions import spice_number
from kljn_spice.parsing.spice.device_models import find_models, pass_on
from kljn_spice.parsing.spice.element import Element
from kljn_spice.parsing.spice.elements.ideal_diode import ideal_diode, is_ideal_diode
from kljn_spice.parsing.spice.fields import split_words

# The fewest and the most nodes.
_NODES = {"d": (2, 3), "j": (3, 3), "m": (3, 7), "q": (3, 5), "u": (3, 3), "z": (3, 3)}
_FLAGS = ("off", "thermal", "tnodeout")
_DIGITAL = (
    "PSpice's digital primitives are not supported, because AC analysis cannot see their state. "
    "Write the logic as a B source, as in V=if(v(a)>2 & v(b)<2, 5, 0)"
)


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
    element.text, size = " ".join(words[:count]), words[count + 1 :]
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
    """LTspice's n= stacks that many diodes. One is simulated, and a source drops the others' share.

    Gives the anode of that one.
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
