"""Controlled and behavioural sources, in all their spellings."""

import itertools
import re

from kljn_spice.parsing.spice.algebra.functions import Term, bounded, table, written
from kljn_spice.parsing.spice.element import Element, voltage
from kljn_spice.parsing.spice.elements.laplace import filtered
from kljn_spice.parsing.spice.elements.parasitics import with_parasitics
from kljn_spice.parsing.spice.fields import split_words

_FORM = re.compile(r"(value|vol|cur|table|laplace|freq|chebyshev|poly|n?and|n?or)\b(?= ?[={('])")
_KINDS = re.compile(r"^(vcvs|vccs|ccvs|cccs) ")
_NO_TRANSIENT = "{} sources are not supported. Fit a ratio of polynomials in s, and use LAPLACE"


def behavioural(element: Element) -> None:
    plus, minus = element.terminals()
    element.flag("nojacob")
    head = element.rest()
    given = [name for name in "vir" if name in element.options]
    if head or len(given) != 1:
        raise ValueError("write V=, I= or R= and an expression. PSpice's GaAsFET is not supported")
    plus = with_parasitics(element, plus, minus)
    value = element.evaluator.behaviour(element.options.pop(given[0]))
    if given[0] == "r":
        value = f"({voltage(plus, minus)} / {written(value)})"
    _drive(element, "v" if given[0] == "v" else "i", [plus, minus], value)


def controlled(element: Element) -> None:
    nodes = element.terminals()
    element.text = _KINDS.sub("", element.text)
    quantity = "v" if element.letter in "eh" else "i"
    form = _FORM.match(element.text)
    if form and form[1] in ("value", "vol", "cur"):
        element.text = "value=" + element.text[form.end() :].lstrip(" =")
        element.rest()
        value = element.evaluator.behaviour(element.options.pop("value", ""))
        _drive(element, quantity, nodes, value)
    elif form and form[1] in ("table", "laplace"):
        element.text = re.sub(r"^\w+ ?=? ?", "", element.text).replace("}", "} ")
        argument = element.evaluator.behaviour(_argument(element))
        element.text = f"{form[1]}={element.text.lstrip(' =')}"
        element.rest()
        _drive(element, quantity, nodes, argument)
    elif form and form[1] == "poly":
        count = element.evaluator.number(element.words(2)[1])
        _polynomial(element, quantity, nodes, [_control(element) for _ in range(int(count))])
    elif form:
        raise ValueError(_NO_TRANSIENT.format(form[1].upper()))
    else:
        _polynomial(element, quantity, nodes, [_control(element)])


def _argument(element: Element) -> str:
    """Takes the braces that follow TABLE or LAPLACE. They may hold further braces."""
    depth = 0
    for index, letter in enumerate(element.text):
        depth += (letter in "{(") - (letter in "})")
        if not depth and letter in "})":
            argument, element.text = element.text[: index + 1], element.text[index + 1 :]
            return argument
    raise ValueError("its input cannot be read. Put it in braces")


def _control(element: Element) -> list[str]:
    """Two nodes, or the source whose current controls this one."""
    return element.inputs() if element.letter in "eg" else [element.ammeter(element.words(1)[0])]


def _polynomial(
    element: Element, quantity: str, nodes: list[str], controls: list[list[str]]
) -> None:
    """SPICE 2's order of terms: 1, x, y, x², xy, y², and so on. A lone coefficient is a gain."""
    element.text = re.sub(r"^(table|tbl) ?(?=\()", r"\1=", element.text)
    head = element.rest()
    if not controls or not (head or element.options.keys() & {"laplace", "table", "tbl", "value"}):
        raise ValueError("it has no gain. Give one after its control")
    is_formula = len(controls) == 1 and re.search(r"[*/]", re.sub(r"\{.*\}|'.*'", "", head))
    texts = [head] if is_formula else split_words(head) or ["1"]
    coefficients = list(map(element.evaluator.term, texts))
    if len(coefficients) == len(controls) == 1:
        if isinstance(coefficients[0], float) and not element.options:
            element.add(element.letter, *nodes, *controls[0], coefficients[0])
            return
        coefficients.insert(0, 0.0)
    inputs = [voltage(*c) if len(c) == 2 else f"i({c[0]})" for c in controls]
    products = itertools.chain.from_iterable(
        itertools.combinations_with_replacement(inputs, order) for order in itertools.count()
    )
    terms = []
    for coefficient, factors in zip(coefficients, products, strict=False):
        element.netlist.spend(len(factors))
        terms += [" * ".join([written(coefficient), *factors])] * bool(coefficient)
    value: Term = bounded(f"({' + '.join(terms) or 0})")
    if "value" in element.options:
        value = element.evaluator.behaviour(element.options.pop("value"))
    _drive(element, quantity, nodes, value)


def _drive(element: Element, quantity: str, nodes: list[str], value: Term) -> None:
    """The source, after any table or transfer function among its options."""
    if "freq" in element.options:
        raise ValueError(_NO_TRANSIENT.format("FREQ"))
    if points := element.options.pop("table", None) or element.options.pop("tbl", None):
        # Some PSpice files put one pair of braces round all the points.
        points = re.sub(r"^\{ ?(\(.*,.*\)) ?\}$", r"\1", points)
        value = table(value, list(map(element.evaluator.term, split_words(points))))
    if "laplace" in element.options:
        value = filtered(element, value, element.options.pop("laplace"))
    # Without a temperature of the element's own, its coefficients have no effect.
    for name in ("tc1", "tc2", "reciproctc"):
        element.options.pop(name, None)
    copies = element.take("m", 1.0)
    if quantity == "i" and copies != 1:
        value = f"{written(copies)} * ({written(value)})"
    element.add_source(quantity, nodes[0], nodes[1], value)
