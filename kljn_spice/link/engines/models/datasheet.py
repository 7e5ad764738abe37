"""The values that a datasheet would give for a user's model, and built-in parts that have them.

Driven with opposite signs at its ends, a symmetrical two-port shows a series impedance Z, and with
equal signs a shunt admittance Y. A uniform line of total z and y has Z = z tanh(θ/2) / (θ/2) and Y
= y tanh(θ/2) / (θ/2), with θ = √(zy). For a ladder of n pi sections, θ = 2n asinh(√(zy) / 2n).
"""

import math
from functools import lru_cache

import numpy as np

from kljn_spice.link.circuit.datasheet_decks import DRIVES, LOAD, OBSERVED, OPENS_AT, switching_deck
from kljn_spice.link.design.design import Design
from kljn_spice.link.design.parameters import PARTIES
from kljn_spice.link.design.slots import party_slots
from kljn_spice.link.engines.models.two_port import TwoPort, alone, measure_two_port
from kljn_spice.link.results.parts import CableValues, GeneratorValues, SwitchValues, TerminalValues
from kljn_spice.link.signals.arrays import Bools, Complexes, Floats
from kljn_spice.spice.batch import simulate
from kljn_spice.spice.process import find_ngspice
from kljn_spice.spice.raw import Raw
from kljn_spice.values.errors import SimulationError

# In units of the bandwidth.
_READ_AT = 0.05
# Of |ZY|: a cable is read where it is this short, and its sections are told where it is this long.
_SHORT, _LONG = 0.01, 1.0
_SECTIONS = np.array([10_000, *range(32, 0, -1)])[:, None]
# Beside R_L at the top of the band, a value this small is rounding, and is given as 0.
_NEGLIGIBLE = 1e-9
_LEAST_CHARGE, _LEAST_LEAKAGE, _LEAST_OFFSET = 1e-16, 1e-15, 1e-8
# Of the rms of R_L's generator. Less DC lies under any floor.
_TELLING_OFFSET = 1e-7


def measure_cable(design: Design) -> CableValues:
    two_port = measure_two_port(design, "cable")
    series, shunt = _series_and_shunt(two_port)
    length = abs(series * shunt)
    omega = 2 * np.pi * two_port.hertz
    low = _last_before((length > _SHORT) | (two_port.hertz > _READ_AT * design.bandwidth))
    both = [low, max(_last_before(length > _LONG), low)]
    magnetising = _shunt_inductance(design, shunt, omega)
    if magnetising:
        shunt = shunt - 1 / (1j * omega * magnetising)
    if length[low] < _LONG:
        series, shunt = _ladder_totals(series[both], shunt[both], omega[both])
    else:
        series, shunt = series[low:], shunt[low:]
    ohms, henries = _in_series(design, complex(series[0]), omega[low])
    siemens, farads = _in_shunt(design, complex(shunt[0]), omega[low])
    return CableValues(ohms, henries, farads, siemens, magnetising, measure_offset(design, "cable"))


def _shunt_inductance(design: Design, shunt: Complexes, omega: Floats) -> float:
    """A transformer's inductance to ground, or 0.

    The susceptance ωC - 1/ωL is fitted where it last is negative.
    """
    inductive = (shunt.imag < -_NEGLIGIBLE / design.bank[0]) & (
        omega < 2 * np.pi * design.bandwidth * _READ_AT
    )
    # A line turns inductive too, beyond its first resonance, but is capacitive below that.
    capacitive = np.flatnonzero(shunt.imag > _NEGLIGIBLE / design.bank[0])
    inductive[capacitive[0] if len(capacitive) else len(inductive) :] = False
    last = np.flatnonzero(inductive)[-2:]
    if len(last) < 2:
        return 0.0
    _, inverse = np.linalg.solve(np.column_stack([omega[last], -1 / omega[last]]), shunt.imag[last])
    return float(1 / inverse) if inverse > 0 else 0.0


def _ladder_totals(
    series: Complexes, shunt: Complexes, omega: Floats
) -> tuple[Complexes, Complexes]:
    """A ladder's total series impedance and shunt admittance.

    It is taken to have the number of sections whose totals are most nearly the same at both
    frequencies. It matters on a resistive cable, where R²C / 6 can be mistaken for inductance.
    """
    tangent = np.sqrt(series * shunt) / 2 + 1e-30
    half = np.arctanh(tangent) / _SECTIONS
    totals = series * _SECTIONS * np.tanh(half) / tangent * np.cosh(half) ** 2
    shunts = shunt * _SECTIONS * np.tanh(half) / tangent
    farads = shunts.imag / omega
    drift = abs(np.diff(totals.real)) / (abs(totals[:, 1:]) + 1e-300)
    drift += abs(np.diff(farads)) / (abs(farads[:, 1:]) + 1e-300)
    best = int(drift.round(12).argmin())
    return totals[best], shunts[best]


def measure_terminal(design: Design, slot: str) -> TerminalValues:
    two_port = measure_two_port(design, slot)
    at = _last_before(two_port.hertz > _READ_AT * design.bandwidth)
    omega = 2 * math.pi * two_port.hertz[at]
    (a, b), (c, d) = _chain_matrix(two_port, at).tolist()
    # With no series part, the two sides are one node.
    shunts = ((d - 1) / b, (a - 1) / b) if abs(b) > _SHORT**3 * design.r_low else (c / 2, c / 2)
    farads = (_in_shunt(design, admittance, omega)[1] for admittance in shunts)
    bank, line = farads
    return TerminalValues(*_in_series(design, b, omega), bank, line, measure_offset(design, slot))


def measure_offset(design: Design, slot: str) -> float:
    """The DC voltage that a model adds, from what it does at rest between two resistors of R_L."""
    two_port = measure_two_port(design, slot)
    first, second = (two_port.rest.voltages[f"closed_even{port}"] for port in (1, 2))
    (a, b), _ = _chain_matrix(two_port, 0).real.tolist()
    volts = second * (1 + b / (a or 1) / design.r_low) - first / (a or 1)
    return float(f"{volts:.4g}") if abs(volts) > _LEAST_OFFSET else 0.0


def measure_generator(design: Design, slot: str = "generator") -> GeneratorValues:
    two_port = measure_two_port(design, slot)
    at = _last_before(two_port.hertz > _READ_AT * design.bandwidth)
    (a, b), _ = _chain_matrix(two_port, at).tolist()
    top = complex(_chain_matrix(two_port, -1)[0, 0])
    gain, top_gain = (1 / max(abs(x), 1e-30) for x in (a, top))
    ohms = _in_series(design, b / (a or 1), 1.0)[0]
    return GeneratorValues(gain, top_gain, ohms, measure_offset(design, slot))


def _chain_matrix(two_port: TwoPort, at: int) -> Complexes:
    """ABCD: from the voltage and the outward current at the second pin to those at the first."""
    volts, amperes = (
        np.array([values["closed", drive][at] for drive in DRIVES]).T
        for values in (two_port.voltages, two_port.currents)
    )
    second = np.linalg.pinv(np.array([volts[1], -amperes[1]]), rcond=0)
    chain: Complexes = np.array([volts[0], amperes[0]]) @ second
    return chain


def measure_switch(design: Design, slot: str = "switch") -> SwitchValues:
    two_port = measure_two_port(design, slot)
    at = _last_before(two_port.hertz > _READ_AT * design.bandwidth)
    omega = 2 * math.pi * two_port.hertz[at]
    series, shunt = (complex(values[at]) for values in _series_and_shunt(two_port))
    # As a pi: the shunt halves are across the series part too.
    ohms, henries = _in_series(design, series / (1 - series * shunt / 4), omega)
    on = _in_shunt(design, shunt, omega)[1]
    voltages, currents = (
        np.array([values["open", drive][at] for drive in DRIVES])
        for values in (two_port.voltages, two_port.currents)
    )
    off = np.linalg.solve(voltages, currents)
    source, drain, through = (
        _in_shunt(design, y, omega)[1] for y in (off[0, 0], off[1, 1], -off[0, 1])
    )
    charge, leakage = _switching(alone(design, slot), find_ngspice())
    return SwitchValues(
        resistance=ohms,
        # Capacitance spread along the channel looks like an inductance of up to R²C.
        inductance=henries if henries > ohms**2 * on else 0.0,
        source_capacitance=source,
        drain_capacitance=drain,
        on_capacitance=on,
        feedthrough_capacitance=through,
        charge=None if charge is None else charge * (LOAD + drain) / LOAD,
        leakage=leakage,
        offset=measure_offset(design, slot),
    )


@lru_cache(maxsize=16)
def _switching(design: Design, executable: str) -> tuple[float | None, float | None]:
    """The charge on the load, and the leakage. None where ngspice could not follow the edge."""

    def extract(raw: Raw) -> tuple[float, float]:
        times, (volts, amperes) = raw.scale, raw.select(["v(drain)", "i(vleakage)"]).T
        if times[-1] < 0.99 * OBSERVED:
            raise SimulationError("ngspice stopped early.")
        before, middle, end = np.interp(
            [OPENS_AT, (OPENS_AT + OBSERVED) / 2, OBSERVED], times, volts
        )
        # Leakage moves the voltage along a straight line, which is followed back to the edge.
        charge, leakage = float(LOAD * (2 * middle - end - before)), float(amperes[-1])
        charge = charge if abs(charge) > _LEAST_CHARGE else 0.0
        return charge, leakage if abs(leakage) > _LEAST_LEAKAGE else 0.0

    try:
        return simulate(
            switching_deck(design, measure_two_port(design, "switch").rest.start), extract
        )
    except SimulationError:
        return None, None


def _series_and_shunt(two_port: TwoPort) -> tuple[Complexes, Complexes]:
    odd, even = ("closed", "odd"), ("closed", "even")
    series = 2 * np.diff(two_port.voltages[odd]) / (np.diff(two_port.currents[odd]) + 1e-300)
    shunt = 2 * two_port.currents[even].sum(axis=1) / (two_port.voltages[even].sum(axis=1) + 1e-300)
    return series[:, 0], shunt


def _last_before(exceeded: Bools) -> int:
    """The highest frequency within a limit. A coupling part exceeds it at the lowest too."""
    rises = np.flatnonzero(~exceeded[:-1] & exceeded[1:])
    return int(rises[0]) if len(rises) else 0 if exceeded.all() else len(exceeded) - 1


def _in_series(design: Design, impedance: complex, omega: float) -> tuple[float, float]:
    return _real_and_reactive(design, impedance, omega, design.bank[0])


def _in_shunt(design: Design, admittance: complex, omega: float) -> tuple[float, float]:
    return _real_and_reactive(design, admittance, omega, 1 / design.bank[0])


def _real_and_reactive(
    design: Design, value: complex, omega: float, unit: float
) -> tuple[float, float]:
    least = _NEGLIGIBLE * unit
    stored = float(value.imag / omega)
    is_notable = stored * 2 * math.pi * design.bandwidth > least
    return float(value.real) if abs(value.real) > least else 0.0, stored if is_notable else 0.0


def cancelled_offset(design: Design) -> float:
    """The largest DC voltage in a model that the other party's copy of it cancels, or 0."""
    offsets = [[port.offsets[state] for port in design.ports] for state in (0, 1) if design.ports]
    for kind in ("generator", "switch", "terminal"):
        if len(slots := party_slots(design, kind)) == len(PARTIES):
            offsets.append([measure_offset(design, slot) for slot in slots.values()])
    least = _TELLING_OFFSET * design.board.banks[0][0].rms
    alike = [abs(hers) for hers, his in offsets if math.isclose(hers, his, rel_tol=0.1)]
    return max((volts for volts in alike if volts > least), default=0.0)
