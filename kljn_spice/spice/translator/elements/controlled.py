"""Translates controlled and behavioural sources. A Laplace source becomes a lumped circuit.

For a transfer function H(s) = Σ bₖ sᵏ / Σ aₖ sᵏ and an input u, let w = u / Σ aₖ sᵏ. Node k has the
voltage yₖ = cₖ sᵏ w, where the scale cₖ = |aₖ| keeps every node at about the input's amplitude.
Driving yₖ as a current into an inductance of cₖ₊₁ / cₖ gives yₖ₊₁. The first node enforces
Σ (aₖ / cₖ) yₖ = u, and the output is Σ (bₖ / cₖ) yₖ.
"""

import itertools
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.spice.translator.cards import split_words
from kljn_spice.spice.translator.element import Element, voltage, with_parasitics
from kljn_spice.spice.translator.elements.passives import variable_resistor
from kljn_spice.spice.translator.functions import Term, bounded, corners, finite, table, written
from kljn_spice.spice.translator.netlist import POWER_ON, SMALL_SIGNAL, TRANSIENT

_FORM = re.compile(r"(value|vol|cur|table|laplace|freq|chebyshev|poly|n?and|n?or)\b(?= ?[={('])")
_KINDS = re.compile(r"^(vcvs|vccs|ccvs|cccs) ")
_NO_TRANSIENT = "{} sources are not supported. Fit a ratio of polynomials in s, and use LAPLACE"
# An integrator has no operating point, so it is given this much leak.
_LEAK = 1e-9
# A table is treated as a diode if an end slope exceeds its least slope by this factor.
_KNEE = 100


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
        options = element.numeric_options("noisy")
        variable_resistor(
            element, plus, minus, f"({written(value)} / {element.take('m', 1.0)})", options
        )
    else:
        _drive(element, given[0], [plus, minus], value)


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
    """Consume and return the bracketed input after TABLE or LAPLACE. Brackets may be nested."""
    depth = 0
    for index, letter in enumerate(element.text):
        depth += (letter in "{(") - (letter in "})")
        if not depth and letter in "})":
            argument, element.text = element.text[: index + 1], element.text[index + 1 :]
            return argument
    raise ValueError("its input cannot be read. Put it in braces")


def _control(element: Element) -> list[str]:
    """Read one controlling input off a controlled source's card, and return its flat names.

    For E and G these are two nodes. For F and H it is the voltage source whose current is read.
    """
    return element.inputs() if element.letter in "eg" else [element.ammeter(element.words(1)[0])]


def _polynomial(
    element: Element, quantity: str, nodes: list[str], controls: list[list[str]]
) -> None:
    """Translate a linear or POLY controlled source. A single coefficient is a gain.

    For controlling inputs x and y, the terms are in SPICE 2's order: 1, x, y, x², xy, y², ...
    """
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
        if coefficient:
            terms.append(" * ".join([written(coefficient), *factors]))
    value: Term = bounded(f"({' + '.join(terms) or 0})")
    if "value" in element.options:
        value = element.evaluator.behaviour(element.options.pop("value"))
    _drive(element, quantity, nodes, value)


def _drive(element: Element, quantity: str, nodes: list[str], value: Term) -> None:
    """Write a voltage (`quantity` "v") or current ("i") source of `value` between two `nodes`.

    The value first passes through the element's `table=` and `laplace=` options, if it has any.
    """
    if "freq" in element.options:
        raise ValueError(_NO_TRANSIENT.format("FREQ"))
    if points := element.options.pop("table", None) or element.options.pop("tbl", None):
        # Some PSpice files put one pair of braces round all the points.
        points = re.sub(r"^\{ ?(\(.*,.*\)) ?\}$", r"\1", points)
        terms = list(map(element.evaluator.term, split_words(points)))
        is_diode = quantity == "i" and isinstance(value, str) and _has_knee(*corners(terms))
        value = _stepwise_table(element, value, terms) if is_diode else table(value, terms)
    if "laplace" in element.options:
        value = filtered(element, value, element.options.pop("laplace"))
    # Without a temperature of the element's own, its coefficients have no effect.
    for name in ("tc1", "tc2", "reciproctc"):
        element.options.pop(name, None)
    copies = element.take("m", 1.0)
    if quantity == "i" and copies != 1:
        value = f"{written(copies)} * ({written(value)})"
    element.add_source(quantity, nodes[0], nodes[1], value)


def _has_knee(xs: list[float], ys: list[float]) -> bool:
    slopes = abs(np.diff(ys) / np.diff(xs))
    return len(xs) > 2 and bool(max(slopes[0], slopes[-1]) > _KNEE * slopes.min())


def _stepwise_table(element: Element, argument: Term, points: list[Term]) -> str:
    """An expression that looks `argument` up in a diode-like table, built so that it converges.

    A table is flat beyond its ends, so a Newton iteration that jumped past a knee could not
    recover. XSPICE's `pwl` model passes one corner per iteration instead. Small-signal decks use
    the plain table, because `pwl` would not have converged yet.
    """
    xs, ys = (" ".join(map(repr, values)) for values in corners(points))
    into, out = element.inner_node(), element.inner_node()
    element.add_source("v", into, "0", argument)
    element.add("b", out, 0, f"v={table(voltage(into), points)}", only=[SMALL_SIGNAL])
    element.add("a", into, out, f"m_{out}", only=[POWER_ON, TRANSIENT])
    shape = f"x_array=[{xs}] y_array=[{ys}] input_domain=1e-4 fraction=true limit=true"
    element.netlist.add(".model", f"m_{out}", f"pwl({shape})")
    return voltage(out)


def filtered(element: Element, argument: Term, transfer: str) -> Term:
    ratio = element.evaluator.transfer(transfer)
    top, bottom = (np.trim_zeros(p.coef, "b") for p in (ratio.numerator, ratio.denominator))
    if not len(bottom) or not np.isfinite([*top, *bottom]).all():
        raise ValueError("the Laplace expression has no finite value. Correct it")
    if not len(top):
        return 0.0
    common = min(np.flatnonzero(top)[0], np.flatnonzero(bottom)[0])
    top, bottom = top[common:], bottom[common:]
    scales = _scales(top, bottom)
    _check_stable(bottom, scales)
    nodes = [element.inner_node() for _ in scales]
    for order in range(1, len(nodes)):
        element.add("g", 0, nodes[order], nodes[order - 1], 0, 1)
        element.add("l", nodes[order], 0, finite(scales[order] / scales[order - 1]))

    def weighted(coefficients: list[float]) -> str:
        shares = zip(coefficients, scales, nodes, strict=False)
        return " + ".join(f"{written(finite(a / c))} * v({n})" for a, c, n in shares if a)

    feedback = [float(bottom[0]) or _LEAK * scales[0], *bottom[1:].tolist()]
    element.add_source("i", nodes[0], "0", f"{weighted(feedback)} - {written(argument)}")
    return f"({weighted(top.tolist())})"


def _scales(top: NDArray[Any], bottom: NDArray[Any]) -> list[float]:
    """One scale factor per power of s, to normalise the node voltages in a Laplace source.

    `top` and `bottom` are the numerator's and denominator's coefficients, lowest power first. A
    factor is the magnitude of the `bottom` coefficient, interpolated where that is 0. Beyond the
    denominator's order, the factors follow the ratios of the `top` coefficients.
    """
    orders = np.arange(max(len(top), len(bottom)))
    above, below = (
        np.interp(orders, np.flatnonzero(p), np.log(abs(p[p != 0]))) for p in (top, bottom)
    )
    last = len(bottom) - 1
    below[last:] += above[last:] - above[last]
    return [math.exp(value) for value in below]


def _check_stable(bottom: NDArray[Any], scales: list[float]) -> None:
    with np.errstate(all="ignore"):
        poles = np.roots(np.nan_to_num(bottom[::-1] / scales[len(bottom) - 1]))
    if (poles.real > 1e-6 * abs(poles)).any():
        raise ValueError("the Laplace expression has an unstable pole. Check its signs")
