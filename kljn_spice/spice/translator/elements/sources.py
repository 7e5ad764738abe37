"""Independent sources."""

import re

from kljn_spice.spice.translator.cards import split_words
from kljn_spice.spice.translator.element import Element, voltage, with_parasitics
from kljn_spice.spice.translator.functions import table
from kljn_spice.spice.translator.netlist import POWER_ON, RISE_TIME, SMALL_SIGNAL, TRANSIENT

_SHAPES = {"pulse", "sin", "exp", "pwl", "sffm", "am", "trnoise", "trrandom"}
# These act only in an AC or a distortion analysis.
_SMALL_SIGNAL = ("ac", "acmag", "acphase", "distof1", "distof2")
_KEYWORDS = ("dc", *_SMALL_SIGNAL, *sorted(_SHAPES))
_NOT_SUPPORTED = ("repeat", "trigger", "step", "external", "snd")
# A pulse with this many values has levels, a delay, a rise and a fall, but no width.
_PULSE_WITHOUT_WIDTH = 5


def independent(element: Element) -> None:
    plus, minus = element.terminals()
    element.text = re.sub(r"\bsine\b", "sin", element.text)
    element.text = re.sub(rf"\b({'|'.join(_KEYWORDS)}) ?=", r"\1 ", element.text)
    element.text = re.sub(r"\b(table|tbl) ?(?=\()", r"\1=", element.text)
    is_load = element.flag("load")
    groups = _by_keyword(_words_outside_options(element))
    if element.options.keys() & {"file", "wavefile"}:
        raise ValueError("sources that read files are not supported. Use a B source")
    plus = with_parasitics(element, plus, minus)
    if element.letter == "i" and (is_load or element.options.keys() & {"table", "tbl"}):
        _dependent_current(element, plus, minus, groups)
        return
    if "portnum" in groups or "portnum" in element.options:
        raise ValueError("a port for S-parameters is not supported. Use a source and a resistor")
    numbers = {word: list(map(element.evaluator.number, texts)) for word, texts in groups.items()}
    small = {word: numbers.pop(word, [0.0]) for word in _SMALL_SIGNAL}
    if any(any(small[word][:1] or [1.0]) for word in ("ac", "acmag")):
        element.note("the AC value is ignored, because it would add to the measured response.")
    level = numbers.pop("dc")
    if len(level) > 1 or len(numbers) > 1:
        raise ValueError("it has more than one value. Put an expression in braces")
    timing = element.numeric_options("r", "td")
    copies = element.numeric_options("m") if element.letter == "i" else []
    resting = level[0] if level else 0.0
    waveform = [f"dc {resting!r}"]
    for shape, values in numbers.items():
        if shape == "sin" and len(values) > 1 and not values[1]:
            resting = values[0]
            waveform = [f"dc {resting!r}"]
        elif (final := _end_of_step(shape, values, timing)) is not None:
            element.note("this source makes a single step, which is taken to be over at the start.")
            resting = final
            waveform = [f"dc {resting!r}"]
        else:
            element.note(
                "this source varies with time, which AC analysis and predictions leave out."
            )
            element.netlist.varies = True
            resting = _starting_value(shape, values)
            waveform = [f"{shape}({' '.join(map(repr, values))})", *timing]
    if element.letter == "v" and waveform == [f"dc {resting!r}"] and minus == "0":
        element.netlist.supplies[plus] = resting
    rising = f"pwl(0 0 {RISE_TIME!r} {resting!r})" if resting else "dc 0"
    element.add_self(plus, minus, rising, *copies, only=[POWER_ON])
    element.add_self(plus, minus, f"dc {resting!r}", *copies, only=[SMALL_SIGNAL])
    element.add_self(plus, minus, *waveform, *copies, only=[TRANSIENT])


def _words_outside_options(element: Element) -> list[str]:
    """Parse a source's options, and return its other words, including any after an option."""
    words = split_words(element.rest())
    for name, text in element.options.items():
        if following := re.search(rf"(?<![-+*/,(]) (?=({'|'.join(_KEYWORDS)})\b)", text):
            element.options[name] = text[: following.start()]
            words += split_words(text[following.end() :])
    return words


def _dependent_current(
    element: Element, plus: str, minus: str, groups: dict[str, list[str]]
) -> None:
    """Translate an LTspice current source that depends on its own voltage: a `table` or a `load`.

    A load only absorbs power. It draws its nominal current above 1 V, and less from there to 0 V.
    Below 0 V it is a resistance of 0.25 V divided by the nominal current.
    """
    across = voltage(plus, minus)
    if points := element.options.pop("table", None) or element.options.pop("tbl", None):
        current = table(across, list(map(element.evaluator.term, split_words(points))))
        element.netlist.is_active = True
    elif len(groups["dc"]) == len(groups) == 1:
        shape = "k * (x > 1 ? 1 : x > 0 ? 1 - pow(1 - x, 4) : 4 * x)"
        current = element.formula(shape, x=across, k=element.evaluator.number(groups["dc"][0]))
    else:
        raise ValueError("a load needs one steady current. For any other, use a B source")
    element.add_source("i", plus, minus, current)


def _end_of_step(shape: str, values: list[float], timing: list[str]) -> float | None:
    """The final value of a PULSE or PWL waveform that is a single step, or else None.

    A supply is often written as a step, which would otherwise switch on again in every chunk.
    """
    if shape == "pulse" and 2 <= len(values) <= _PULSE_WITHOUT_WIDTH:
        return values[1]
    levels = values[1::2]
    repeats = any(option.startswith("r=") for option in timing)
    is_monotonic = levels in (sorted(levels), sorted(levels, reverse=True))
    return levels[-1] if shape == "pwl" and levels and is_monotonic and not repeats else None


def _starting_value(shape: str, values: list[float]) -> float:
    place = {"pulse": 0, "sin": 0, "exp": 0, "sffm": 0, "pwl": 1}.get(shape, len(values))
    return values[place] if place < len(values) else 0.0


def _by_keyword(words: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {"dc": []}
    keyword = "dc"
    for word in words:
        if word in _NOT_SUPPORTED:
            raise ValueError(f"{word.upper()} is not supported on a source. Use a B source")
        if word in (*_KEYWORDS, "portnum"):
            keyword = word
            groups.setdefault(keyword, [])
        else:
            groups[keyword].append(word)
    return groups
