"""Translates controlled switches. Those that ngspice lacks become behavioural sources.

PSpice's VSWITCH and ISWITCH, and LTspice's SW with negative hysteresis, have a smooth resistance:

    R = exp(M + 1.5 L x - 2 L x³),  M = ln √(RON ROFF),  L = ln(RON / ROFF),

where x is the control, scaled to run from -1/2 (fully off) to 1/2 (fully on). LTspice's level 2 has
R = exp(M + L x) and x = atan((V - Vt) / |Vh|) / π, for control V, threshold Vt and hysteresis Vh.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

from kljn_spice.spice.translator.cards import split_words
from kljn_spice.spice.translator.device_models import DeviceModel, pass_on
from kljn_spice.spice.translator.dialects import NGSPICE
from kljn_spice.spice.translator.element import Element, voltage
from kljn_spice.spice.translator.evaluation import GMIN
from kljn_spice.spice.translator.functions import Term, written
from kljn_spice.spice.translator.netlist import POWER_ON, SMALL_SIGNAL, TRANSIENT

_KINDS = {"s": ("sw", "vswitch"), "w": ("csw", "iswitch")}
# PSpice's defaults.
_ON_LEVEL, _OFF_RESISTANCE = {"v": 1.0, "i": 1e-3}, 1e6
_LEAST_RESISTANCE = 1e-6
# ngspice toggles a switch whose control rests on its threshold, as 0 V does on KiCad's stock one.
_CLEARANCE = {"v": 1e-6, "i": 1e-12}
_IN_TIME = [POWER_ON, TRANSIENT]


def switch(element: Element) -> None:
    plus, minus = element.terminals()
    by_voltage = element.letter == "s"
    control = element.inputs() if by_voltage else [element.ammeter(element.words(1)[0])]
    name, *state = split_words(element.rest()) or [""]
    model = element.model(name)[0]
    if model.kind not in _KINDS[element.letter] or state not in ([], ["on"], ["off"]):
        kinds = " or ".join(_KINDS[element.letter]).upper()
        raise ValueError(f"it needs the name of a {kinds} model, and then at most ON or OFF")
    if "oneway" in model.flags:
        raise ValueError("a one-way switch is not supported. Put an ideal diode in series")
    if by_voltage and model.kind == "vswitch":
        element.add("r", *control, 1 / GMIN, "noisy=0")
        for node in control:
            element.placement.nodes.use(node, element.card, conducts=True)
    plus = _series_parts(element, model, plus)
    law = _Law.of(model, "v" if by_voltage else "i")
    limit = model.take("ilimit", 0)
    model.note_unused()
    controlling = voltage(*control) if by_voltage else f"i({control[0]})"

    def add_current(start: str, current: Term, analyses: list[str]) -> None:
        if limit:
            shape = "k * tanh(x / k)" if law.is_level_2 else "limit(x, -k, k)"
            current = element.formula(shape, x=current, k=limit)
        element.add("b", start, minus, f"i={current}", only=analyses)

    # The AC analysis of ngspice takes its own switches as open, whatever their control.
    noisy = with_thermal_noise(element, plus, min(law.on, law.off))
    starts_on = state == ["on"]
    add_current(noisy, law.current(voltage(noisy, minus), controlling, starts_on), [SMALL_SIGNAL])
    if law.width:
        add_current(plus, law.current(voltage(plus, minus), controlling, starts_on), _IN_TIME)
    elif limit:
        # A switch of ngspice's keeps the state, and passes its conductance as the current of 1 V.
        node = element.inner_node()
        element.add(element.letter, node, 0, *control, law.abrupt(model), *state, only=_IN_TIME)
        source = element.add("v", node, 0, 1, only=_IN_TIME)
        add_current(plus, f"({voltage(plus, minus)} * (0 - i({source})))", _IN_TIME)
    else:
        element.add(element.letter, plus, minus, *control, law.abrupt(model), *state, only=_IN_TIME)


def with_thermal_noise(element: Element, plus: str, ohms: float) -> str:
    """Add the thermal noise voltage of `ohms` in series at `plus`, and return the node beyond."""
    inner = element.inner_node()
    element.add("e", plus, inner, element.noise(ohms), 0, 1, only=[SMALL_SIGNAL])
    return inner


def _series_parts(element: Element, model: DeviceModel, plus: str) -> str:
    for letter, option in (("l", "lser"), ("v", "vser")):
        if value := model.take(option, 0):
            outer = plus
            plus = element.inner_node()
            element.add(letter, outer, plus, value)
    return plus


@dataclass(frozen=True)
class _Law:
    """A switch's resistance, between `on` and `off` ohms, as a function of its control signal.

    The control is a voltage (`quantity` "v") or a current ("i"). `width` is the control value for
    on minus the value for off, and 0 for a switch that changes abruptly at `threshold`.
    """

    quantity: str
    on: float
    off: float
    threshold: float
    hysteresis: float
    width: float
    is_level_2: bool

    @classmethod
    def of(cls, model: DeviceModel, quantity: str) -> Self:
        is_pspice = model.kind.endswith("switch")
        q = quantity
        on = model.take("ron", 1.0)
        off = model.take("roff", _OFF_RESISTANCE if is_pspice else 1 / GMIN)
        if min(on, off) < 0:
            raise ValueError(f"the model {model.name} has a negative resistance. Correct it")
        on, off = max(on, _LEAST_RESISTANCE), max(off, _LEAST_RESISTANCE)
        has_levels = model.options.keys() & {f"{q}on", f"{q}off"}
        if has_levels or (is_pspice and not model.options.keys() & {f"{q}t", f"{q}h"}):
            closed, opened = model.take(f"{q}on", _ON_LEVEL[q]), model.take(f"{q}off", 0)
            return cls(q, on, off, (closed + opened) / 2, 0, closed - opened, False)
        threshold, hysteresis = model.take(f"{q}t", 0), model.take(f"{q}h", 0)
        is_level_2 = model.take("level", 1) == 2
        is_native = model.evaluator.netlist.dialect == NGSPICE and not is_pspice
        if is_level_2 or (hysteresis < 0 and not is_native):
            return cls(q, on, off, threshold, 0, 2 * abs(hysteresis), is_level_2)
        if hysteresis < 0:
            model.note(
                f"with a negative {q}h this switch is abrupt, as the model is read as ngspice. "
                "For LTspice's smooth one, give --model-syntax ltspice."
            )
        return cls(q, on, off, threshold, hysteresis, 0, False)

    def abrupt(self, model: DeviceModel) -> str:
        """Write ngspice's native `sw` or `csw` model for this switch, and return its name."""
        q = self.quantity
        values = {
            "ron": self.on,
            "roff": self.off,
            f"{q}t": self.threshold + (0 if self.hysteresis else _CLEARANCE[q]),
            f"{q}h": self.hysteresis,
        }
        options = {name: repr(float(value)) for name, value in values.items()}
        return pass_on([replace(model, kind="sw" if q == "v" else "csw", options=options)])

    def current(self, across: str, control: str, starts_on: bool) -> str:
        """An ngspice expression for the current through the switch.

        `across` and `control` are expressions for the voltage across it and its control signal.
        Inside its hysteresis band, an abrupt switch keeps its initial state, `starts_on`.
        """
        on, off = (f"{written(1 / ohms)} * {across}" for ohms in (self.on, self.off))
        if not self.width:
            shift = -abs(self.hysteresis) if starts_on else self.hysteresis
            return f"({control} > {written(self.threshold + shift)} ? {on} : {off})"
        mean = math.log(self.on * self.off) / 2
        span = math.log(self.on / self.off)
        x = f"(({control} - {written(self.threshold)}) / {written(self.width)})"
        if self.is_level_2:
            return f"({across} * exp({written(-mean)} - {written(span / math.pi)} * atan(2 * {x})))"
        shape = f"{written(span)} * {x} * (1.5 - 2 * {x} * {x})"
        between = f"{across} * exp({written(-mean)} - {shape})"
        # ngspice works out only the branch that holds, in the current and in each derivative. So
        # with the tests outermost, a switch at either end costs little.
        reach = abs(self.width) / 2
        low, high = written(self.threshold - reach), written(self.threshold + reach)
        below, above = (off, on) if self.width > 0 else (on, off)
        return f"({control} < {low} ? {below} : ({control} > {high} ? {above} : {between}))"
