"""LTspice's idealised diode: three straight lines, for off, forward and breakdown.

    i = v / Roff + (1/Ron - 1/Roff) k(v - Vfwd, Epsilon)
                 - (1/Rrev - 1/Roff) k(-Vrev - v, RevEpsilon)

k(x, ε) is 0 below 0, x² / 2ε up to ε, and x - ε/2 beyond. Ilimit and RevIlimit bend the two
conducting parts by a hyperbolic tangent.
"""

from dataclasses import replace

from kljn_spice.parsing.spice.algebra.functions import Term
from kljn_spice.parsing.spice.device_models import DeviceModel, pass_on
from kljn_spice.parsing.spice.element import Element, voltage
from kljn_spice.parsing.spice.evaluation import GMIN

_MARKS = {"ron", "roff", "vfwd", "vrev", "rrev"}
_KNEE = "w > 0 ? (x > w ? x - w / 2 : x > 0 ? x * x / (2 * w) : 0) : max(x, 0)"


def is_ideal_diode(model: DeviceModel) -> bool:
    return model.kind == "d" and bool(model.options.keys() & _MARKS)


def ideal_diode(element: Element, nodes: list[str], model: DeviceModel, area: float) -> None:
    copies, in_series = area * element.take("m", 1.0), element.take("n", 1.0)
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
