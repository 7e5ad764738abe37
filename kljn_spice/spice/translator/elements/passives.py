"""Resistors, inductors, capacitors, couplings and transmission lines."""

import itertools
import math
import re
from dataclasses import replace

import numpy as np

from kljn_spice.spice.translator.cards import split_words
from kljn_spice.spice.translator.device_models import DeviceModel, find_models, pass_on
from kljn_spice.spice.translator.dialects import NGSPICE
from kljn_spice.spice.translator.element import Coupling, Element, voltage, with_parasitics
from kljn_spice.spice.translator.evaluation import CELSIUS
from kljn_spice.spice.translator.expressions import spice_number
from kljn_spice.spice.translator.functions import Term, finite
from kljn_spice.spice.translator.netlist import SMALL_SIGNAL, Line

_PSPICE_KINDS = {"r": "res", "l": "ind", "c": "cap"}
# PSpice's coefficients of the voltage across a capacitor, and of the current in an inductor.
_BIAS = {"c": "vc", "l": "il"}
_COUPLING_ROUNDING = 1e-9
_GEOMETRY = {"rsh", "cj", "cjsw", "csect", "thick", "length"}
_VARIES = re.compile(r"\b[vi] ?\(|\b(time|hertz|temper)\b")
_TC_WITHOUT_EQUALS = re.compile(r"(?<=[\w}']) tc (?=[-+.\d])")
# In ohms. It replaces a resistance of 0, which Newton's method may meet on its way.
_LEAST_OHMS = 1e-6
_AFTER_VALUE = re.compile(r"([0-9.][0-9a-zω.+-]*+)[/_ ,]++(.+)")
_RATING = (
    r"±?([0-9]+/)?[0-9.]+ ?[mk]?([wva](dc|ac)?[0-9]*|%|ppm)|[xyz][5-8][a-z]|c0g|np0|0[2468]0[1-5]"
)
_RATINGS = re.compile(rf"({_RATING})([/_ ,]+({_RATING}))*")
_UPPER_CASE_MILLI = re.compile(r"(?<= )[0-9.]+M[0-9]*(?=$|[ /_Ω]|[Oo]hm)")
_PASSED_ON = ("ic", "l", "w", "nt", "noisy", "noise", "bv_max")
_KINDS = {"t": "trn", "o": "ltra", "y": "txl"}
# They steer the convolution of ngspice's own lines, which a ladder does not need.
_SOLVER_HINTS = ("rel", "abs", "compactrel", "compactabs", "ic")


def passive(element: Element) -> None:
    plus, minus = element.terminals()
    letter = element.letter
    quiet = element.flag("noiseless")
    element.text = _TC_WITHOUT_EQUALS.sub(r" tc=", element.text)
    text, model = _value_and_model(element)
    # On a capacitor, V= is its rating in LTspice's libraries.
    element.options.pop("v", None)
    if element.options.pop("ac", None):
        element.note("ac= is ignored, so that AC and transient analysis see the same resistor.")
    copies = element.take("m", 1.0)
    if not copies:
        element.options.clear()
        return
    plus = with_parasitics(element, plus, minus, copies)
    if letter == "c" and "q" in element.options:
        charge = element.evaluator.behaviour(element.options.pop("q"), x=voltage(plus, minus))
        element.add_source("i", plus, minus, f"{copies!r} * {element.derivative(charge)}")
        return
    if letter == "l" and "flux" in element.options:
        plus, current = _through_ammeter(element, plus)
        flux = element.evaluator.behaviour(element.options.pop("flux"), x=f"({current} / {copies})")
        element.add_source("v", plus, minus, element.derivative(flux))
        return
    factor = element.take("scale", 1.0) * (copies if letter == "c" else 1 / copies)
    extras = element.numeric_options(*_PASSED_ON)
    if model and (not text or model.options.keys() & _GEOMETRY):
        _from_model(element, [plus, minus], text, model, [*extras, f"m={copies!r}"])
        return
    if not text:
        raise ValueError("it has no value that can be read. Give one after its two nodes")
    if letter == "r":
        extras += ["noisy=0"] if quiet else _noise_temperature(element, model)
    factor *= _temperature_factor(element, model) * (_multiplier(element, model) if model else 1)
    evaluate = element.evaluator.behaviour if _VARIES.search(text) else element.evaluator.term
    value = element.formula("x * y", x=_by_designator(element, evaluate(text)), y=factor)
    bias = [model.take(f"{_BIAS.get(letter)}{n}", 0) for n in (1, 2)] if model else []
    if model:
        model.note_unused()
    element.netlist.is_active |= isinstance(value, str) or value < 0
    if letter != "r" and not isinstance(value, str) and value < 0:
        element.netlist.negative.append(element.card)
    if letter == "r" and isinstance(value, str):
        variable_resistor(element, plus, minus, value, extras)
    elif isinstance(value, str) or any(bias):
        _variable(element, plus, minus, value, bias or [0.0, 0.0])
    elif letter == "r":
        element.add_resistor(plus, minus, value, *extras)
    else:
        element.add_self(plus, minus, value, *extras)


def _by_designator(element: Element, value: Term) -> Term:
    """Return the value that `--model-param` gives this R, L or C (as in R3=1k), or else `value`.

    Only a constant part at the top level of a party's circuit can be set, and is recorded as such.
    """
    schematic, netlist, name = element.placement.schematic, element.netlist, element.card.keyword
    if schematic is None or isinstance(value, str) or not name.isidentifier():
        return value
    if element.letter == "r" and (milli := _UPPER_CASE_MILLI.search(element.card.text)):
        element.note(
            f"{milli[0]} is in milliohms, since M is milli in SPICE. For megohms, write Meg."
        )
    if name in netlist.parameters:
        name += "_part"
    if netlist.values.get(name, 0) < 0 < value:
        raise ValueError(f"--model-param {name} makes it negative. Give a positive value")
    value = netlist.values.get(name, value)
    netlist.parameters[name] = {False: value}
    schematic.variables[element.card.text.partition(" ")[0]] = name
    return value


def _value_and_model(element: Element) -> tuple[str, DeviceModel | None]:
    """Read a passive's value and any model, named before (PSpice) or after (ngspice) the value."""
    head = element.rest()
    head = head or element.options.pop(element.letter, "") or element.options.pop("value", "")
    head = _without_ratings(element, head)
    words = split_words(head)
    ends = [(w, head.removeprefix(w)) for w in words[:1]]
    for word, value in ends + [(w, head.removesuffix(w)) for w in words[1:][-1:]]:
        if spice_number(word) is None and (models := find_models(word, element.evaluator)):
            return value.strip() or element.options.pop(element.letter, ""), models[0]
    return head, None


def _without_ratings(element: Element, text: str) -> str:
    """Strip the ratings that may follow a value in a schematic, as in 1k/0.25W or 10n 50V X7R."""
    parts = _AFTER_VALUE.fullmatch(text)
    value, rest = parts.groups() if parts else ("", "")
    if spice_number(value) is None or find_models(rest, element.evaluator):
        return text
    if _RATINGS.fullmatch(rest):
        element.note("a rating or a tolerance after the value is left out.")
        return value
    if text[len(value)] == "/" and rest[0].isdigit():
        raise ValueError(
            f"`{text[:40]}` may be a value with its rating, or a division. Give the value alone, "
            "or put the division in braces"
        )
    return text


def _from_model(
    element: Element, nodes: list[str], text: str, model: DeviceModel, extras: list[str]
) -> None:
    """Write an R, L or C whose value ngspice computes from its model and geometry."""
    heat = element.numeric_options("temp", "dtemp", "tc1", "tc2")
    value = [element.evaluator.number(text)] if text else []
    name = pass_on([replace(model, kind=element.letter)])
    element.add_self(*nodes, *value, name, *extras, *heat)


def _multiplier(element: Element, model: DeviceModel) -> float:
    letter = element.letter
    if model.kind not in (letter, _PSPICE_KINDS[letter]):
        raise ValueError(
            f"{model.name} is a {model.kind} model. Name a {_PSPICE_KINDS[letter]} one"
        )
    if model.kind == letter and element.netlist.dialect == NGSPICE and letter in model.options:
        model.note(f"{letter}= is ignored in ngspice's dialect, where the element has a value.")
        del model.options[letter]
    return model.take(letter, 1.0)


def _noise_temperature(element: Element, model: DeviceModel | None) -> list[str]:
    """The ngspice options, if any, that give a resistor the thermal noise of its own temperature.

    Libraries silence a resistor by holding it at absolute zero, and make noise by heating one.
    """

    def given(source: Element | DeviceModel | None, name: str, default: float) -> float:
        has_it = source is not None and name in source.options
        return source.evaluator.number(source.options[name]) if source and has_it else default

    celsius = given(element, "temp", given(model, "t_abs", CELSIUS))
    celsius += given(model, "t_rel_global", 0) + given(element, "dtemp", 0)
    element.netlist.asks_for_noise |= celsius > CELSIUS + 100
    if celsius < -270:
        return ["noisy=0"]
    # ngspice 39 takes only dtemp into a resistor's noise, and never temp.
    return [] if celsius == CELSIUS else [f"dtemp={celsius - CELSIUS!r}"]


def variable_resistor(
    element: Element, plus: str, minus: str, ohms: str, options: list[str]
) -> None:
    """Write a varying resistance as the source i = v / R. It has noise only with `noisy=1`."""
    ohms = f"(abs({ohms}) < {_LEAST_OHMS} ? {_LEAST_OHMS} : {ohms})"
    element.add_source("i", plus, minus, f"{voltage(plus, minus)} / {ohms}")
    if {"noisy=0", "noise=0"} & set(options):
        return
    if not {"noisy=1", "noise=1"} & set(options):
        element.note("a resistance that varies has no noise, as in ngspice. For that, add noisy=1.")
        return
    element.netlist.asks_for_noise = True
    idle = element.noise(1.0, *(option for option in options if option.startswith("dtemp=")))
    element.add("b", plus, minus, f"i=v({idle}) / sqrt(abs({ohms}))", only=[SMALL_SIGNAL])


def _temperature_factor(element: Element, model: DeviceModel | None) -> float:
    warmer, linear, square, exponential = 0.0, 0.0, 0.0, 0.0
    if model:
        nominal = model.take("t_measured", model.take("tnom", CELSIUS))
        warmer = model.take("t_abs", CELSIUS) + model.take("t_rel_global", 0) - nominal
        linear, square, exponential = (model.take(name, 0) for name in ("tc1", "tc2", "tce"))
    warmer += element.take("temp", CELSIUS) - CELSIUS + element.take("dtemp", 0)
    if "tc" in element.options:
        given = map(element.evaluator.number, split_words(element.options.pop("tc")))
        linear, square, *_ = [*given, 0.0, 0.0]
    linear, square = element.take("tc1", linear), element.take("tc2", square)
    if exponential:
        return math.pow(1.01, exponential * warmer)
    return 1 + linear * warmer + square * warmer**2


def _variable(element: Element, plus: str, minus: str, value: Term, bias: list[float]) -> None:
    """Write a varying capacitor or inductor as the source i = C dv/dt or v = L di/dt.

    C or L is `value` (1 + a x + b x²), where `bias` is [a, b] and x is C's voltage or L's current.
    """
    state = voltage(plus, minus)
    if element.letter == "l":
        plus, state = _through_ammeter(element, plus)
    law = element.formula(
        "k * (1 + a * x + b * x * x) * rate",
        **{"k": value, "a": bias[0], "b": bias[1], "x": state, "rate": element.derivative(state)},
    )
    element.add_source("i" if element.letter == "c" else "v", plus, minus, law)


def _through_ammeter(element: Element, plus: str) -> tuple[str, str]:
    """Insert an ammeter at `plus`. Return the node beyond it and an expression for the current."""
    inner = element.inner_node()
    return inner, f"i({element.add('v', plus, inner, 0)})"


def coupling(element: Element) -> None:
    """Translate a K card with any number of inductors into one K per pair, as ngspice needs."""
    words = split_words(element.rest())
    names = element.placement.names
    coils = list(itertools.takewhile(lambda word: word[0] == "l" and word in names, words))
    if len(words) > len(coils) + 1 and find_models(words[len(coils) + 1], element.evaluator):
        raise ValueError("magnetic cores are not supported. Give the inductors values in henries")
    if len(coils) < 2 or len(words) != len(coils) + 1:
        raise ValueError("write the names of two or more inductors, and then the coupling")
    factor = element.evaluator.number(words[-1])
    for first, second in itertools.combinations(coils, 2):
        element.add("k", f"l_{names[first]}", f"l_{names[second]}", factor)
        element.placement.couplings.append(Coupling(element.card, first, second, factor))


def check_couplings(couplings: list[Coupling]) -> None:
    """Refuse couplings whose matrix has a negative eigenvalue, which implies negative energy."""
    coils = sorted({name for c in couplings for name in (c.first, c.second)})
    matrix = np.eye(len(coils))
    for each in couplings:
        first, second = coils.index(each.first), coils.index(each.second)
        matrix[first, second] += each.factor
        matrix[second, first] += each.factor
    energies, currents = np.linalg.eigh(matrix)
    if not coils or energies[0] > -_COUPLING_ROUNDING:
        return
    involved = [
        name for name, share in zip(coils, currents[:, 0], strict=True) if abs(share) > 1e-6
    ]
    card = next(each.card for each in couplings if each.first in involved)
    raise card.refuse(
        f"the couplings of {', '.join(involved)[:200]} are impossible: such coils would give out "
        "more energy than they store. Keep each within ±1, and give one for every pair of windings "
        "on a core."
    )


def line(element: Element) -> None:
    ports = element.terminals(4)
    words = split_words(element.rest())
    if words:
        model = element.model(words[0])[0]
        if model.kind != _KINDS[element.letter] or len(words) > 2:
            raise ValueError(f"it needs the name of a {_KINDS[element.letter].upper()} model")
        length = model.take("len", model.take("length", 1.0))
        length = element.take("len", element.evaluator.number(words[1]) if words[1:] else length)
        totals = _totals(model, length)
        model.note_unused()
    else:
        totals = _totals(element, element.take("len", 1.0))
    if min(totals) < 0 or not any(totals):
        raise ValueError("a line needs Z0 with TD or F, or R, L, G and C, none of them negative")
    name = f"{element.stem}_line"
    element.add("x", *ports, name)
    element.netlist.lines.append(Line(name, element.card, *totals, ports[1] == ports[3]))


def _totals(source: Element | DeviceModel, length: float) -> tuple[float, float, float, float]:
    for hint in _SOLVER_HINTS:
        source.options.pop(hint, None)
    if any(re.search(r"\bs\b", source.options.get(name, "")) for name in "rg"):
        raise ValueError(
            "a line whose loss depends on s is not supported. Give R and G as constants, at the "
            "middle of your band"
        )
    if impedance := source.take("z0", source.take("zo", 0)):
        frequency, waves = source.take("f", 0), source.take("nl", 0.25)
        delay = source.take("td", waves / frequency if frequency else 0)
        return 0.0, finite(impedance * delay), 0.0, finite(delay / impedance)
    resistance, inductance, conductance, capacitance = (
        finite(source.take(name, 0) * length) for name in "rlgc"
    )
    return resistance, inductance, conductance, capacitance
