"""The design parameters that make a part imperfect, for which `limits` finds the worst value.

A search measures each by its *size*, which is 0 for a perfect part and grows as the part worsens.
If more is worse, the size is |value|. If less is worse, it is 10^(-dB/20) for decibels, 2^-bits for
bits, or else 1/value. The *excess* is the size minus the design's own. The *side* is an error's
sign, 1 or -1.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from kljn_spice.diagnostics.design_warnings import without_effect
from kljn_spice.link.design.dac import dac_hertz
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import MODEL_VALUE, PARAMETERS, SWITCH_PARAMETERS
from kljn_spice.link.design.slots import model_value, settable_names
from kljn_spice.values import units
from kljn_spice.values.errors import InputError
from kljn_spice.values.parameter import Count, Number, Parameter, Several, key_name, suggest

_DIGITS = 3
# A model parameter's search range: a factor on its value, or in its own units if the value is 0.
_MODEL_RANGE = 1e6
# By unit, a value beyond any real part. A search ends there, unless the part was asked for by name.
_UNREACHABLE = {units.KELVIN: 1e3, units.HENRY: 1.0, units.FARAD: 1e-4, units.COULOMB: 1e-6}
# These make a prediction many times slower.
SLOW = frozenset({"hum", "clock_skew"})


@dataclass(frozen=True)
class Imperfection:
    """A design parameter that makes a part less ideal, such as a stray capacitance.

    The search for its worst acceptable value starts at `value`. `usual` is the first step, and
    `reach` the furthest that it goes, both as distances from a perfect part (which is at 0).
    """

    parameter: Parameter
    value: float | None
    usual: float
    reach: float = math.inf

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def is_whole(self) -> bool:
        return isinstance(self._kind, Count)

    @property
    def sides(self) -> tuple[int, ...]:
        """The signs (1 or -1) that this parameter's error can have, with the design's own first."""
        if self._kind.low >= 0 or self.parameter.worse < 0:
            return (1,)
        return (-1, 1) if (self.value or 0) < 0 else (1, -1)

    def at(self, excess: float, side: int) -> float:
        """The parameter's value for a part that is further from perfect than `value` by `excess`.

        `side` is the error's sign, 1 or -1. The result is rounded, and kept in its allowed range.
        """
        size = min(self._size(self.value) + excess, self.reach)
        if self.parameter.worse > 0:
            value = side * size
        elif self.is_whole:
            value = -math.log2(size)
        else:
            value = -20 * math.log10(size) if self._is_decibels else 1 / size
        value = math.ceil(value - 1e-9) if self.is_whole and self.parameter.worse < 0 else value
        return self._tidy(value, self._kind.low, self._kind.high)

    def excess(self, value: float) -> float:
        return self._size(value) - self._size(self.value)

    def perfect(self) -> "Imperfection | None":
        """A copy whose `value` is that of a perfect part, or None if it is perfect already."""
        if not self._size(self.value):
            return None
        value = 0.0 if self.parameter.worse > 0 else None
        return Imperfection(self.parameter, value, self._size(self.value) / 2, self.reach)

    def _size(self, value: float | None) -> float:
        if value is None:
            return 0.0
        if self.parameter.worse > 0:
            return abs(value)
        if self.is_whole:
            return math.pow(2, -value)
        return 10 ** (-value / 20) if self._is_decibels else 1 / value

    def _tidy(self, value: float, low: float, high: float) -> float:
        value = min(max(float(f"{value:.{_DIGITS}g}"), low), high)
        return round(value) if self.is_whole else value

    @property
    def _kind(self) -> Number | Count:
        kind = _item(self.parameter)
        assert kind is not None
        return kind

    @property
    def _is_decibels(self) -> bool:
        return isinstance(self._kind, Number) and self._kind.unit is units.DECIBEL


class ModelParameter(Imperfection):
    """A parameter of the user's SPICE models, which may do harm by rising or by falling.

    A nonzero value is varied by a factor, so its sign never changes.
    """

    @property
    def sides(self) -> tuple[int, ...]:
        return (1, -1)

    def at(self, excess: float, side: int) -> float:
        if not self.value:
            return self._tidy(side * excess, -_MODEL_RANGE, _MODEL_RANGE)
        # Near the design's own value, more digits are needed to tell the two apart.
        digits = min(max(_DIGITS - math.floor(math.log10(excess)) - 1, _DIGITS), 12)
        return float(f"{self.value * min(1 + excess, _MODEL_RANGE) ** side:.{digits}g}")

    def excess(self, value: float) -> float:
        return max(value / self.value, self.value / value) - 1 if self.value else abs(value)

    def perfect(self) -> None:
        return None


def imperfections_of(
    design: Design, also: Iterable[str] = (), only: Iterable[str] = ()
) -> list[Imperfection]:
    """A design's imperfections: all, or those in `only`, plus the model parameters in `also`."""
    declared = [name for name, p in PARAMETERS.items() if p.worse and _item(p)]
    named = [key_name(name) for name in only]
    chosen = named or [n for n in declared if not _idle(design, n)]
    found: list[Imperfection] = []
    for name in dict.fromkeys([*chosen, *map(key_name, also)]):
        if name.startswith(MODEL_VALUE):
            found.append(_model_parameter(design, name))
        elif name not in declared:
            hint = f"a model's parameter is called model.NAME. {suggest(name, declared)}"
            raise InputError(f"{name[:60]} is no imperfection that has a limit; {hint}.")
        elif reason := _idle(design, name):
            raise InputError(f"{name} has no limit in this design: {reason.rstrip('.')}.")
        else:
            own = _imperfection(design, name)
            found.append(own if name in named else _within_reach(own))
    return found


def _within_reach(imperfection: Imperfection) -> Imperfection:
    kind = imperfection.parameter.kind
    reach = _UNREACHABLE.get(kind.unit, math.inf) if isinstance(kind, Number) else math.inf
    is_ordinary = abs(imperfection.value or 0) < reach
    return replace(imperfection, reach=reach) if is_ordinary else imperfection


def _item(parameter: Parameter) -> Number | Count | None:
    """A parameter's numeric type (real or integer), or None if it is not numeric.

    For a list, such as one error per resistor, this is the type of its elements.
    """
    kind = parameter.kind.item if isinstance(parameter.kind, Several) else parameter.kind
    return kind if isinstance(kind, Number | Count) else None


def _idle(design: Design, name: str) -> str:
    """Why the parameter `name` does not apply to this design, or "" if it does."""
    if reason := without_effect(design).get(name):
        return reason
    imperfection = _imperfection(design, name)
    try:
        design.replace(**{name: imperfection.at(imperfection.usual / 1000, 1)})
    except InputError as error:
        return str(error)
    return ""


def _imperfection(design: Design, name: str) -> Imperfection:
    board = design.board
    presets = {f"wire_{field}": value for field, value in vars(board.wire).items()}
    presets |= {n: getattr(board.switch, field) for field, n in SWITCH_PARAMETERS.items()}
    if board.dac:
        presets |= {"dac_rate": dac_hertz(design), "dac_filter_order": board.dac.order}
    value = presets.get(name, getattr(design, name))
    if isinstance(value, tuple):
        value = max(value, key=abs, default=0.0)
    return Imperfection(PARAMETERS[name], value, _usual(design, PARAMETERS[name]))


def _usual(design: Design, parameter: Parameter) -> float:
    """A guess, from its unit, of how far from perfect a parameter must be to matter.

    The search for its limit starts with this step, so a poor guess only costs time.
    """
    kind = _item(parameter)
    if not isinstance(kind, Number):
        assert kind is not None
        return 2 ** (-0.4 * (kind.low + kind.high))
    volts, seconds, high = design.board.banks[0][0].rms, design.sample_time, design.bank[-1]
    density = volts / math.sqrt(design.bandwidth)
    sizes = {
        units.VOLT: 1e-3 * volts,
        units.OHM: design.r_low if parameter.worse > 0 else 0.1 / high,
        units.FARAD: 0.02 * seconds / high,
        units.HENRY: 0.1 * seconds * design.r_low,
        units.SECOND: 0.05 * seconds,
        units.HERTZ: 0.1 / design.bandwidth,
        units.COULOMB: 1e-5 * volts * seconds / high,
        units.VOLTAGE_NOISE: 0.3 * density,
        units.CURRENT_NOISE: density / high,
        units.METRE: max(design.length, 1.0),
        units.KELVIN: 300.0,
        units.DECIBEL: 0.3,
    }
    return sizes.get(kind.unit, 0.03)


def _model_parameter(design: Design, name: str) -> ModelParameter:
    bare = name.removeprefix(MODEL_VALUE)
    if bare not in settable_names(design):
        # This raises an error that says which parameters the models do have.
        design.replace(**{name: 1.0})
    if (value := model_value(design, bare)) is None:
        raise InputError(f"{name} has no limit: no element of your models takes a number from it.")
    return ModelParameter(PARAMETERS[name], value, 0.1 if value else 1e-9)
