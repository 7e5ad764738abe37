"""Turns the parameter errors fitted to a capture into a `Design` of the hardware as built."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from kljn_spice.bench.faults.catalogue import WIRE, Unknown, Values
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARAMETERS, PARTIES
from kljn_spice.values.arrays import Floats
from kljn_spice.values.errors import InputError

_DIGITS = 6
_ERRORS = [f"{party}_{kind}_error" for party in PARTIES for kind in ("resistor", "temperature")]


def wire_scales(design: Design, name: str) -> tuple[float, float]:
    """Returns the designed value of the cable's R, L or C, as `name` says, and a small offset.

    The fault fit varies log(value + offset), which stays finite if the value is 0.
    """
    omega, low, high = 2 * math.pi * design.bandwidth, design.bank[0], design.bank[-1]
    slight = (0.01 * low, 0.01 / (omega * math.sqrt(low * high)), 0.1 * low / omega)
    return getattr(design.board.wire, name.removeprefix("wire_")), slight[WIRE.index(name)]


def wire_value(design: Design, name: str, unknown: float) -> float:
    designed, slight = wire_scales(design, name)
    return max(_rounded((designed + slight) * math.exp(unknown) - slight), 0.0)


def mixed_siemens(design: Design, unknown: float) -> float:
    """Converts a fitted crosstalk, `unknown`, to the amperes of current error per volt on the line.

    With `unknown` at 1, the error is about as large as the current itself.
    """
    return unknown / math.sqrt(design.bank[0] * design.bank[-1])


def built_design(design: Design, values: Values, series: float = 0.0) -> Design:
    """The design with the fitted errors, `values`, applied to its cable, resistors and generators.

    `series` is how many ohms of each fitted resistor to count as switch resistance instead.
    """
    changes = {n: wire_value(design, n, x) for n in WIRE if (x := values.get(Unknown(n)))}
    if design.board.has_switch_models or design.board.switch.resistance + series < 0:
        series = 0.0
    if series:
        changes["switch_resistance"] = _rounded(design.board.switch.resistance + series)
    ohms, rms = (
        parts
        * np.exp(
            [
                [values.get(Unknown(kind, side, n), 0.0) for n in range(parts.shape[1])]
                for side in (0, 1)
            ]
        )
        for parts, kind in zip(_banks(design), ("resistor", "generator"), strict=True)
    )
    changed, ohms = design.replace(**changes), ohms - series
    # A rule for the generators may follow the series resistance, which a bench's would not.
    if np.allclose(np.array([ohms, rms]) / _banks(changed), 1, atol=2e-3 if series else 1e-4):
        return changed
    plain = changed.replace(**dict.fromkeys(_ERRORS, ()))
    if design.party_model:
        return plain.replace(**_as_errors(plain, ohms, rms))
    with suppress(InputError):
        return plain.replace(**_as_errors(plain, ohms, rms))
    usual = {
        n: PARAMETERS[n].default
        for n in ("generator_rms", "temperature", "vmg", "temperature_offset")
    }
    if not np.allclose(ohms / plain.banks, 1):
        usual |= {"resistors": _listed(ohms[0]), "bob_resistors": _listed(ohms[1])}
    return plain.replace(**usual, alice_generators=_listed(rms[0]), bob_generators=_listed(rms[1]))


def _banks(design: Design) -> Floats:
    """Each resistor's resistance and its generator's rms voltage, as (quantity, party, resistor).

    Quantity 0 is the resistance in ohms, and quantity 1 the rms in volts.
    """
    banks = [[(r.resistance, r.rms) for r in bank] for bank in design.board.banks]
    return np.moveaxis(np.array(banks), -1, 0)


def _as_errors(plain: Design, ohms: Floats, rms: Floats) -> dict[str, Any]:
    """The design parameters that give `plain` the resistances `ohms` and generator voltages `rms`.

    They are relative errors, such as `alice_resistor_error` and `bob_temperature_error`. These
    leave the nominal values, and so the thresholds, unchanged, but have a limited range.
    """
    resistances, voltages = np.array([ohms, rms]) / _banks(plain)
    errors = (
        np.stack([resistances, voltages**2 / resistances], axis=1).reshape(len(_ERRORS), -1) - 1
    )
    return {
        name: _listed(own.round(_DIGITS))
        for name, own in zip(_ERRORS, errors, strict=True)
        if abs(own).max() > 1e-4
    }


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _listed(values: Floats) -> tuple[float, ...]:
    return tuple(map(_rounded, values.tolist()))


def series_ohms(design: Design, sizes: Values) -> float:
    unknown, size = next(iter(sizes.items()))
    return design.board.banks[unknown.place][0].resistance * math.expm1(size)
