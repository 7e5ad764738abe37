"""Independent sources."""

import re

from kljn_spice.parsing.spice.element import Element
from kljn_spice.parsing.spice.elements.parasitics import with_parasitics
from kljn_spice.parsing.spice.fields import split_words

_SHAPES = {"pulse", "sin", "exp", "pwl", "sffm", "am", "trnoise", "trrandom"}


def independent(element: Element) -> None:
    plus, minus = element.terminals()
    element.text = re.sub(r"\b(dc|ac|sin)(?: ?=|(?<=sin)e\b)", r"\1 ", element.text)
    is_load = element.flag("load")
    groups = _by_keyword(split_words(element.rest()))
    if is_load or element.options.keys() & {"file", "wavefile"}:
        raise ValueError("loads and sources that read files are not supported. Use a B source")
    plus = with_parasitics(element, plus, minus)
    numbers = {word: list(map(element.evaluator.number, texts)) for word, texts in groups.items()}
    if any(numbers.pop("ac", [0.0])[:1] or [1.0]):
        element.note("the AC value is ignored, because it would add to the measured response.")
    level = numbers.pop("dc")
    if len(level) > 1 or len(numbers) > 1:
        raise ValueError("it has more than one value. Put an expression in braces")
    fields = [f"dc {(level or [0.0])[0]!r}"] if level or not numbers else []
    for shape, values in numbers.items():
        element.note("this source varies with time, which AC analysis and predictions leave out.")
        fields.append(f"{shape}({' '.join(map(repr, values))})")
    fields += element.numeric_options("r", "td", *["m"] * (element.letter == "i"))
    element.add_self(plus, minus, *fields)


def _by_keyword(words: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {"dc": []}
    keyword = "dc"
    for word in words:
        if word in _SHAPES or word in ("dc", "ac"):
            keyword = word
            groups.setdefault(keyword, [])
        else:
            groups[keyword].append(word)
    return groups
