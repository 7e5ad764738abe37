"""LTspice's parasitics on a two-terminal element, as elements of their own."""

from kljn_spice.parsing.spice.element import Element


def with_parasitics(element: Element, plus: str, minus: str, copies: float = 1.0) -> str:
    """Adds them, and gives the node that takes the place of `plus`.

    Rser and Lser are in series with the element, and RLshunt is across Lser. Rpar and Cpar are
    across the whole. A value of 0 means that the part is absent.
    """
    if resistance := element.take("rpar", 0):
        element.add_resistor(plus, minus, resistance / copies)
    if capacitance := element.take("cpar", 0):
        element.add("c", plus, minus, capacitance * copies)
    if resistance := element.take("rser", 0):
        outer, plus = plus, element.inner_node()
        element.add_resistor(outer, plus, resistance / copies)
    shunt = element.take("rlshunt", 0)
    if inductance := element.take("lser", 0):
        outer, plus = plus, element.inner_node()
        element.add("l", outer, plus, inductance / copies)
        if shunt:
            element.add_resistor(outer, plus, shunt / copies)
    return plus
