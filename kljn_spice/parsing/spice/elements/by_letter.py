"""Hands an element to its translation, by the first letter of its name."""

from collections.abc import Callable

from kljn_spice.parsing.spice.element import Element
from kljn_spice.parsing.spice.elements import (
    controlled,
    devices,
    gates,
    lines,
    passives,
    sources,
    switches,
)

_TRANSLATIONS: dict[str, Callable[[Element], None]] = {
    **dict.fromkeys("rlc", passives.passive),
    "k": passives.coupling,
    **dict.fromkeys("vi", sources.independent),
    "b": controlled.behavioural,
    **dict.fromkeys("efgh", controlled.controlled),
    **dict.fromkeys("sw", switches.switch),
    **dict.fromkeys("toy", lines.line),
    **dict.fromkeys("djmquz", devices.device),
    "a": gates.special_function,
}
_REFUSED = {
    "p": "coupled lines (CPL) are not supported. Use one LTRA line for the pair",
    "n": "compiled (Verilog-A) devices are not supported. Use a built-in device model",
}
# Hints to LTspice's solver, and what its libraries record about a part.
_WITHOUT_EFFECT = {"tripdv", "tripdt", "window", "nfft", "mtol", "mfg", "pn", "type", "tol", "pwr"}
_WITHOUT_EFFECT |= {"irms", "ipk"}


def translate_element(element: Element) -> None:
    if element.letter not in _TRANSLATIONS:
        raise ValueError(_REFUSED[element.letter])
    _TRANSLATIONS[element.letter](element)
    for option in sorted(element.options.keys() - _WITHOUT_EFFECT):
        raise ValueError(
            f"{option}= is not supported on this element. Build what it stands for from other "
            "elements"
        )
