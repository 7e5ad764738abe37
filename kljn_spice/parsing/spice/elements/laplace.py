"""A rational transfer function as a lumped circuit, which is the same in AC and in a transient.

For H = Σ bₖ sᵏ / Σ aₖ sᵏ and an input u, let w = u / Σ aₖ sᵏ. Node k holds yₖ = cₖ sᵏ w, where cₖ
is |aₖ|, so that every node is of the size of the input. Driving yₖ as a current into an inductor of
cₖ₊₁ / cₖ gives yₖ₊₁. The first node enforces Σ (aₖ / cₖ) yₖ = u, and the output is Σ (bₖ / cₖ) yₖ.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kljn_spice.parsing.spice.algebra.functions import Term, finite, written
from kljn_spice.parsing.spice.element import Element

# An integrator has no operating point, so it is given this much leak.
_LEAK = 1e-9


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
    """|aₖ| where there is one. Gaps are interpolated, and the numerator shapes what lies beyond."""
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
